//! Measures an index's recall over a ladder of beams, on queries like those to come.
//!
//! Exact answers for enough queries would cost as much as the build. So a few exact ones show how wide a search must
//! be to miss next to nothing, and searches of that width stand in for the truth.

use super::{Answer, Scratch, Search, Searcher};
use crate::index::calibration::{Calibration, DEPTHS, RUNGS, beam_at};
use crate::index::{Origin, Parts};
use crate::space::Space;
use crate::space::parallel;
use crate::space::random::sample;

/// A smaller index is scanned about as fast as it is walked.
const FEWEST_VERTICES: usize = 512;
/// One query for this many vertices keeps the work under a tenth of the build's.
const VERTICES_PER_QUERY: usize = 48;
const FEWEST_QUERIES: usize = 768;
const MOST_QUERIES: usize = 4096;
/// A small index is measured often as it changes, and misses little, so it gets fewer than the fewest.
const FEWEST_VERTICES_PER_QUERY: usize = 4;
/// A search for 100 costs more and tells more, so only one in this many queries makes it.
const QUERIES_PER_DEEP: usize = 12;
/// The stand-in for the truth is twice the first beam that misses at most one of these queries' 10 nearest.
const EXACT_QUERIES: usize = 24;
const FIRST_TRUTH_BEAM: usize = 128;
/// A beam is measured only if the truth's is this many times wider. Otherwise they would share their misses.
const TRUTH_HEADROOM: usize = 3;
/// A figure that rests on fewer failed queries is mostly chance, so the curve is continued instead.
const FEWEST_FAILURES: u32 = 8;
/// Misses fall as a power of the beam. It is taken from this many rungs, and kept in a range that real data shows.
const FITTED_RUNGS: usize = 3;
const SLOWEST_FALL: f32 = 0.85;
const FASTEST_FALL: f32 = 0.45;

/// For each rung, the neighbours missed and the queries that missed any.
#[derive(Clone, Copy, Default)]
struct Tally {
    missed: [u32; RUNGS],
    failures: [u32; RUNGS],
    wanted: u32,
}

pub(in crate::index) fn calibrate(parts: &Parts) -> Calibration {
    if parts.space.len() - parts.ids.dead_vertices < FEWEST_VERTICES {
        return Calibration::new(
            [[0.0; RUNGS]; DEPTHS.len()],
            parts.ids.len(),
            parts.settings.sample_queries.is_some(),
        );
    }
    let (source, truth_beam) = (parts.query_source(), truth_beam(parts));
    let count = (parts.space.len() / VERTICES_PER_QUERY).clamp(FEWEST_QUERIES, MOST_QUERIES);
    let count = count.min(parts.space.len() / FEWEST_VERTICES_PER_QUERY);
    let rows = Vec::from_iter(sample(source.vectors().len(), count, 4));
    let each = parallel::map_with(rows.len(), 16, Scratch::default, |scratch, at| {
        let row = rows[at];
        let (query, left_out) = (source.vectors().get(row as usize).unwrap_or_default(), source.point(row));
        let deepest = if at % QUERIES_PER_DEEP == 0 { DEPTHS[2] } else { DEPTHS[1] };
        let truth = search_for_truth(parts, &query, left_out, deepest, truth_beam, scratch);
        DEPTHS.map(|k| {
            let at_beam =
                |beam| search(parts, &query, Origin { left_out, beside: None }, Search::nearest(k).beam(beam), scratch);
            Tally::of_one(&truth, k, measured_rungs(k, truth_beam), at_beam)
        })
    });
    let tallies = each
        .into_iter()
        .fold(Default::default(), |a: [Tally; DEPTHS.len()], b| std::array::from_fn(|at| a[at].plus(b[at])));
    Calibration::new(
        std::array::from_fn(|at| tallies[at].curve(measured_rungs(DEPTHS[at], truth_beam))),
        parts.ids.len(),
        parts.settings.sample_queries.is_some(),
    )
}

/// A query that the index refuses, as a damaged file may hold, finds nothing.
fn search(parts: &Parts, query: &[f32], origin: Origin, search: Search, scratch: &mut Scratch) -> Answer {
    let mut answer = Answer::default();
    let searcher = Searcher::new(parts, search).map(|searcher| Searcher { origin, ..searcher });
    searcher.and_then(|searcher| searcher.search(query, 0, scratch, &mut answer)).map(|()| answer).unwrap_or_default()
}

