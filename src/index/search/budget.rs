//! How far a search should go, and by which method.

use super::Search;
use crate::codes::{FEWEST_CHECKED, LEAST_MARGIN, Wanted};
use crate::index::calibration::aimed_misses;
use crate::index::{Ids, Parts};
use crate::kernel::Cpu;
use crate::search::{EarlyStop, Plan};
use crate::space::random::mix;

/// A radius search first looks for this many, and goes on while they all lie within the radius.
pub(crate) const RADIUS_DEPTH: usize = 64;
const DEEPENING: usize = 4;
/// What a walk that goes on multiplies its beam by: enough to be worth a round, and too little to overshoot far.
const LEAST_WIDENING: f64 = 2.0;
const MOST_WIDENING: f64 = 8.0;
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
/// Under an asked recall it is the early stop that ends a walk, and a hard query may fill this many times the beam.
pub(crate) const STRETCH: usize = 4;

/// Past a beam of this many times k the user wants the last misses gone, so the gate's margin grows.
const WIDEST_WITH_LEAST_MARGIN: f32 = 6.0;
const MARGIN_PER_DOUBLING: f32 = 0.4;
const MOST_MARGIN: f32 = 2.0;

/// A scan of the cells with a patience of P misses at most about 0.3 / P^2.5 of the neighbours, on real sets and under
/// filters both at random and by region.
const MISSES_WITHOUT_PATIENCE: f32 = 0.3;
const PATIENCE_POWER: f32 = 2.5;
/// A beam gives the scan about the recall that it gives a walk: the first at a beam of k, times this root of one more
/// than its spare slots in tens.
const LEAST_PATIENCE: f32 = 1.3;
const PATIENCE_PER_SLOTS_POWER: f32 = 0.45;

/// Up to this width a plain search walks as it was asked to, whatever a scan would cost.
const ALWAYS_WALKED: usize = 2048;
/// So few are scored exactly sooner than their codes are scored and re-ranked.
const ALWAYS_EXACT: f64 = 192.0;
/// A slot of a beam costs a walk as much time as this many rows cost a scan of the cells.
const ROWS_PER_SLOT: f64 = 50.0;
/// The rows that a scan takes grow with this power of the share that is allowed.
const SHARE_POWER: f64 = 0.7;
/// Calls of a predicate that cost as much as a row.
const PREDICATES_PER_ROW: f64 = 4.0;
/// A predicate's share is known to a fifth once it has allowed this many, and is tiny if it takes more tries.
const ENOUGH_ALLOWED: u32 = 24;
const MOST_TRIES: u64 = 1024;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Method {
    Walk,
    /// A scan on codes, cell by cell.
    Cells,
    /// Every accepted vertex is scored exactly.
    Exact,
}

/// One round of a search.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub method: Method,
    /// How many accepted vertices, or groups, this round finds. Below k only in a radius search.
    pub depth: usize,
    /// The beam for each of them, if every vertex were accepted.
    width: f64,
    /// The vertices that a round passes for each of them: more than 1 where some are rejected, or share a group.
    spread: f64,
    /// The share of all vertices that is accepted.
    share: f64,
    stretch: usize,
    may_stop_early: bool,
    /// A scan of the cells goes on to this many times the rows that gave it nearly all of its best.
    pub patience: f32,
    /// The widest beam that is cheaper than a scan, and that scan.
    widest: usize,
    scan: Method,
    has_centres: bool,
}

impl Budget {
    pub fn new(search: &Search, parts: &Parts) -> Self {
        let depth = match (search.radius, search.beam.filter(|_| search.recall.is_none())) {
            (None, _) => search.k,
            (Some(_), beam) => search.k.min(beam.map_or(RADIUS_DEPTH, |beam| beam.div_ceil(2))),
        };
        let beam = search.beam.unwrap_or_else(|| parts.tuning.default_beam(depth)).max(depth);
        let (vertices, share) = (parts.ids.vertices(), accepted_share(search, &parts.ids));
        let patience = match search.recall {
            Some(recall) => (MISSES_WITHOUT_PATIENCE / aimed_misses(recall)).powf(PATIENCE_POWER.recip()),
            None => LEAST_PATIENCE * (1.0 + (beam - depth) as f32 / 10.0).powf(PATIENCE_PER_SLOTS_POWER),
        };
        let patience = patience.max(LEAST_PATIENCE);
        let is_few = search.is_filtered() && share * vertices as f64 <= ALWAYS_EXACT;
        let widest = affordable_beam(vertices as f64).max(ALWAYS_WALKED).min(vertices.saturating_sub(1));
        let (widest, scan) = if beam > widest || is_few {
            (0, Method::Exact)
        } else if search.is_filtered() && share < 1.0 {
            (widest.min((scan_cost(search, parts, share, depth, patience) / ROWS_PER_SLOT) as usize), Method::Cells)
        } else {
            (widest, Method::Exact)
        };
        let (width, stops_early) = (beam as f64 / depth.max(1) as f64, parts.settings.params.aids.early_stop);
        let is_adaptive = stops_early && search.recall.is_some();
        let budget = Self {
            method: if depth == 0 { Method::Exact } else { Method::Walk },
            depth,
            width,
            spread: share.recip(),
            share,
            stretch: if is_adaptive { STRETCH } else { 1 },
            may_stop_early: is_adaptive || (stops_early && width as f32 <= WIDEST_WITH_EARLY_STOP),
            patience,
            widest,
            scan,
            has_centres: parts.cells.len() > 1,
        };
        budget.affordable()
    }

