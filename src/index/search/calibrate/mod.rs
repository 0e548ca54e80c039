//! Measures an index's recall over ladders of beams, on queries like those to come.

pub(crate) mod probe;
pub(crate) mod tally;

use super::{Scratch, Search};
use crate::index::Parts;
use crate::index::calibration::{Calibration, DEFAULT_RUNGS, DEPTHS, RUNGS, USUAL_BEAM, beam_at};
use crate::space::random::sample;
use crate::space::{Space, parallel};
use probe::{Probe, truth_beam, truth_beam_for};
use std::ops::Deref;
use tally::Tally;

/// A smaller index is scanned about as fast as it is walked.
pub(crate) const FEWEST_VERTICES: usize = 512;
/// One query for this many vertices keeps the work under a tenth of the build's.
const VERTICES_PER_QUERY: usize = 48;
const FEWEST_QUERIES: usize = 768;
const MOST_QUERIES: usize = 4096;
/// A small index is measured often as it changes, and misses little, so it gets fewer than the fewest.
const FEWEST_VERTICES_PER_QUERY: usize = 4;
/// A deeper search costs more and tells more, so for each of `DEPTHS` only one in this many queries makes it.
pub(crate) const QUERIES_PER_SEARCH: [usize; DEPTHS.len()] = [1, 1, 1, 4, 12];
/// So many queries scan the cells.
const SCANS: usize = 24;
/// A beam is measured only if the truth's is this many times wider. Otherwise they would share their misses.
const TRUTH_HEADROOM: usize = 3;

/// What some queries showed.
#[derive(Clone, Copy, Default)]
struct Findings {
    asked: [Tally; DEPTHS.len()],
    by_default: Tally,
    scans: usize,
    scanned_rows: f32,
}

pub(in crate::index) fn calibrate(parts: &Parts) -> Calibration {
    calibrate_on(|| parts, None)
}

/// Each query takes the index as it is `now`, so that updates can go on meanwhile. An `earlier` calibration spares
/// the one long step.
pub(in crate::index) fn calibrate_on<P: Deref<Target = Parts>>(
    now: impl Fn() -> P + Sync,
    earlier: Option<&Calibration>,
) -> Calibration {
    let parts = now();
    let (vertices, source) = (parts.space.len(), parts.query_source());
    let mut calibration = Calibration::new(source.samples.is_some());
    if vertices - parts.ids.dead_vertices < FEWEST_VERTICES {
        return calibration;
    }
    let known = earlier.filter(|earlier| earlier.is_measured()).map(|earlier| earlier.truth_beam as usize);
    let truth_beam = known.unwrap_or_else(|| truth_beam(&parts));
    let count = (vertices / VERTICES_PER_QUERY).clamp(FEWEST_QUERIES, MOST_QUERIES);
    let rows = Vec::from_iter(sample(source.vectors().len(), count.min(vertices / FEWEST_VERTICES_PER_QUERY), 4));
    drop(parts);

    let each = parallel::map_with(rows.len(), 16, Scratch::default, |scratch, at| {
        Findings::of_one(&now(), &rows, at, truth_beam, scratch)
    });
    let findings = each.into_iter().fold(Findings::default(), Findings::plus);
    calibration.misses = std::array::from_fn(|at| findings.asked[at].curve(measured_rungs(DEPTHS[at], truth_beam)));
    calibration.default_misses = findings.by_default.curve(DEFAULT_RUNGS);
    calibration.truth_beam = truth_beam as u32;
    calibration.scanned_rows = (findings.scanned_rows / findings.scans.max(1) as f32) as u32;
    calibration
}

impl Findings {
    /// For the query at one position of `rows`.
    fn of_one(parts: &Parts, rows: &[u32], at: usize, truth_beam: usize, scratch: &mut Scratch) -> Self {
        let depths = DEPTHS.into_iter().zip(QUERIES_PER_SEARCH).filter(|&(_, every)| at.is_multiple_of(every));
        let probe = Probe::new(parts, rows[at], depths.map(|(k, _)| k).fold(0, usize::max), truth_beam, scratch);
        let is_one_of = |count: usize| at.is_multiple_of(rows.len().div_ceil(count));
        let mut findings = Self::default();
        for (tally, k) in findings.asked.iter_mut().zip(DEPTHS).filter(|&(_, k)| k <= probe.truth.len()) {
            // Any recall makes the walk one that its own distances end.
            let search = |rung| Search { beam: Some(beam_at(k, rung)), ..Search::nearest(k).recall(0.5) };
            *tally = Tally::of_one(k, measured_rungs(k, truth_beam), |rung| probe.misses(search(rung), scratch));
        }
        if probe.truth.len() >= 10 && is_one_of(2 * FEWEST_QUERIES) {
            let search = |rung| Search::nearest(10).beam(beam_at(USUAL_BEAM, rung));
            findings.by_default = Tally::of_one(10, DEFAULT_RUNGS, |rung| probe.misses(search(rung), scratch));
        }
        if is_one_of(SCANS)
            && let Some(rows) = probe.scanned_rows(scratch)
        {
            (findings.scans, findings.scanned_rows) = (1, rows);
        }
        findings
    }

    fn plus(self, other: Self) -> Self {
        Self {
            asked: std::array::from_fn(|at| self.asked[at].plus(other.asked[at])),
            by_default: self.by_default.plus(other.by_default),
            scans: self.scans + other.scans,
            scanned_rows: self.scanned_rows + other.scanned_rows,
        }
    }
}

fn measured_rungs(k: usize, truth_beam: usize) -> usize {
    // The truth is a search for ten, which is far surer of its first few.
    let headroom = if k < 10 { 1 } else { TRUTH_HEADROOM };
    (0..RUNGS).take_while(|&rung| headroom * beam_at(k, rung) <= truth_beam_for(k, truth_beam)).count()
}
