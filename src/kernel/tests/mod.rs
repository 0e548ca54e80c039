//! Every back end against the scalar reference. CI also runs these on emulated CPUs.

mod codes;
mod operations;
mod shared_rows;
mod tiles;

use super::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rand_distr::StandardNormal;
use std::any::type_name;

const FLOAT_MEASURES: [Measure; 4] = [Measure::SquaredEuclidean, Measure::InnerProduct, Measure::Cosine, Measure::L1];

/// CI repeats one set of cases, so that a failure there is the change's fault. Elsewhere each run draws new ones.
pub(crate) fn cases(cases: u32) -> ProptestConfig {
    // WebAssembly has neither an environment nor a source of randomness.
    let is_fixed = std::env::var_os("CI").is_some() || cfg!(target_family = "wasm");
    let rng_seed = if is_fixed { RngSeed::Fixed(1) } else { RngSeed::Random };
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..Default::default() }
}

pub(crate) fn cpus() -> impl Iterator<Item = Cpu> {
    Backend::available().map(|backend| Cpu::new(backend).unwrap())
}

pub(crate) fn random<T: Element>(rng: &mut StdRng, len: usize) -> Vec<T> {
    let value = |rng: &mut StdRng| match T::TYPE.size() {
        1 => cast_slice(&[rng.random::<u8>()])[0],
        _ => T::narrow(rng.sample::<f32, _>(StandardNormal) * 30.0),
    };
    (0..len).map(|_| value(rng)).collect()
}

/// The bound that the module's documentation states.
fn assert_close<A: Number, B: Number>(found: f32, measure: Measure, a: &[A], b: &[B], backend: Backend) {
    let expected = scalar::between(measure, a, b);
    let bound = scalar::error_bound(measure, a, b);
    let case = || format!("{backend} {measure:?} {} by {}, {} long", type_name::<A>(), type_name::<B>(), a.len());
    assert!((found - expected).abs() <= bound, "{}: {found} for {expected}", case());
}

/// The slices start at odd offsets, with values around them that would spoil any sum they got into.
fn check<T: Element>(rng: &mut StdRng, len: usize, count: usize) {
    let poison = if size_of::<T>() == 1 { T::narrow(127.0) } else { T::narrow(f32::NAN) };
    let fenced = |values: Vec<T>| [vec![poison], values, vec![poison; 64]].concat();
    let (query, rows) = (fenced(random(rng, len)), fenced(random(rng, len * count)));
    let (query, rows) = (&query[1..=len], &rows[1..=len * count]);
    for backend in Backend::available() {
        for measure in FLOAT_MEASURES
            .into_iter()
            .chain([Measure::Hamming, Measure::Jaccard].into_iter().filter(|_| T::TYPE == ElementType::U8))
        {
            let (kernel, mut many) = (Kernel::with_backend(measure, backend).unwrap(), vec![0.0; count]);
            assert_eq!(kernel.backend(), backend);
            kernel.distances(query, rows, &mut many).unwrap();
            for (row, many) in (0..count).map(|at| &rows[at * len..][..len]).zip(many) {
                assert_close(many, measure, query, row, backend);
                let pair = kernel.distance(query, row).unwrap();
                assert_close(pair, measure, query, row, backend);
                for dimension in [len, 96, 1024] {
                    assert_eq!(kernel.for_dimension(dimension).distance(query, row).unwrap(), pair);
                }
            }
        }
    }
}

fn check_every_type(rng: &mut StdRng, len: usize, count: usize) {
    for element in [ElementType::F32, ElementType::F16, ElementType::U8, ElementType::I8] {
        with_element!(element, T => check::<T>(rng, len, count));
    }
}

#[test]
fn every_length_agrees_with_the_reference() {
    let mut rng = StdRng::seed_from_u64(0);
    (0..=130).chain([256, 384, 768, 769, 3072]).for_each(|len| check_every_type(&mut rng, len, 1 + len % 5));
}

