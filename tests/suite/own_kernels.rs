//! Checking a user's own kernel.

use crate::common::fails_with;
use alpha_cng::kernel::{Element, Kernel, Measure, check_kernel, f16, scalar};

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
