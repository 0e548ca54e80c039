//! How well an index has taken a new vertex in.

use crate::codes::LEAST_MARGIN;
use crate::index::{Origin, Parts, Scratch};
use crate::search::{EarlyStop, Plan};
use crate::space::Metric;

/// Narrow beside a user's, so that a vertex which is found now is still found after later changes.
const BEAM: usize = 32;
/// A search that has arrived has a score near 0, and ends. Any other goes on to the end of its beam.
const ON_ARRIVAL: EarlyStop = EarlyStop { rank: 1, factor: 2.0, results: 1 };

pub(super) struct Reception {
    /// Whether the projection fits it badly.
    pub is_misfit: bool,
    /// Whether a search for it comes to it.
    pub is_found: bool,
}

impl Reception {
    pub fn of(parts: &Parts, vertex: u32, scratch: &mut Scratch) -> Self {
        let (space, navigator) = (&parts.space, parts.navigator());
        // Under inner product a vector need not be near itself. The paper's graphs stay as they are.
        if space.metric == Metric::InnerProduct || !parts.settings.params.aids.seeds {
            return Self { is_misfit: false, is_found: true };
        }
        scratch.exact.set_row(space, &space.vectors, vertex as usize).expect("the row was checked");
        navigator.prepare(scratch, LEAST_MARGIN);
        navigator.enter(
            scratch,
            Plan { beam: BEAM, early_stop: Some(ON_ARRIVAL), cpu: space.cpu() },
            Origin::default(),
        );
        let is_misfit = scratch.encoded.is_misfit();
        if is_misfit {
            scratch.reranker.nearest.clear();
            navigator.walk_exactly(scratch, 1, |_| true);
        } else {
            navigator.finish(scratch);
        }
        Self { is_misfit, is_found: scratch.walk.ids().contains(&vertex) }
    }
}
