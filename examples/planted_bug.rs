//! Finds a bug in a pruning loop, and shrinks it to a case that can be pasted into a test.

use alpha_cng::prune::strategy::{Case, cases};
use proptest::test_runner::{TestError, TestRunner};

fn my_pruning(case: &Case) -> Vec<u32> {
    let (alpha, tau) = (case.rule.alpha(), case.rule.tau());
    let (mut candidates, mut kept) = (case.candidates(), Vec::new());
    candidates.sort_by(|a, b| a.distance.total_cmp(&b.distance));
    for u in candidates {
        // The bug: the rule has (α + 1) · τ.
        let is_dropped = kept.iter().any(|&v| u.distance > alpha * case.distance(u.id, v) + tau);
        if !is_dropped && kept.len() < case.max_degree {
            kept.push(u.id);
        }
    }
    kept
}

fn main() {
    let outcome = TestRunner::deterministic().run(&cases(), |case| Ok(case.check(&my_pruning(&case))?));
    let Err(TestError::Fail(reason, case)) = outcome else { panic!("the bug was not found") };
    println!("{reason}\n\nlet case = {case:?};\nassert_eq!(case.check(&my_pruning(&case)), Ok(()));");
}
