//! Filtered search, by a closure and by a set.

use crate::common::*;
use alpha_cng::index::IdSet;
use alpha_cng::{Index, Metric, Search};
use proptest::strategy::Strategy;
use std::collections::BTreeSet;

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
    // Half of the points are walked to, not scanned. The default beam comes from a sample, so the count is at a fixed one.
    let (even, set) = (|id: u32| id.is_multiple_of(2), IdSet::from_iter((0..60_000).step_by(2)));
    for search in [Search::nearest(10).filter(&even), Search::nearest(10).among(&set)] {
        assert!(index.search_batch(&vectors(&queries), search).unwrap().iter().all(|answer| answer.cost.hops > 0));
        let answers = index.search_batch(&vectors(&queries), search.beam(244)).unwrap();
        assert!(answers.iter().map(|answer| answer.cost.distances).sum::<u64>() < 6000 * queries.len() as u64);
    }
    for one_in in [2, 10, 100, 1000] {
        check(&index, &rows, &queries, |id| id % one_in == 0);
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

#[test]
fn a_filter_that_allows_everything_changes_nothing() {
    let (rows, queries) = (gaussian(12_000, 64, 6), vectors(&gaussian(50, 64, 7)));
    let (index, all) = (build(&rows, Metric::Euclidean), IdSet::from_iter(0..12_000));
    for search in [Search::nearest(10), Search::nearest(10).recall(0.95)] {
        let plain = index.search_batch(&queries, search).unwrap();
        assert!(index.search_batch(&queries, search.among(&all)).unwrap() == plain);
        assert!(index.search_batch(&queries, search.filter(&|_| true)).unwrap() == plain);
    }
}

/// Row `i` is in cluster `i % 200`. Two queries in five lie in a cluster that is not allowed.
#[test]
fn an_asked_recall_holds_where_the_filter_is_rare_near_the_query() {
    let centres = map(&low_rank(200, 64, 20, 8), |value| 3.0 * value);
    let mut rows = low_rank(30_400, 64, 20, 8).split_off(200);
    rows.iter_mut()
        .zip(centres.iter().cycle())
        .for_each(|(row, centre)| row.iter_mut().zip(centre).for_each(|(x, c)| *x += c));
    let queries = rows.split_off(30_000);
    let (index, allowed) = (build(&rows, Metric::Euclidean), |id: u32| id % 200 < 120);
    let set = IdSet::from_mask((0..30_000).map(allowed));
    for search in [Search::nearest(10).among(&set), Search::nearest(10).filter(&allowed)] {
        at_least(recall_among(&index, &rows, &queries, search.recall(0.99), allowed), 0.987);
    }
}

#[test]
fn a_scan_stops_short_of_the_far_cells_and_follows_updates() {
    let mut rows = low_rank(36_100, 192, 12, 9);
    let queries = rows.split_off(36_000);
    let (mut index, tenth) = (build(&rows[..30_000], Metric::Euclidean), IdSet::from_iter((0..36_000).step_by(10)));
    let search = Search::nearest(10).recall(0.95).among(&tenth);
    for count in [30_000, 36_000] {
        at_least(recall_among(&index, &rows[..count], &queries, search, |id| id % 10 == 0), 0.95);
        let costs =
            Vec::from_iter(index.search_batch(&vectors(&queries), search).unwrap().iter().map(|answer| answer.cost));
        let distances = costs.iter().map(|cost| cost.distances).sum::<u64>() / 100;
        assert!(
            costs.iter().all(|cost| cost.hops == 0) && distances < count as u64 / 10 * 3 / 4,
            "{distances} of {count} / 10"
        );
        #[cfg(feature = "persist")]
        assert_eq!(reopened(&index).search(&queries[0], search).unwrap(), index.search(&queries[0], search).unwrap());
        rows.get(count..).filter(|more| !more.is_empty()).map(|more| index.insert_batch(vectors(more)).unwrap());
    }
}

#[test]
fn each_query_may_have_its_own_filter() {
    let (rows, queries) = (gaussian(5000, 16, 10), gaussian(20, 16, 11));
    let index = build(&rows, Metric::Euclidean);
    let sets = Vec::from_iter((1..=20).map(|step| IdSet::from_iter((0..5000).step_by(step))));
    let searches = Vec::from_iter(sets.iter().map(|set| Search::nearest(5).among(set)));
    let singly = queries.iter().zip(&searches).map(|(query, &search)| index.search(query, search).unwrap());
    assert!(singly.eq(index.search_each(&vectors(&queries), &searches).unwrap()));
    fails_with(index.search_each(&vectors(&queries), &searches[1..]), "one for each of 20 queries, not 19");
}

proptest::proptest! {
    #![proptest_config(cases(300))]

    #[test]
    fn sets_of_ids_behave_as_ordered_sets(a in ids(), b in ids()) {
        let (model_a, model_b) = (BTreeSet::from_iter(a.clone()), BTreeSet::from_iter(b.clone()));
        let (set_a, mut set_b, mut seen) = (IdSet::from_iter(a.clone()), IdSet::new(), BTreeSet::new());
        assert!(b.iter().all(|&id| set_b.insert(id) == seen.insert(id)));
        assert!(a.iter().chain(&b).all(|id| set_b.contains(*id) == model_b.contains(id)));
        assert!(set_a.union(&set_b).iter().eq(&model_a | &model_b));
        assert!(set_a.intersection(&set_b).iter().eq(&model_a & &model_b));
        assert!(set_a.difference(&set_b).iter().eq(&model_a - &model_b));
        set_b.extend(a);
        assert_eq!(set_b.len(), model_a.union(&model_b).count());
    }
}

fn ids() -> impl Strategy<Value = Vec<u32>> {
    proptest::collection::vec(proptest::prop_oneof![20 => 0..300u32, 1 => 0..=u32::MAX], 0..40)
}
