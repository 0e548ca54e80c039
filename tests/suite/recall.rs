//! Asking for a recall.

use crate::common::*;
use alpha_cng::eval::{Judge, exact_neighbours};
use alpha_cng::space::Dense;
use alpha_cng::{Answer, Index, IndexBuilder, Metric, Neighbour, Search};

/// Checks that little more is missed than is allowed, for at most twice the work of the best beam in hindsight.
fn check(index: &Index, rows: &[Vec<f32>], queries: &Rows) {
    let (base, queries) = (Dense::new(vectors(rows), index.metric()).unwrap(), vectors(queries));
    let truth = exact_neighbours(&base, &queries, 100).unwrap();
    let true_ids = Vec::from_iter(truth.iter().map(|row| Vec::from_iter(row.iter().map(|near| near.id))));
    for (k, recall) in [(1, 0.9), (1, 0.97), (10, 0.9), (10, 0.99), (30, 0.97), (100, 0.99)] {
        let answers = index.search_batch(&queries, Search::nearest(k).recall(recall)).unwrap();
        let missed = |(answer, truth): (&Answer, &Vec<Neighbour>)| {
            truth[..k].iter().filter(|wanted| answer.ids().all(|id| id != wanted.id)).count()
        };
        let share = answers.iter().zip(&truth).map(missed).sum::<usize>() as f64 / (k * queries.len()) as f64;
        assert!(share <= 1.3 * (1.0 - recall), "k = {k}, recall {recall}: {share} missed");

        let best = Judge::with_truth(index, &queries, k, &true_ids).unwrap().smallest_beam(index, recall).unwrap();
        let distances = answers.iter().map(|answer| answer.cost.distances).sum::<u64>() as f64 / queries.len() as f64;
        assert!(distances <= 2.0 * best.distances, "k = {k}, recall {recall}: {distances} for {best:?}");
    }
}

#[test]
fn own_points_calibrate_for_like_queries_and_follow_updates() {
    let mut rows = low_rank(15_000, 48, 24, 1);
    let queries = rows.split_off(14_000);
    let mut index = build(&rows[..10_000], Metric::Euclidean);
    check(&index, &rows[..10_000], &queries);
    let before = index.info().expected_recall.unwrap();
    index.insert_batch(vectors(&rows[10_000..])).unwrap();
    check(&index, &rows, &queries);
    let expected = index.info().expected_recall.unwrap();
    let found = recall_among(&index, &rows, &queries[..300], Search::nearest(10), |_| true);
    assert!(expected != before && (expected - found).abs() < 0.015, "{expected} and {found}");
}

#[test]
fn sample_queries_calibrate_for_unlike_queries() {
    let (rows, mut samples) = (low_rank(10_000, 32, 16, 2), map(&gaussian(3000, 32, 3), |value| 3.0 * value));
    let queries = samples.split_off(2000);
    let index = IndexBuilder::new(Metric::Euclidean).sample_queries(vectors(&samples)).build(vectors(&rows)).unwrap();
    check(&index, &rows, &queries);
}

#[test]
fn hard_data_gets_a_wider_default_beam() {
    let (rows, queries) = (gaussian(20_000, 96, 4), gaussian(100, 96, 5));
    let index = build(&rows, Metric::Cosine);
    assert!(index.info().default_beam > 128);
    at_least(recall_among(&index, &rows, &queries, Search::nearest(10), |_| true), 0.97);
}

#[test]
fn a_recall_of_one_is_exact_and_others_are_checked() {
    for count in [50, 3000] {
        let rows = gaussian(count, 32, 6);
        let index = build(&rows, Metric::Euclidean);
        assert_eq!(index.info().expected_recall.is_some(), count > 50);
        assert!(index.search(&rows[0], Search::nearest(5).recall(1.0)).unwrap().proven_nearest);
        assert_eq!(index.search(&rows[0], Search::nearest(5000).recall(0.5)).unwrap().neighbours.len(), count);
        assert_eq!(index.search(&rows[0], Search::within(0.1).recall(0.9)).unwrap().neighbours.len(), 1);
        for bad in [0.0, 1.5, f64::NAN] {
            fails_with(index.search(&rows[0], Search::nearest(5).recall(bad)), "recall must be above 0");
        }
    }
}

/// A chunk that is left out of its own search would still find its siblings at once.
#[test]
fn chunks_calibrate_for_queries_from_other_documents() {
    let mut documents = low_rank(2100, 96, 32, 7);
    let queries = around(&documents.split_off(1500), 0.3, 600, 8);
    let rows = around(&documents, 0.3, 18_000, 9);
    check(&build(&rows, Metric::Cosine), &rows, &queries);
}

#[test]
fn a_recall_holds_within_a_radius() {
    let mut rows = low_rank(12_050, 48, 24, 10);
    let queries = rows.split_off(12_000);
    let index = build(&rows, Metric::Euclidean);
    for count in [5, 60, 400] {
        let within = |query: &Vec<f32>| {
            let radius = brute_force(Metric::Euclidean, &rows, query, |_| true)[count].0 as f32 * 0.999_99;
            index.search(query, Search::within(radius).recall(0.98)).unwrap().neighbours.len()
        };
        at_least(queries.iter().map(within).sum::<usize>() as f64 / (50 * count) as f64, 0.974);
    }
}

/// The results span two clusters, and the depths that are measured do not, or not in the same way.
#[test]
fn a_recall_holds_between_and_beyond_the_measured_depths() {
    for (clusters, size, k) in [(50, 400, 500), (200, 50, 60), (400, 14, 20)] {
        let centres = map(&gaussian(clusters, 32, 1), |value| 10.0 * value);
        let (index, queries) =
            (build(&around(&centres, 1.0, clusters * size, 2), Metric::Euclidean), around(&centres, 1.0, 100, 3));
        let [found, exact] = [0.99, 1.0]
            .map(|recall| index.search_batch(&vectors(&queries), Search::nearest(k).recall(recall)).unwrap());
        let right =
            |(found, exact): (&Answer, &Answer)| found.ids().filter(|&id| exact.ids().any(|other| other == id)).count();
        at_least(found.iter().zip(&exact).map(right).sum::<usize>() as f64 / (100 * k) as f64, 0.99);
    }
}
