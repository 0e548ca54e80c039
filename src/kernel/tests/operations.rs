//! The operations on sixteen values, which the steps of a search are made of.

use super::*;

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn ordered_totals_have_the_same_roundings(sums in prop::array::uniform3(prop::array::uniform16(-1f32..1.0))) {
        let expected = Portable.ordered_totals(sums);
        prop_assert!(sums.iter().zip(expected).all(|(sums, total)| (sums.iter().sum::<f32>() - total).abs() < 1e-5));
        for cpu in cpus() {
            prop_assert_eq!(with_simd!(cpu, Floats, |v| v.ordered_totals(sums)), expected, "{:?}", cpu);
        }
    }

    #[test]
    fn chosen_values_come_first_and_in_order(values: [u32; LANES], chosen in prop_oneof![any::<u16>(), Just(u16::MAX), Just(0)]) {
        let expected = Vec::from_iter((0..LANES).filter(|at| chosen >> at & 1 == 1).map(|at| values[at]));
        for cpu in cpus() {
            let mut out = [0; LANES];
            with_simd!(cpu, Floats, |v| v.compress(&values, chosen, &mut out));
            prop_assert_eq!(&out[..expected.len()], &expected, "{:?}", cpu);
        }
    }

    /// No kernel uses all of these on every back end.
    #[test]
    fn sums_over_bytes_are_exact(a: [u8; 32], b: [u8; 32]) {
        fn totals<V: Simd>(v: V, a: &[u8], b: &[u8]) -> ([i32; 8], usize) {
            let (size, zero) = (size_of::<V::Reg>(), v.splat(0));
            let (a, b) = (bytemuck::pod_read_unaligned(&a[..size]), bytemuck::pod_read_unaligned(&b[..size]));
            let sums = [
                V::add_u8_gaps, V::add_i8_gaps, V::add_u8_squared_gaps, V::add_i8_squared_gaps,
                V::add_u8_products, V::add_i8_products, V::add_differing_bits, V::add_i16_products,
            ];
            (sums.map(|add| v.total_i32(add(v, zero, a, b))), size)
        }
        let (a, b) = ([a, b].concat(), [b, a].concat());
        for cpu in cpus() {
            let (found, size) = with_simd!(cpu, Bytes, |v| totals(v, &a, &b));
            let (a, b) = (&a[..size], &b[..size]);
            let both = |measure| [scalar::between(measure, a, b), scalar::between::<i8, i8>(measure, cast_slice(a), cast_slice(b))];
            let expected = [both(Measure::L1), both(Measure::SquaredEuclidean), both(Measure::InnerProduct).map(|dot| -dot)];
            prop_assert_eq!(&found.map(|sum| sum as f32)[..6], expected.as_flattened(), "{:?}", cpu);
            let halves = |bytes: &[u8]| Vec::from_iter(bytes.as_chunks().0.iter().map(|&half| i32::from(i16::from_ne_bytes(half))));
            let products = halves(a).into_iter().zip(halves(b)).map(|(a, b)| a * b).fold(0, i32::wrapping_add);
            prop_assert_eq!(&found[6..], [scalar::between(Measure::Hamming, a, b) as i32, products], "{:?}", cpu);
        }
    }

    #[test]
    fn masks_hold_each_comparison(scores in prop::array::uniform16(prop::num::f32::ANY), at in 0usize..16) {
        let expected: u32 = (0..16).map(|bit| u32::from(scores[bit] <= scores[at]) << bit).sum();
        for cpu in cpus() {
            prop_assert_eq!(with_simd!(cpu, Floats, |v| v.at_most(scores, scores[at])), expected, "{:?}", cpu);
        }
    }

    #[test]
    fn lowest_bits_are_packed_in_order(words: [u64; LANES]) {
        let expected: u32 = (0..LANES).map(|at| (words[at] as u32 & 1) << at).sum();
        for cpu in cpus() {
            prop_assert_eq!(with_simd!(cpu, Floats, |v| v.lowest_bits(&words.map(f64::from_bits))), expected, "{:?}", cpu);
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
            with_simd!(cpu, Floats, |v| v.insert_sorted(old[0].into(), &mut cells, new.into()));
            prop_assert_eq!(cells, numbers(&merged), "{:?}", cpu);
        }
    }
}
