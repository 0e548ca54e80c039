//! A query like those to come, with the distances of its true neighbours.
//!
//! Exact answers for enough queries would cost as much as the build. So a few exact ones show how wide a search must
//! be to miss next to nothing, and searches of that width stand in for the truth.

use crate::index::search::{Answer, Method, Search, Searcher};
use crate::index::{Origin, Parts, Scratch};
use crate::space::random::sample;
use crate::space::{Metric, Neighbour, SortKey, Space, parallel};

/// The stand-in for the truth is twice the first beam that misses at most one of these queries' 10 nearest.
const EXACT_QUERIES: usize = 24;
const EXACT_DEPTH: usize = 10;
const EXACT_SEED: u64 = 5;
const FIRST_TRUTH_BEAM: usize = 128;
/// A deeper truth needs a wider beam, though far from in proportion.
const SLOTS_PER_NEIGHBOUR: usize = 6;
/// A sibling's score is under this share of that of the neighbour past this many. More takes ordinary neighbours too.
const SIBLING_SHARE: f32 = 0.35;
pub(crate) const MOST_SIBLINGS: usize = 48;
/// Or else its id is at most this far from the point's, as that of an overlapping passage is.
const SIBLING_ROWS: u32 = 16;
/// A scan of the cells finds about 0.95 at this beam.
const SCAN_BEAM: usize = 28;

pub(super) struct Probe<'a> {
    parts: &'a Parts,
    query: Vec<f32>,
    /// One of the index's own points, and its siblings.
    left_out: Vec<u32>,
    pub truth: Vec<f32>,
}

impl<'a> Probe<'a> {
    /// The truth for one of the index's own points starts from the point's list, and so finds what no walk would.
    pub fn new(parts: &'a Parts, row: u32, depth: usize, truth_beam: usize, scratch: &mut Scratch) -> Self {
        let (source, metric) = (parts.query_source(), parts.space.metric);
        let (query, point) = (source.vectors().get(row as usize).unwrap_or_default(), source.point(row));
        let mut probe = Self { parts, query, left_out: Vec::from_iter(point), truth: Vec::new() };
        let k = depth + if point.is_some() && has_siblings(metric) { MOST_SIBLINGS } else { 0 };
        let found = probe.search(Search::nearest(k).beam(truth_beam_for(depth, truth_beam)), point, scratch).neighbours;

        let own_id = point.and_then(|point| parts.ids.of(point).next());
        let (siblings, others) = split_siblings(&found, own_id, metric);
        probe.left_out.extend(siblings.iter().filter_map(|sibling| parts.ids.vertex(sibling.id)));
        probe.truth.extend(others.iter().take(depth).map(|near| near.distance));
        probe
    }

    /// The truth is at least as deep as the search.
    pub fn misses(&self, search: Search, scratch: &mut Scratch) -> usize {
        let found = self.search(search, None, scratch).neighbours;
        search.k - found.iter().filter(|found| found.distance <= self.truth[search.k - 1]).count()
    }

    /// The rows that a scan of the cells takes, for each unit of its patience.
    pub fn scanned_rows(&self, scratch: &mut Scratch) -> Option<f32> {
        let searcher = self.searcher(Search::nearest(EXACT_DEPTH).beam(SCAN_BEAM), None)?;
        searcher.prepare(&self.query, 0, scratch).ok()?;
        let budget = searcher.budget.by(Method::Cells);
        Some(searcher.scan_cells(scratch, budget).0.distances as f32 / budget.patience)
    }

    fn searcher<'s>(&'s self, search: Search<'s>, beside: Option<u32>) -> Option<Searcher<'s>> {
        Some(Searcher {
            origin: Origin { left_out: &self.left_out, beside },
            ..Searcher::new(self.parts, search).ok()?
        })
    }

    /// A query that the index refuses, as a damaged file may hold, finds nothing.
    fn search(&self, search: Search, beside: Option<u32>, scratch: &mut Scratch) -> Answer {
        let mut answer = Answer::default();
        self.searcher(search, beside).and_then(|searcher| searcher.search(&self.query, 0, scratch, &mut answer).ok());
        answer
    }
}

fn has_siblings(metric: Metric) -> bool {
    matches!(metric, Metric::Euclidean | Metric::Cosine)
}

/// Splits the neighbours of a stored vector, nearest first, into its siblings and the others.
///
/// A new query has no near copies in the index, as the chunks of one document are of each other. So a point's
/// *siblings* are left out with it: the neighbours that are far nearer than those a little further on, or that came in
/// right beside it.
pub(crate) fn split_siblings(
    found: &[Neighbour],
    own_id: Option<u32>,
    metric: Metric,
) -> (Vec<Neighbour>, Vec<Neighbour>) {
    let Some((own_id, far)) = own_id.zip(found.get(MOST_SIBLINGS)).filter(|_| has_siblings(metric)) else {
        return (Vec::new(), found.to_vec());
    };
    let bound = SIBLING_SHARE * metric.score(far.distance);
    let is_sibling = |near: &Neighbour| own_id.abs_diff(near.id) <= SIBLING_ROWS || metric.score(near.distance) < bound;
    let (siblings, mut others): (Vec<_>, Vec<_>) = found[..MOST_SIBLINGS].iter().copied().partition(is_sibling);
    others.extend(&found[MOST_SIBLINGS..]);
    (siblings, others)
}

/// The beam that stands in for the truth about the 10 nearest.
pub(super) fn truth_beam(parts: &Parts) -> usize {
    let source = parts.query_source();
    let exact = source.neighbourhoods(EXACT_QUERIES, EXACT_DEPTH + MOST_SIBLINGS, EXACT_SEED);
    let rows = Vec::from_iter(sample(source.vectors().len(), EXACT_QUERIES, EXACT_SEED));
    let misses_at = |beam: usize| -> usize {
        let misses = |scratch: &mut Scratch, at: usize| {
            let probe = Probe::new(parts, rows[at], EXACT_DEPTH, beam, scratch);
            let counts = |key: &&SortKey| parts.ids.is_live(key.id()) && !probe.left_out.contains(&key.id());
            let nearest = Vec::from_iter(exact[at].1.iter().filter(counts).take(EXACT_DEPTH));
            let farthest = nearest.last().map_or(f32::INFINITY, |key| parts.space.metric.distance(key.score()));
            nearest.len().saturating_sub(probe.truth.partition_point(|&distance| distance <= farthest))
        };
        parallel::map_with(exact.len(), 4, Scratch::default, misses).iter().sum()
    };
    let mut beam = FIRST_TRUTH_BEAM;
    while beam < parts.space.len() && misses_at(beam) > 1 {
        beam *= 2;
    }
    2 * beam
}

pub(super) fn truth_beam_for(k: usize, truth_beam: usize) -> usize {
    truth_beam + SLOTS_PER_NEIGHBOUR * k.saturating_sub(EXACT_DEPTH)
}
