//! Our kernels beside numkong's and diskann-vector's, in one criterion run. From this folder:
//!
//!     cargo run --release -- --bench
//!
//! It ends with a table of ratios, where above 1 means that we are faster than the faster peer.

mod report;

use alpha_cng::kernel::{Backend, Element, Kernel, Measure, f16, scalar};
use criterion::Criterion;
use diskann_vector::distance::{DistanceProvider, Metric};
use numkong::{Angular, Dot, Euclidean, Hamming};
use report::{Case, ROUNDS};
use std::hint::black_box;
use std::time::Duration;

const DIMENSIONS: [usize; 7] = [96, 100, 128, 384, 768, 960, 1536];
const MEASURES: [Measure; 3] = [Measure::SquaredEuclidean, Measure::InnerProduct, Measure::Cosine];
/// In cache, the rows fit the first level. From memory, each pass reads the next stretch of a large block.
const CACHED_BYTES: usize = 24 << 10;
const MEMORY_BYTES: usize = 1 << 30;
/// The places in that block where a timing starts. Some parts of memory are faster than others, and with a prime
/// number of places every contestant comes to each.
const STARTS: usize = 7;

struct Race {
    criterion: Criterion,
    cases: Vec<Case>,
    timings: usize,
}

/// A large block that starts on a cache line.
struct Block<T>(Vec<T>);

impl<T: Copy> Block<T> {
    fn new(from_byte: impl Fn(u8) -> T) -> Self {
        let pattern = Vec::from_iter(
            (0..100_003u32).map(|at| from_byte((at.wrapping_mul(at).wrapping_mul(0x9e37_79b9) >> 24) as u8)),
        );
        Self(pattern.repeat(MEMORY_BYTES / size_of_val(&*pattern)))
    }

    fn values(&self) -> &[T] {
        &self.0[self.0.as_ptr().align_offset(64)..]
    }
}

impl Race {
    fn time<T>(&mut self, case: &Case, who: &str, values: &[T], mut pass: impl FnMut(&[T], &[T], &mut [f32])) {
        let (query, rest) = values.split_at(case.dimension.next_multiple_of(64));
        let (query, mut out) = (&query[..case.dimension], vec![0.0; case.rows]);
        let stretches = rest.chunks_exact(case.rows * case.dimension);
        // Each timing starts far from the last, so that it finds nothing in cache.
        self.timings += 1;
        let far = stretches.len() / STARTS * (2 * self.timings % STARTS);
        let (count, start) = if case.cached { (1, 0) } else { (usize::MAX, far) };
        let mut stretches = stretches.take(count).cycle().skip(start);
        let mut next = || pass(black_box(query), stretches.next().unwrap(), black_box(&mut out));
        self.criterion.bench_function(&case.id(who), |bencher| bencher.iter(&mut next));
    }

    fn time_pairs<T>(&mut self, case: &Case, who: &str, values: &[T], expected: f32, pair: impl Fn(&[T], &[T]) -> f32) {
        let found = pair(&values[..case.dimension], &values[case.dimension..][..case.dimension]);
        assert!((found - expected).abs() <= 2e-3 * expected.abs(), "{}: {found} for {expected}", case.id(who));
        self.time(case, who, values, |query, rows, out| {
            rows.chunks_exact(query.len()).zip(out).for_each(|(row, out)| *out = pair(query, row));
        });
    }

    fn round<T: Element + DistanceProvider<T>>(&mut self, case: &Case, measure: Measure, values: &[T], expected: f32) {
        for (name, backend) in [("avx2", Backend::Avx2), ("ours", Backend::best())] {
            let Ok(kernel) = Kernel::with_backend(measure, backend) else { continue };
            let kernel = kernel.for_dimension(case.dimension);
            if name == "ours" || (case.cached && backend != Backend::best()) {
                self.time(case, &format!("{name}-many"), values, |query, rows, out| {
                    kernel.distances(query, rows, out).unwrap()
                });
                self.time_pairs(case, name, values, expected, |a, b| kernel.distance(a, b).unwrap());
            }
        }
        let metrics = [Metric::L2, Metric::InnerProduct, Metric::Cosine];
        if let Some(at) = MEASURES.iter().position(|&known| known == measure) {
            let diskann = T::distance_comparer(metrics[at], Some(case.dimension));
            self.time_pairs(case, "diskann", values, expected, |a, b| diskann.call(a, b));
        }
    }

    /// `theirs` holds the same values as `ours`, in numkong's type.
    fn run<T, N>(&mut self, measure: Measure, ours: &Block<T>, theirs: &Block<N>, numkong: impl Fn(&[N], &[N]) -> f32)
    where
        T: Element + DistanceProvider<T>,
        N: Copy,
    {
        let (values, theirs) = (ours.values(), theirs.values());
        for (dimension, cached) in DIMENSIONS.into_iter().flat_map(|dimension| [(dimension, true), (dimension, false)])
        {
            let row_bytes = dimension * size_of::<T>();
            let rows = (CACHED_BYTES / row_bytes).min(64) / 4 * 4;
            let mut case = Case {
                kind: format!("{} {measure:?}", T::TYPE),
                dimension,
                cached,
                rows,
                row_bytes,
                rounds: Vec::new(),
            };
            let expected = scalar::distance(measure, &values[..dimension], &values[dimension..][..dimension]).unwrap();
            for _ in 0..ROUNDS {
                self.round(&case, measure, values, expected);
                self.time_pairs(&case, "numkong", theirs, expected, &numkong);
                case.record_round();
            }
            self.cases.push(case);
        }
    }
}

macro_rules! race_type {
    ($race:expr, $ours:expr, $theirs:expr) => {{
        let (ours, theirs) = (Block::new($ours), Block::new($theirs));
        $race.run(MEASURES[0], &ours, &theirs, |a, b| f64::from(Euclidean::sqeuclidean(a, b).unwrap()) as f32);
        $race.run(MEASURES[1], &ours, &theirs, |a, b| -f64::from(Dot::dot(a, b).unwrap()) as f32);
        $race.run(MEASURES[2], &ours, &theirs, |a, b| f64::from(Angular::angular(a, b).unwrap()) as f32);
    }};
}

fn main() {
    let _ = std::fs::remove_dir_all(report::FOLDER);
    numkong::configure_thread();
    let criterion = Criterion::default().output_directory(report::FOLDER.as_ref()).sample_size(10).nresamples(1001);
    let criterion = criterion.warm_up_time(Duration::from_millis(1)).measurement_time(Duration::from_millis(5));
    let mut race = Race { criterion: criterion.configure_from_args(), cases: Vec::new(), timings: 0 };
    let float = |byte: u8| f32::from(byte) / 256.0;
    race_type!(race, float, float);
    race_type!(race, |byte| f16::from_f32(float(byte)), |byte| numkong::f16::from_f32(float(byte)));
    race_type!(race, |byte| byte, |byte| byte);
    race_type!(race, |byte| (byte / 2) as i8 - 30, |byte| (byte / 2) as i8 - 30);
    race.run(Measure::Hamming, &Block::new(|byte| byte), &Block::new(numkong::u1x8), |a, b| {
        Hamming::hamming(a, b).unwrap() as f32
    });
    report::print(&race.cases);
}
