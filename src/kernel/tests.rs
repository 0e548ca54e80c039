//! Every back end against the scalar reference. CI also runs these on emulated CPUs.

use super::tile::PANEL_WIDTH;
use super::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rand_distr::StandardNormal;
use std::any::type_name;

const FLOAT_MEASURES: [Measure; 4] = [Measure::SquaredEuclidean, Measure::InnerProduct, Measure::Cosine, Measure::L1];

fn cpus() -> impl Iterator<Item = Cpu> {
    Backend::available().map(|backend| Cpu::new(backend).unwrap())
}

fn random<T: Element>(rng: &mut StdRng, len: usize) -> Vec<T> {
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
    let case = format!("{backend} {measure:?} {} by {}, {} long", type_name::<A>(), type_name::<B>(), a.len());
    assert!((found - expected).abs() <= bound, "{case}: {found} for {expected}");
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
                for dimension in [len, 96] {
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
    (0..=130).chain([256, 384, 768, 769]).for_each(|len| check_every_type(&mut rng, len, 1 + len % 5));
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
        Ok(expected) => assert_eq!(running.to_string(), expected),
        Err(_) => assert_eq!(Some(running), Backend::available().last()),
    }
}

/// Shows that each row's own last bytes were read.
#[derive(Clone, Copy)]
struct WithFactors;

