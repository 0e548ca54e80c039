//! How wide a walk should be for a search, and when a scan is cheaper.

use super::Search;
use crate::codes::{FEWEST_CHECKED, LEAST_MARGIN};
use crate::index::Ids;
use crate::index::calibration::Calibration;
use crate::limits::MAX_BEAM;
use crate::search::EarlyStop;
use crate::space::random::mix;

/// It gives a recall@10 of 0.99 or more on usual data.
const DEFAULT_BEAM: usize = 128;
/// Harder data gets the beam for this recall, up to this many times the usual one.
const DEFAULT_RECALL: f64 = 0.98;
const MOST_DEFAULT_WIDENING: usize = 8;
/// Up to this width a plain search walks as it was asked to, whatever a scan would cost.
const ALWAYS_WALKED: usize = 2048;

/// A beam over this many times k asks for the best recall, whatever it costs.
const WIDEST_WITH_EARLY_STOP: f32 = 32.0;
/// A walk stops at (beam / k) to this power, times the k-th score. That is about where the beam would end in data
/// of 25 intrinsic dimensions. A larger power stops fewer queries early, and a smaller one costs recall.
const EARLY_STOP_POWER: f32 = 0.08;
/// The nearest point alone is a poor measure of its surroundings, so the power is this much higher, divided by k².
const EXTRA_POWER_FOR_ONE: f32 = 0.12;

/// Past a beam of this many times k the user wants the last misses gone, so the gate's margin grows.
const WIDEST_WITH_LEAST_MARGIN: f32 = 6.0;

const MARGIN_PER_DOUBLING: f32 = 0.4;
const MOST_MARGIN: f32 = 2.0;

/// A filtered walk is trusted once this share of the usual beam is allowed. More finds more, and scans sooner.
const BEAM_PER_ALLOWED: usize = 4;
/// The allowed points near a query are fewer than their share suggests about half of the time. This much spare
/// width costs less than the second walks that it saves.
const SPARE_WIDTH: f64 = 1.5;
/// What a second attempt multiplies the beam by: enough to be worth a walk, and too little to overshoot far.
const LEAST_WIDENING: usize = 2;
const MOST_WIDENING: usize = 8;
const DEEPENING: usize = 4;
/// Calls of a predicate that cost as much as a distance.
const PREDICATES_PER_DISTANCE: f64 = 16.0;
/// A predicate's share is known to a fifth once it has allowed this many, and is tiny if it takes more tries.
const ENOUGH_ALLOWED: u32 = 24;
const MOST_TRIES: u64 = 1024;

pub(in crate::index) fn default_beam(k: usize, calibration: Option<&Calibration>) -> usize {
    let usual = DEFAULT_BEAM.max(k.saturating_mul(2));
    let needed = calibration
        .filter(|calibration| calibration.is_measured())
        .map_or(0, |calibration| calibration.beam(k, DEFAULT_RECALL));
    needed.clamp(usual, usual.saturating_mul(MOST_DEFAULT_WIDENING)).min(MAX_BEAM)
}

/// Room is kept for this many standard deviations more dead vertices than are likely among the results. More slows every
/// search, and less sends many on a second walk.
const DEVIATIONS_FOR_DEAD: f64 = 2.0;

/// One attempt at a search.
#[derive(Clone, Copy)]
pub(super) struct SearchBudget {
    /// How many of the nearest vertices this attempt finds. Below k only in a radius search.
    pub depth: usize,
    /// How many allowed vertices the beam must hold at the end for those to be trusted.
    pub needed: usize,
    beam: usize,
    /// The widest beam that is cheaper than a scan.
    widest: usize,
    may_stop_early: bool,
    /// How many of the nearest vertices hold `depth` live ones, nearly always.
    depth_with_dead: usize,
}

impl SearchBudget {
    pub fn new(search: &Search, ids: &Ids, may_stop_early: bool) -> Self {
        let depth = match search.radius {
            Some(_) => search.k.min(search.beam.unwrap_or(DEFAULT_BEAM).div_ceil(2)),
            None => search.k,
        };
        let beam = search.beam.unwrap_or_else(|| default_beam(depth, None)).max(depth);
        if search.is_filtered() {
            return Self::filtered(search, ids, depth, beam);
        }
        let vertices = ids.vertices();
        let dead_per_live = ids.dead_vertices as f64 / (vertices - ids.dead_vertices).max(1) as f64;
        let dead = depth as f64 * dead_per_live;
        let depth_with_dead = depth.saturating_add((dead + DEVIATIONS_FOR_DEAD * dead.sqrt()).ceil() as usize);
        Self {
            depth,
            needed: depth,
            beam: beam.saturating_add((beam as f64 * dead_per_live) as usize).max(depth_with_dead),
            widest: affordable_beam(vertices as f64).max(ALWAYS_WALKED).min(vertices.saturating_sub(1)),
            may_stop_early: may_stop_early && search.radius.is_none(),
            depth_with_dead,
        }
    }

