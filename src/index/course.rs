//! How wide a walk should be for a search, and when a scan is cheaper.

use super::{Index, Search};
use crate::search::Horizon;
use crate::space::random::mix;
use crate::space::{Metric, Space};

const DEFAULT_BEAM: usize = 128;
/// Up to this width a plain search walks as it was asked to, whatever a scan would cost.
const ALWAYS_WALKED: usize = 2048;

/// A beam over this many times k asks for the best recall, whatever it costs.
const WIDEST_WITH_HORIZON: f32 = 32.0;

/// One attempt at a search.
#[derive(Clone, Copy)]
pub(super) struct Course {
    /// How many of the nearest vertices this attempt finds. Below k only in a radius search.
    pub depth: usize,
    /// How many allowed vertices the beam must hold at the end for those to be trusted.
    pub needed: usize,
    beam: usize,
    /// The widest beam that is cheaper than a scan.
    widest: usize,
    may_stop_early: bool,
}

impl Course {
    pub fn new(index: &Index, search: &Search) -> Self {
        let vertices = index.space.len();
        let depth = match search.radius {
            Some(_) => search.k.min(search.beam.unwrap_or(DEFAULT_BEAM).div_ceil(2)),
            None => search.k,
        };
        let beam = search.beam.unwrap_or(DEFAULT_BEAM.max(depth.saturating_mul(2))).max(depth);
        if !search.is_filtered() {
            let live = vertices - index.ids.dead_vertices;
            let beam =
                if index.ids.dead_vertices == 0 { beam } else { beam.saturating_mul(vertices).div_ceil(live.max(1)) };
            let widest = affordable_beam(vertices as f64).max(ALWAYS_WALKED).min(vertices.saturating_sub(1));
            // The paper's graphs are searched as the paper does it, and the horizon is for squared lengths.
            let tuned =
                index.settings.plan.entry_layers && matches!(index.metric(), Metric::Euclidean | Metric::Cosine);
            return Self {
                depth,
                needed: depth,
                beam,
                widest,
                may_stop_early: tuned && live == vertices && search.radius.is_none(),
            };
        }
        let listed = search.allowed.map(|set| set.0.len());
        let share = match listed {
            Some(count) if search.predicate.is_none() => count as f64 / vertices.max(1) as f64,
            _ => sampled_share(index, search),
        };
        // A call of the predicate costs about a sixteenth of a distance.
        let scan_cost = share * vertices as f64 + listed.unwrap_or(vertices) as f64 / 16.0;
        let needed = (depth + depth / 2).max(beam / 4);
        let widest = affordable_beam(scan_cost).min(vertices.saturating_sub(1));
        Self { depth, needed, beam: beam.max((1.5 * needed as f64 / share) as usize), widest, may_stop_early: false }
    }

    /// The beam to walk with, unless a scan is cheaper.
    pub fn beam(&self) -> Option<usize> {
        (self.beam <= self.widest && self.depth > 0).then_some(self.beam)
    }

    /// Where the beam's far end is much farther than the results, walking on to it rarely changes them.
    /// So easy queries stop early, and the beam's full width goes to those whose distances are all alike.
    ///
    /// A beam under twice k has no far end to spare, so it also leaves the farther results unexpanded.
    pub fn horizon(&self) -> Option<Horizon> {
        let width = self.beam as f32 / self.depth as f32;
        (self.may_stop_early && width <= WIDEST_WITH_HORIZON)
            .then(|| Horizon { rank: self.depth.min(self.beam.div_ceil(2)), factor: width.powf(0.1) })
    }

    /// After a walk whose beam held only `found` allowed vertices.
    pub fn wider(self, found: usize) -> Self {
        Self { beam: self.beam.saturating_mul((2 * self.needed / (found + 1)).clamp(2, 8)), ..self }
    }

    /// After a walk whose results all lay within the radius.
    pub fn deeper(self, k: usize) -> Self {
        let [depth, needed, beam] = [self.depth, self.needed, self.beam].map(|count| count.saturating_mul(4));
        Self { depth: depth.min(k), needed, beam, ..self }
    }
}

/// Solves `beam · (8 + beam / 64) = distances`. The square is the cost of keeping a wide beam sorted.
fn affordable_beam(distances: f64) -> usize {
    ((65_536.0 + 64.0 * distances).sqrt() - 256.0) as usize
}

/// About what share of the vertices a filter allows.
fn sampled_share(index: &Index, search: &Search) -> f64 {
    let (vertices, mut tried, mut allowed) = (index.space.len() as u64, 0, 0);
    while tried < vertices.min(1024) && allowed < 24 {
        allowed += u32::from(index.accepts(search, (mix(0, tried) % vertices) as u32));
        tried += 1;
    }
    f64::from(allowed) / tried.max(1) as f64
}
