//! The one distance loop.
//!
//! A multiply-add takes about four cycles, and a CPU starts two in each. One running sum would use an eighth of that, so the
//! loop keeps several that do not wait for each other: for parts of one pair, or for four rows against one query.
//! Four rows also share each load of the query, and the sum across lanes that ends a distance.
#![allow(unsafe_code)]

use super::gather::by_fours;
use super::memory::prefetch_far;
use super::operands::{Doubles, Operands};
use super::simd::Simd;
use super::sums::{MeasureType, Sums};
use super::{CACHE_LINE, Gather, Measure, plain, scalar};
use bytemuck::{Pod, cast_slice};

/// This many byte products fit an `i32`, which becomes a float more quickly than a `u32` does.
const LONGEST_SIGNED_SUM: usize = i32::MAX as usize / (255 * 255);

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

/// Folds `query` against `N` rows, with `U` independent sums for each so that their latencies overlap.
/// With `ahead`, it starts to load what lies that many bytes past each step.
#[inline(always)]
fn fold<V: Simd, O: Operands, M: MeasureType, const N: usize, const U: usize>(
    v: V,
    query: &[u8],
    mut rows: [&[u8]; N],
    ahead: Option<usize>,
) -> [Sums<V, O, M>; N] {
    let (query_step, row_step) = (size_of::<O::RawQuery<V>>(), size_of::<O::RawRow<V>>());
    let (query_size, row_size) = (size_of::<O::Query>(), size_of::<O::Row>());
    let lanes = query_step / query_size;
    debug_assert_eq!(lanes * row_size, row_step);
    let len = query.len() / query_size;
    for row in &mut rows {
        *row = &row[..len * row_size];
    }

    let mut sums = [[Sums::<V, O, M>::new(v); N]; U];
    // A macro, because a closure is not compiled for the caller's instruction set.
    macro_rules! step_at {
        ($sums:expr, $at:expr) => {
            for n in 0..N {
                // SAFETY: both uses keep `$at + lanes <= len`, and the query and each row hold `len` elements.
                let (a, b) = unsafe { (read(query, ($at) * query_size), read(rows[n], ($at) * row_size)) };
                $sums[n].step(v, n == 0, a, b);
            }
        };
    }
    let (mut at, unrolled_len) = (0, len - len % (U * lanes));
    while at < unrolled_len {
        load_ahead(rows, ahead, at * row_size, U * row_step);
        for (u, sums) in sums.iter_mut().enumerate() {
            step_at!(sums, at + u * lanes);
        }
        at += U * lanes;
    }
    let mut total = match sums[..] {
        [only] => only,
        [a, b] => merged(v, a, b),
        [a, b, c, d] => merged(v, merged(v, a, b), merged(v, c, d)),
        _ => unreachable!("U is 1, 2 or 4"),
    };
    if at < len {
        load_ahead(rows, ahead, at * row_size, U * row_step);
        for _ in 1..U {
            if at + lanes <= len {
                step_at!(total, at);
                at += lanes;
            }
        }
        let left = len % lanes;
        if left > 0 {
            let a = v.tail(&query[..len * query_size], left * query_size);
            for n in 0..N {
                total[n].step(v, n == 0, a, v.tail(rows[n], left * row_size));
            }
        }
    }
    total
}

#[inline(always)]
fn merged<V: Simd, O: Operands, M: MeasureType, const N: usize>(
    v: V,
    mut sums: [Sums<V, O, M>; N],
    others: [Sums<V, O, M>; N],
) -> [Sums<V, O, M>; N] {
    for (sums, other) in sums.iter_mut().zip(others) {
        sums.merge(v, other);
    }
    sums
}

#[inline(always)]
fn load_ahead<const N: usize>(rows: [&[u8]; N], ahead: Option<usize>, start: usize, len: usize) {
    let Some(ahead) = ahead else { return };
    for row in rows {
        for line in 0..len.div_ceil(CACHE_LINE) {
            prefetch_far(row.as_ptr().wrapping_add(ahead + start + line * CACHE_LINE));
        }
    }
}

#[inline(always)]
pub(super) fn pair<V: Simd, O: Operands, M: MeasureType>(v: V, a: &[u8], b: &[u8]) -> f32 {
    if const { O::INTEGER && V::IS_PORTABLE } {
        let [main, query, row] = plain::sums(M::MEASURE, O::SIGNED, a, b).map(Sums::<V, O, M>::whole);
        return Sums::<V, O, M>::finish([main], query, [row])[0];
    }
    // With the odd cases gone, the rest needs no call and so no stack frame.
    let len = a.len() / size_of::<O::Query>();
    let too_short = !V::MASKS_LOADS && len * size_of::<O::Query>() < size_of::<O::RawQuery<V>>();
    if too_short || b.len() < len * size_of::<O::Row>() {
        return reference::<O, M>(a, b);
    }
    // A float sum has a long latency, so it needs more of them to overlap. But without a fused multiply-add, four of each
    // of cosine's three sums leave no registers for the products.
    let needs_few = O::INTEGER || (V::IS_PORTABLE && M::MEASURE == Measure::Cosine);
    let [sums] =
        if needs_few { fold::<V, O, M, 1, 2>(v, a, [b], None) } else { fold::<V, O, M, 1, 4>(v, a, [b], None) };
    let [main, query, row] = sums.parts(v, sums);
    let [main, query, row, _] = match M::MEASURE {
        Measure::Cosine | Measure::Jaccard => Sums::<V, O, M>::totals(v, [main, query, row, row]),
        _ if O::INTEGER && len <= LONGEST_SIGNED_SUM => [v.total_i32(main) as f32; 4],
        _ => [Sums::<V, O, M>::total(v, main); 4],
    };
    Sums::<V, O, M>::finish([main], query, [row])[0]
}