    fn filtered(search: &Search, ids: &Ids, depth: usize, beam: usize) -> Self {
        let (vertices, listed) = (ids.vertices(), search.allowed.map(|set| set.ids().len()));
        let share = match listed {
            Some(count) if search.predicate.is_none() => count as f64 / vertices.max(1) as f64,
            _ => sampled_share(search, ids),
        };
        let scan_cost = share * vertices as f64 + listed.unwrap_or(vertices) as f64 / PREDICATES_PER_DISTANCE;
        let needed = (depth + depth / 2).max(beam / BEAM_PER_ALLOWED);
        Self {
            depth,
            needed,
            beam: beam.max((SPARE_WIDTH * needed as f64 / share) as usize),
            widest: affordable_beam(scan_cost).min(vertices.saturating_sub(1)),
            may_stop_early: false,
            depth_with_dead: depth,
        }
    }

    /// The beam to walk with, unless a scan is cheaper.
    pub fn beam(&self) -> Option<usize> {
        (self.beam <= self.widest && self.depth > 0).then_some(self.beam)
    }

    /// Where the beam's far end is much farther than the results, walking on to it rarely changes them.
    /// So easy queries stop early, and the beam's full width goes to those whose distances are all alike.
    ///
    /// A beam under twice k has no far end to spare, so it also leaves the farther results unexpanded.
    pub fn early_stop(&self) -> Option<EarlyStop> {
        let width = self.beam as f32 / self.depth as f32;
        (self.may_stop_early && width <= WIDEST_WITH_EARLY_STOP).then(|| EarlyStop {
            rank: self.depth.min(self.beam.div_ceil(2)),
            factor: early_stop_factor(self.beam, self.depth),
            results: self.depth_with_dead.max(FEWEST_CHECKED).min(self.beam),
        })
    }

    /// How many standard errors an edge's sketch may overshoot by, and still pass.
    pub fn gate_margin(&self) -> f32 {
        let doublings = (self.beam as f32 / self.depth as f32 / WIDEST_WITH_LEAST_MARGIN).log2();
        (LEAST_MARGIN + MARGIN_PER_DOUBLING * doublings).clamp(LEAST_MARGIN, MOST_MARGIN)
    }

    /// For a walk that is to go on later. An early stop would drop the points that it will then need.
    pub fn without_early_stop(self) -> Self {
        Self { may_stop_early: false, ..self }
    }

    /// After a walk whose beam held only `found` allowed vertices.
    pub fn wider(self, found: usize) -> Self {
        let factor = (LEAST_WIDENING * self.needed / (found + 1)).clamp(LEAST_WIDENING, MOST_WIDENING);
        Self { beam: self.beam.saturating_mul(factor), ..self.without_early_stop() }
    }

    /// After a walk whose results all lay within the radius.
    pub fn deeper(self, k: usize) -> Self {
        let [depth, needed, beam] = [self.depth, self.needed, self.beam].map(|count| count.saturating_mul(DEEPENING));
        Self { depth: depth.min(k), needed, beam, ..self }
    }
}

fn early_stop_factor(beam: usize, depth: usize) -> f32 {
    (beam as f32 / depth as f32).powf(EARLY_STOP_POWER + EXTRA_POWER_FOR_ONE / (depth as f32).powi(2))
}

/// The beam whose walk costs as much as `distances`: the root of `beam · (PER_SLOT + beam / SLOTS_PER_DISTANCE)`.
fn affordable_beam(distances: f64) -> usize {
    /// A wide walk scores about this many points for each slot of its beam.
    const PER_SLOT: f64 = 8.0;
    /// Keeping the beam sorted costs each slot one more distance for this many others.
    const SLOTS_PER_DISTANCE: f64 = 64.0;
    let half = PER_SLOT * SLOTS_PER_DISTANCE / 2.0;
    ((half * half + SLOTS_PER_DISTANCE * distances).sqrt() - half) as usize
}

/// About what share of the vertices a filter allows.
fn sampled_share(search: &Search, ids: &Ids) -> f64 {
    let vertices = ids.vertices() as u64;
    let (mut tried, mut allowed) = (0, 0);
    while tried < vertices.min(MOST_TRIES) && allowed < ENOUGH_ALLOWED {
        allowed += u32::from(search.accepts(ids, (mix(0, tried) % vertices) as u32));
        tried += 1;
    }
    f64::from(allowed) / tried.max(1) as f64
}
