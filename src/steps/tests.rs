//! Every back end against the scalar reference. CI also runs these on emulated CPUs.

use super::kernel::codes::signs::plane_position;
use super::kernel::tests::{cases, cpus, random};
use super::kernel::tile::{Columns, Word};
use super::kernel::{CACHE_LINE, Cpu, LANES, MOST_SIGNS, SIGN_STEP, SignTables, bf16, with_simd};
use super::*;
use bytemuck::{cast_slice, pod_read_unaligned};
use proptest::prelude::*;
use rand::{RngExt, SeedableRng, rngs::StdRng};

/// The reference: it looks up each nibble of each vector alone.
fn passing_signs(query: &SignTables, blocks: &[u8], test: SignTest) -> u64 {
    let entry = |table: &[u64; 2], nibble: u8| u32::from(cast_slice::<_, u8>(table)[usize::from(nibble)]);
    let estimates = blocks.chunks_exact(sign_block_bytes(query.coordinates())).flat_map(|block| {
        let (factors, planes) = block.split_at(CACHE_LINE);
        let totals = std::array::from_fn(|vector| {
            let tables = query.tables.iter().flat_map(|tables| tables.low.iter().zip(&tables.high));
            let bytes = planes.chunks(LANES).map(|plane| plane[plane_position(vector)]);
            tables.zip(bytes).map(|((low, high), byte)| entry(low, byte & 15) + entry(high, byte >> 4)).sum::<u32>()
                as f32
        });
        test.estimates(query, pod_read_unaligned(factors), totals)
    });
    (0..u64::BITS).zip(estimates).map(|(bit, estimate)| u64::from(estimate <= test.limit) << bit).sum()
}

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn one_row_meets_every_column(seed: u64, steps in 1usize..6, pairs in 1usize..4, extreme: bool) {
        let (rng, depth) = (&mut StdRng::seed_from_u64(seed), 4 * steps);
        let row = Vec::from_iter((0..depth).map(|_| if extreme { u32::MAX } else { rng.random() } & 0x7f7f_7f7f));
        let signed = |_| u32::from_ne_bytes(rng.random::<[i8; 4]>().map(|byte| if extreme { -64 } else { byte >> 1 } as u8));
        let columns = Vec::from_iter((0..pairs * 64 * depth).map(signed));
        let panels = Columns::new(Cpu::best(), Word::Codes, depth, columns.chunks(depth));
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
        let reference = passing_signs(&query, &bytes[1..], SignTest { slack, limit });
        cpus().for_each(|cpu| assert_eq!(passing(cpu), reference, "{cpu:?}"));
    }

    #[test]
    fn a_tile_of_queries_passes_as_each_alone(seed: u64, steps in 1usize..9, blocks in 0usize..5) {
        let (rng, mut queries) = (&mut StdRng::seed_from_u64(seed), <[SignTables; SIGN_TILE]>::default());
        queries.iter_mut().for_each(|query| query.set(&random::<f32>(rng, steps * SIGN_STEP)));
        let tests = std::array::from_fn(|_| SignTest { slack: rng.random_range(-99.0..99.0), limit: rng.random_range(-2.0..2.0) });
        let bytes = random::<u8>(rng, blocks * sign_block_bytes(steps * SIGN_STEP));
        let each: [u64; SIGN_TILE] = std::array::from_fn(|at| passing_signs(&queries[at], &bytes, tests[at]));
        let expected = Vec::from_iter((0..blocks).map(|block| each.map(|bits| (bits >> (block * LANES)) as u16)));
        for cpu in cpus() {
            let mut found = vec![[0; SIGN_TILE]; blocks];
            cpu.passing_sign_tile(queries.each_ref(), tests, &bytes, &mut found);
            prop_assert_eq!(&found, &expected, "{:?}", cpu);
        }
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
            for cpu in cpus() {
                let (mut bits, mut new) = (before, [0; LANES]);
                let count = with_simd!(cpu, Floats, |v| set_bits(v, &mut bits, &ids, &mut new));
                prop_assert_eq!((bits, &new[..count]), (after, &expected[..]), "{:?}", cpu);
            }
        }
    }
}
