//! `proven_nearest` is never given to a wrong answer, whatever was rounded.

use crate::common::*;
use alpha_cng::eval::Judge;
use alpha_cng::{GraphBuilder, GraphKind, Index, IndexBuilder, Metric, Search};

/// How many answers are proven, and how many are wrong. It checks that none is both.
fn proven_and_wrong(index: &Index, rows: &Rows, queries: &Rows, beam: usize) -> (usize, usize) {
    let (mut proven, mut wrong) = (0, 0);
    for query in queries {
        let answer = index.search(query, Search::nearest(1).beam(beam)).unwrap();
        let found = distance(index.metric(), &rows[answer.neighbours[0].id as usize], query);
        // This much is the rounding of `f64` itself.
        let is_wrong = found - brute_force(index.metric(), rows, query, |_| true)[0].0 > 1e-14 * found.abs().max(1.0);
        assert!(!(is_wrong && answer.proven_nearest), "{answer:?}");
        proven += usize::from(answer.proven_nearest);
        wrong += usize::from(is_wrong);
    }
    (proven, wrong)
}

#[test]
fn a_compact_index_proves_nothing_and_is_judged_by_the_original_truth() {
    let far = |count, seed| map(&gaussian(count, 32, seed), |value| value + 1000.0);
    let (rows, queries) = (far(2000, 1), far(200, 2));
    let index = IndexBuilder::new(Metric::Euclidean).compact(true).build(vectors(&rows)).unwrap();
    let (proven, wrong) = proven_and_wrong(&index, &rows, &queries, 2000);
    assert!(proven == 0 && wrong > 20, "{wrong}");

    let nearest = |query: &Vec<f32>| vec![brute_force(Metric::Euclidean, &rows, query, |_| true)[0].1];
    let (truth, queries) = (Vec::from_iter(queries.iter().map(nearest)), vectors(&queries));
    let judge = Judge::with_truth(&index, &queries, 1, &truth).unwrap();
    assert_eq!(judge.measure(&index, 2000).unwrap().recall, (200 - wrong) as f64 / 200.0);
}

#[test]
fn a_scan_proves_only_what_survives_the_kernels_rounding() {
    // The rows differ by about as much as a sum of `f32` is off.
    let (rows, queries) = (around(&gaussian(1, 300, 3), 3e-7, 200, 4), gaussian(100, 300, 5));
    for metric in [Metric::Euclidean, Metric::Cosine, Metric::InnerProduct] {
        let (_, wrong) = proven_and_wrong(&build(&rows, metric), &rows, &queries, 200);
        assert!(wrong > 0, "{metric}");
        let apart = gaussian(200, 300, 6);
        assert_eq!(proven_and_wrong(&build(&apart, metric), &apart, &queries, 200), (100, 0));
    }
}

#[test]
fn cosine_near_tau_allows_for_rounding() {
    let rows = unit(&around(&gaussian(1, 64, 7), 2e-3, 150, 8));
    for (tau, spread, any_proven) in [(2e-3, 2.5e-4, false), (0.05, 1e-3, true)] {
        let graph = GraphBuilder::new().kind(GraphKind::Cg).tau(tau);
        let index = IndexBuilder::new(Metric::Cosine).graph(graph).build(vectors(&rows)).unwrap();
        assert_eq!(proven_and_wrong(&index, &rows, &around(&rows, spread, 300, 9), 1).0 > 0, any_proven);
    }
}
