//! Changing an index in place.

mod insert;
mod link;
mod remove;

pub(super) use insert::{check_addition, contents_with};
pub(super) use remove::{is_worth_mending, is_worth_reclaiming};

use super::Parts;
use super::parts::inserts_between_refreshes;
use crate::build::{BuildSpace, Monitor, add_layers};
use crate::codes::{DataSample, IndexCodes, quantizer_for_search, sketcher};
use crate::error::Result;
use crate::graph::SpanningTree;
use crate::space::Space;

pub(super) struct Updater<'a> {
    pub parts: &'a mut Parts,
    pub tree: &'a mut Option<SpanningTree>,
}

impl Updater<'_> {
    /// Chooses τ, the codes and the layers afresh, for vectors that updates have changed.
    fn refresh(&mut self) -> Result<()> {
        let Parts { space, graph, codes, settings, until_refresh, .. } = self.parts;
        let params = &mut settings.params;
        params.rescale_tau(space)?;
        let sample = DataSample::new(space);
        let quantizer = quantizer_for_search(&sample, settings.codes);
        let sketcher = settings.sketches.then(|| sketcher(&sample, quantizer.as_ref(), params.max_degree)).flatten();
        *codes = IndexCodes::new(quantizer, sketcher, space, graph);
        if params.entry_layers || params.kind.is_hnsw() {
            add_layers(BuildSpace::Exact(space), params, graph, &Monitor::default())?;
        }
        *until_refresh = inserts_between_refreshes(space.len());
        Ok(())
    }
}
