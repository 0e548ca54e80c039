//! Pruning with any settings: one pass keeps the invariant, and adaptive pruning equals one of its passes.
#![no_main]

use alpha_cng::Neighbour;
use alpha_cng::prune::{Adaptive, Pruner, Rule, check_pruning};

libfuzzer_sys::fuzz_target!(|input: ([f32; 4], u8, Vec<[i8; 2]>)| {
    let ([alpha, tau, step, alpha_max], cap, points) =
        (input.0, usize::from(input.1), &input.2[..input.2.len().min(60)]);
    let gap = |a: [i8; 2], b: [i8; 2]| (f32::from(a[0]) - f32::from(b[0])).hypot(f32::from(a[1]) - f32::from(b[1]));
    let distance = |u: u32, v: u32| gap(points[u as usize], points[v as usize]);
    let candidates =
        Vec::from_iter((0..).zip(points).map(|(id, &point)| Neighbour { id, distance: gap(point, [0, 0]) }));
    let prune = |rule: Adaptive| {
        Some(Vec::from_iter(
            Pruner::new(rule, cap).ok()?.prune(&candidates, distance).unwrap().iter().map(|kept| kept.id),
        ))
    };

    let Ok(rule) = Rule::new(alpha, tau) else { return };
    let Some(kept) = prune(rule.into()) else { return };
    check_pruning(rule, cap, &candidates, &kept, distance).unwrap();
    if let Some(adapted) = Adaptive::new(rule, step, alpha_max).ok().and_then(prune) {
        let mut passes = (0..1000).filter_map(|pass| Rule::new(alpha + pass as f32 * step, tau).ok());
        assert!(passes.any(|rule| prune(rule.into()).as_ref() == Some(&adapted)));
    }
});
