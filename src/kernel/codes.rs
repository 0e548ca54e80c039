//! Dot products between a query of signed bytes and rows of compact codes.
//!
//! Rows are whole cache lines. A 7-bit row holds one code per byte. A 4-bit row of `n` bytes holds
//! code `i` in the low nibble of byte `i`, and code `n + i` in its high nibble.

use super::fold::store_four;
use super::simd::Simd;
use super::{CACHE_LINE, Gather};
use bytemuck::pod_read_unaligned as read;

#[inline(always)]
pub(super) fn dots<V: Simd, const NIBBLES: bool>(v: V, query: &[u8], rows: Gather, out: &mut [f32]) {
    let (width, lines) = (size_of::<V::Reg>(), rows.stride / CACHE_LINE);
    let query = query.as_chunks::<CACHE_LINE>().0;
    let (low, high) = (&query[..lines], &query[if NIBBLES { lines } else { 0 }..][..lines]);
    for first in (0..out.len()).step_by(4) {
        let four = rows.four(first, out.len()).map(|row| &row.as_chunks::<CACHE_LINE>().0[..lines]);
        let mut sums = [v.splat(0); 4];
        for line in 0..lines {
            for at in (0..CACHE_LINE).step_by(width) {
                let (low, high) = (read(&low[line][at..at + width]), read(&high[line][at..at + width]));
                for (sum, row) in sums.iter_mut().zip(four) {
                    let codes = read(&row[line][at..at + width]);
                    *sum = match NIBBLES {
                        true => v.add_nibble_products(*sum, codes, low, high),
                        false => v.add_u7_products(*sum, codes, low),
                    };
                }
            }
        }
        let [a, b, c, d] = v.totals_i32(sums);
        store_four([a as f32, b as f32, c as f32, d as f32], &mut out[first..]);
    }
}