#[test]
fn long_sums_of_large_values_do_not_overflow() {
    for backend in Backend::available() {
        for len in [33_025, 33_026, 40_000, 65_536, 140_000] {
            for measure in FLOAT_MEASURES {
                let unsigned = Kernel::<u8>::with_backend(measure, backend).unwrap();
                let signed = Kernel::<i8>::with_backend(measure, backend).unwrap();
                for (a, b) in [(255, 0), (255, 255)].map(|(a, b)| (vec![a; len], vec![b; len])) {
                    assert_close(unsigned.distance(&a, &b).unwrap(), measure, &a, &b, backend);
                }
                for (a, b) in [(-128, 127), (-128, -128)].map(|(a, b)| (vec![a; len], vec![b; len])) {
                    assert_close(signed.distance(&a, &b).unwrap(), measure, &a, &b, backend);
                }
            }
        }
        let halves = Kernel::<f16>::with_backend(Measure::InnerProduct, backend).unwrap();
        assert_eq!(halves.distance(&[f16::from_f32(300.0); 64], &[f16::from_f32(300.0); 64]).unwrap(), -5_760_000.0);
    }
}

#[test]
fn every_half_float_widens_exactly() {
    let halves = Vec::from_iter((0..=u16::MAX).map(f16::from_bits));
    for cpu in cpus() {
        let mut wide = vec![0.0; halves.len()];
        cpu.widen(NumberType::F16, cast_slice(&halves), &mut wide);
        let is_right =
            |(half, wide): (&f16, f32)| half.to_f32().to_bits() == wide.to_bits() || (half.is_nan() && wide.is_nan());
        assert!(halves.iter().zip(wide).all(is_right), "{cpu:?}");
    }
}

#[test]
fn the_checker_runs_at_its_longest_length() {
    let kernel = Kernel::<f32>::new(Measure::L1).unwrap();
    check_kernel_at(Measure::L1, [40_000], |a, b| kernel.distance(a, b).unwrap()).unwrap();
}

#[test]
fn jaccard_distance_is_the_share_of_differing_bits() {
    let kernel = Kernel::<u8>::new(Measure::Jaccard).unwrap();
    assert_eq!(kernel.distance(&[0b0111; 100], &[0b1100; 100]).unwrap(), 0.75);
    assert_eq!(kernel.distance(&[0; 100], &[0; 100]).unwrap(), 0.0);
}

fn check_mixed<Q: Number, R: Operand<Q>>(queries: &[Q], rows: &[R], len: usize) {
    let (count, row) = (rows.len() / len, |at: usize| &rows[at * len..][..len]);
    let ids = Vec::from_iter((0..count as u32).rev().cycle().take(2 * count));
    for (backend, measure) in Backend::available().flat_map(|backend| FLOAT_MEASURES.map(|measure| (backend, measure)))
    {
        let kernel = MixedKernel::<Q, R>::with_backend(measure, backend).unwrap();
        let (mut tile, mut picked) = (vec![0.0; queries.len() / len * count], vec![0.0; ids.len()]);
        kernel.tile(queries, rows, len, &mut tile).unwrap();
        for (query, tile) in queries.chunks(len).zip(tile.chunks(count)) {
            kernel.distances_by_id(query, rows, &ids, &mut picked).unwrap();
            for (&id, &picked) in ids.iter().zip(&picked) {
                let row = row(id as usize);
                for found in [picked, tile[id as usize], kernel.distance(query, row).unwrap()] {
                    assert_close(found, measure, query, row, backend);
                }
            }
        }
    }
}

#[test]
fn a_distance_does_not_depend_on_the_rows_beside_it() {
    let (rng, len) = (&mut StdRng::seed_from_u64(0), 40);
    // The first three rows have squared lengths that cosine cannot multiply in f32.
    let rows = [vec![0.0; len], vec![1e-22; len], vec![1e17; len], random(rng, 20 * len)].concat();
    let query = random::<f32>(rng, len);
    for (backend, measure) in Backend::available().flat_map(|backend| FLOAT_MEASURES.map(|measure| (backend, measure)))
    {
        let kernel = Kernel::with_backend(measure, backend).unwrap();
        for id in 3..23 {
            let (ids, mut found) = ([id, 0, 3, 4, 1, id, 3, 4, 2, 3, id, 4, 5, 3, 4, id, id], [0.0; 17]);
            kernel.distances_by_id(&query, &rows, &ids, &mut found).unwrap();
            assert_eq!([found[0], found[5], found[10], found[15]], [found[16]; 4], "{backend} {measure:?}, row {id}");
        }
    }
}

