//! Exact nearest neighbours: tiles rule out almost every row, and the scalar reference orders the rest.

use crate::error::{Result, check_dimension, check_range};
use crate::kernel::tile::{Columns, DEPTH_STEP, Word};
use crate::kernel::{ElementType, Measure, for_each_within, scalar, with_element, with_simd};
use crate::limits::MAX_K;

use crate::space::parallel;
use crate::space::{Dense, Metric, Neighbour, SortKey, Space, Vectors, View, centroid, keep_nearest};
use bytemuck::cast_slice;

const BLOCK_ROWS: usize = 48;
/// Queries that share a pass over the base. Their panels should stay in the second-level cache.
const PANEL_BYTES: usize = 1 << 19;

/// The `k` nearest rows of `base` for each query, nearest first and ties by id.
///
/// The distances are summed in `f64` and rounded once.
///
/// # Errors
/// A query has another dimension or cannot be compared under the metric, or `k` is out of range.
///
/// # Examples
/// ```
/// use alpha_cng::{Metric, Neighbour, Vectors, eval::exact_neighbours, space::Dense};
///
/// let base = Dense::new(Vectors::from_slice(&[1u8, 5, 9], 1)?, Metric::Euclidean)?;
/// let nearest = exact_neighbours(&base, &Vectors::from_slice(&[6u8], 1)?, 1)?;
/// assert_eq!(nearest, [[Neighbour { id: 1, distance: 1.0 }]]);
/// # Ok::<(), alpha_cng::Error>(())
/// ```
pub fn exact_neighbours(base: &Dense, queries: &Vectors, k: usize) -> Result<Vec<Vec<Neighbour>>> {
    check_range("k", k, 0..=MAX_K)?;
    check_dimension(base.vectors.dimension(), queries.dimension())?;
    let queries = base.addition(queries.clone())?;
    let ids = Vec::from_iter(0..queries.len() as u32);
    if k == 0 || base.is_empty() || ids.is_empty() {
        return Ok(vec![Vec::new(); ids.len()]);
    }
    let mut centre = centroid(base, View::Search);
    if base.metric == Metric::InnerProduct {
        centre.fill(0.0);
    }
    centre.resize(centre.len().next_multiple_of(DEPTH_STEP), 0.0);
    let threads = rayon::current_num_threads();
    let groups = ids.len().div_ceil((PANEL_BYTES / 4 / centre.len()).clamp(32, 512)).next_multiple_of(threads);
    let scan = Scan { base, queries: &queries, centre: &centre, k };
    let tasks = ids.chunks(ids.len().div_ceil(groups).next_multiple_of(32));
    Ok(parallel::joined(parallel::each(tasks, |ids| scan.nearest(ids))))
}

struct Scan<'a> {
    base: &'a Dense,
    queries: &'a Dense,
    centre: &'a [f32],
    k: usize,
}

/// Rows that may be among one query's nearest: their score's upper bound with their id, and its lower bound.
type Shortlist = Vec<(SortKey, f32)>;

