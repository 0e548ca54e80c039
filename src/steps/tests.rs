//! Every back end against the scalar reference. CI also runs these on emulated CPUs.

use super::tile::PANEL_WIDTH;
use super::*;
use crate::kernel::tests::random;
use crate::kernel::{Backend, CACHE_LINE, Cpu, Gather, LANES, MOST_SIGNS, SIGN_STEP, SignTables, bf16};
use bytemuck::cast_slice;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng, rngs::StdRng};

fn cpus() -> impl Iterator<Item = Cpu> {
    Backend::available().map(|backend| Cpu::new(backend).unwrap())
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
