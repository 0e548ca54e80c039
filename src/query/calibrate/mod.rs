//! Measures an index's recall over ladders of beams, on queries like those to come.

mod margins;
mod probe;
mod rounding;
mod tally;

pub(crate) use margins::choose_margins;
pub(crate) use rounding::{RANKED, TRIALS, Trial};

use super::calibration::{
    Calibration, DEFAULT_RUNGS, DEPTHS, FEWEST_VERTICES, RUNGS, USUAL_BEAM, USUAL_DEPTH, beam_at,
};
use super::{AnyIndex, Outline, Search, Source};
use crate::error::Result;
use crate::space::random::sample;
use crate::space::{Vectors, parallel};
use probe::{Probe, truth_beam, truth_beam_for};
use std::ops::Deref;
use tally::Tally;

/// One query for this many vertices keeps the work under a tenth of the build's.
const VERTICES_PER_QUERY: usize = 48;
const FEWEST_QUERIES: usize = 768;
const MOST_QUERIES: usize = 4096;
/// A small index is measured often as it changes, and misses little, so it gets fewer than the fewest.
const FEWEST_VERTICES_PER_QUERY: usize = 4;
/// A deeper search costs more and tells more, so for each of `DEPTHS` only one in this many queries makes it.
const QUERIES_PER_SEARCH: [usize; DEPTHS.len()] = [1, 1, 1, 4, 12];
/// A beam is measured only if the truth's is this many times wider. Otherwise they would share their misses.
const TRUTH_HEADROOM: usize = 3;

/// A tally for each of `DEPTHS`, and one for the default beam.
type Tallies = [Tally; DEPTHS.len() + 1];

/// Each query takes the index as it is `now`, so that updates can go on meanwhile. The queries are the `samples`, or else
/// the index's own vectors. An `earlier` calibration spares the one long step.
pub(crate) fn calibrate<I: AnyIndex, P: Deref<Target = I>>(
    now: impl Fn() -> P + Sync,
    samples: Option<&Vectors>,
    earlier: Option<&Calibration>,
) -> Result<Calibration> {
    let (index, mut calibration) = (now(), Calibration::new(samples.is_some()));
    let outline @ Outline { vertices, live_vertices, .. } = Source::outline(&*index);
    // On disk a search costs twenty times as much.
    let most_queries = if outline.is_in_memory() { MOST_QUERIES } else { FEWEST_QUERIES };
    if live_vertices < FEWEST_VERTICES {
        return Ok(calibration);
    }
    let known = earlier.filter(|earlier| earlier.is_measured()).map(|earlier| earlier.truth_beam as usize);
    let truth_beam = known.map_or_else(|| truth_beam(&*index, samples), Ok)?;
    drop(index);

    let count = (vertices / VERTICES_PER_QUERY).clamp(FEWEST_QUERIES, most_queries);
    let count = count.min(vertices / FEWEST_VERTICES_PER_QUERY);
    let rows = Vec::from_iter(sample(samples.map_or(vertices, Vectors::len), count, 4));
    let of_one = |(): &mut (), at| tallies(&*now(), samples, &rows, at, truth_beam);
    let each = parallel::try_map_with(rows.len(), 1, || (), of_one)?;
    let total = |at: usize| each.iter().fold(Tally::default(), |all, one| all.plus(one[at]));
    calibration.misses = std::array::from_fn(|at| total(at).cautious_curve(measured_rungs(DEPTHS[at], truth_beam)));
    calibration.default_misses = total(DEPTHS.len()).curve(DEFAULT_RUNGS);
    calibration.truth_beam = truth_beam as u32;
    Ok(calibration)
}

/// For the query at one position of `rows`.
fn tallies(index: &dyn AnyIndex, samples: Option<&Vectors>, rows: &[u32], at: usize, beam: usize) -> Result<Tallies> {
    let depths = DEPTHS.into_iter().zip(QUERIES_PER_SEARCH).filter(|&(_, every)| at.is_multiple_of(every));
    let probe = Probe::new(index, samples, rows[at], depths.map(|(k, _)| k).fold(0, usize::max), beam)?;
    let mut tallies = Tallies::default();
    for (tally, k) in tallies.iter_mut().zip(DEPTHS).filter(|&(_, k)| k <= probe.truth.len()) {
        // Any recall makes the walk one that its own distances end.
        let search = |rung| Search { beam: Some(beam_at(k, rung)), ..Search::nearest(k).recall(0.5) };
        *tally = Tally::of_one(k, measured_rungs(k, beam), |rung| probe.misses(search(rung)))?;
    }
    // On disk the default is an asked recall.
    let has_default_beam = index.outline().is_in_memory() && probe.truth.len() >= USUAL_DEPTH;
    if has_default_beam && at.is_multiple_of(rows.len().div_ceil(2 * FEWEST_QUERIES)) {
        let search = |rung| Search::nearest(USUAL_DEPTH).beam(beam_at(USUAL_BEAM, rung));
        tallies[DEPTHS.len()] = Tally::of_one(USUAL_DEPTH, DEFAULT_RUNGS, |rung| probe.misses(search(rung)))?;
    }
    Ok(tallies)
}

fn measured_rungs(k: usize, truth_beam: usize) -> usize {
    // The truth is a search for ten, which is far surer of its first few.
    let headroom = if k < USUAL_DEPTH { 1 } else { TRUTH_HEADROOM };
    (0..RUNGS).take_while(|&rung| headroom * beam_at(k, rung) <= truth_beam_for(k, truth_beam)).count()
}
