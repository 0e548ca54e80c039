//! A query like those to come, with the distances of its true neighbours.
//!
//! Exact answers for enough queries would cost as much as the build. So a few exact ones show how wide a search must
//! be to miss next to nothing, and searches of that width stand in for the truth.
//!
//! A new query has no near copies in the index, as the chunks of one document are of each other. So a stored vector's
//! *siblings* are left out with it: the neighbours that are far nearer than those a little further on, or that came in
//! right beside it.

use crate::error::Result;
use crate::limits::MAX_BEAM;
use crate::query::calibration::{SCANNED_QUERIES, USUAL_BEAM, USUAL_DEPTH};
use crate::query::{Answer, AnyIndex, Origin, Search, Searcher};
use crate::search::Cost;
use crate::space::random::sample;
use crate::space::{Metric, Neighbour, Vectors, parallel};

/// A deeper truth needs a wider beam, though far from in proportion.
const SLOTS_PER_NEIGHBOUR: usize = 6;
/// A sibling's score is under this share of that of the neighbour past this many. More takes ordinary neighbours too.
const SIBLING_SHARE: f32 = 0.35;
const MOST_SIBLINGS: usize = 48;
/// Or else its id is at most this far from the point's, as that of an overlapping passage is.
const SIBLING_ROWS: u32 = 16;

pub(super) struct Probe<'a> {
    index: &'a dyn AnyIndex,
    query: Vec<f32>,
    /// One of the index's own vertices, and its siblings.
    left_out: Vec<u32>,
    pub truth: Vec<f32>,
}

impl<'a> Probe<'a> {
    /// The truth for one of the index's own vertices starts from its list, and so finds what no walk would. A vertex that
    /// is gone, since the index has shrunk, has none.
    pub fn new(
        index: &'a dyn AnyIndex,
        samples: Option<&Vectors>,
        row: u32,
        depth: usize,
        beam: usize,
    ) -> Result<Self> {
        let (own, metric) = (samples.is_none().then_some(row), index.metric());
        let mut probe = Self { index, query: Vec::new(), left_out: Vec::from_iter(own), truth: Vec::new() };
        probe.query = match samples {
            Some(samples) => samples.get(row as usize).unwrap_or_default(),
            None if (row as usize) < index.outline().vertices => index.vector_at(row)?,
            None => return Ok(probe),
        };
        let has_siblings = own.is_some() && matches!(metric, Metric::Euclidean | Metric::Cosine);
        let k = depth + if has_siblings { MOST_SIBLINGS } else { 0 };
        let search = Search { is_thorough: true, ..Search::nearest(k).beam(truth_beam_for(depth, beam)) };
        let found = probe.search(search, own)?.neighbours;

        let far = found.get(MOST_SIBLINGS).filter(|_| has_siblings).map(|far| metric.score(far.distance));
        for (at, near) in found.into_iter().enumerate() {
            let is_close = |far| metric.score(near.distance) < SIBLING_SHARE * far;
            let came_beside = || index.any_id_at(row, &mut |id| id.abs_diff(near.id) <= SIBLING_ROWS);
            if at < MOST_SIBLINGS && far.is_some_and(|far| is_close(far) || came_beside()) {
                probe.left_out.extend(index.vertex_of(near.id));
            } else if probe.truth.len() < depth {
                probe.truth.push(near.distance);
            }
        }
        Ok(probe)
    }

    /// The truth is at least as deep as the search.
    pub fn misses(&self, search: Search) -> Result<usize> {
        self.misses_and_cost(search).map(|(misses, _)| misses)
    }

    pub fn misses_and_cost(&self, search: Search) -> Result<(usize, Cost)> {
        let Answer { neighbours, cost, .. } = self.search(search, None)?;
        Ok((search.k - neighbours.iter().filter(|found| found.distance <= self.truth[search.k - 1]).count(), cost))
    }

    fn search(&self, search: Search, beside: Option<u32>) -> Result<Answer> {
        let (origin, mut answer) = (Origin { left_out: &self.left_out, beside, own_id: None }, Answer::default());
        Searcher { origin, ..Searcher::new(self.index, search)? }.search(&self.query, 0, &mut answer)?;
        Ok(answer)
    }
}

/// The beam that stands in for the truth: twice the first that misses at most one of a few queries' nearest.
pub(super) fn truth_beam(index: &dyn AnyIndex, samples: Option<&Vectors>) -> Result<usize> {
    let (vertices, mut queries) = (index.outline().vertices, Vectors::new(index.dimension())?);
    let rows = Vec::from_iter(sample(samples.map_or(vertices, Vectors::len), SCANNED_QUERIES, 5));
    let probes_at = |beam| {
        parallel::try_map_with(rows.len(), 1, || (), |(), at| Probe::new(index, samples, rows[at], USUAL_DEPTH, beam))
    };
    let (mut beam, mut probes) = (USUAL_BEAM, probes_at(USUAL_BEAM)?);
    probes.iter().try_for_each(|probe| queries.push(&probe.query))?;
    let exact = index.search_batch(&queries, Search::nearest(1 + MOST_SIBLINGS + USUAL_DEPTH).beam(MAX_BEAM))?;
    let misses = |(probe, exact): (&Probe, &Answer)| {
        let counts = |near: &&Neighbour| index.vertex_of(near.id).is_some_and(|at| !probe.left_out.contains(&at));
        let nearest = Vec::from_iter(exact.neighbours.iter().filter(counts).take(USUAL_DEPTH));
        let farthest = nearest.last().map_or(f32::INFINITY, |near| near.distance);
        nearest.len().saturating_sub(probe.truth.partition_point(|&distance| distance <= farthest))
    };
    while beam < vertices && probes.iter().zip(&exact).map(misses).sum::<usize>() > 1 {
        beam *= 2;
        probes = probes_at(beam)?;
    }
    Ok(2 * beam)
}

pub(super) fn truth_beam_for(k: usize, truth_beam: usize) -> usize {
    truth_beam + SLOTS_PER_NEIGHBOUR * k.saturating_sub(USUAL_DEPTH)
}
