//! How far a round of a search should go, and by which method.

use super::originals::candidates_for;
use super::{AnyIndex, Outline, Search, Searcher};
use crate::codes::FEWEST_CHECKED;
use crate::kernel::Cpu;
use crate::limits::MAX_BEAM;
use crate::search::{EarlyStop, Plan};
use crate::space::random::mix;

/// A radius search first looks for this many, and goes on while they all lie within the radius.
const RADIUS_DEPTH: usize = 16;
/// Room is kept for this many standard deviations more rejected vertices than are likely among the results. More slows
/// every search, and less sends many on a second round.
const DEVIATIONS_FOR_REJECTED: f64 = 2.0;

/// A beam over this many times k asks for the best recall, whatever it costs.
const WIDEST_WITH_EARLY_STOP: f32 = 32.0;
/// A walk stops at (beam / k) to this power, times the k-th score. That is about where the beam would end in data
/// of 25 intrinsic dimensions. A larger power stops fewer queries early, and a smaller one costs recall.
const EARLY_STOP_POWER: f32 = 0.08;
/// The nearest point alone is a poor measure of its surroundings, so the power is this much higher, divided by k².
const EXTRA_POWER_FOR_ONE: f32 = 0.12;
/// A hard query may fill this many times the beam. Under an asked recall it is the early stop that ends the others.
pub const STRETCH: usize = 4;

/// Past this width, the rows that a thrifty walk saves count for less than the recall that it loses.
const WIDEST_THRIFTY: f32 = 10.0;

/// A predicate's share is known to a fifth once it has allowed this many, and is tiny if it takes more tries.
const ENOUGH_ALLOWED: u32 = 24;
const MOST_TRIES: u64 = 1024;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Method {
    Walk,
    /// A second walk, on exact scores, for a query that the codes serve badly.
    ExactWalk,
    /// A scan on codes, cell by cell.
    Cells,
    /// Every accepted vertex is scored exactly.
    Scan,
}

#[derive(Clone, Copy)]
pub(crate) struct Budget {
    pub method: Method,
    /// How many accepted vertices the round is to find. It starts at k, and grows for groups, a radius and pages.
    pub depth: usize,
    /// The beam for them, if every vertex were accepted.
    pub beam: usize,
    /// The recall that the beam stands for, if one was asked for.
    pub recall: Option<f64>,
    /// The share of all vertices that is accepted.
    pub share: f64,
    /// The vertices that a walk passes for each accepted one. It starts at the inverse of the share.
    spread: f64,
    is_thorough: bool,
}

impl Budget {
    pub(super) fn new(index: &dyn AnyIndex, outline: &Outline, search: &Search) -> Self {
        let depth = if search.radius.is_some() { search.k.min(RADIUS_DEPTH) } else { search.k };
        let depth = if search.originals.is_some() { candidates_for(depth) } else { depth };
        let beam = search.beam.unwrap_or_else(|| beam_for(index, depth, search.recall)).max(depth);
        let (method, share) = (if depth == 0 { Method::Scan } else { Method::Walk }, share(index, outline, search));
        let Search { recall, is_thorough, .. } = *search;
        Self { method, depth, beam, recall, share, spread: share.recip(), is_thorough }.affordable(index, search)
    }

