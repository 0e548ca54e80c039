//! Tables, the nearest rows and MaxSim, from rows as they lie and from packed ones.

use super::super::tile::{Columns, Word};
use super::*;

/// The `k` least, with ties by id.
pub(super) fn sorted(distances: &[f32], k: usize) -> Vec<Neighbour> {
    let mut all = Vec::from_iter((0..).zip(distances).map(|(id, &distance)| Neighbour { id, distance }));
    all.sort_by(|a, b| a.distance.partial_cmp(&b.distance).unwrap());
    all.into_iter().take(k).collect()
}

/// Holds the table to the reference, and the other calls to the table.
fn check<Q: Number, R: Number>(kernel: RawKernel, queries: &[Q], rows: &[R], dimension: usize) {
    let (measure, backend, count) = (kernel.measure, kernel.cpu.backend(), rows.len() / dimension);
    let (plain, bytes) = (Rows::new(kernel, cast_slice(rows), dimension).unwrap(), cast_slice(queries));
    let panels = Panels::<Q, R>::new(kernel, rows.into(), dimension).unwrap();
    let lengths = Vec::from_iter((0..count).step_by(19).map(|first| 19.min(count - first)));
    for is_packed in [false, true] {
        let (mut table, mut scores) = (vec![0.0; queries.len() / dimension * count], vec![1.0; lengths.len()]);
        let nearest = if is_packed {
            panels
                .tile(queries, &mut table)
                .and(panels.max_sim(queries, &lengths, &mut scores))
                .and(panels.nearest(queries, 5))
        } else {
            plain.tile(bytes, &mut table).and(plain.max_sim(bytes, &lengths, &mut scores)).and(plain.nearest(bytes, 5))
        };
        let mut sums = vec![0.0; lengths.len()];
        for ((query, table), nearest) in queries.chunks(dimension).zip(table.chunks(count)).zip(nearest.unwrap()) {
            rows.chunks(dimension)
                .zip(table)
                .for_each(|(row, &found)| assert_close(found, measure, query, row, backend));
            assert_eq!(nearest, sorted(table, 5), "{backend} {measure:?}");
            sums.iter_mut().zip(table.chunks(19)).for_each(|(sum, own)| *sum += sorted(own, 1)[0].distance);
        }
        assert_eq!(scores, sums, "{backend} {measure:?}");
    }
}

fn check_same<T: Element>(measure: Measure, queries: &[T], rows: &[T], dimension: usize) {
    cpus().for_each(|cpu| check(cpu.for_type::<T>(measure), queries, rows, dimension));
}

fn check_mixed<Q: Number, R: Operand<Q>>(measure: Measure, queries: &[Q], rows: &[R], dimension: usize) {
    for backend in Backend::available() {
        check(MixedKernel::<Q, R>::with_backend(measure, backend).unwrap().raw, queries, rows, dimension);
    }
}

#[test]
fn near_points_far_from_zero_keep_their_distances() {
    let rng = &mut StdRng::seed_from_u64(0);
    for dimension in [8, 72] {
        // Two tight clusters, so that no one centre serves both, and a query that is a row.
        let far = |(at, value): (usize, f32)| value / 1e3 + if (at / dimension).is_multiple_of(2) { 1e4 } else { -3e3 };
        let rows = Vec::from_iter(random::<f32>(rng, 40 * dimension).into_iter().enumerate().map(far));
        check_same(Measure::SquaredEuclidean, &rows[..13 * dimension], &rows, dimension);
    }
}

#[test]
fn a_row_that_is_not_finite_spoils_only_its_own_distances() {
    let (rng, dimension) = (&mut StdRng::seed_from_u64(0), 72);
    let (queries, mut rows) = (random::<f32>(rng, 12 * dimension), random::<f32>(rng, 16 * dimension));
    (rows[0], rows[dimension]) = (f32::INFINITY, f32::NAN);
    for backend in Backend::available() {
        let kernel = Kernel::<f32>::with_backend(Measure::SquaredEuclidean, backend).unwrap();
        let (mut table, mut scores) = ([0.0; 12 * 16], [0.0; 2]);
        kernel.tile(&queries, &rows, dimension, &mut table).unwrap();
        assert!(table[0] == f32::INFINITY && table[1].is_nan());
        assert_close(
            table[2],
            Measure::SquaredEuclidean,
            &queries[..dimension],
            &rows[2 * dimension..][..dimension],
            backend,
        );
        assert!(matches!(kernel.nearest(&queries, &rows, dimension, 1), Err(Error::Row { row: 1, .. })));
        let infinite = kernel.nearest(&queries, &rows[..dimension], dimension, 9).unwrap();
        assert_eq!(infinite[0], [Neighbour { id: 0, distance: f32::INFINITY }]);
        kernel.max_sim(&queries, &rows, dimension, &[2, 14], &mut scores).unwrap();
        assert!(scores[0].is_nan() && scores[1].is_finite());
    }
}

#[test]
fn the_longest_tiles_of_the_largest_bytes_are_exact() {
    for cpu in cpus().filter(|cpu| !cpu.is_reference()) {
        for (measure, expected) in
            [(Measure::SquaredEuclidean, [0, 255 * 255]), (Measure::InnerProduct, [-255 * 255, 0])]
        {
            let (rows, mut table) = ([vec![255u8; 65_536], vec![0; 15 * 65_536]].concat(), [0.0; 4 * 16]);
            let panels = Panels::<u8>::new(cpu.for_type::<u8>(measure), rows.into(), 65_536).unwrap();
            panels.tile(&vec![255; 4 * 65_536], &mut table).unwrap();
            assert_eq!(table[..2], expected.map(|term: i64| (65_536 * term) as f32), "{cpu:?}");
        }
    }
}

