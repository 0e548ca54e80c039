//! Inserts and removals.

use crate::common::*;
use alpha_cng::{Error, GraphBuilder, Index, IndexBuilder, Metric, Search};
use rand::seq::SliceRandom;

const L2: Metric = Metric::Euclidean;

fn insert_singly(index: &mut Index, rows: &[Vec<f32>]) {
    assert!(rows.iter().all(|row| index.insert(row).is_ok()));
    assert_eq!(index.info().graph.unreachable, 0);
}

fn live_recall(index: &Index, rows: &Rows, queries: &Rows) -> f64 {
    assert_eq!(index.info().graph.unreachable, 0);
    recall_among(index, rows, queries, Search::nearest(10), |id| index.get(id).is_some())
}

#[test]
fn inserts_match_a_full_build() {
    let (rows, queries) = (gaussian(10_000, 64, 1), gaussian(600, 64, 2));
    for (metric, built, beam) in
        [(L2, 5000, 128), (L2, 0, 128), (Metric::Cosine, 5000, 128), (Metric::InnerProduct, 5000, 300)]
    {
        let mut index = if built == 0 { Index::new(64, metric).unwrap() } else { build(&rows[..built], metric) };
        insert_singly(&mut index, &rows[built..]);
        let full = build(&rows, metric);
        assert_eq!(index.info().codes, full.info().codes);
        at_least(recall(&index, &rows, &queries, beam), recall(&full, &rows, &queries, beam) - 0.01);
    }
}

#[test]
fn data_that_drifts_is_still_found() {
    let old = map(&gaussian(8000, 64, 3), |value| f32::from((100.0 + 20.0 * value) as u8));
    let far = map(&gaussian(1, 64, 4), |value| 3000.0 * value);
    let (new, queries) = (around(&far, 0.5, 2000, 5), around(&far, 0.5, 50, 6));
    for old in [map(&old, |value| value + 0.5), old] {
        let mut index = build(&old, L2);
        insert_singly(&mut index, &new);
        at_least(recall(&index, &[old, new.clone()].concat(), &queries, 128), 0.97);
    }
}

#[test]
fn ids_continue_and_never_change() {
    let rows = gaussian(300, 8, 7);
    let mut index = build(&rows[..100], L2);
    index.remove(&[99, 5, 5]).unwrap();
    index.reclaim().unwrap();
    assert_eq!(index.insert(&rows[100]).unwrap(), 100);
    assert_eq!(index.insert_batch(vectors(&rows[101..])).unwrap(), 101..300);
    assert!(matches!(index.remove(&[6, 5]), Err(Error::UnknownId(5))));
    for (id, row) in (0..).zip(rows) {
        assert_eq!(index.get(id), Some(row).filter(|_| id != 5 && id != 99));
    }
}

#[test]
fn equal_inserts_share_one_vertex() {
    let rows = gaussian(3000, 16, 8);
    let mut index = build(&rows, L2);
    let edges = index.info().graph.edges;
    insert_singly(&mut index, &vec![rows[9].clone(); 500]);
    assert_eq!(index.info().graph.edges, edges);
    index.remove(&[9, 3001]).unwrap();
    assert!(index.search(&rows[9], 499).unwrap().ids().eq([3000].into_iter().chain(3002..3500)));
}

#[test]
fn the_entry_its_neighbours_and_then_everything_can_go() {
    let (rows, queries) = (gaussian(10_000, 64, 9), gaussian(100, 64, 10));
    let mut index = build(&rows, L2);
    let central = Vec::from_iter(brute_force(L2, &rows, &[0.0; 64], |_| true).iter().map(|near| near.1));
    for removed in [&central[..1], &central[1..200], &central[200..2000], &central[2000..9990]] {
        index.remove(removed).unwrap();
        assert!(removed.iter().all(|&id| index.get(id).is_none()));
        let left = Vec::from_iter((0..10_000).filter_map(|id| index.get(id)));
        at_least(live_recall(&index, &rows, &queries), recall(&build(&left, L2), &left, &queries, 128) - 0.02);
    }
    index.remove(&central[9990..]).unwrap();
    assert!(
        index.is_empty()
            && index.info().memory_bytes < 1000
            && index.search(&queries[0], 5).unwrap().neighbours.is_empty()
    );
    assert_eq!(index.insert(&rows[0]).unwrap(), 10_000);
}

#[test]
fn churn_keeps_the_recall_and_the_size() {
    let (rows, queries) = (gaussian(30_000, 64, 11), gaussian(200, 64, 12));
    let (mut index, mut live) = (build(&rows[..10_000], L2), Vec::from_iter(0..10_000));
    // So few at a time are removed in place, and their vertices reused.
    for (round, fresh) in (0..).zip(rows[10_000..].chunks(100)) {
        live.shuffle(&mut rng(round));
        index.remove(&live.split_off(9900)).unwrap();
        live.extend(index.insert_batch(vectors(fresh)).unwrap());
        let graph = index.info().graph;
        assert!(graph.edges as f64 / graph.mean_degree < 10_600.0, "{graph:?} in round {round}");
    }
    let left = Vec::from_iter(live.iter().map(|&id| rows[id as usize].clone()));
    at_least(live_recall(&index, &rows, &queries), recall(&build(&left, L2), &left, &queries, 128) - 0.02);
}

#[test]
fn a_relative_tau_follows_the_vectors_through_a_rebuild() {
    let spaced = |count: u32, gap: f32| Vec::from_iter((0..count).map(|at| vec![at as f32 * gap, gap]));
    let builder = IndexBuilder::new(L2).graph(GraphBuilder::new().relative_tau(0.5));
    let mut index = builder.build(vectors(&spaced(20, 8.0))).unwrap();
    assert_eq!(index.info().tau, 4.0);
    let added = Vec::from_iter(index.insert_batch(vectors(&spaced(40, 1.0))).unwrap());
    assert_eq!(index.info().tau, 0.5);
    index.remove(&added).unwrap();
    assert_eq!(index.info().tau, 4.0);
}

#[test]
fn single_updates_keep_the_recall_of_a_fresh_build() {
    let (rows, queries) = (gaussian(19_000, 48, 13), gaussian(300, 48, 14));
    let mut index = build(&rows[..10_000], L2);
    for (oldest, row) in (0..).zip(&rows[10_000..]) {
        index.remove(&[oldest]).unwrap();
        index.insert(row).unwrap();
    }
    assert_eq!(index.info().graph.unreachable, 0);
    let fresh = recall(&build(&rows[9000..], L2), &rows[9000..], &queries, 48);
    at_least(recall_among(&index, &rows, &queries, Search::nearest(10).beam(48), |id| id >= 9000), fresh - 0.01);
}

#[cfg(feature = "persist")]
#[test]
fn a_batch_gives_the_same_index_on_any_number_of_threads() {
    let mut rows = low_rank(5500, 192, 8, 15);
    rows.extend_from_within(5400..);
    let index = build(&rows[..4000], L2);
    let files = [1, 2, 8].map(|threads| {
        let mut index = index.clone();
        index.remove(&Vec::from_iter(0..300)).unwrap();
        on_threads(threads, || index.insert_batch(vectors(&rows[4000..]))).unwrap();
        assert!(index.search(&rows[5450], 2).unwrap().ids().eq([5450, 5550]));
        bytes(&index)
    });
    assert!(files[0] == files[1] && files[0] == files[2]);
}
