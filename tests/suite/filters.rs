//! Filtered search, by a closure and by a set.

use crate::common::*;
use alpha_cng::index::IdSet;
use alpha_cng::{Index, Metric, Search};

/// Checks both forms of a filter, and that neither costs much more than a scan of what it allows.
fn check(index: &Index, rows: &Rows, queries: &[Vec<f32>], allowed: impl Fn(u32) -> bool + Sync) -> f64 {
    let ids = Vec::from_iter((0..rows.len() as u32).filter(|&id| allowed(id)));
    let (set, mut most_distances) = (IdSet::from_iter(ids.iter().copied().chain([u32::MAX])), 0.0f64);
    for search in [Search::nearest(10).filter(&allowed), Search::nearest(10).among(&set)] {
        at_least(recall_among(index, rows, queries, search, &allowed), 0.95);
        let distances: u64 =
            index.search_batch(&vectors(queries), search).unwrap().iter().map(|answer| answer.cost.distances).sum();
        most_distances = most_distances.max(distances as f64 / queries.len() as f64);
    }
    assert!(most_distances <= 3.0 * ids.len() as f64, "{most_distances} distances for {} ids", ids.len());
    most_distances
}

#[test]
fn any_share_near_or_far_keeps_its_recall() {
    let (rows, queries) = (gaussian(60_000, 32, 1), gaussian(30, 32, 2));
    let index = build(&rows, Metric::Euclidean);
    let on_one_side: Rows = queries.iter().map(|query| [&[-2.5], &query[1..]].concat()).collect();
    let mut by_first = Vec::from_iter(rows.iter().map(|row| row[0]));
    by_first.sort_by(f32::total_cmp);
    for one_in in [2, 10, 100, 1000] {
        let distances = check(&index, &rows, &queries, |id| id % one_in == 0);
        assert!(one_in > 2 || distances < 6000.0, "half of the points are walked to, not scanned");
        check(&index, &rows, &on_one_side, |id| rows[id as usize][0] >= by_first[60_000 - 60_000 / one_in as usize]);
    }
}

#[test]
fn a_few_ids_are_scanned() {
    let (rows, queries) = (gaussian(10_000, 64, 3), gaussian(1, 64, 4));
    let index = build(&rows, Metric::Euclidean);
    for count in [0, 5, 100] {
        assert_eq!(check(&index, &rows, &queries, |id| id % 97 == 0 && id / 97 < count), f64::from(count));
    }
    let farthest = &brute_force(Metric::Euclidean, &rows, &queries[0], |_| true)[9900..];
    assert_eq!(check(&index, &rows, &queries, |id| farthest.iter().any(|far| far.1 == id)), 100.0);
}

#[test]
fn a_filter_that_changes_its_mind_causes_no_panic() {
    let rows = gaussian(20_000, 64, 5);
    let (index, calls) = (build(&rows, Metric::Euclidean), std::sync::atomic::AtomicU32::new(0));
    for patience in 0..100 {
        let tiring = |_| calls.fetch_add(1, std::sync::atomic::Ordering::Relaxed) < patience;
        calls.store(0, std::sync::atomic::Ordering::Relaxed);
        assert!(index.search(&rows[0], Search::nearest(10).beam(20).filter(&tiring)).unwrap().neighbours.len() <= 10);
    }
}
