//! What a build chooses by trying it on a sample, before there is a graph.

use super::layout::Link;
use super::{Layout, select_and_free};
use crate::build::{BuildParams, Hubs, Monitor};
use crate::codes::{
    DataSample, Quantizer, QueryShape, Sketcher, TileRows, quantizer_for_search, sketcher, store_for_search,
};
use crate::error::Result;
use crate::index::Settings;
use crate::kernel::ElementType;
use crate::space::{Dense, Space};

pub(super) struct Plan {
    pub quantizer: Option<Quantizer>,
    pub sketcher: Option<Sketcher>,
    /// The vectors as the graph is to see them, if sample queries shape it.
    shaped: Option<Dense>,
    tile_rows: Option<TileRows>,
}

impl Plan {
    /// It also centres the space, and fits the settings to it.
    pub fn new(space: &mut Dense, settings: &mut Settings) -> Result<Self> {
        // A user's own τ is measured after inversion about zero.
        if settings.params.aids.centring && settings.params.rule.first.tau() == 0.0 {
            space.centre();
        }
        let (samples, points) = (settings.sample_queries.as_ref(), space.len());
        let sample = DataSample::new(space, samples);
        let quantizer = quantizer_for_search(&sample, settings.codes);
        // A part of an index on disk has no storage of its own, and keeps the layout of the others.
        let store = space.vectors.store().filter(|_| settings.store.is_some());
        let store = store.map(|store| store_for_search(&sample, store)).transpose()?;
        // Wider lists cost memory too, so an index that may have no sketches keeps the usual ones.
        let fitted = |sketched| settings.params.fitted(settings.sketches.then_some(&sample), points, sketched);
        let sketcher =
            settings.sketches.then(|| sketcher(&sample, quantizer.as_ref(), fitted(true).max_degree)).flatten();
        settings.params =
            if settings.store.is_some() { settings.params.for_a_small_index() } else { fitted(sketcher.is_some()) };

        let shaped = QueryShape::new(space, samples).map(|shape| shape.apply(space, ElementType::F32)).transpose()?;
        // A graph compares the points with each other, so its codes are not chosen for the queries.
        let sample = if samples.is_some() { DataSample::new(shaped.as_ref().unwrap_or(space), None) } else { sample };
        let tile_rows = settings.params.uses_tiles().then(|| TileRows::new(&sample));
        if let Some(rows) = &tile_rows {
            let seed = settings.params.seed;
            settings.params.make_room_for_hubs(|| Hubs::find(rows, seed).ids.len());
        }
        if let Some(store) = store.filter(|store| space.vectors.store() != Some(store)) {
            *space = space.encoded(&store)?;
        }
        Ok(Self { quantizer, sketcher, shaped, tile_rows })
    }

    /// Builds the graph over the space that was planned for.
    pub fn lay_out(self, space: Dense, params: &BuildParams, link: Link, monitor: &Monitor) -> Result<Layout> {
        let Some(shaped) = self.shaped else { return Layout::new(space, self.tile_rows, params, link, monitor) };
        let layout = Layout::new(shaped, self.tile_rows, params, link, monitor)?;
        Ok(Layout { space: select_and_free(space, &layout.order), ..layout })
    }
}
