//! The strategies catch planted bugs, and the checkers pass what is right.

use crate::common::cases as config;
use alpha_cng::graph::Counterexample;
use alpha_cng::prune::strategy::{Case, adaptive_rules, cases, point_sets};
use alpha_cng::prune::{Adaptive, Pruner, Rule, check_metric, check_pruning};
use alpha_cng::space::Points;
use proptest::prelude::*;
use proptest::test_runner::{Config, TestError, TestRunner};

/// Whether v drops u, from δ(p,u), δ(u,v), α and τ.
type Drops = fn(f32, f32, f32, f32) -> bool;
const RIGHT: Drops = |pu, uv, alpha, tau| pu > alpha * uv + (alpha + 1.0) * tau;

fn prune(case: &Case, drops: Drops, cap: usize) -> Vec<u32> {
    let (mut candidates, mut kept) = (case.candidates(), Vec::new());
    candidates.sort_by(|a, b| a.distance.total_cmp(&b.distance));
    for u in candidates {
        let drops_u = |&v: &u32| drops(u.distance, case.distance(u.id, v), case.rule.alpha(), case.rule.tau());
        if kept.len() < cap && !kept.iter().any(drops_u) {
            kept.push(u.id);
        }
    }
    kept
}

fn counter_example(drops: Drops, cap: fn(usize) -> usize) -> Option<Case> {
    let mut runner = TestRunner::new(Config { max_shrink_iters: 10_000, ..config(256) });
    match runner.run(&cases(), |case| Ok(case.check(&prune(&case, drops, cap(case.max_degree)))?)) {
        Err(TestError::Fail(_, case)) => Some(case),
        _ => None,
    }
}

#[test]
fn each_planted_bug_is_found_and_shrunk_to_a_few_points() {
    assert_eq!(counter_example(RIGHT, |cap| cap), None);
    let found = [
        counter_example(|pu, uv, alpha, tau| pu >= alpha * uv + (alpha + 1.0) * tau, |cap| cap),
        counter_example(|pu, uv, alpha, tau| RIGHT(pu * pu, uv * uv, alpha, tau), |cap| cap),
        counter_example(|pu, uv, alpha, _| pu > alpha * uv, |cap| cap),
        counter_example(RIGHT, |cap| cap + 1),
        counter_example(RIGHT, |cap| cap - 1),
    ];
    for (bug, case) in found.into_iter().enumerate() {
        let case = case.unwrap_or_else(|| panic!("bug {bug} was not found"));
        assert!(case.points.len() <= case.max_degree + 2, "bug {bug}: {case:?}");
    }
}

#[test]
fn a_case_prints_as_its_own_source() {
    let case = Case::new(&[&[1.0, -2.0], &[0.5, 1e-7]], Rule::new(1.5, 0.0).unwrap(), 3);
    assert_eq!(format!("{case:?}"), "Case::new(&[&[1.0, -2.0], &[0.5, 1e-7]], Rule::new(1.5, 0.0).unwrap(), 3)");
}

proptest! {
    #![proptest_config(config(2000))]

    #[test]
    fn adaptive_pruning_passes_its_check(case in cases(), rule in adaptive_rules()) {
        let (mut pruner, candidates) = (Pruner::new(rule, case.max_degree)?, case.candidates());
        let kept = Vec::from_iter(pruner.prune(&candidates, |u, v| case.distance(u, v))?.iter().map(|kept| kept.id));
        check_pruning(rule, case.max_degree, &candidates, &kept, |u, v| case.distance(u, v))?;
    }

    #[test]
    fn euclidean_distance_is_a_metric(points in point_sets()) {
        let distance = |a: &Vec<f32>, b: &Vec<f32>| crate::common::distance(alpha_cng::Metric::Euclidean, a, b) as f32;
        check_metric(&Points::new(&points, distance))?;
    }
}

#[test]
fn adaptive_pruning_must_stop_at_the_right_pass() {
    // The farther point is dropped below α = 2.
    let case = Case::new(&[&[1.0], &[2.0]], Rule::new(1.5, 0.0).unwrap(), 4);
    let rule = Adaptive::new(case.rule, 1.0, 2.5).unwrap();
    let check = |rule, kept: &[u32]| check_pruning(rule, 4, &case.candidates(), kept, |u, v| case.distance(u, v));
    assert_eq!((check(rule, &[0, 1]), check(rule.until(1), &[0])), (Ok(()), Ok(())));
    assert_eq!(check(rule, &[0]), Err(Counterexample::StoppedTooSoon { kept: 1 }));
    assert_eq!(check(rule.until(1), &[0, 1]), Err(Counterexample::StoppedTooLate { pass: 0 }));
}
