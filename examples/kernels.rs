//! The kernels alone, on every back end that this CPU has.

use alpha_cng::kernel::{Backend, Kernel, Measure, scalar};

fn main() -> alpha_cng::Result<()> {
    let values: Vec<u8> = (0..=255).cycle().take(400).collect();
    let ((query, rows), mut out) = (values.split_at(100), [0.0; 3]);
    for backend in Backend::available() {
        Kernel::with_backend(Measure::SquaredEuclidean, backend)?.distances(query, rows, &mut out)?;
        assert_eq!(out[0], scalar::distance(Measure::SquaredEuclidean, query, &rows[..100])?);
        println!("{backend}: {out:?}");
    }
    Ok(())
}
