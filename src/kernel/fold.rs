//! The one distance loop. A measure is only a step and a finish.
#![allow(unsafe_code)]

use super::operands::Operands;
use super::simd::Simd;
use super::{Element, ElementType, Gather, Measure, scalar};
use bytemuck::{Pod, bytes_of, bytes_of_mut};

/// The measures, indexed by the const parameter `M` that picks one at compile time.
pub(super) const MEASURES: [Measure; 5] =
    [Measure::SquaredEuclidean, Measure::InnerProduct, Measure::Cosine, Measure::L1, Measure::Hamming];

/// Running sums. Only cosine uses the last two, for the squared lengths.
type Sums<V> = [<V as Simd>::Reg; 3];

#[inline(always)]
fn step<V: Simd, O: Operands, const M: usize>(v: V, sums: &mut Sums<V>, a: O::RawQuery<V>, b: O::RawRow<V>) {
    let (a, b) = O::load(v, a, b);
    sums[0] = match const { MEASURES[M] } {
        Measure::SquaredEuclidean => O::add_squared_gaps(v, sums[0], a, b),
        Measure::InnerProduct => O::add_products(v, sums[0], a, b),
        Measure::L1 => O::add_gaps(v, sums[0], a, b),
        Measure::Hamming => v.add_differing_bits(sums[0], a, b),
        Measure::Cosine => {
            sums[1] = O::add_products(v, sums[1], a, a);
            sums[2] = O::add_products(v, sums[2], b, b);
            O::add_products(v, sums[0], a, b)
        }
    };
}

/// Turns the bits of the three totals into a distance.
#[inline(always)]
fn finish<O: Operands, const M: usize>([main, left, right]: [u32; 3]) -> f32 {
    let is_product = matches!(MEASURES[M], Measure::InnerProduct | Measure::Cosine);
    let value = |bits: u32| match O::INTEGER {
        true if is_product && O::Row::TYPE == ElementType::I8 => bits as i32 as f32,
        true => bits as f32,
        false => f32::from_bits(bits),
    };
    match const { MEASURES[M] } {
        Measure::InnerProduct => -value(main),
        Measure::Cosine => scalar::cosine(value(main).into(), value(left).into(), value(right).into()),
        _ => value(main),
    }
}

/// Reads the `T` at byte `offset`.
///
/// # Safety
/// `bytes` holds at least `offset + size_of::<T>()` bytes.
#[inline(always)]
unsafe fn read<T: Pod>(bytes: &[u8], offset: usize) -> T {
    debug_assert!(offset + size_of::<T>() <= bytes.len());
    // SAFETY: the caller keeps the read in bounds, and any bits are a valid `Pod`.
    unsafe { bytes.as_ptr().add(offset).cast::<T>().read_unaligned() }
}

/// The last `count` bytes, with zeros in the other lanes. Zeros add nothing to any measure.
#[inline(always)]
fn tail<T: Pod>(bytes: &[u8], count: usize) -> T {
    static RAMP: [[u8; 64]; 2] = [[0; 64], [0xff; 64]];
    let Some(start) = bytes.len().checked_sub(size_of::<T>()) else { return short(bytes) };
    let mut value: T = bytemuck::pod_read_unaligned(&bytes[start..]);
    let mask: T = bytemuck::pod_read_unaligned(&RAMP.as_flattened()[64 - size_of::<T>() + count..][..size_of::<T>()]);
    for (byte, mask) in bytes_of_mut(&mut value).iter_mut().zip(bytes_of(&mask)) {
        *byte &= mask;
    }
    value
}

#[inline(always)]
fn short<T: Pod>(bytes: &[u8]) -> T {
    let mut value = T::zeroed();
    bytes_of_mut(&mut value)[..bytes.len()].copy_from_slice(bytes);
    value
}