impl Rescale for WithFactors {
    fn finish(self, factors: [[f32; 2]; 4], dots: [f32; 4]) -> [f32; 4] {
        std::array::from_fn(|at| {
            dots[at] + f32::from((factors[at][0].to_bits() ^ factors[at][1].to_bits() >> 24) as u8)
        })
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_shape_agrees_with_the_reference(seed: u64, len in 0usize..1100, count in 0usize..10) {
        check_every_type(&mut StdRng::seed_from_u64(seed), len, count);
    }

    #[test]
    fn mixed_types_agree_by_id_and_in_tiles(seed: u64, len in prop_oneof![1usize..140, Just(1100)], count in 1usize..11) {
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

    #[test]
    fn code_products_are_exact(seed: u64, lines in 1usize..6, has_tail: bool, ids in prop::collection::vec(0u32..7, 0..11)) {
        let (rng, stride) = (&mut StdRng::seed_from_u64(seed), lines * CACHE_LINE + 8 * usize::from(has_tail));
        let (query, nibbles) = (random::<u8>(rng, 2 * stride), random::<u8>(rng, 7 * stride));
        let sevens: Vec<u8> = nibbles.iter().map(|byte| byte >> 1).collect();
        let products = |cpu: Cpu| {
            let mut out = [vec![0.0; ids.len()], vec![0.0; ids.len()]];
            let gather = |bytes| Gather { ahead: &[3, u32::MAX], ..Gather::new(bytes, stride, &ids) };
            cpu.code_dots::<true>(&query, gather(&nibbles), WithFactors, &mut out[0]);
            cpu.code_dots::<false>(&query, gather(&sevens), (), &mut out[1]);
            out
        };
        let reference = products(Cpu::new(Backend::Scalar).unwrap());
        cpus().for_each(|cpu| assert_eq!(products(cpu), reference, "{cpu:?}"));
    }

    #[test]
    fn tiles_are_exact_on_small_integers(seed: u64, depth in 1usize..20, rows in 0usize..20, columns in 1usize..70) {
        let rng = &mut StdRng::seed_from_u64(seed);
        for word in [Word::Float, Word::Codes] {
            let mut words = |count: usize, mask: u32| -> Vec<u32> {
                let word = |bits: u32| if word == Word::Float { f32::from(bits as i8).to_bits() } else { bits & mask };
                (0..count * depth).map(|_| word(rng.random())).collect()
            };
            let (left, right) = (words(rows, u32::MAX), words(columns, 0x7f7f_7f7f));
            let panels = Panels::new(word, depth, right.chunks(depth));
            let products = |cpu: Cpu| {
                let mut out = vec![0.0; rows * panels.width()];
                cpu.tile(&left, &panels, &mut out);
                out
            };
            let reference = products(Cpu::new(Backend::Scalar).unwrap());
            cpus().for_each(|cpu| assert_eq!(products(cpu), reference, "{cpu:?} {word:?}"));
        }
    }

    #[test]
    fn one_row_meets_every_column(seed: u64, half_depth in 1usize..10, pairs in 1usize..4, extreme: bool) {
        let (rng, depth) = (&mut StdRng::seed_from_u64(seed), 2 * half_depth);
        let row = Vec::from_iter((0..depth).map(|_| if extreme { u32::MAX } else { rng.random() } & 0x7f7f_7f7f));
        let signed = |_| u32::from_ne_bytes(rng.random::<[i8; 4]>().map(|byte| if extreme { -64 } else { byte >> 1 } as u8));
        let columns = Vec::from_iter((0..pairs * 2 * PANEL_WIDTH * depth).map(signed));
        let panels = Panels::new(Word::Codes, depth, columns.chunks(depth));
        let product = |(&signed, &code): (&i8, &u8)| f32::from(signed) * f32::from(code);
        let dot = |column: &[u32]| cast_slice(column).iter().zip(cast_slice(&row)).map(product).sum::<f32>();
        let expected = Vec::from_iter(columns.chunks(depth).map(dot));
        for cpu in cpus() {
            let mut found = vec![0.0; panels.width()];
            cpu.row_dots(&row, &panels, &mut found);
            prop_assert_eq!(&found, &expected, "{:?}", cpu);
        }
    }

    #[test]
    fn signs_pass_as_in_the_reference(seed: u64, steps in 1usize..9, blocks in 0usize..6, slack in 0f32..100.0, limit in -2f32..2.0) {
        let (rng, mut query) = (&mut StdRng::seed_from_u64(seed), SignTables::default());
        query.set(&random::<f32>(rng, steps * SIGN_STEP));
        // Any bytes at all, as a damaged file would give.
        let bytes = random::<u8>(rng, 1 + blocks * sign_block_bytes(steps * SIGN_STEP));
        let passing = |cpu: Cpu| cpu.passing_signs(&query, &bytes[1..], SignTest { slack, limit });
        let reference = passing(Cpu::new(Backend::Scalar).unwrap());
        cpus().for_each(|cpu| assert_eq!(passing(cpu), reference, "{cpu:?}"));
    }

    #[test]
    fn the_least_of_each_place_is_found(seed: u64, steps in 1usize..4, blocks in 1usize..6) {
        let (rng, mut query) = (&mut StdRng::seed_from_u64(seed), SignTables::default());
        query.set(&random::<f32>(rng, steps * SIGN_STEP));
        let mut bytes = random::<u8>(rng, blocks * sign_block_bytes(steps * SIGN_STEP));
        let winners: [usize; LANES] = std::array::from_fn(|vector| rng.random_range(0..blocks) * LANES + vector);
        for (first, block) in (0..).step_by(LANES).zip(bytes.chunks_mut(sign_block_bytes(steps * SIGN_STEP))) {
            for (vector, winner) in winners.into_iter().enumerate() {
                let offset = if first + vector == winner { -1e5 } else { 1e5 };
                SignSlot { block, vector }.set_factors(bf16::from_f32(offset), bf16::ONE);
            }
        }
        cpus().for_each(|cpu| assert_eq!(cpu.least_signs(&query, &bytes).map(|at| at as usize), winners, "{cpu:?}"));
    }

    /// Each vector's dot product is pinned between a limit that it passes and one that it fails.
    #[test]
    fn sign_tables_give_the_dot_product(seed: u64, len in prop::sample::select(&[64, 192, MOST_SIGNS][..]), extreme: bool) {
        let (rng, mut tables) = (&mut StdRng::seed_from_u64(seed), SignTables::default());
        let query = if extreme { vec![15.5; len] } else { random::<f32>(rng, len) };
        tables.set(&query);
        let (mut block, mut dots) = (vec![0; sign_block_bytes(len)], [0.0; LANES]);
        for (vector, dot) in dots.iter_mut().enumerate() {
            let mut slot = SignSlot { block: &mut block, vector };
            slot.set_factors(half::bf16::ZERO, half::bf16::NEG_ONE);
            for (chunk, values) in query.chunks(16).enumerate() {
                let plus: u16 = if extreme && vector % 3 == 0 { u16::MAX } else { rng.random() };
                slot.set_signs(chunk, plus);
                *dot += (0..16).map(|at| if plus >> at & 1 == 1 { values[at] } else { -values[at] }).sum::<f32>();
            }
        }
        let tolerance = if extreme { tables.step * len as f32 / 4.0 } else { 5.0 * tables.rounding_error() };
        for (cpu, (vector, dot)) in cpus().flat_map(|cpu| dots.into_iter().enumerate().map(move |each| (cpu, each))) {
            let passes = |limit| cpu.passing_signs(&tables, &block, SignTest { slack: 0.0, limit }) >> vector & 1 == 1;
            prop_assert!(passes(dot + tolerance) && !passes(dot - tolerance), "{:?}, vector {}", cpu, vector);
        }
    }

    #[test]
    fn sign_codes_stay_within_their_bound(seed: u64, len in 1usize..200, count in 0usize..40) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (query, rows) = (random::<f32>(rng, len), random::<f32>(rng, len * count));
        for backend in Backend::available() {
            let (mut codes, mut dots) = (SignCodes::with_backend(len, backend).unwrap(), vec![0.0; count]);
            rows.chunks(len).for_each(|row| codes.push(row).unwrap());
            let bound = codes.dots(&query, &mut dots).unwrap();
            prop_assert!(bound < len as f32 * 4.0 && codes.dots(&vec![f32::NAN; len], &mut dots).is_err());
            for (row, found) in rows.chunks(len).zip(dots) {
                let expected: f32 = row.iter().zip(&query).map(|(sign, value)| sign.signum() * value).sum();
                prop_assert!((found - expected).abs() <= bound, "{}: {} for {}", backend, found, expected);
            }
        }
    }

    #[test]
    fn totals_add_every_lane(sums: [[i8; LANES]; 3]) {
        let expected = sums.map(|sums| sums.into_iter().map(f32::from).sum::<f32>());
        for cpu in cpus() {
            prop_assert_eq!(cpu.with_lanes(|lanes| lanes.totals(sums.map(|sums| sums.map(f32::from)))), expected);
        }
    }

    #[test]
    fn masks_hold_each_comparison(scores in prop::array::uniform16(prop::num::f32::ANY), at in 0usize..16) {
        let expected: u32 = (0..16).map(|bit| u32::from(scores[bit] <= scores[at]) << bit).sum();
        for cpu in cpus() {
            prop_assert_eq!(cpu.with_lanes(|lanes| lanes.at_most(&scores, scores[at])), expected, "{:?}", cpu);
        }
    }

    #[test]
    fn lowest_bits_are_packed_in_order(words: [u64; LANES]) {
        let expected: u32 = (0..LANES).map(|at| (words[at] as u32 & 1) << at).sum();
        for cpu in cpus() {
            prop_assert_eq!(cpu.with_lanes(|lanes| lanes.lowest_bits(&words.map(f64::from_bits))), expected, "{:?}", cpu);
        }
    }

    /// A small spread makes ids repeat and share words. A large one makes them wrap round.
    #[test]
    fn bits_are_set_as_if_one_by_one(before: [u32; 4], ids: [u32; LANES]) {
        for ids in [1, 5, 32, 128, u32::MAX].map(|spread| ids.map(|id| id % spread)) {
            let (mut after, mut expected) = (before, Vec::new());
            for id in ids {
                let word = &mut after[id as usize / 32 % 4];
                expected.extend((*word >> (id % 32) & 1 == 0).then_some(id));
                *word |= 1 << (id % 32);
            }
            let cleared = [0, 1, 2, 3].map(|at| if ids.iter().any(|id| id / 32 % 4 == at) { 0 } else { before[at as usize] });
            for cpu in cpus() {
                let (mut bits, mut new) = (before, [0; LANES]);
                let count = cpu.with_lanes(|lanes| lanes.set_bits(&mut bits, &ids, &mut new));
                prop_assert_eq!((bits, &new[..count]), (after, &expected[..]), "{:?}", cpu);
                cpu.with_lanes(|lanes| lanes.clear_words(&mut bits, &ids));
                prop_assert_eq!(bits, cleared, "{:?}", cpu);
            }
        }
    }

    #[test]
    fn an_insert_keeps_cells_sorted(mut old in prop::array::uniform17(0u8..40), new in 0u8..41) {
        old.sort_unstable();
        let mut merged = [&old[..], &[new]].concat();
        merged.sort_unstable();
        let numbers = |values: &[u8]| std::array::from_fn(|at| f64::from(values[at + 1]));
        for cpu in cpus() {
            let mut cells = numbers(&old);
            cpu.with_lanes(|lanes| lanes.insert_sorted(old[0].into(), &mut cells, new.into()));
            prop_assert_eq!(cells, numbers(&merged), "{:?}", cpu);
        }
    }
}