    fn affordable(self) -> Self {
        if self.method == Method::Walk && self.beam() > self.widest { Self { method: self.scan, ..self } } else { self }
    }

    /// Where the last result is expected among all the vertices.
    fn rank(&self) -> usize {
        (self.depth as f64 * self.spread).round() as usize
    }

    /// The beam for each vertex up to that rank. Real sets need spare slots only by the root of the depth.
    fn spread_width(&self) -> f64 {
        1.0 + (self.width - 1.0) / self.spread.sqrt()
    }

    fn beam(&self) -> usize {
        ((self.depth as f64 * self.spread * self.spread_width()).round() as usize).max(self.trusted())
    }

    /// How many of the nearest vertices a walk is trusted to find. Past them its beam holds what it met on the way.
    pub fn trusted(&self) -> usize {
        let deviation = (self.depth as f64 * self.spread * (self.spread - 1.0)).sqrt();
        self.rank().saturating_add((DEVIATIONS_FOR_REJECTED * deviation).ceil() as usize)
    }

    /// Where the beam's far end is much farther than the results, walking on to it rarely changes them.
    /// So easy queries stop early, and the beam's full width goes to those whose distances are all alike.
    ///
    /// A beam under twice k has no far end to spare, so it also leaves the farther results unexpanded.
    pub fn plan(&self, cpu: Cpu) -> Plan {
        let (beam, rank) = (self.beam(), self.rank());
        let early_stop = self.may_stop_early.then(|| EarlyStop {
            rank: rank.min(beam.div_ceil(2)),
            factor: early_stop_factor(self.spread_width() as f32, rank),
            results: self.trusted().max(FEWEST_CHECKED).min(beam * self.stretch),
        });
        Plan { beam: beam * self.stretch, early_stop, cpu }
    }

    /// To re-rank this many accepted vertices.
    pub fn wanted(&self, depth: usize) -> Wanted {
        Wanted { depth, width: self.width as f32 }
    }

    /// How many accepted vertices a scan of the cells expects to need.
    pub fn accepted_depth(&self) -> usize {
        if self.share > 0.0 { (self.depth as f64 * self.spread * self.share).round() as usize } else { self.depth }
    }

    /// How many standard errors an edge's sketch may overshoot by, and still pass.
    pub fn gate_margin(&self) -> f32 {
        let doublings = (self.width as f32 / WIDEST_WITH_LEAST_MARGIN).log2();
        (LEAST_MARGIN + MARGIN_PER_DOUBLING * doublings).clamp(LEAST_MARGIN, MOST_MARGIN)
    }

    /// After a round whose trusted vertices had `accepted` ones among them, which made only `found` results.
    ///
    /// Where far fewer are accepted near the query than elsewhere, the results lie across a gap. A walk crosses
    /// those badly, and a scan of the cells does not notice them.
    pub fn wider(self, accepted: usize, found: usize) -> Self {
        if self.method == Method::Walk && self.has_centres && 2 * accepted < self.accepted_depth() {
            return Self { method: Method::Cells, ..self };
        }
        let widening = (1.5 * self.depth as f64 / found as f64).clamp(LEAST_WIDENING, MOST_WIDENING);
        Self { spread: self.spread * widening, ..self }.affordable()
    }

    /// After a round whose results all lay within the radius.
    pub fn deeper(self, k: usize) -> Self {
        Self { depth: self.depth.saturating_mul(DEEPENING).min(k), ..self }.affordable()
    }

    pub fn by(self, method: Method) -> Self {
        Self { method, ..self }
    }
}

/// A walk with `width` slots for each of `rank` results ends at this many times the score of the last.
pub(crate) fn early_stop_factor(width: f32, rank: usize) -> f32 {
    width.powf(EARLY_STOP_POWER + EXTRA_POWER_FOR_ONE / (rank as f32).powi(2))
}

/// In rows.
fn scan_cost(search: &Search, parts: &Parts, share: f64, depth: usize, patience: f32) -> f64 {
    let accepted = share * parts.ids.vertices() as f64;
    let for_ten = f64::from(parts.tuning.scanned_rows) * f64::from(patience) * share.powf(SHARE_POWER);
    // Ten times the depth takes as many rows as a tenth of the share does, out of ten times as many.
    let rows = for_ten * (depth as f64 / 10.0).max(1.0).powf(1.0 - SHARE_POWER);
    let rows = if parts.tuning.scanned_rows == 0 { accepted } else { rows.min(accepted) };
    let tested = if search.predicate.is_some() { rows / share / PREDICATES_PER_ROW } else { 0.0 };
    parts.cells.len() as f64 + rows + tested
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

/// About what share of the vertices is live, and passes the filters.
fn accepted_share(search: &Search, ids: &Ids) -> f64 {
    if search.predicate.is_none() {
        let live = 1.0 - ids.dead_vertices as f64 / ids.vertices().max(1) as f64;
        return live * search.allowed.map_or(1.0, |set| (set.len() as f64 / ids.len().max(1) as f64).min(1.0));
    }
    sampled_share(ids.vertices(), |vertex| search.accepts(ids, vertex))
}

/// About what share of the numbers below `count` pass a test.
pub(crate) fn sampled_share(count: usize, passes: impl Fn(u32) -> bool) -> f64 {
    let (count, mut tried, mut passed) = (count as u64, 0, 0);
    while tried < count.min(MOST_TRIES) && passed < ENOUGH_ALLOWED {
        passed += u32::from(passes((mix(0, tried) % count) as u32));
        tried += 1;
    }
    f64::from(passed) / tried.max(1) as f64
}