/// Folds `query` against `N` rows, with `U` independent sums for each so that their latencies overlap.
#[inline(always)]
fn fold<V: Simd, O: Operands, const M: usize, const N: usize, const U: usize>(
    v: V,
    query: &[u8],
    mut rows: [&[u8]; N],
) -> [Sums<V>; N] {
    let (query_step, row_step) = (size_of::<O::RawQuery<V>>(), size_of::<O::RawRow<V>>());
    let (query_size, row_size) = (size_of::<O::Query>(), size_of::<O::Row>());
    let lanes = query_step / query_size;
    debug_assert_eq!(lanes * row_size, row_step);
    let len = query.len() / query_size;
    for row in &mut rows {
        *row = &row[..len * row_size];
    }

    let mut sums = [[[v.splat(0); 3]; N]; U];
    // A macro, because a closure is not compiled for the caller's instruction set.
    macro_rules! step_at {
        ($sums:expr, $at:expr) => {
            for n in 0..N {
                // SAFETY: both uses keep `$at + lanes <= len`, and the query and each row hold `len` elements.
                let (a, b) = unsafe { (read(query, ($at) * query_size), read(rows[n], ($at) * row_size)) };
                step::<V, O, M>(v, &mut $sums[n], a, b);
            }
        };
    }
    let mut at = 0;
    while at + U * lanes <= len {
        for (u, sums) in sums.iter_mut().enumerate() {
            step_at!(sums, at + u * lanes);
        }
        at += U * lanes;
    }
    let mut total = sums[0];
    for other in &sums[1..] {
        for (sum, &other) in total.as_flattened_mut().iter_mut().zip(other.as_flattened()) {
            *sum = if O::INTEGER { v.add_i32(*sum, other) } else { v.add_f32(*sum, other) };
        }
    }
    if at < len {
        for _ in 1..U {
            if at + lanes <= len {
                step_at!(total, at);
                at += lanes;
            }
        }
        let left = len % lanes;
        if left > 0 {
            let a = tail(&query[..len * query_size], left * query_size);
            for n in 0..N {
                step::<V, O, M>(v, &mut total[n], a, tail(rows[n], left * row_size));
            }
        }
    }
    total
}

#[inline(always)]
pub(super) fn pair<V: Simd, O: Operands, const M: usize>(v: V, a: &[u8], b: &[u8]) -> f32 {
    let [sums] = match O::INTEGER {
        true => fold::<V, O, M, 1, 2>(v, a, [b]),
        false => fold::<V, O, M, 1, 4>(v, a, [b]),
    };
    let mut totals = [0; 3];
    for (total, sum) in totals.iter_mut().zip(sums) {
        *total = if O::INTEGER { v.total_i32(sum) as u32 } else { v.total_f32(sum).to_bits() };
    }
    finish::<O, M>(totals)
}

/// Four rows at a time share each load of the query and one horizontal sum.
#[inline(always)]
pub(super) fn many<V: Simd, O: Operands, const M: usize>(v: V, query: &[u8], rows: Gather, out: &mut [f32]) {
    let mut ahead = rows.ahead;
    for first in (0..out.len()).step_by(4) {
        rows.prefetch(ahead.split_off(..ahead.len().min(4)).unwrap_or_default());
        let four = rows.four(first, out.len());
        let sums = match O::INTEGER || MEASURES[M] == Measure::Cosine {
            true => fold::<V, O, M, 4, 1>(v, query, four),
            false => fold::<V, O, M, 4, 2>(v, query, four),
        };
        let mut totals = [[0u32; 4]; 3];
        for (part, total) in totals.iter_mut().enumerate() {
            let regs = [sums[0][part], sums[1][part], sums[2][part], sums[3][part]];
            *total = if O::INTEGER { bytemuck::cast(v.totals_i32(regs)) } else { bytemuck::cast(v.totals_f32(regs)) };
        }
        let mut distances = [0.0; 4];
        for (n, distance) in distances.iter_mut().enumerate() {
            *distance = finish::<O, M>([totals[0][n], totals[1][0], totals[2][n]]);
        }
        store_four(distances, &mut out[first..]);
    }
    rows.prefetch(ahead);
}

/// Stores as many of `values` as `out` has room for.
#[inline(always)]
pub(super) fn store_four(values: [f32; 4], out: &mut [f32]) {
    // Out of line, so that the usual case is computed and stored as one vector.
    #[inline(never)]
    fn store_fewer(values: &[f32; 4], out: &mut [f32]) {
        out.iter_mut().zip(values).for_each(|(out, value)| *out = *value);
    }
    match out.first_chunk_mut() {
        Some(out) => *out = values,
        None => store_fewer(&values, out),
    }
}