#[test]
fn misuse_is_an_error() {
    let kernel = Kernel::<f32>::new(Measure::L1).unwrap();
    assert!(matches!(kernel.distance(&[0.0; 64], &[0.0; 3]), Err(Error::Dimension { expected: 64, found: 3 })));
    assert!(kernel.distances(&[0.0; 4], &[0.0; 11], &mut [0.0; 3]).is_err());
    assert!(Kernel::<f32>::new(Measure::Hamming).is_err());
    assert!(Kernel::<i8>::new(Measure::Jaccard).is_err() && F64Kernel::new(Measure::Hamming).is_err());
    assert!(MixedKernel::<f32, u8>::new(Measure::Hamming).is_err());
    assert!(matches!(kernel.distances_by_id(&[0.0; 4], &[0.0; 8], &[2], &mut [0.0]), Err(Error::UnknownId(2))));
    assert!(kernel.distances_by_id(&[0.0; 4], &[0.0; 9], &[0], &mut [0.0]).is_err());
    assert!(kernel.tile(&[], &[], 0, &mut []).is_err() && kernel.tile(&[0.0; 4], &[0.0; 4], 2, &mut [0.0; 3]).is_err());
    let foreign = if cfg!(target_arch = "aarch64") { Backend::Avx2 } else { Backend::Neon };
    assert!(matches!(Kernel::<u8>::with_backend(Measure::L1, foreign), Err(Error::UnsupportedBackend(_))));
}

#[test]
fn the_expected_back_end_runs() {
    let running = Kernel::<f32>::new(Measure::L1).unwrap().backend();
    match std::env::var("EXPECT_BACKEND") {
        Ok(expected) => {
            let expected = Vec::from_iter(expected.split(',').map(|name| name.parse::<Backend>().unwrap()));
            assert!(expected.iter().all(|&backend| Cpu::new(backend).is_ok()) && expected.last() == Some(&running));
        }
        Err(_) => assert_eq!(Some(running), Backend::available().last()),
    }
}

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn any_shape_agrees_with_the_reference(seed: u64, len in 0usize..1100, count in 0usize..10) {
        check_every_type(&mut StdRng::seed_from_u64(seed), len, count);
    }

    #[test]
    fn mixed_types_agree_by_id_and_in_tiles(seed: u64, len in prop_oneof![5 => 1usize..140, 1 => Just(1100)], count in 1usize..11) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (queries, rows) = (random::<f32>(rng, 2 * len), random::<f32>(rng, count * len));
        let truncated = |values: &[f32]| Vec::from_iter(values.iter().copied().map(bf16::from_f32));
        check_mixed(&queries, &random::<f16>(rng, count * len), len);
        check_mixed(&queries, &random::<u8>(rng, count * len), len);
        check_mixed(&queries, &random::<i8>(rng, count * len), len);
        check_mixed(&queries, &truncated(&rows), len);
        check_mixed(&truncated(&queries), &truncated(&rows), len);
    }

    #[test]
    fn doubles_keep_their_precision(seed: u64, len in 0usize..80) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let values = Vec::from_iter((0..2 * len).map(|_| rng.sample::<f64, _>(StandardNormal) * 1e50));
        let (a, b) = values.split_at(len);
        for (backend, measure) in Backend::available().flat_map(|backend| FLOAT_MEASURES.map(|measure| (backend, measure))) {
            let (kernel, mut many) = (F64Kernel::with_backend(measure, backend).unwrap(), [0.0]);
            kernel.distances(a, b, &mut many).unwrap();
            let expected = scalar::in_f64(measure, a, b);
            let size = match measure {
                Measure::Cosine => 2.0,
                Measure::InnerProduct => a.iter().zip(b).map(|(a, b)| (a * b).abs()).sum(),
                _ => expected,
            };
            prop_assert_eq!(many[0], kernel.distance(a, b).unwrap());
            prop_assert!((many[0] - expected).abs() <= (len + 4) as f64 * f64::EPSILON * size, "{} {:?}", backend, measure);
        }
    }
}
