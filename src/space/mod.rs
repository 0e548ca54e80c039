//! Points and a distance: aligned rows, or a type of your own.
//!
//! A [`Space`] is what a graph is built over, and a [`Query`] is what a search walks towards.
//!
//! ```
//! use alpha_cng::space::{Dense, Metric, Points, Space, Vectors};
//!
//! let dense = Dense::new(Vectors::from_slice(&[0.0f32, 3.0, 4.0, 0.0], 2)?, Metric::Euclidean)?;
//! assert_eq!(dense.distance(0, 1), 5.0);
//!
//! let years = Points::new(&[1905u32, 1915], |a, b| a.abs_diff(*b) as f32);
//! assert_eq!(years.distance(0, 1), 10.0);
//! # Ok::<(), alpha_cng::Error>(())
//! ```

mod buffer;
mod centroid;
mod code_choice;
mod dense;
mod exact;
mod metric;
mod neighbourhoods;
pub(crate) mod parallel;
pub(crate) mod random;
mod store;
mod table;
mod vectors;

// The layers that this one uses. Every path is relative, so that a copy works anywhere.
use super::{error, kernel, limits, steps};

pub(crate) use super::kernel::{Nearest, keep_nearest};
pub use super::neighbour::Neighbour;
pub(crate) use super::neighbour::SortKey;
pub(crate) use buffer::Buffer;
#[cfg(feature = "persist")]
pub(crate) use buffer::SharedBytes;
pub(crate) use centroid::{central_point, centroid};
pub use code_choice::Codes;
pub use dense::Dense;
pub(crate) use dense::View;
pub(crate) use exact::ExactQuery;
pub use metric::Metric;
pub(crate) use neighbourhoods::{Neighbourhood, QuerySource};
pub(crate) use store::{Store, StoreQuery};
pub(crate) use table::Table;
pub(crate) use vectors::MOST_ROUNDING;
pub use vectors::Vectors;

/// Points numbered from 0, and the distance between any two.
///
/// The distance must be a true one, never a square: the pruning rule leans on the triangle inequality.
/// Like a slice, a space may panic on an id that is not below its length.
pub trait Space: Sync {
    /// The number of points.
    fn len(&self) -> usize;

    /// The distance between two points.
    fn distance(&self, a: u32, b: u32) -> f32;

    /// Whether there are no points.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Writes the distance from `from` to each of `to`.
    fn distances(&self, from: u32, to: &[u32], out: &mut [f32]) {
        for (&to, out) in to.iter().zip(out) {
            *out = self.distance(from, to);
        }
    }

    /// A hint that these points are about to be compared.
    fn prefetch(&self, _ids: &[u32]) {}

    /// The dense vectors that this space is, row for row and distance for distance. A build can then take
    /// its candidates from tiles, and its entry from the centroid.
    fn dense(&self) -> Option<&Dense> {
        None
    }
}

/// A slice of any type, with a metric over it.
#[derive(Clone, Copy, Debug)]
pub struct Points<'a, T, F> {
    items: &'a [T],
    metric: F,
}

impl<'a, T, F: Fn(&T, &T) -> f32> Points<'a, T, F> {
    /// An item's id is its position.
    pub fn new(items: &'a [T], metric: F) -> Self {
        Self { items, metric }
    }
}

impl<T: Sync, F: Fn(&T, &T) -> f32 + Sync> Space for Points<'_, T, F> {
    fn len(&self) -> usize {
        self.items.len()
    }

    fn distance(&self, a: u32, b: u32) -> f32 {
        (self.metric)(&self.items[a as usize], &self.items[b as usize])
    }
}

/// Scores points against one query. Only the order of the scores matters, and smaller is closer.
///
/// Any closure from an id to a score is a query.
pub trait Query {
    /// Writes the score of each of `ids`. `ahead` is a hint: those points are scored soon, perhaps by another
    /// query, and their loads can be spread over this work.
    fn score(&mut self, ids: &[u32], ahead: &[u32], out: &mut [f32]);

    /// A hint that these points are about to be scored.
    fn prefetch(&self, _ids: &[u32]) {}
}

impl<F: FnMut(u32) -> f32> Query for F {
    fn score(&mut self, ids: &[u32], _: &[u32], out: &mut [f32]) {
        for (&id, out) in ids.iter().zip(out) {
            *out = self(id);
        }
    }
}

/// One of a space's own points, as a query.
pub(crate) struct PointQuery<'a>(pub &'a dyn Space, pub u32);

impl Query for PointQuery<'_> {
    fn score(&mut self, ids: &[u32], ahead: &[u32], out: &mut [f32]) {
        self.0.prefetch(ahead);
        self.0.distances(self.1, ids, out);
    }

    fn prefetch(&self, ids: &[u32]) {
        self.0.prefetch(ids);
    }
}

/// Each of `ids` with its distance from `from`.
pub(crate) fn measure(space: &dyn Space, from: u32, ids: &[u32]) -> Vec<Neighbour> {
    /// More rows than this would push each other out of the first-level cache.
    const MOST_PREFETCHED: usize = 64;
    let mut distances = vec![0.0; ids.len()];
    space.prefetch(&ids[..ids.len().min(MOST_PREFETCHED)]);
    space.distances(from, ids, &mut distances);
    ids.iter().zip(distances).map(|(&id, distance)| Neighbour { id, distance }).collect()
}

/// Appends `ids` with their scores, loading each few while the few before are scored.
pub(crate) fn score_all(query: &mut dyn Query, ids: &[u32], out: &mut Vec<SortKey>) {
    const FEW: usize = 8;
    let (mut ahead, mut scores) = (ids.chunks(FEW), [0.0; FEW]);
    query.prefetch(ahead.next().unwrap_or_default());
    for few in ids.chunks(FEW) {
        query.score(few, ahead.next().unwrap_or_default(), &mut scores[..few.len()]);
        out.extend(few.iter().zip(scores).map(|(&id, score)| SortKey::new(score, id)));
    }
}

/// For each id below `len`, its position in `order`.
pub(crate) fn positions(order: &[u32], len: usize) -> Vec<u32> {
    let mut positions = vec![u32::MAX; len];
    (0..).zip(order).for_each(|(at, &id)| positions[id as usize] = at);
    positions
}
