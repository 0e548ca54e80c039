//! Dot products between a query of signed bytes and rows of compact codes.
//!
//! A row's codes are a multiple of 64 bytes, and fewer than 64 more may follow. With 7 or 8 bits a byte holds one code.
//! Against a 4-bit row of `n` bytes, byte `i` of the query meets the low nibble of byte `i`, and byte `n + i` its high
//! nibble, so the codes need no shuffle. A row may hold anything where the query is 0.
#![allow(unsafe_code)]

use super::super::{CACHE_LINE, Cpu, FirstFactor, Gather, Simd, by_fours, with_simd};
use super::Bits;
use bytemuck::pod_read_unaligned as read;

/// Turns dot products into scores, with the two numbers that each row ends in.
pub(crate) trait Rescale: Copy {
    fn finish(self, factors: [[f32; 2]; 4], dots: [f32; 4]) -> [f32; 4];
}

/// Leaves the dot products as they are.
impl Rescale for () {
    #[inline(always)]
    fn finish(self, _: [[f32; 2]; 4], dots: [f32; 4]) -> [f32; 4] {
        dots
    }
}

impl Cpu {
    /// The plain products of signed bytes with rows of 7-bit codes.
    #[inline]
    pub fn code_dots(self, query: &[u8], rows: Gather, out: &mut [f32]) {
        with_simd!(self, Bytes, |v| dots(v, Bits::Seven, query, rows, (), out));
    }
}

/// `bits` is a constant wherever this is inlined. Where the back end does not multiply unsigned bytes, 8-bit codes count
/// from −128. An id past the last row reads the last row.
#[inline(always)]
pub(crate) fn dots<V: Simd>(v: V, bits: Bits, query: &[u8], rows: Gather, rescale: impl Rescale, out: &mut [f32]) {
    // With a constant length, the loops unroll and the query stays in registers.
    match rows.stride / CACHE_LINE {
        1 => dots_of(v, bits, 1, query, rows, rescale, out),
        2 => dots_of(v, bits, 2, query, rows, rescale, out),
        lines => dots_of(v, bits, lines, query, rows, rescale, out),
    }
}

#[inline(always)]
fn dots_of<V: Simd>(
    v: V,
    bits: Bits,
    lines: usize,
    query: &[u8],
    rows: Gather,
    rescale: impl Rescale,
    out: &mut [f32],
) {
    let query = query.as_chunks::<CACHE_LINE>().0;
    let (low, high) = (&query[..lines], &query[if bits == Bits::Four { lines } else { 0 }..][..lines]);
    assert!(lines > 0 && lines * CACHE_LINE <= rows.stride);
    if rows.has_no_rows() {
        return;
    }
    by_fours(
        rows.ids,
        out,
        #[inline(always)]
        |done, ids| {
            rows.prefetch_ahead(done, 4);
            let (mut sums, mut factors, [a, b, c, d]) =
                ([[v.splat(0); 2]; 4], [[0.0; 2]; 4], rows.four(ids, rows.stride));
            let starts = [a.as_ptr(), b.as_ptr(), c.as_ptr(), d.as_ptr()];
            for at in 0..4 {
                // SAFETY: a whole row follows the start, and it is longer than its factors.
                factors[at] = unsafe { starts[at].add(rows.stride).cast::<[f32; 2]>().sub(1).read_unaligned() };
            }
            for line in 0..lines {
                for at in 0..4 {
                    // SAFETY: a whole row follows the start, and it is at least `lines` long.
                    let codes = unsafe { &*starts[at].cast::<Line>().add(line) };
                    sums[at] = add_line(v, bits, sums[at], codes, &low[line], &high[line]);
                }
            }
            let mut joined = [v.splat(0); 4];
            for at in 0..4 {
                joined[at] = if bits == Bits::Four { v.nibble_sum(sums[at]) } else { sums[at][0] };
            }
            let [a, b, c, d] = v.totals_i32(joined);
            rescale.finish(factors, [a as f32, b as f32, c as f32, d as f32])
        },
    );
    rows.prefetch_ahead(rows.ids.len().next_multiple_of(4), usize::MAX);
}

type Line = [u8; CACHE_LINE];

/// Only nibbles have a use for the second sum.
#[inline(always)]
fn add_line<V: Simd>(v: V, bits: Bits, mut sums: [V::Reg; 2], row: &Line, low: &Line, high: &Line) -> [V::Reg; 2] {
    for at in (0..CACHE_LINE / size_of::<V::Reg>()).map(|part| part * size_of::<V::Reg>()) {
        let part = at..at + size_of::<V::Reg>();
        let (codes, low, high) = (read(&row[part.clone()]), read(&low[part.clone()]), read(&high[part]));
        match bits {
            Bits::Four => sums = v.add_nibble_products(sums, codes, [low, high]),
            Bits::Eight if V::FIRST_FACTOR != FirstFactor::Unsigned => {
                sums[0] = v.add_i8_products(sums[0], v.flip_signs(codes), low);
            }
            Bits::Seven | Bits::Eight => sums[0] = v.add_byte_products(sums[0], codes, low),
        }
    }
    sums
}
