//! Checks a kernel of your own against the scalar reference, and times it beside ours:
//! `cargo run --release --example own_kernel`.

use alpha_cng::eval::KernelTable;
use alpha_cng::kernel::{Backend, Measure, check_kernel};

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

    let mut table = KernelTable::new(Measure::SquaredEuclidean, 768)?;
    table.add("mine", my_squared_distance)?;
    table.add_backend(Backend::best())?;
    println!("{table}");
    Ok(())
}
