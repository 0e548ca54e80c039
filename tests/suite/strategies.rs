//! The strategies catch planted bugs, and the checkers pass what is right.

use crate::common::cases as config;
use alpha_cng::graph::Counterexample;
use alpha_cng::prune::strategy::{Case, adaptive_rules, cases, cases_for, point_sets};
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
fn a_wrong_cap_is_found_under_a_fixed_rule() {
    for (tau, cap) in [(0.0, 12), (0.0, 63), (1e-6, 65), (500.0, 12), (0.1, 64)] {
        let strategy = cases_for(Rule::new(1.2, tau).unwrap(), 64);
        let mut runner = TestRunner::new(Config { max_shrink_iters: 2000, ..config(100) });
        match runner.run(&strategy, |case| Ok(case.check(&prune(&case, RIGHT, cap))?)) {
            Err(TestError::Fail(_, case)) => {
                assert!(cap != 64 && case.points.len() <= cap + 1, "{cap}: {}", case.points.len());
                assert!(format!("{case:?}").len() < 2000, "{case:?}");
            }
            outcome => assert!(cap == 64 && outcome.is_ok(), "a cap of {cap} was not found"),
        }
    }
}

#[test]
fn a_list_that_a_copy_of_the_point_has_emptied_is_wrong() {
    let case = Case::new(&[&[0.0, 0.0], &[1.0, 0.0], &[0.0, 1.5], &[-2.0, 0.0]], Rule::new(1.0, 0.0).unwrap(), 4);
    assert_eq!(case.check(&[0, 1, 2, 3]), Ok(()));
    assert_eq!(case.check(&[0]), Err(Counterexample::WronglyDropped { dropped: 1 }));

    // Such code drops a candidate on a tie.
    let mut runner = TestRunner::new(Config { max_shrink_iters: 10_000, ..config(1000) });
    let collapses = |case: Case| Ok(case.check(&prune(&case, |pu, uv, _, _| pu >= uv && pu > 0.0, 64))?);
    let outcome = runner.run(&cases_for(case.rule, 64), collapses);
    assert!(matches!(&outcome, Err(TestError::Fail(_, case)) if case.points.len() == 2), "{outcome:?}");
}

/// What the rule keeps, and then the others in the order of `by`.
fn backfilled(case: &Case, by: fn(f32) -> f32) -> Vec<u32> {
    let (mut kept, mut others) = (prune(case, RIGHT, case.max_degree), case.candidates());
    others.retain(|other| !kept.contains(&other.id));
    others.sort_by(|a, b| by(a.distance).total_cmp(&by(b.distance)));
    kept.extend(others.iter().map(|other| other.id).take(case.max_degree - kept.len()));
    kept
}

#[test]
fn a_backfill_is_checked_and_not_called_wrong() {
    let passes = |list: fn(&Case) -> Vec<u32>| {
        TestRunner::new(config(2000)).run(&cases(), |case| Ok(case.check_backfilled(&list(&case))?)).is_ok()
    };
    assert!(passes(|case| backfilled(case, |distance| distance)));
    assert!(passes(|case| {
        let (mut kept, candidates) = (backfilled(case, |distance| distance), case.candidates());
        kept.sort_by(|&a, &b| candidates[a as usize].distance.total_cmp(&candidates[b as usize].distance));
        kept
    }));
    assert!(!passes(|case| backfilled(case, |distance| -distance)), "the farthest fill it");
    assert!(!passes(|case| prune(case, RIGHT, case.max_degree)), "nothing fills it");
    assert!(!passes(|case| prune(case, |_, _, _, _| false, case.max_degree)), "it is only the nearest");
}

#[test]
fn rounding_does_not_hide_a_squared_distance() {
    let rows = crate::common::unit(&crate::common::low_rank(60, 96, 3, 1));
    let one_less_dot = |a: &Vec<f32>, b: &Vec<f32>| 1.0 - a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
    assert!(rows.iter().any(|row| one_less_dot(row, row) < 0.0));
    assert!(matches!(check_metric(&Points::new(&rows, one_less_dot)), Err(Counterexample::Squared { .. })));
    let rooted = |a: &Vec<f32>, b: &Vec<f32>| one_less_dot(a, b).abs().sqrt();
    assert!(matches!(check_metric(&Points::new(&rows, rooted)), Err(Counterexample::AwayFromItself { .. })));
}

#[test]
fn an_inner_product_is_refused_with_its_remedy_and_a_kernels_error_comes_through() {
    let (case, mut pruner) = (
        Case::new(&[&[1.0], &[2.0]], Rule::new(1.5, 0.0).unwrap(), 4),
        Pruner::new(Rule::new(1.5, 0.0).unwrap(), 4).unwrap(),
    );
    crate::common::fails_with(pruner.prune(&case.candidates(), |_, _| -2.0), "√(2 − 2·dot)");
    let outcome = pruner.prune_batched(&case.candidates(), |_, others, _| Err(alpha_cng::Error::UnknownId(others[0])));
    assert!(matches!(outcome, Err(alpha_cng::Error::UnknownId(1))));
}

#[test]
fn a_case_prints_as_its_own_source() {
    let case = Case::new(&[&[1.0, -2.0], &[0.5, 1e-7]], Rule::new(1.5, 0.0).unwrap(), 3);
    assert_eq!(format!("{case:?}"), "Case::new(&[&[1.0, -2.0], &[0.5, 1e-7]], Rule::new(1.5, 0.0).unwrap(), 3)");
    let case = Case::on_axes(&[(0, 1.0), (1, -2.0), (2, 3.0), (0, -1.0), (3, 1.0), (4, 1.0)], case.rule, 3);
    assert_eq!(case.points[1], [0.0, -2.0, 0.0, 0.0, 0.0]);
    assert!(
        format!("{case:?}")
            .starts_with("Case::on_axes(&[(0, 1.0), (1, -2.0), (2, 3.0), (0, -1.0), (3, 1.0), (4, 1.0)], R")
    );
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
