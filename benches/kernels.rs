//! Each kernel, by back end and dimension. Pick some with a filter: `cargo bench --bench kernels -- avx2/f32`.
//!
//! Every time is for one distance, with the rows in cache. `acng kernels` prints a summary in seconds.

use alpha_cng::Result;
use alpha_cng::kernel::{Backend, Element, F64Kernel, Kernel, Measure, MixedKernel, SignCodes, bf16, f16};
use criterion::{Bencher, Criterion};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use std::hint::black_box;
use std::time::{Duration, Instant};

const ROWS: usize = 16;
const DIMENSIONS: [usize; 8] = [96, 100, 128, 384, 768, 784, 960, 1536];
const ON_NUMBERS: [Measure; 4] = [Measure::SquaredEuclidean, Measure::InnerProduct, Measure::Cosine, Measure::L1];

/// A query and its rows. Every type holds these values exactly.
fn operands<Q, R>(dimension: usize, query: fn(u8) -> Q, row: fn(u8) -> R) -> (Vec<Q>, Vec<R>) {
    let mut rng = StdRng::seed_from_u64(0);
    let query = (0..dimension).map(|_| query(rng.random_range(0..128))).collect();
    (query, (0..ROWS * dimension).map(|_| row(rng.random_range(0..128))).collect())
}

/// Times `work`, and reports the share of one of its `distances`.
fn per_distance<R>(bencher: &mut Bencher, distances: usize, mut work: impl FnMut() -> R) {
    bencher.iter_custom(|count| {
        let (calls, start) = (count.div_ceil(distances as u64), Instant::now());
        (0..calls).for_each(|_| drop(black_box(work())));
        start.elapsed().mul_f64(count as f64 / (calls * distances as u64) as f64)
    });
}

/// The kernel types have the same calls, but share no trait.
macro_rules! bench {
    ($criterion:expr, $name:expr, $kernel:ty, $measures:expr, $query:expr, $row:expr) => {
        for (dimension, measure) in DIMENSIONS.into_iter().flat_map(|len| $measures.map(|measure| (len, measure))) {
            let ((query, rows), mut out) = (operands(dimension, $query, $row), [0.0; ROWS]);
            let expected = <$kernel>::with_backend(measure, Backend::Scalar)?.distance(&query, &rows[..dimension])?;
            for backend in Backend::available() {
                let kernel = <$kernel>::with_backend(measure, backend)?;
                kernel.distances(&query, &rows, &mut out)?;
                assert!((out[0] - expected).abs() <= 1e-3 * expected.abs());

                let mut group = $criterion.benchmark_group(format!("{backend}/{}/{measure:?}/{dimension}", $name));
                group.bench_function("one distance, in pairs", |bencher| {
                    per_distance(bencher, ROWS, || {
                        for (row, out) in rows.chunks(dimension).zip(black_box(&mut out)) {
                            *out = kernel.distance(black_box(&query), row).unwrap();
                        }
                    });
                });
                group.bench_function("one distance, one-to-many", |bencher| {
                    per_distance(bencher, ROWS, || kernel.distances(black_box(&query), &rows, &mut out))
                });
            }
        }
    };
}

fn one_type<T: Element>(criterion: &mut Criterion, from_byte: fn(u8) -> T) -> Result<()> {
    bench!(criterion, T::TYPE, Kernel<T>, ON_NUMBERS, from_byte, from_byte);
    Ok(())
}

fn other_types(criterion: &mut Criterion) -> Result<()> {
    bench!(criterion, "bits", Kernel<u8>, [Measure::Hamming, Measure::Jaccard], u8::from, u8::from);
    bench!(criterion, "f64", F64Kernel, ON_NUMBERS, f64::from, f64::from);
    bench!(criterion, "bf16", MixedKernel<bf16, bf16>, ON_NUMBERS, bf16::from, bf16::from);
    bench!(criterion, "f32 to f16", MixedKernel<f32, f16>, ON_NUMBERS, f32::from, f16::from);
    bench!(criterion, "f32 to bf16", MixedKernel<f32, bf16>, ON_NUMBERS, f32::from, bf16::from);
    bench!(criterion, "f32 to u8", MixedKernel<f32, u8>, ON_NUMBERS, f32::from, u8::from);
    bench!(criterion, "f32 to i8", MixedKernel<f32, i8>, ON_NUMBERS, f32::from, u8::cast_signed);
    Ok(())
}

fn signs(criterion: &mut Criterion) -> Result<()> {
    /// Enough that making the query's tables is a small part of a scan.
    const CODES: usize = 4096;
    let centred = |byte| f32::from(byte) - 63.5;
    for (dimension, backend) in DIMENSIONS.into_iter().flat_map(|len| Backend::available().map(move |on| (len, on))) {
        let ((query, rows), mut out) = (operands(dimension, centred, centred), vec![0.0; CODES]);
        let mut codes = SignCodes::with_backend(dimension, backend)?;
        rows.chunks(dimension).cycle().take(CODES).try_for_each(|row| codes.push(row))?;
        let error = codes.dots(&query, &mut out)?;
        let expected: f32 = query.iter().zip(&rows).map(|(value, sign)| value * sign.signum()).sum();
        assert!((out[0] - expected).abs() <= error);

        let mut group = criterion.benchmark_group(format!("{backend}/signs/InnerProduct/{dimension}"));
        group.bench_function("one distance, one-to-many", |bencher| {
            per_distance(bencher, CODES, || codes.dots(black_box(&query), &mut out))
        });
    }
    Ok(())
}

fn main() -> Result<()> {
    let criterion = &mut Criterion::default()
        .warm_up_time(Duration::from_millis(50))
        .measurement_time(Duration::from_millis(200))
        .configure_from_args();
    one_type(criterion, f32::from)?;
    one_type(criterion, f16::from)?;
    one_type(criterion, u8::from)?;
    one_type(criterion, u8::cast_signed)?;
    other_types(criterion)?;
    signs(criterion)
}
