//! The exact neighbours of a few queries.

use super::parallel;
use super::random::sample;
use super::{Dense, ExactQuery, Nearest, Query, SortKey, Space, Vectors};

/// More would read the rows less often, and leave threads idle.
const QUERIES_PER_SCAN: usize = 12;

/// A query, and its nearest points, nearest first.
pub(crate) type Neighbourhood = (ExactQuery, Vec<SortKey>);

/// Where stand-ins for the queries to come are drawn from.
#[derive(Clone, Copy)]
pub(crate) struct QuerySource<'a> {
    pub space: &'a Dense,
    /// Without these the space's own points stand in, each left out of its own search.
    pub samples: Option<&'a Vectors>,
}

impl<'a> QuerySource<'a> {
    pub fn vectors(self) -> &'a Vectors {
        self.samples.unwrap_or(&self.space.vectors)
    }

    /// The point that a row of `vectors` is, if it is one.
    pub fn point(self, row: u32) -> Option<u32> {
        self.samples.is_none().then_some(row)
    }

    /// Up to `count` queries, each with the `depth` points that score best, if there are so many.
    pub fn neighbourhoods(self, count: usize, depth: usize, seed: u64) -> Vec<Neighbourhood> {
        let rows = Vec::from_iter(sample(self.vectors().len(), count, seed));
        parallel::joined(parallel::each(rows.chunks(QUERIES_PER_SCAN), |rows| self.scan(rows, depth)))
    }

    /// One scan serves several queries, so that each block of rows is read from memory once.
    fn scan(self, rows: &[u32], depth: usize) -> Vec<Neighbourhood> {
        const BLOCK: usize = 128;
        let as_query = |&row: &u32| {
            let mut query = ExactQuery::default();
            query.set_row(self.space, self.vectors(), row as usize).ok()?;
            Some((self.point(row), query, Nearest::new(self.space.cpu(), depth + 1)))
        };
        let mut queries: Vec<_> = rows.iter().filter_map(as_query).collect();
        let mut scores = [0.0; BLOCK];
        for block in Vec::from_iter(0..self.space.len() as u32).chunks(BLOCK) {
            for (_, query, nearest) in &mut queries {
                query.against(self.space).score(block, &[], &mut scores);
                nearest.offer(block, &scores[..block.len()]);
            }
        }
        let without_itself = |(own, query, mut nearest): (Option<u32>, _, Nearest)| {
            let others =
                Vec::from_iter(nearest.sorted().iter().copied().filter(|key| Some(key.id()) != own).take(depth));
            (others.len() == depth).then_some((query, others))
        };
        queries.into_iter().filter_map(without_itself).collect()
    }
}
