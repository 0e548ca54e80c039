//! The exact neighbours of a few of the stored points.

use super::{Dense, ExactQuery, Key, Nearest, Query, Space};
use rayon::prelude::*;

/// More would read the rows less often, and leave threads idle.
const QUERIES_PER_SCAN: usize = 12;

/// Each of `ids` as a query, with the `count` other points that score best, if there are so many.
pub(crate) fn neighbourhoods(space: &Dense, ids: &[u32], count: usize) -> Vec<(ExactQuery, Vec<Key>)> {
    ids.par_chunks(QUERIES_PER_SCAN).flat_map_iter(|ids| scan(space, ids, count)).collect()
}

/// One scan serves several queries, so that each block of rows is read from memory once.
fn scan(space: &Dense, ids: &[u32], count: usize) -> Vec<(ExactQuery, Vec<Key>)> {
    const BLOCK: usize = 128;
    let as_query = |&id: &u32| {
        let mut query = ExactQuery::default();
        query.set_row(space, &space.vectors, id as usize).ok()?;
        Some((id, query, Nearest::new(count + 1)))
    };
    let mut queries: Vec<_> = ids.iter().filter_map(as_query).collect();
    let mut scores = [0.0; BLOCK];
    for block in Vec::from_iter(0..space.len() as u32).chunks(BLOCK) {
        for (_, query, nearest) in &mut queries {
            query.against(space).score(block, &[], &mut scores);
            nearest.offer(block, &scores[..block.len()]);
        }
    }
    let without_itself = |(own, query, mut nearest): (u32, _, Nearest)| {
        let others = Vec::from_iter(nearest.sorted().iter().copied().filter(|key| key.id() != own).take(count));
        (others.len() == count).then_some((query, others))
    };
    queries.into_iter().filter_map(without_itself).collect()
}