/// `pair`, with its sums and its result in `f64`.
#[inline(always)]
pub(super) fn pair_f64<V: Simd, M: MeasureType>(v: V, a: &[f64], b: &[f64]) -> f64 {
    let [sums] = fold::<V, Doubles, M, 1, 4>(v, cast_slice(a), [cast_slice(b)], None);
    let total = |reg: V::Reg| cast_slice::<_, f64>(&[reg]).iter().sum::<f64>();
    let [main, query, row] = sums.parts(v, sums);
    match M::MEASURE {
        Measure::InnerProduct => -total(main),
        Measure::Cosine => scalar::cosine(total(main), total(query), total(row)),
        _ => total(main),
    }
}

#[inline(never)]
pub(super) fn reference<O: Operands, M: MeasureType>(a: &[u8], b: &[u8]) -> f32 {
    scalar::between::<O::Query, O::Row>(M::MEASURE, cast_slice(a), cast_slice(b))
}

/// Given four rows at once, the compiler vectorises across them and not along them, at half the speed.
#[inline(never)]
fn pair_apart<V: Simd, O: Operands, M: MeasureType>(v: V, a: &[u8], b: &[u8]) -> f32 {
    pair::<V, O, M>(v, a, b)
}

/// Four rows at a time share each load of the query and one horizontal sum.
#[inline(always)]
fn four<V: Simd, O: Operands, M: MeasureType>(v: V, query: &[u8], rows: [&[u8]; 4], ahead: Option<usize>) -> [f32; 4] {
    if const { V::IS_PORTABLE } {
        return rows.map(|row| pair_apart::<V, O, M>(v, query, row));
    }
    let sums = if O::INTEGER || M::MEASURE == Measure::Cosine {
        fold::<V, O, M, 4, 1>(v, query, rows, ahead)
    } else {
        fold::<V, O, M, 4, 2>(v, query, rows, ahead)
    };
    let [a, b, c, d] =
        [sums[0].parts(v, sums[0]), sums[1].parts(v, sums[0]), sums[2].parts(v, sums[0]), sums[3].parts(v, sums[0])];
    Sums::<V, O, M>::finish(
        Sums::<V, O, M>::totals(v, [a[0], b[0], c[0], d[0]]),
        Sums::<V, O, M>::total(v, a[1]),
        Sums::<V, O, M>::totals(v, [a[2], b[2], c[2], d[2]]),
    )
}

#[inline(always)]
pub(super) fn many<V: Simd, O: Operands, M: MeasureType>(v: V, query: &[u8], rows: Gather, out: &mut [f32]) {
    let row_len = query.len() / size_of::<O::Query>() * size_of::<O::Row>();
    by_fours(
        rows.ids,
        out,
        #[inline(always)]
        |done, ids| {
            rows.prefetch_ahead(done, 4);
            four::<V, O, M>(v, query, rows.four(ids, row_len), None)
        },
    );
    rows.prefetch_ahead(rows.ids.len().next_multiple_of(4), usize::MAX);
}

/// Four neighbouring rows, read side by side, are no sequence that the hardware loads ahead of. So where there is time
/// for prefetches it is told, and elsewhere each of the four comes from its own quarter of the rows.
#[inline(always)]
pub(super) fn reads_by_quarters<V: Simd>(_: V, row_len: usize) -> bool {
    /// Four shorter rows lie so close together that they pass for one sequence.
    const SHORTEST: usize = 256;
    !V::LOADS_LINES && row_len >= SHORTEST
}

/// Scores rows that lie end to end.
#[inline(always)]
pub(super) fn scan<V: Simd, O: Operands, M: MeasureType>(v: V, query: &[u8], rows: &[u8], out: &mut [f32]) {
    /// About what memory delivers while one load is under way. Less leaves it idle.
    const LEAST_AHEAD: usize = 4096;

    let row_len = query.len() / size_of::<O::Query>() * size_of::<O::Row>();
    let (Some(last), Some(last_start)) = (out.len().checked_sub(1), rows.len().checked_sub(row_len)) else { return };
    match (M::MEASURE, row_len) {
        (Measure::Hamming, 8) => return short_hamming::<8>(query, rows, out),
        (Measure::Hamming, 16) => return short_hamming::<16>(query, rows, out),
        (Measure::Hamming, 32) => return short_hamming::<32>(query, rows, out),
        _ => {}
    }
    let row = |at: usize| &rows[last_start.min(at * row_len)..][..row_len];
    let groups = out.len().div_ceil(4);
    let ahead = V::LOADS_LINES.then_some(LEAST_AHEAD.max(4 * row_len));
    let (step, apart) = if reads_by_quarters(v, row_len) { (1, groups) } else { (4, 1) };
    for group in 0..groups {
        // Past the end the last row repeats.
        let [a, b, c, d] = [0, 1, 2, 3].map(|part| last.min(group * step + part * apart));
        [out[a], out[b], out[c], out[d]] = four::<V, O, M>(v, query, [row(a), row(b), row(c), row(d)], ahead);
    }
}

/// Codes of 64, 128 and 256 bits are the commonest, and counting a few whole words beats a sum across lanes.
#[inline(always)]
fn short_hamming<const BYTES: usize>(query: &[u8], rows: &[u8], out: &mut [f32]) {
    let query = query[..BYTES].as_chunks().0;
    for (out, row) in out.iter_mut().zip(rows.as_chunks::<BYTES>().0) {
        let words = query.iter().zip(row.as_chunks().0).map(|(&a, &b)| u64::from_ne_bytes(a) ^ u64::from_ne_bytes(b));
        *out = words.map(u64::count_ones).sum::<u32>() as i32 as f32;
    }
}
