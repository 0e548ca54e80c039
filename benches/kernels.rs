//! Each kernel, by back end and dimension. Pick some with a filter: `cargo bench --bench kernels -- avx2/f32`.

use alpha_cng::kernel::{Backend, Element, Kernel, Measure, f16, scalar};
use criterion::{Criterion, Throughput};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use std::hint::black_box;
use std::time::Duration;

const ROWS: usize = 16;

fn bench<T: Element>(criterion: &mut Criterion, measures: &[Measure], from_byte: fn(u8) -> T) {
    let mut rng = StdRng::seed_from_u64(0);
    for dimension in [96, 128, 384, 768, 1536] {
        let values: Vec<T> = (0..(ROWS + 1) * dimension).map(|_| from_byte(rng.random())).collect();
        let ((query, rows), mut out) = (values.split_at(dimension), [0.0; ROWS]);
        for (backend, &measure) in
            Backend::available().flat_map(|backend| measures.iter().map(move |measure| (backend, measure)))
        {
            let kernel = Kernel::with_backend(measure, backend).unwrap();
            kernel.distances(query, rows, &mut out).unwrap();
            let expected = scalar::distance(measure, query, &rows[..dimension]).unwrap();
            assert!((out[0] - expected).abs() <= 1e-3 * expected.abs());

            let mut group = criterion.benchmark_group(format!("{backend}/{}/{measure:?}/{dimension}", T::TYPE));
            group.throughput(Throughput::Elements(ROWS as u64));
            group.bench_function("one-to-one", |bencher| {
                bencher.iter(|| {
                    rows.chunks(dimension).map(|row| kernel.distance(black_box(query), row).unwrap()).sum::<f32>()
                });
            });
            group.bench_function("one-to-many", |bencher| {
                bencher.iter(|| kernel.distances(black_box(query), rows, &mut out))
            });
        }
    }
}

fn kernels(criterion: &mut Criterion) {
    let measures = [
        Measure::SquaredEuclidean,
        Measure::InnerProduct,
        Measure::Cosine,
        Measure::L1,
        Measure::Hamming,
        Measure::Jaccard,
    ];
    bench(criterion, &measures[..4], f32::from);
    bench(criterion, &measures[..4], f16::from);
    bench(criterion, &measures[..4], |byte| (byte / 2) as i8);
    bench(criterion, &measures, |byte| byte);
}

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(50))
        .measurement_time(Duration::from_millis(200))
        .configure_from_args();
    kernels(&mut criterion);
}
