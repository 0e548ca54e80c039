//! All the codes of an index, and a query prepared for them.

use super::sketch::SketchQuery;
use super::transform::{Transform, Workspace};
use super::{EdgeSketches, Quantizer, RowCodes, RowQuery, Sketcher};
use crate::graph::{Graph, Links};
use crate::space::{Dense, ExactQuery};

/// What spares a walk the exact rows. Either part may be missing.
#[derive(Clone, Debug, Default)]
pub(crate) struct IndexCodes {
    pub rows: Option<RowCodes>,
    pub edges: Option<EdgeSketches>,
}

impl IndexCodes {
    pub fn new(quantizer: Option<Quantizer>, sketcher: Option<Sketcher>, space: &Dense, graph: &Graph) -> Self {
        let edges = match (sketcher, &graph.links) {
            (Some(sketcher), Links::Capped(slots)) => Some(EdgeSketches::new(sketcher, space, slots)),
            _ => None,
        };
        Self { rows: quantizer.map(|quantizer| RowCodes::of_all(quantizer, space)), edges }
    }

    pub fn memory_bytes(&self) -> usize {
        self.rows.as_ref().map_or(0, RowCodes::memory_bytes) + self.edges.as_ref().map_or(0, EdgeSketches::memory_bytes)
    }

    fn any_transform(&self) -> Option<&Transform> {
        let of_rows = self.rows.as_ref().map(|rows| &rows.quantizer.transform);
        of_rows.or(self.edges.as_ref().map(|edges| &edges.sketcher.transform))
    }
}

/// Reusable room for one query.
#[derive(Default)]
pub(crate) struct EncodedQuery {
    work: Workspace,
    pub rows: RowQuery,
    pub edges: SketchQuery,
}

impl EncodedQuery {
    /// The gate gives each edge the benefit of `margin` standard errors.
    pub fn set(&mut self, space: &Dense, codes: &IndexCodes, query: &ExactQuery, margin: f32) {
        let Some(transform) = codes.any_transform() else { return };
        space.cpu().vectorize(
            #[inline(always)]
            || {
                let constant = transform.centre_query(space, query, &mut self.work);
                if let Some(rows) = &codes.rows {
                    self.rows.set(space, &rows.quantizer, &mut self.work, constant);
                }
                if let Some(edges) = &codes.edges {
                    self.edges.set(space, &edges.sketcher, &mut self.work, margin);
                }
            },
        );
    }
}
