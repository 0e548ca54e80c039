//! The rule and adaptive pruning, against the paper's pseudocode.

use crate::common::*;
use alpha_cng::graph::Counterexample;
use alpha_cng::prune::{Adaptive, Pruner, Rule, check_metric, check_pruning};
use alpha_cng::space::{Dense, Points, Space};
use alpha_cng::{Error, Metric, Neighbour};
use proptest::prelude::*;
use std::collections::HashSet;

/// Candidates of a point at the origin.
#[derive(Debug)]
struct Cloud(Rows);

impl Cloud {
    fn distance(&self, u: u32, v: u32) -> f32 {
        distance(Metric::Euclidean, &self.0[u as usize], &self.0[v as usize]) as f32
    }

    fn candidates(&self) -> Vec<Neighbour> {
        let length = |row: &[f32]| distance(Metric::Euclidean, row, &vec![0.0; row.len()]) as f32;
        self.0.iter().zip(0..).map(|(row, id)| Neighbour { id, distance: length(row) }).collect()
    }

    fn algorithm_2(&self, alpha: f32, tau: f32) -> Vec<u32> {
        let (mut candidates, mut kept) = (self.candidates(), Vec::new());
        candidates.sort_by(|a, b| a.distance.total_cmp(&b.distance));
        for u in candidates {
            if !kept.iter().any(|&v| (u.distance - tau) / (self.distance(u.id, v) + tau) > alpha) {
                kept.push(u.id);
            }
        }
        kept
    }

    fn algorithm_4(&self, alphas: impl Iterator<Item = f32>, tau: f32, max_degree: usize) -> Vec<u32> {
        let mut kept = Vec::new();
        for alpha in alphas {
            if 2 * kept.len() < max_degree {
                kept = self.algorithm_2(alpha, tau);
            }
        }
        kept.truncate(max_degree);
        kept
    }
}

/// On a grid there are ties and equal points.
fn clouds() -> impl Strategy<Value = Cloud> {
    (0usize..70, 1usize..12, any::<u64>(), any::<bool>()).prop_map(|(count, dimension, seed, on_grid)| {
        Cloud(map(&gaussian(count, dimension, seed), |value| if on_grid { value.round() } else { value }))
    })
}

fn taus() -> impl Strategy<Value = f32> {
    prop_oneof![Just(0.0), 0.0f32..0.5]
}

fn ids(kept: &[Neighbour]) -> Vec<u32> {
    kept.iter().map(|kept| kept.id).collect()
}

proptest! {
    #![proptest_config(cases(300))]

    #[test]
    fn one_pass_is_algorithm_2_and_keeps_the_invariant(cloud in clouds(), alpha in 0.8f32..2.0, tau in taus(), cap in 1usize..80) {
        let (rule, candidates) = (Rule::new(alpha, tau).unwrap(), cloud.candidates());
        let kept = ids(Pruner::new(rule, cap).unwrap().prune(&candidates, |u, v| cloud.distance(u, v)).unwrap());
        prop_assert_eq!(&kept, &cloud.algorithm_4([alpha].into_iter(), tau, cap));
        prop_assert_eq!(check_pruning(rule, cap, &candidates, &kept, |u, v| cloud.distance(u, v)), Ok(()));
    }

    #[test]
    fn the_cache_gives_algorithm_4_and_measures_no_pair_twice(cloud in clouds(), tau in taus(), cap in 1usize..60) {
        let mut pruner = Pruner::new(Adaptive::new(Rule::new(0.9, tau).unwrap(), 0.05, 1.6).unwrap(), cap).unwrap();
        let expected = cloud.algorithm_4((0..=14).map(|step| 0.9 + step as f32 * 0.05), tau, cap);
        // The second call finds a used cache, and gets every candidate twice.
        for candidates in [cloud.candidates(), cloud.candidates().repeat(2)] {
            let mut measured = HashSet::new();
            let once = |u: u32, v: u32| {
                assert!(measured.insert((u.min(v), u.max(v))), "{u} and {v} were measured twice");
                cloud.distance(u, v)
            };
            prop_assert_eq!(&ids(pruner.prune(&candidates, once).unwrap()), &expected);
        }
    }
}

#[test]
fn the_cache_measures_only_candidates_that_are_alive() {
    // In every pass point 0 drops points 2 and 3, so point 1 never meets them.
    let line = Cloud(vec![vec![1.0], vec![-1.1], vec![1.2], vec![1.3], vec![-1.4]]);
    let mut pruner = Pruner::new(Adaptive::new(Rule::new(0.9, 0.0).unwrap(), 0.05, 1.6).unwrap(), 10).unwrap();
    let mut measured = Vec::new();
    let recorded = |u, v| {
        measured.push((u, v));
        line.distance(u, v)
    };
    assert_eq!(ids(pruner.prune(&line.candidates(), recorded).unwrap()), [0, 1]);
    assert_eq!(measured, [(1, 0), (2, 0), (3, 0), (4, 0), (4, 1)]);
}