impl Scan<'_> {
    fn nearest(&self, queries: &[u32]) -> Vec<Vec<Neighbour>> {
        let mut lists = vec![Shortlist::new(); queries.len()];
        match self.base.metric {
            Metric::Hamming => self.shortlist_bits(queries, &mut lists),
            _ => self.shortlist_floats(queries, &mut lists),
        }
        let finish = |(&query, list): (&u32, &mut Shortlist)| {
            self.tighten(query, list);
            let distance = |key: SortKey| SortKey::new(self.base.metric.distance(key.score()), key.id());
            let mut keys: Vec<SortKey> = self.score_exactly(query, list).into_iter().map(distance).collect();
            keys.sort_unstable();
            keys.into_iter().map(SortKey::neighbour).collect()
        };
        queries.iter().zip(&mut lists).map(finish).collect()
    }

    /// Lists a row, and lowers the query's bound whenever the list has grown long.
    fn admit(&self, query: u32, list: &mut Shortlist, entry: (SortKey, f32), bound: &mut f32) {
        list.push(entry);
        if list.len() >= 2 * self.k + 32 {
            *bound = self.tighten(query, list);
        }
    }

    /// Drops the rows that k others surely beat, and returns the score that a row must now be able to reach.
    fn tighten(&self, query: u32, list: &mut Shortlist) -> f32 {
        let last = self.k.min(list.len()) - 1;
        let bound = list.select_nth_unstable_by_key(last, |entry| entry.0).1.0.score();
        list.retain(|&(_, lower)| lower <= bound);
        if list.len() > self.k + self.k / 2 + 16 {
            *list = self.score_exactly(query, list).into_iter().map(|key| (key, key.score())).collect();
            return list[last].1;
        }
        bound
    }

    fn score_exactly(&self, query: u32, list: &Shortlist) -> Vec<SortKey> {
        let (base, queries, measure) = (&self.base.vectors, &self.queries.vectors, self.base.metric.measure());
        let score = |id: u32| {
            with_element!(queries.element_type(), Q => with_element!(base.element_type(), R => {
                scalar::between::<Q, R>(measure, queries.row(query as usize), base.row(id as usize))
            }))
        };
        let mut keys = list.iter().map(|(key, _)| SortKey::new(score(key.id()), key.id())).collect();
        keep_nearest(&mut keys, self.k);
        keys
    }

    /// Writes rows centred, end to end, and returns their squared lengths.
    fn centred(&self, space: &Dense, ids: &[u32], out: &mut Vec<f32>) -> Vec<f32> {
        out.resize(ids.len() * self.centre.len(), 0.0);
        let write = |(&id, row): (&u32, &mut [f32])| {
            space.coordinates(id, View::Search, row);
            row.iter_mut().zip(self.centre).for_each(|(value, centre)| *value -= centre);
            space.cpu().squared_length(row)
        };
        ids.iter().zip(out.chunks_mut(self.centre.len())).map(write).collect()
    }

    fn shortlist_floats(&self, queries: &[u32], lists: &mut [Shortlist]) {
        let (cpu, width, mut rows) = (self.base.cpu(), self.centre.len(), Vec::new());
        let query_squares = self.centred(self.queries, queries, &mut rows);
        let panels = Columns::new(cpu, Word::Float, width, rows.chunks(width).map(cast_slice));
        // A score is `own · (‖q‖² + ‖x‖²) − cross · q·x`, give or take `slack · (‖q‖² + ‖x‖²) + floor`.
        let slack = (width + 8) as f32 * 2.0 * f32::EPSILON;
        let (own, cross, floor) = match self.base.metric {
            Metric::Euclidean => (1.0, 2.0, f32::MIN_POSITIVE),
            Metric::Cosine => (0.5, 1.0, 4.0 * slack),
            _ => (0.0, 1.0, f32::MIN_POSITIVE),
        };
        let (mut dots, mut bounds) = (vec![0.0; BLOCK_ROWS * panels.width()], vec![f32::INFINITY; queries.len()]);
        let mut gaps = vec![0.0; queries.len()];
        for first in (0..self.base.len() as u32).step_by(BLOCK_ROWS) {
            let ids = Vec::from_iter((first..self.base.len() as u32).take(BLOCK_ROWS));
            let squares = self.centred(self.base, &ids, &mut rows);
            cpu.tile(cast_slice(&rows), &panels, &mut dots);
            with_simd!(cpu, Floats, |v| {
                for ((&id, square), dots) in ids.iter().zip(&squares).zip(dots.chunks(panels.width())) {
                    let lower =
                        |query_square: f32, dot: f32| (own - slack) * (query_square + square) - cross * dot - floor;
                    for (((gap, &query_square), &dot), bound) in
                        gaps.iter_mut().zip(&query_squares).zip(dots).zip(&bounds)
                    {
                        *gap = lower(query_square, dot) - bound;
                    }
                    for_each_within(v, &gaps, 0.0, |at| {
                        let lower = lower(query_squares[at], dots[at]);
                        let upper = lower + 2.0 * (slack * (query_squares[at] + square) + floor);
                        self.admit(queries[at], &mut lists[at], (SortKey::new(upper, id), lower), &mut bounds[at]);
                    });
                }
            },);
        }
    }

    fn shortlist_bits(&self, queries: &[u32], lists: &mut [Shortlist]) {
        let (base, element) = (&self.base.vectors, self.base.vectors.element_type());
        let kernel = base.cpu.resolve(Measure::Hamming, element, element);
        let (mut scores, mut bounds) = (vec![0.0; queries.len()], vec![f32::INFINITY; queries.len()]);
        for id in 0..base.len() as u32 {
            kernel.call(base.padded_row(id as usize), self.queries.vectors.gather(queries), &mut scores);
            for at in (0..queries.len()).filter(|&at| scores[at] < bounds[at]).collect::<Vec<_>>() {
                self.admit(queries[at], &mut lists[at], (SortKey::new(scores[at], id), scores[at]), &mut bounds[at]);
            }
        }
    }
}
