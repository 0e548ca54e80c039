//! Products with codes, and the estimates from quantised rows.

use super::super::codes::dots::{Rescale, dots};
use super::super::codes::{Bits, Plane, PlaneQuery};
use super::*;

const ESTIMATED: [Measure; 3] = [Measure::SquaredEuclidean, Measure::InnerProduct, Measure::Cosine];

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

/// Far from zero, with a few strong coordinates or with none but a few, which only a good rotation evens out.
fn uneven(rng: &mut StdRng, count: usize, dimension: usize, is_sparse: bool) -> Vec<f32> {
    let value = |at: usize| match rng.sample::<f32, _>(StandardNormal) {
        value if is_sparse => 3.0 + if rng.random_range(0..dimension) < 4 { value } else { 0.0 },
        value => 3.0 + value / (1.0 + (at % dimension) as f32 / 16.0),
    };
    (0..count * dimension).map(value).collect()
}

fn estimates(codes: &QuantizedRows, query: &[f32]) -> Vec<f32> {
    let mut out = vec![0.0; codes.len()];
    codes.query(query).unwrap().distances(&mut out).unwrap();
    out
}

#[test]
fn estimates_have_no_bias_and_the_spread_that_they_state() {
    let (rng, dimension) = (&mut StdRng::seed_from_u64(0), 160);
    for (bits, is_sparse) in [(1, false), (1, true), (4, false), (4, true), (8, false)] {
        let (queries, rows) = (uneven(rng, 100, dimension, false), uneven(rng, 100, dimension, is_sparse));
        for measure in ESTIMATED {
            let (codes, mut misses, mut slopes) =
                (QuantizedRows::encode(measure, bits, &rows, dimension).unwrap(), vec![], vec![]);
            for query in queries.chunks(dimension) {
                let (prepared, found) = (codes.query(query).unwrap(), estimates(&codes, query));
                let exact = Vec::from_iter(rows.chunks(dimension).map(|row| scalar::between(measure, query, row)));
                let middle = exact.iter().sum::<f32>() / exact.len() as f32;
                for (id, (found, exact)) in (0..).zip(found.into_iter().zip(exact)) {
                    misses.push((found - exact) / prepared.standard_error(id).unwrap());
                    // A wrong scale would pull the near and the far rows in opposite ways, and leave the mean at zero.
                    slopes.push(misses[misses.len() - 1] * (exact - middle).signum());
                }
            }
            let mean = |values: &[f32]| values.iter().sum::<f32>() / values.len() as f32;
            let spread = mean(&Vec::from_iter(misses.iter().map(|miss| miss * miss))).sqrt();
            // Misses share their query's rounding or their row's, so each mean has a standard error of about 0.02.
            let case = format!("{bits} bits, {measure:?}: {} {} {spread}", mean(&misses), mean(&slopes));
            assert!(mean(&misses).abs() < 0.08 && mean(&slopes).abs() < 0.08 && (0.9..1.1).contains(&spread), "{case}");
        }
    }
}

#[test]
fn the_stated_error_is_that_of_theory() {
    let (rng, dimension) = (&mut StdRng::seed_from_u64(0), 512);
    let (query, rows) = (random::<f32>(rng, dimension), random::<f32>(rng, 20 * dimension));
    // The squared error of a normal variable: with signs, with the best sixteen even steps, and with 256 up to 3.2σ.
    // The last counts twice, since the query is rounded as finely.
    let with_signs = std::f32::consts::FRAC_PI_2 - 1.0;
    for (bits, variance) in [(1, with_signs), (4, 0.0115), (8, 2.0 * (3.2f32 / 128.0).powi(2) / 12.0)] {
        let codes = QuantizedRows::encode(Measure::SquaredEuclidean, bits, &rows, dimension).unwrap();
        let prepared = codes.query(&query).unwrap();
        let stated = (0..20).map(|id| prepared.standard_error(id).unwrap()).sum::<f32>() / 20.0;
        // Each coordinate has a variance of 30².
        let ratio = stated / (2.0 * 900.0 * (variance * dimension as f32).sqrt());
        assert!((0.88..1.08).contains(&ratio), "{bits} bits: {ratio}");
    }
}