#[test]
fn the_rule_is_the_papers_inequality() {
    // α·δ(u,v) + (α+1)·τ = 2·3 + 3·1.
    let rule = Rule::new(2.0, 1.0).unwrap();
    assert!(rule.drops(9.01, 3.0) && !rule.drops(9.0, 3.0));
    assert!(!Rule::new(0.9, 0.0).unwrap().drops(0.0, 0.0));
}

#[test]
fn the_checker_names_each_fault() {
    let (line, rule) = (Cloud(vec![vec![1.0], vec![1.1], vec![-2.0]]), Rule::new(1.2, 0.0).unwrap());
    let check = |cap, kept: &[u32]| check_pruning(rule, cap, &line.candidates(), kept, |u, v| line.distance(u, v));
    assert_eq!(check(3, &[0, 1, 2]), Err(Counterexample::WronglyKept { kept: 1, witness: 0 }));
    assert_eq!(check(3, &[0]), Err(Counterexample::WronglyDropped { dropped: 2 }));
    assert_eq!(check(3, &[0, 0]), Err(Counterexample::NotACandidate { kept: 0 }));
    assert_eq!(check(1, &[0, 2]), Err(Counterexample::OverTheCap { kept: 2 }));
    assert_eq!(check(1, &[0]), Ok(()));
}

#[test]
fn bad_settings_and_distances_are_errors() {
    for (alpha, tau) in [(0.0, 0.0), (f32::NAN, 0.0), (f32::INFINITY, 0.0), (1.0, -1.0), (1.0, f32::NAN)] {
        assert!(Rule::new(alpha, tau).is_err());
    }
    let rule = Rule::new(1.0, 0.0).unwrap();
    fails_with(Adaptive::new(rule, 0.0, 2.0), "step");
    fails_with(Adaptive::new(rule, 1e-5, 2.0), "number of alpha steps");
    fails_with(Adaptive::new(rule, 0.1, 0.5), "largest alpha");
    fails_with(Pruner::new(rule, 0), "max_degree");
    let candidates = [0, 1].map(|id| Neighbour { id, distance: 1.0 });
    assert!(matches!(Pruner::new(rule, 4).unwrap().prune(&candidates, |_, _| f32::NAN), Err(Error::BadDistance(_))));
}

#[test]
fn the_checker_refuses_bad_distances() {
    let (rule, candidates) = (Rule::new(1.2, 0.0).unwrap(), [0, 1].map(|id| Neighbour { id, distance: 1.0 }));
    for bad in [f32::NAN, -1.0] {
        let verdict = check_pruning(rule, 4, &candidates, &[0, 1], |_, _| bad);
        assert_eq!(verdict, Err(Counterexample::BadDistance { from: 1, to: 0 }));
        let verdict = check_pruning(rule, 4, &[Neighbour { id: 7, distance: bad }], &[7], |_, _| 1.0);
        assert_eq!(verdict, Err(Counterexample::BadCandidate { candidate: 7 }));
    }
}

#[test]
fn the_metric_check_names_each_fault() {
    let check = |metric: fn(&f32, &f32) -> f32| check_metric(&Points::new(&[0.0, 1.0, 2.0], metric)).unwrap_err();
    assert_eq!(check(|a, b| a - b), Counterexample::BadDistance { from: 0, to: 1 });
    assert_eq!(check(|a, b| a + b), Counterexample::AwayFromItself { point: 1 });
    assert_eq!(check(|a, b| (a - b).max(0.0)), Counterexample::Asymmetric { from: 1, to: 0 });
    assert_eq!(check(|a, b| (a - b).powi(2)), Counterexample::Squared { from: 0, via: 1, to: 2 });
    assert_eq!(check(|a, b| (a - b).powi(4)), Counterexample::NoTriangle { from: 0, via: 1, to: 2 });
    for metric in [Metric::Euclidean, Metric::Cosine, Metric::InnerProduct] {
        assert_eq!(check_metric(&Dense::new(vectors(&gaussian(30, 5, 1)), metric).unwrap()), Ok(()), "{metric}");
    }
}

#[test]
#[should_panic(expected = "there is no point with id 3")]
fn a_dense_space_panics_on_an_id_out_of_range() {
    Dense::new(vectors(&gaussian(3, 5, 1)), Metric::Euclidean).unwrap().distance(0, 3);
}
