//! Checks a kernel of your own against the scalar reference, and times it beside ours:
//! `cargo run --release --example own_kernel -- --bench`.

use alpha_cng::kernel::{Kernel, Measure, check_kernel};
use criterion::Criterion;
use std::hint::black_box;

fn my_squared_distance(a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_tail), (b, b_tail)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        (0..8).for_each(|lane| sums[lane] += (a[lane] - b[lane]).powi(2));
    }
    sums.into_iter().chain(a_tail.iter().zip(b_tail).map(|(a, b)| (a - b).powi(2))).sum()
}

fn main() -> alpha_cng::Result<()> {
    check_kernel(Measure::SquaredEuclidean, my_squared_distance)?;

    let ours = Kernel::new(Measure::SquaredEuclidean)?;
    let mut criterion = Criterion::default().configure_from_args();
    for dimension in [100, 768] {
        let (a, b) = (vec![0.25f32; dimension], vec![-1.5f32; dimension]);
        let mut group = criterion.benchmark_group(format!("{dimension} dimensions"));
        group.bench_function("mine", |bencher| bencher.iter(|| my_squared_distance(black_box(&a), &b)));
        group.bench_function("alpha-cng", |bencher| bencher.iter(|| ours.distance(black_box(&a), &b)));
    }
    Ok(())
}
