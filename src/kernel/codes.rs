//! Dot products between a query of signed bytes and rows of compact codes.
//!
//! Rows are whole cache lines. A 7-bit row holds one code per byte. A 4-bit row of `n` bytes holds
//! code `i` in the low nibble of byte `i`, and code `n + i` in its high nibble.
#![allow(unsafe_code)]

use super::fold::store_four;
use super::gather::four_of;
use super::simd::Simd;
use super::{CACHE_LINE, Gather, prefetch};
use bytemuck::pod_read_unaligned as read;

/// Turns dot products into scores, with figures that are kept beside the rows.
pub(crate) trait Rescale: Copy {
    fn prefetch(self, id: u32);
    fn finish(self, ids: [u32; 4], dots: [f32; 4]) -> [f32; 4];
}

/// Leaves the dot products as they are.
impl Rescale for () {
    #[inline(always)]
    fn prefetch(self, _: u32) {}

    #[inline(always)]
    fn finish(self, _: [u32; 4], dots: [f32; 4]) -> [f32; 4] {
        dots
    }
}

/// An id past the last row reads the last row.
#[inline(always)]
pub(super) fn dots<V: Simd, const NIBBLES: bool>(
    v: V,
    query: &[u8],
    rows: Gather,
    rescale: impl Rescale,
    out: &mut [f32],
) {
    // With a constant length, the loops unroll and the query stays in registers.
    match rows.stride / CACHE_LINE {
        1 => dots_of::<V, NIBBLES>(v, 1, query, rows, rescale, out),
        2 => dots_of::<V, NIBBLES>(v, 2, query, rows, rescale, out),
        3 => dots_of::<V, NIBBLES>(v, 3, query, rows, rescale, out),
        lines => dots_of::<V, NIBBLES>(v, lines, query, rows, rescale, out),
    }
}

#[inline(always)]
fn dots_of<V: Simd, const NIBBLES: bool>(
    v: V,
    lines: usize,
    query: &[u8],
    rows: Gather,
    rescale: impl Rescale,
    out: &mut [f32],
) {
    let (query, all) = (query.as_chunks::<CACHE_LINE>().0, rows.bytes.as_chunks::<CACHE_LINE>().0);
    let (low, high) = (&query[..lines], &query[if NIBBLES { lines } else { 0 }..][..lines]);
    let (ids, Some(last_start)) = (rows.ids, all.len().checked_sub(lines)) else { return };
    let start_of = |id: u32| all.as_ptr().wrapping_add(id as usize * lines);
    let mut first = 0;
    while first < ids.len().min(out.len()) {
        let four = four_of(ids, first).unwrap_or_default();
        let ahead = four_of(rows.ahead, first).unwrap_or(four);
        let mut sums = [v.splat(0); 4];
        for line in 0..lines {
            for (sum, (id, ahead)) in sums.iter_mut().zip(four.into_iter().zip(ahead)) {
                prefetch(start_of(ahead).wrapping_add(line));
                // SAFETY: `line < lines`, and `last_start + lines` is the length.
                let row = unsafe { all.get_unchecked(last_start.min(id as usize * lines) + line) };
                for at in (0..CACHE_LINE / size_of::<V::Reg>()).map(|part| part * size_of::<V::Reg>()) {
                    let part = at..at + size_of::<V::Reg>();
                    let (codes, low, high) =
                        (read(&row[part.clone()]), read(&low[line][part.clone()]), read(&high[line][part]));
                    *sum = if NIBBLES {
                        v.add_nibble_products(*sum, codes, low, high)
                    } else {
                        v.add_u7_products(*sum, codes, low)
                    };
                }
            }
        }
        for id in ahead {
            rescale.prefetch(id);
        }
        let [a, b, c, d] = v.totals_i32(sums);
        store_four(rescale.finish(four, [a as f32, b as f32, c as f32, d as f32]), &mut out[first..]);
        first += 4;
    }
    for &id in rows.ahead.get(first..).unwrap_or_default() {
        (0..lines).for_each(|line| prefetch(start_of(id).wrapping_add(line)));
        rescale.prefetch(id);
    }
}