    pub fn by(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// After a round that met too few accepted vertices. A walk goes on where it was, so doubling wastes little.
    pub(super) fn wider(self, Searcher { index, search, .. }: &Searcher) -> Self {
        Self { spread: 2.0 * self.spread, ..self }.affordable(*index, search)
    }

    /// After a round whose vertices made too few results. Without groups, k vertices are enough.
    pub(super) fn deeper(self, searcher @ Searcher { search, .. }: &Searcher) -> Self {
        let enough = if search.groups.is_none() && self.depth < search.k { search.k } else { usize::MAX };
        self.at_depth(searcher, self.depth.saturating_mul(2).min(enough))
    }

    /// Each further vertex gets two slots, as in the default beam, unless a recall says how many it needs.
    pub(super) fn at_depth(self, Searcher { index, search, .. }: &Searcher, depth: usize) -> Self {
        // The searches that measure recall name their beam, and must not ask for the curve that they are making.
        let beam = match self.recall.filter(|_| search.beam.is_none()) {
            Some(_) => beam_for(*index, depth, self.recall).max(self.beam).max(depth),
            None => self.beam.saturating_add((depth - self.depth).saturating_mul(2)),
        };
        Self { depth, beam, ..self }.affordable(*index, search)
    }

    fn affordable(self, index: &dyn AnyIndex, search: &Search) -> Self {
        let walks = matches!(self.method, Method::Walk | Method::ExactWalk);
        self.by(walks.then(|| index.cheaper_scan(search, &self)).flatten().unwrap_or(self.method))
    }

    /// The slots of the beam for each vertex that is wanted.
    pub fn width(&self) -> f32 {
        self.beam as f32 / self.depth as f32
    }

    /// Where the last of them is expected among all the vertices.
    pub fn rank(&self) -> usize {
        (self.depth as f64 * self.spread).round() as usize
    }

    /// The slots for each vertex up to that rank. Real sets need spare slots only by the root of the depth.
    fn spread_width(&self) -> f64 {
        1.0 + (self.beam as f64 / self.depth as f64 - 1.0) / self.spread.sqrt()
    }

    /// The beam of a walk that also holds the rejected vertices.
    pub fn spread_beam(&self) -> usize {
        ((self.depth as f64 * self.spread * self.spread_width()).round() as usize).max(self.trusted())
    }

    /// How many of the nearest vertices such a walk is trusted to find. Past them its beam holds what it met on the way.
    pub fn trusted(&self) -> usize {
        let deviation = (self.depth as f64 * self.spread * (self.spread - 1.0)).sqrt();
        self.rank().saturating_add((DEVIATIONS_FOR_REJECTED * deviation).ceil() as usize)
    }

    /// Where the beam ends far beyond the results, walking on to its end rarely changes them. So easy queries stop early,
    /// if the index allows, and the whole beam goes to those whose distances are all alike.
    ///
    /// The stop compares the next candidate's distance with that of the k-th best. With a beam under 2·k it takes the one
    /// halfway down the beam instead, so the neighbour lists of the later results may never be read.
    pub fn plan(&self, may_stop_early: bool, cpu: Cpu) -> Plan {
        let (beam, rank, is_adaptive) = (self.spread_beam(), self.rank(), may_stop_early && self.recall.is_some());
        let stretched = if is_adaptive { STRETCH * beam } else { beam };
        let stops_early = is_adaptive || (may_stop_early && self.width() <= WIDEST_WITH_EARLY_STOP);
        let early_stop = stops_early.then(|| EarlyStop {
            rank: rank.min(beam.div_ceil(2)),
            factor: early_stop_factor(self.spread_width() as f32, rank),
            results: self.trusted().max(FEWEST_CHECKED).min(stretched),
        });
        let is_thrifty = !self.is_thorough && self.spread == 1.0 && self.width() <= WIDEST_THRIFTY;
        Plan { beam: stretched, early_stop, is_thrifty, cpu }
    }
}

/// A walk with `width` slots for each of `rank` results ends at this many times the score of the last.
pub fn early_stop_factor(width: f32, rank: usize) -> f32 {
    width.powf(EARLY_STOP_POWER + EXTRA_POWER_FOR_ONE / (rank as f32).powi(2))
}

fn beam_for(index: &dyn AnyIndex, depth: usize, recall: Option<f64>) -> usize {
    if recall == Some(1.0) { MAX_BEAM } else { index.beam(depth, recall) }
}

/// About what share of the vertices is accepted.
fn share(index: &dyn AnyIndex, outline: &Outline, search: &Search) -> f64 {
    if search.predicate.is_none() {
        let listed = search.allowed.map_or(1.0, |set| (set.len() as f64 / outline.ids.max(1) as f64).min(1.0));
        return listed * outline.live_vertices as f64 / outline.vertices.max(1) as f64;
    }
    let (count, mut tried, mut passed) = (outline.vertices as u64, 0, 0);
    while tried < count.min(MOST_TRIES) && passed < ENOUGH_ALLOWED {
        passed += u32::from(index.any_id_at((mix(0, tried) % count) as u32, &mut |id| search.allows(id)));
        tried += 1;
    }
    f64::from(passed) / tried.max(1) as f64
}