#[test]
fn many_blocks_and_ties_change_nothing() {
    let rng = &mut StdRng::seed_from_u64(0);
    check_same(Measure::Hamming, &random::<u8>(rng, 25), &random(rng, 1100), 1);
    check_same(Measure::L1, &random::<u8>(rng, 1), &random(rng, 4200), 1);
    let queries = random::<u8>(rng, 4200);
    let nearest = Kernel::<u8>::new(Measure::L1).unwrap().nearest(&queries, &[0, 255], 1, 1).unwrap();
    assert!(nearest.iter().map(|list| list[0].id).eq(queries.iter().map(|&query| u32::from(query > 127))));
}

#[test]
fn sizes_are_checked() {
    let (kernel, rows) = (Kernel::<f32>::new(Measure::InnerProduct).unwrap(), [1.0; 6]);
    assert!(kernel.nearest(&[0.0; 3], &rows, 2, 1).is_err() && kernel.pack(&rows[..], 4).is_err());
    assert_eq!(kernel.nearest(&[0.0; 4], &rows, 2, 0).unwrap(), [[], []]);
    assert_eq!(kernel.nearest(&[0.0; 2], &rows, 2, usize::MAX).unwrap()[0].len(), 3);
    assert_eq!(kernel.pack(Vec::new(), 2).unwrap().nearest(&[0.0; 40], 1).unwrap(), vec![vec![]; 20]);
    for lengths in [[3, 0], [1, 1], [2, 2], [usize::MAX, 4]] {
        assert!(kernel.max_sim(&[0.0; 2], &rows, 2, &lengths, &mut [0.0; 2]).is_err());
    }
    assert!(kernel.max_sim(&[0.0; 2], &rows, 2, &[3], &mut [0.0; 2]).is_err());
}

proptest! {
    #![proptest_config(cases(12))]

    #[test]
    fn every_type_agrees_with_the_reference(
        seed: u64,
        dimension in prop_oneof![1usize..70, 70usize..150],
        queries in prop_oneof![1usize..12, 12usize..27],
        count in prop_oneof![1 => 1usize..16, 4 => 16usize..50, 1 => Just(64)],
        measure in prop::sample::select(&FLOAT_MEASURES[..]),
    ) {
        let (rng, sizes) = (&mut StdRng::seed_from_u64(seed), [queries * dimension, count * dimension]);
        for element in [ElementType::F32, ElementType::F16, ElementType::U8, ElementType::I8] {
            with_element!(element, T => check_same::<T>(measure, &random(rng, sizes[0]), &random(rng, sizes[1]), dimension));
        }
        let on_bits = if seed.is_multiple_of(2) { Measure::Hamming } else { Measure::Jaccard };
        check_same::<u8>(on_bits, &random(rng, sizes[0]), &random(rng, sizes[1]), dimension);
        let [queries, rows] = sizes.map(|size| random::<f32>(rng, size));
        let short = [&queries, &rows].map(|values| Vec::from_iter(values.iter().copied().map(bf16::from_f32)));
        match seed % 5 {
            0 => check_mixed(measure, &short[0], &short[1], dimension),
            1 => check_mixed(measure, &queries, &short[1], dimension),
            2 => check_mixed(measure, &queries, &random::<f16>(rng, sizes[1]), dimension),
            3 => check_mixed(measure, &queries, &random::<u8>(rng, sizes[1]), dimension),
            _ => check_mixed(measure, &queries, &random::<i8>(rng, sizes[1]), dimension),
        }
    }

    #[test]
    fn tiles_of_small_floats_are_exact(seed: u64, steps in 1usize..7, rows in 0usize..20, columns in 1usize..70) {
        let (rng, depth) = (&mut StdRng::seed_from_u64(seed), 4 * steps);
        let [left, right] = [rows, columns].map(|count| Vec::from_iter(random::<i8>(rng, count * depth).into_iter().map(f32::from)));
        for cpu in cpus() {
            let packed = Columns::new(cpu, Word::Float, depth, right.chunks(depth).map(cast_slice));
            let mut out = vec![0.0; rows * packed.width()];
            cpu.tile(cast_slice(&left), &packed, &mut out);
            for (row, out) in left.chunks(depth).zip(out.chunks(packed.width())) {
                let dot = |column| -scalar::between(Measure::InnerProduct, row, column);
                prop_assert!(right.chunks(depth).map(dot).eq(out[..columns].iter().copied()), "{:?}", cpu);
            }
        }
    }

    #[test]
    fn tiles_of_codes_are_exact(seed: u64, steps in 1usize..7, rows in 0usize..20, columns in 1usize..70) {
        let (rng, depth) = (&mut StdRng::seed_from_u64(seed), 4 * steps);
        let left = Vec::from_iter((0..rows * depth).map(|_| rng.random::<u32>()));
        let right = Vec::from_iter((0..columns * depth).map(|_| rng.random::<u32>() & 0x7f7f_7f7f));
        for cpu in cpus() {
            let packed = Columns::new(cpu, Word::Codes, depth, right.chunks(depth));
            let mut out = vec![0.0; rows * packed.width()];
            cpu.tile(&left, &packed, &mut out);
            for (row, out) in left.chunks(depth).zip(out.chunks(packed.width())) {
                let dot = |column| -scalar::between::<i8, u8>(Measure::InnerProduct, cast_slice(row), cast_slice(column));
                prop_assert!(right.chunks(depth).map(dot).eq(out[..columns].iter().copied()), "{:?}", cpu);
            }
        }
    }
}