/// For one of the index's own points it starts from the point's list, and so finds neighbours that no walk would.
fn search_for_truth(
    parts: &Parts,
    query: &[f32],
    left_out: Option<u32>,
    k: usize,
    truth_beam: usize,
    scratch: &mut Scratch,
) -> Answer {
    let origin = Origin { left_out, beside: left_out };
    search(parts, query, origin, Search::nearest(k).beam(truth_beam_for(k, truth_beam)), scratch)
}

fn truth_beam(parts: &Parts) -> usize {
    let (source, k, seed) = (parts.query_source(), DEPTHS[1], 5);
    let exact = source.neighbourhoods(EXACT_QUERIES, k, seed);
    let rows = Vec::from_iter(sample(source.vectors().len(), EXACT_QUERIES, seed));
    let misses_at = |beam: usize| -> usize {
        let misses = |scratch: &mut Scratch, at: usize| {
            let ((query, nearest), row) = (&exact[at], rows[at]);
            let query = &query.floats()[..parts.space.vectors.dimension()];
            let answer = search_for_truth(parts, query, source.point(row), k, beam, scratch);
            let live = Vec::from_iter(nearest.iter().filter(|key| parts.ids.is_live(key.id())));
            let farthest = live.last().map_or(f32::INFINITY, |key| parts.space.metric.distance(key.score()));
            live.len().saturating_sub(count_within(&answer, farthest))
        };
        parallel::map_with(exact.len(), 4, Scratch::default, misses).iter().sum()
    };
    let mut beam = FIRST_TRUTH_BEAM;
    while beam < parts.space.len() && misses_at(beam) > 1 {
        beam *= 2;
    }
    2 * beam
}

/// The 100 nearest need a wider beam than the 10 nearest, though far from ten times as wide.
fn truth_beam_for(k: usize, truth_beam: usize) -> usize {
    truth_beam + 2 * TRUTH_HEADROOM * (k.max(DEPTHS[1]) - DEPTHS[1])
}

fn measured_rungs(k: usize, truth_beam: usize) -> usize {
    // The truth is a search for ten, which is far surer of its first.
    let headroom = if k == 1 { 1 } else { TRUTH_HEADROOM };
    (0..RUNGS).take_while(|&rung| headroom * beam_at(k, rung) <= truth_beam_for(k, truth_beam)).count()
}

fn count_within(answer: &Answer, distance: f32) -> usize {
    answer.neighbours.iter().filter(|found| found.distance <= distance).count()
}

impl Tally {
    /// Climbs the ladder until the query misses nothing, which for most is soon.
    fn of_one(truth: &Answer, k: usize, rungs: usize, mut search: impl FnMut(usize) -> Answer) -> Self {
        let Some(last) = truth.neighbours.get(k - 1) else { return Self::default() };
        let mut tally = Self { wanted: k as u32, ..Self::default() };
        for rung in 0..rungs {
            tally.missed[rung] = (k - count_within(&search(beam_at(k, rung)), last.distance)) as u32;
            if tally.missed[rung] == 0 {
                break;
            }
            tally.failures[rung] = 1;
        }
        tally
    }

    fn plus(self, other: Self) -> Self {
        Self {
            missed: std::array::from_fn(|rung| self.missed[rung] + other.missed[rung]),
            failures: std::array::from_fn(|rung| self.failures[rung] + other.failures[rung]),
            wanted: self.wanted + other.wanted,
        }
    }

    /// The share missed at every rung: as measured while that is reliable, and then continued. It is never zero.
    fn curve(&self, measured: usize) -> [f32; RUNGS] {
        let reliable = (0..measured).take_while(|&rung| self.failures[rung] >= FEWEST_FAILURES).count();
        // Where few misses were seen, one more stands for those that were not.
        let share = |rung: usize, unseen: u32| (self.missed[rung] + unseen) as f32 / self.wanted.max(1) as f32;
        let mut curve = [share(0, 1).min(1.0); RUNGS];
        for rung in 1..RUNGS {
            curve[rung] = if rung < reliable {
                share(rung, 0).min(curve[rung - 1])
            } else {
                let (last, first) = (reliable.saturating_sub(1), reliable.saturating_sub(1 + FITTED_RUNGS));
                let fall = if first < last {
                    (curve[last] / curve[first]).powf(1.0 / (last - first) as f32)
                } else {
                    SLOWEST_FALL
                };
                let continued = curve[rung - 1] * fall.clamp(FASTEST_FALL, SLOWEST_FALL);
                if rung == reliable && rung < measured {
                    (continued * share(rung, 1)).sqrt().min(curve[rung - 1])
                } else {
                    continued
                }
            };
        }
        curve
    }
}
