//! Checking a user's own kernel.

use crate::common::fails_with;
use alpha_cng::kernel::{
    Element, Kernel, KernelCheck, Measure, QuantizedRows, check_kernel, check_kernel_at, f16, scalar,
};

fn passes_ours_and_catches_a_lost_tail<T: Element>() {
    for measure in [Measure::SquaredEuclidean, Measure::InnerProduct, Measure::Cosine, Measure::L1] {
        let kernel = Kernel::<T>::new(measure).unwrap();
        check_kernel(measure, |a, b| kernel.distance(a, b).unwrap()).unwrap();
        let without_tail = |a: &[T], b: &[T]| kernel.distance(&a[..a.len() / 8 * 8], &b[..b.len() / 8 * 8]).unwrap();
        fails_with(check_kernel(measure, without_tail), "the kernel gives");
    }
}

#[test]
fn the_stated_bound_tells_a_right_kernel_from_a_wrong_one() {
    assert_eq!(scalar::error_bound(Measure::InnerProduct, &[2.0f32, -3.0], &[1.0f32, 1.0]), 30.0 * f32::EPSILON);
    passes_ours_and_catches_a_lost_tail::<f32>();
    passes_ours_and_catches_a_lost_tail::<f16>();
    passes_ours_and_catches_a_lost_tail::<u8>();
    passes_ours_and_catches_a_lost_tail::<i8>();
}

fn l1(a: &[f32], b: &[f32]) -> f32 {
    scalar::distance(Measure::L1, a, b).unwrap()
}

#[test]
fn a_kernel_that_is_wrong_only_at_a_common_length_fails() {
    for wrong in [256, 384, 512, 768, 1024, 1536] {
        let verdict = check_kernel(Measure::L1, |a, b| if a.len() == wrong { 0.0 } else { l1(a, b) });
        fails_with(verdict, &format!("of length {wrong},"));
    }
}

#[test]
fn a_kernel_that_is_wrong_only_at_one_alignment_fails() {
    let place = |slice: &[f32]| slice.as_ptr().addr() % 64 / 4;
    for wrong in [[0, 0], [8, 8], [0, 5], [15, 0]] {
        let verdict = check_kernel(Measure::L1, |a, b| if [place(a), place(b)] == wrong { 0.0 } else { l1(a, b) });
        fails_with(verdict, &format!("starting {wrong:?}"));
    }
}

#[test]
fn a_check_can_keep_to_the_lengths_that_a_kernel_supports() {
    let by_eights = |a: &[f32], b: &[f32]| l1(a.as_chunks::<8>().0.as_flattened(), b.as_chunks::<8>().0.as_flattened());
    check_kernel_at(Measure::L1, (0..=200).step_by(8), by_eights).unwrap();
    fails_with(check_kernel_at(Measure::L1, [8, 12], by_eights), "of length 12,");
    fails_with(check_kernel_at(Measure::L1, [], by_eights), "at least one");
    fails_with(check_kernel_at(Measure::L1, [usize::MAX], by_eights), "a length must be");
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[test]
fn a_cosine_must_be_clamped_and_must_not_overflow() {
    let cosine = |dot: f32, lengths: f32| if lengths == 0.0 { 1.0 } else { 1.0 - dot / lengths };
    let unclamped = |a: &[f32], b: &[f32]| cosine(dot(a, b), dot(a, a).sqrt() * dot(b, b).sqrt());
    check_kernel(Measure::Cosine, |a, b| unclamped(a, b).clamp(0.0, 2.0)).unwrap();
    fails_with(check_kernel(Measure::Cosine, unclamped), "not clamped");
    let overflowing = |a: &[f32], b: &[f32]| cosine(dot(a, b), (dot(a, a) * dot(b, b)).sqrt()).clamp(0.0, 2.0);
    fails_with(check_kernel(Measure::Cosine, overflowing), "huge values");
}

#[test]
fn a_root_and_sums_in_floats_can_be_checked() {
    let squared = |a: &[u8], b: &[u8]| a.iter().zip(b).map(|(a, b)| f32::from(a.abs_diff(*b)).powi(2)).sum::<f32>();
    let check = KernelCheck::new(Measure::SquaredEuclidean);
    fails_with(check.run(squared), "± 0,");
    let check = check.summed_in_f32();
    check.run(squared).unwrap();
    let check = check.rooted();
    check.run(|a, b| squared(a, b).sqrt()).unwrap();
    fails_with(check.run(squared), "the kernel gives");
    fails_with(check.run(|a, b| squared(a, b).sqrt() * 1.0001), "the kernel gives");
    fails_with(KernelCheck::new(Measure::L1).rooted().run(l1), "a root");
}

#[test]
fn the_table_refuses_a_wrong_kernel() {
    let mut table = alpha_cng::eval::KernelTable::new(Measure::L1, 24).unwrap();
    fails_with(table.add("short", |a, b| l1(&a[1..], &b[1..])), "the kernel gives");
    assert_eq!(table.timings(), []);
}

/// The exact distances from the first row are 0, 1,376 and 1,335.
#[test]
fn saved_quantised_rows_keep_their_meaning() {
    let first = Vec::from_iter((0..20).map(|at| (at * at % 17) as f32));
    for (bits, bytes, expected, error) in [
        (1, &include_bytes!("../data/quantized-1.bin")[..], [0.0, 1343.4, 1327.8], 68.9),
        (4, include_bytes!("../data/quantized-4.bin"), [0.0, 1365.7, 1332.9], 8.0),
        (8, include_bytes!("../data/quantized-8.bin"), [0.0, 1374.9, 1333.9], 1.1),
    ] {
        let (codes, mut found) = (QuantizedRows::from_bytes(bytes).unwrap(), [0.0; 3]);
        assert_eq!((codes.bits(), codes.measure()), (bits, Measure::SquaredEuclidean));
        let query = codes.query(&first).unwrap();
        query.distances(&mut found).unwrap();
        assert!(found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 0.1), "{found:?}");
        assert!((query.standard_error(1).unwrap() - error).abs() < 0.1);
    }
}
