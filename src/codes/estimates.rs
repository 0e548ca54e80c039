//! All the codes of an index, and a query prepared for them.

use super::seed_sketches::{MOST_IN_ONE_PASS, SeedScan};
use super::sketch::{SketchGate, SketchQuery};
use super::transform::{Transform, Workspace};
use super::{Quantizer, RowCodes, RowQuery, SeedSketches, Sketcher};
use crate::graph::{Graph, SeedPlace, Seeds};
use crate::kernel::{Cpu, MOST_SIGNS};
use crate::space::{Dense, ExactQuery};

/// What spares a walk the exact rows. Any part may be missing.
#[derive(Clone, Debug, Default)]
pub(crate) struct IndexCodes {
    pub rows: Option<RowCodes>,
    /// The sketches that it makes lie in the graph, each beside its list.
    pub edges: Option<Sketcher>,
    pub seeds: SeedSketches,
}

impl IndexCodes {
    /// Encodes the rows, and gives the graph its sketches.
    pub fn new(quantizer: Option<Quantizer>, sketcher: Option<Sketcher>, space: &Dense, graph: &mut Graph) -> Self {
        let edges = sketcher.zip(graph.slots_mut()).map(|(sketcher, slots)| {
            *slots = sketcher.sketch_all(space, slots);
            sketcher
        });
        let rows = quantizer.map(|quantizer| RowCodes::of_all(quantizer, space));
        let mut codes = Self { rows, edges, seeds: SeedSketches::default() };
        if codes.seed_transform().is_some() && graph.seeds.len() <= MOST_IN_ONE_PASS {
            graph.seeds.flatten();
        }
        codes.sketch_seeds(space, &graph.seeds);
        codes
    }

    pub fn sketch_seeds(&mut self, space: &Dense, seeds: &Seeds) {
        self.seeds =
            self.seed_transform().map(|transform| SeedSketches::new(transform, space, seeds)).unwrap_or_default();
    }

    /// Follows a change at one place among the seeds.
    pub fn follow_seed(&mut self, space: &Dense, seeds: &Seeds, place: SeedPlace) {
        let mut sketches = std::mem::take(&mut self.seeds);
        if let Some(transform) = self.seed_transform() {
            sketches.set(transform, space, seeds, place, 1);
        }
        self.seeds = sketches;
    }

    pub fn memory_bytes(&self) -> usize {
        self.rows.as_ref().map_or(0, |rows| rows.bytes.memory_bytes())
            + self.widest_projection().map_or(0, Transform::memory_bytes)
            + self.seeds.memory_bytes()
    }

    fn row_transform(&self) -> Option<&Transform> {
        self.rows.as_ref().map(|rows| &rows.quantizer.transform)
    }

    fn edge_transform(&self) -> Option<&Transform> {
        self.edges.as_ref().map(|sketcher| &sketcher.transform)
    }

    /// Seeds are sketched in coordinates that a query is brought into anyway.
    fn seed_transform(&self) -> Option<&Transform> {
        self.edge_transform().or(self.row_transform()).filter(|transform| transform.padded_width() <= MOST_SIGNS)
    }

    /// The transform that keeps the most components. The other keeps the first of those.
    pub fn widest_projection(&self) -> Option<&Transform> {
        self.row_transform().into_iter().chain(self.edge_transform()).max_by_key(|transform| transform.components())
    }
}

/// Reusable room for one query.
#[derive(Default)]
pub(crate) struct EncodedQuery {
    work: Workspace,
    pub rows: RowQuery,
    signs: SketchQuery,
}

impl EncodedQuery {
    /// The gate gives each edge the benefit of `margin` standard errors.
    pub fn set(&mut self, space: &Dense, codes: &IndexCodes, query: &ExactQuery, margin: f32) {
        let Some(widest) = codes.widest_projection() else { return };
        space.cpu().vectorize(
            #[inline(always)]
            || {
                let constant = widest.centre_query(space, query, &mut self.work);
                widest.project(space.cpu(), &mut self.work);
                if let Some(rows) = &codes.rows {
                    let energy = rows.quantizer.transform.apply(space.cpu(), &mut self.work);
                    if codes.edges.is_none() && codes.seed_transform().is_some() {
                        self.signs.tables.set(&self.work.values);
                    }
                    self.rows.set(space.metric, &rows.quantizer, &mut self.work.values, energy, constant);
                }
                if let Some(sketcher) = &codes.edges {
                    self.signs.set(space, sketcher, &mut self.work, margin);
                }
            },
        );
    }

    #[inline(always)]
    pub fn gate<'a>(&'a self, cpu: Cpu, graph: &'a Graph) -> Option<SketchGate<'a>> {
        graph.slots().filter(|slots| slots.has_annex()).map(|slots| self.signs.against(cpu, slots))
    }

    pub fn seed_scan<'a>(&'a self, cpu: Cpu, codes: &'a IndexCodes) -> Option<SeedScan<'a>> {
        codes.seed_transform().map(|_| SeedScan { sketches: &codes.seeds, tables: &self.signs.tables, cpu })
    }
}