#[test]
fn long_rows_are_estimated_in_their_order_though_read_by_quarters() {
    let (rng, dimension) = (&mut StdRng::seed_from_u64(0), 400);
    let (query, rows) = (random::<f32>(rng, dimension), random::<f32>(rng, 23 * dimension).repeat(45));
    // The last count ends in a second block.
    for (bits, count) in [(4, 0), (4, 1), (4, 5), (8, 2), (8, 1035)] {
        let mut codes =
            QuantizedRows::encode(Measure::InnerProduct, bits, &rows[..count * dimension], dimension).unwrap();
        for backend in Backend::available() {
            let (ids, mut picked) = (Vec::from_iter(0..count as u32), vec![0.0; count]);
            codes.set_backend(backend).and_then(|()| codes.query(&query)?.distances_by_id(&ids, &mut picked)).unwrap();
            assert_eq!(estimates(&codes, &query), picked, "{backend}, {count} rows of {bits} bits");
        }
    }
}

#[test]
fn awkward_vectors_are_estimated_or_refused() {
    for bits in [1, 4, 8] {
        let mut codes = QuantizedRows::new(Measure::Cosine, bits, &[0.0; 3]).unwrap();
        codes.extend(&[0.0f32, 0.0, 0.0, 1e-30, 0.0, 0.0]).unwrap();
        let close = |found: Vec<f32>, expected: [f32; 2]| found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.02);
        assert!(
            close(estimates(&codes, &[5.0, 0.0, 0.0]), [1.0, 0.0]) && close(estimates(&codes, &[0.0; 3]), [1.0; 2])
        );
        for wrong in [f32::NAN, f32::INFINITY, 1e19] {
            assert!(matches!(codes.extend(&[1.0, 1.0, 1.0, wrong, 0.0, 0.0]), Err(Error::Row { row: 1, .. })));
            assert!(codes.query(&[wrong; 3]).is_err() && QuantizedRows::new(Measure::Cosine, bits, &[wrong]).is_err());
        }
        assert!(codes.len() == 2 && codes.extend(&[1.0; 4]).is_err() && codes.query(&[1.0; 4]).is_err());
        let query = codes.query(&[1u8; 3]).unwrap();
        assert!(query.distances(&mut [0.0]).is_err() && query.distances_by_id(&[2], &mut [0.0]).is_err());
        assert!(query.standard_error(2).is_err() && query.nearest(0).unwrap().is_empty());
    }
    assert!(
        QuantizedRows::new(Measure::L1, 4, &[0.0]).is_err() && QuantizedRows::new(Measure::Cosine, 2, &[0.0]).is_err()
    );
    assert!(QuantizedRows::new(Measure::Cosine, 4, &[1.0, 1.0]).is_err());
    assert!(QuantizedRows::new(Measure::Cosine, 1, &[0.0; 4097]).is_err());
    assert!(QuantizedRows::encode::<f32>(Measure::Cosine, 4, &[], 0).is_err());
}

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn code_products_are_exact(seed: u64, lines in 1usize..6, has_tail: bool, ids in prop::collection::vec(0u32..7, 0..11)) {
        let (rng, stride) = (&mut StdRng::seed_from_u64(seed), lines * CACHE_LINE + 8 * usize::from(has_tail));
        let (query, any) = (random::<u8>(rng, 2 * stride), random::<u8>(rng, 7 * stride));
        for (bits, bytes) in [(Bits::Four, any.clone()), (Bits::Seven, any.iter().map(|byte| byte >> 1).collect())] {
            let expected = Vec::from_iter(ids.iter().map(|&id| {
                let row = &bytes[id as usize * stride..][..stride];
                let mut codes = row[..lines * CACHE_LINE].to_vec();
                if bits == Bits::Four {
                    codes = [0, 4].iter().flat_map(|shift| codes.iter().map(move |byte| byte >> shift & 15)).collect();
                }
                let dot = query.iter().zip(codes).map(|(&a, b)| i32::from(a as i8) * i32::from(b)).sum::<i32>();
                WithFactors.finish([bytemuck::pod_read_unaligned(&row[stride - 8..]); 4], [dot as f32; 4])[0]
            }));
            for cpu in cpus() {
                let (rows, mut out) = (Gather { ahead: &[3, u32::MAX], ..Gather::new(&bytes, stride, &ids) }, vec![0.0; ids.len()]);
                with_simd!(cpu, Bytes, |v| dots(v, bits, &query, rows, WithFactors, &mut out));
                prop_assert_eq!(&out, &expected, "{:?} {:?}", cpu, bits);
            }
        }
    }

    #[test]
    fn products_with_planes_are_exact(seed: u64, start in 0usize..9, bytes in 1usize..150, ids in prop::collection::vec(0u32..7, 0..11)) {
        let (rng, stride) = (&mut StdRng::seed_from_u64(seed), start + bytes);
        let (query, rows) = (Vec::from_iter((0..8 * bytes).map(|_| rng.random_range(-15..=15))), random::<u8>(rng, 7 * stride));
        // Multiples of 8 lose nothing in a coarse query.
        let values = Vec::from_iter(query.iter().map(|&value: &i32| 8.0 * value as f32));
        for (bits, is_coarse) in [(1, true), (1, false), (2, false), (4, false)] {
            let code = |id: u32, at: usize| rows[id as usize * stride + start + at % bytes] >> (at / bytes * bits) & ((1 << bits) - 1);
            let dot = |&id| (0..8 / bits * bytes).map(|at| values[at] * f32::from(code(id, at))).sum::<f32>();
            let (plane, mut laid_out) = (Plane { start, bytes, bits }, PlaneQuery::default());
            laid_out.set(plane, &values, is_coarse);
            prop_assert_eq!(laid_out.sum, values[..8 / bits * bytes].iter().sum::<f32>());
            for cpu in cpus() {
                let mut out = vec![0.0; ids.len()];
                laid_out.dots(cpu, plane, Gather { ahead: &[3, u32::MAX], ..Gather::new(&rows, stride, &ids) }, None, &mut out);
                prop_assert_eq!(out, Vec::from_iter(ids.iter().map(dot)), "{:?} {}", cpu, bits);
            }
        }
    }

    #[test]
    fn every_way_to_an_estimate_agrees(
        seed: u64,
        dimension in prop_oneof![1usize..300, Just(128)],
        count in 1usize..40,
        bits in prop::sample::select(&[1, 4, 8][..]),
        measure in prop::sample::select(&ESTIMATED[..]),
    ) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (query, rows) = (random::<f32>(rng, dimension), random::<f32>(rng, count * dimension));
        let (first, later) = rows.split_at(count / 2 * dimension);
        let mut codes = QuantizedRows::encode(measure, bits, first, dimension).unwrap();
        let (bytes, ids) = (codes.to_bytes(), Vec::from_iter((0..count as u32).rev()));
        codes.extend(later).unwrap();
        let expected = estimates(&codes, &query);
        for backend in Backend::available() {
            let (mut copy, mut picked) = (QuantizedRows::from_bytes(&bytes).unwrap(), vec![0.0; count]);
            copy.set_backend(backend).and_then(|()| copy.extend(later)).unwrap();
            prop_assert!(copy.to_bytes() == codes.to_bytes() && estimates(&copy, &query) == expected, "{}", backend);
            let prepared = copy.query(&query).unwrap();
            prepared.distances_by_id(&ids, &mut picked).unwrap();
            prop_assert!(picked.iter().rev().eq(&expected), "{}", backend);
            prop_assert_eq!(prepared.nearest(3).unwrap(), tiles::sorted(&expected, 3));
        }
        for (id, row) in (0..).zip(rows.chunks(dimension)) {
            let (exact, error) = (scalar::between(measure, &query, row), codes.query(&query).unwrap().standard_error(id).unwrap());
            prop_assert!((expected[id as usize] - exact).abs() <= 7.0 * error + 1e-4 * exact.abs().max(1.0), "row {}", id);
        }
        let mut damaged = bytes.clone();
        damaged[seed as usize % bytes.len()] ^= 1 << (seed >> 61);
        prop_assert!(QuantizedRows::from_bytes(&damaged).is_err());
        prop_assert!(QuantizedRows::from_bytes(&bytes[..seed as usize % bytes.len()]).is_err());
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
}
