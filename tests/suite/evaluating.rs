//! Exact answers, recall and tuning.

use crate::common::*;
use alpha_cng::eval::{Judge, Measurement, exact_neighbours, tune_tau};
use alpha_cng::space::Dense;
use alpha_cng::{Codes, GraphBuilder, IndexBuilder, Metric};
use proptest::prelude::*;

proptest! {
    #![proptest_config(cases(100))]

    #[test]
    fn truth_is_brute_force(
        metric in prop::sample::select(&[Metric::Euclidean, Metric::Cosine, Metric::InnerProduct, Metric::Hamming][..]),
        count in 1usize..700, dimension in 2usize..40, k in 0usize..30, shape in 0u8..3, seed: u64,
    ) {
        let change = |value: f32| match shape {
            _ if metric == Metric::Hamming => f32::from((value * 9.0) as i8 as u8),
            0 => value,
            // Two clusters whose members differ in the last digits.
            1 => value + 1e4 * value.signum(),
            _ => value.round() + 0.5,
        };
        let (rows, queries) = (map(&gaussian(count, dimension, seed), change), map(&gaussian(37, dimension, !seed), change));
        let found = exact_neighbours(&Dense::new(vectors(&rows), metric).unwrap(), &vectors(&queries), k).unwrap();
        for (query, found) in queries.iter().zip(found) {
            let truth = brute_force(metric, &rows, query, |_| true);
            prop_assert_eq!(found.len(), k.min(count));
            for (found, (expected, id)) in found.iter().zip(truth) {
                let own = distance(metric, &rows[found.id as usize], query);
                prop_assert!((own - expected).abs() <= 2e-7 * expected.abs() + 1e-12, "{} for {}", own, expected);
                prop_assert!(metric != Metric::Hamming || found.id == id);
            }
        }
    }
}

#[test]
fn the_judge_agrees_with_brute_force() {
    let (rows, queries) = (gaussian(5000, 32, 1), gaussian(60, 32, 2));
    let (index, packed) = (build(&rows, Metric::Euclidean), vectors(&queries));
    let judge = Judge::new(&index, &packed, 10).unwrap();
    assert_eq!(judge.measure(&index, 12).unwrap().recall, recall(&index, &rows, &queries, 12));
    let smallest = judge.smallest_beam(&index, 0.97).unwrap();
    assert!(smallest.recall >= 0.97 && judge.measure(&index, smallest.beam - 1).unwrap().recall < 0.97);
    let between = Measurement::at_recall(&judge.sweep(&index, 0.97).unwrap(), 0.97).unwrap();
    assert!((between.distances / smallest.distances - 1.0).abs() < 0.2);

    let truth = |metric| -> Vec<Vec<u32>> {
        queries
            .iter()
            .map(|query| brute_force(metric, &rows, query, |_| true)[..10].iter().map(|near| near.1).collect())
            .collect()
    };
    assert!(Judge::with_truth(&index, &packed, 10, &truth(Metric::Euclidean)).is_ok());
    fails_with(Judge::with_truth(&index, &packed, 10, &truth(Metric::InnerProduct)), "another metric");
    fails_with(Judge::with_truth(&index, &packed, 11, &truth(Metric::Euclidean)), "has 10 neighbours, and k is 11");
    fails_with(Judge::with_truth(&index, &packed, 10, &[]), "0 rows for 60 queries");
}

#[test]
fn tuning_follows_the_scale_of_the_data() {
    let tune = |scale: f32| {
        let [rows, queries] =
            [gaussian(2000, 8, 3), gaussian(100, 8, 4)].map(|rows| vectors(&map(&rows, |value| value * scale)));
        tune_tau(&IndexBuilder::new(Metric::Euclidean), rows, &queries, 10, 0.99).unwrap()
    };
    let (small, large) = (tune(1.0), tune(1024.0));
    assert_eq!((large.relative_tau, large.tau, small.trials.len()), (small.relative_tau, small.tau * 1024.0, 9));
    assert!(small.trials.iter().any(|trial| trial.at_recall.distances != small.trials[0].at_recall.distances));

    // The τ that it names must not lose to 0 on the odd queries, which it held out.
    let held_out = vectors(&Vec::from_iter(gaussian(100, 8, 4).into_iter().skip(1).step_by(2)));
    let work = |share: f32| {
        let builder =
            IndexBuilder::new(Metric::Euclidean).codes(Codes::None).graph(GraphBuilder::new().relative_tau(share));
        let index = builder.build(vectors(&gaussian(2000, 8, 3))).unwrap();
        let curve = Judge::new(&index, &held_out, 10).unwrap().sweep(&index, 0.99).unwrap();
        Measurement::at_recall(&curve, 0.99).unwrap().distances
    };
    assert_eq!(work(small.held_out_best.relative_tau), small.held_out_best.at_recall.distances);
    assert_eq!(work(small.relative_tau), work(0.0).min(small.held_out_best.at_recall.distances));
}
