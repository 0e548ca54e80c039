//! A query as signed bytes, laid out to meet rows of codes.
//!
//! ```text
//! row:  | codes | zeros | scale: f32 | own term: f32 |
//! ```

use super::super::{CACHE_LINE, Cpu, FirstFactor, Gather, Lines, Simd, with_simd};
use super::dots::{Rescale, dots};
use super::rounding::{Bits, round_to_bytes};

/// A score is `constant + term_weight · the row's own term + weight · the row's scale · the product with its codes`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Affine {
    pub constant: f32,
    pub term_weight: f32,
    pub weight: f32,
}

impl Affine {
    #[inline(always)]
    pub fn score(self, [scale, term]: [f32; 2], product: f32) -> f32 {
        self.constant + self.term_weight * term + self.weight * scale * product
    }
}

/// Reusable room for one query.
#[derive(Clone, Debug, Default)]
pub(crate) struct CodeQuery {
    /// The signed bytes, each where the kernel meets its code, and zeros against the rest of a row.
    spread: Lines,
    affine: Affine,
    /// The sum of the bytes.
    sum: f32,
    /// What one of them stands for.
    pub step: f32,
}

impl CodeQuery {
    /// Overwrites `values`, the rotated query. They are zero past the first `width`.
    #[inline(always)]
    pub fn set(&mut self, bits: Bits, width: usize, values: &mut [f32], affine: Affine) {
        let (code_bytes, stride) = (bits.code_bytes(width), bits.code_bytes(width).next_multiple_of(CACHE_LINE));
        let spread = self.spread.resize::<u8>(stride * bits.per_byte());
        self.step = round_to_bytes(values, spread.chunks_mut(stride), code_bytes);
        self.sum = spread.iter().map(|&byte| i32::from(byte as i8)).sum::<i32>() as f32;
        self.affine = Affine { weight: affine.weight * self.step, ..affine };
    }

    /// `bits` are those that it was set for.
    #[inline(always)]
    pub fn score(&self, cpu: Cpu, bits: Bits, rows: Gather, out: &mut [f32]) {
        match bits {
            Bits::Four => self.score_nibbles(cpu, rows, out),
            Bits::Seven => self.score_sevens(cpu, rows, out),
            Bits::Eight => self.score_bytes(cpu, rows, out),
        }
    }

    // Functions of their own, so that each loop is compiled once however many callers there are.

    #[inline]
    fn score_nibbles(&self, cpu: Cpu, rows: Gather, out: &mut [f32]) {
        with_simd!(cpu, Bytes, |v| self.score_as(v, Bits::Four, rows, out));
    }

    #[inline]
    fn score_sevens(&self, cpu: Cpu, rows: Gather, out: &mut [f32]) {
        with_simd!(cpu, Bytes, |v| self.score_as(v, Bits::Seven, rows, out));
    }

    #[inline]
    fn score_bytes(&self, cpu: Cpu, rows: Gather, out: &mut [f32]) {
        with_simd!(cpu, Bytes, |v| self.score_as(v, Bits::Eight, rows, out));
    }

    #[inline(always)]
    fn score_as<V: Simd>(&self, v: V, bits: Bits, rows: Gather, out: &mut [f32]) {
        let shift = if bits == Bits::Eight && V::FIRST_FACTOR != FirstFactor::Unsigned { 128.0 } else { 0.0 };
        let rescale = FromZero { affine: self.affine, offset: (bits.zero() - shift) * self.sum };
        dots(v, bits, self.spread.get(), rows, rescale, out);
    }
}

/// Makes a score of a product with codes that count from zero.
#[derive(Clone, Copy)]
pub(crate) struct FromZero {
    pub affine: Affine,
    /// What the codes' zero adds to a product.
    pub offset: f32,
}

impl Rescale for FromZero {
    #[inline(always)]
    fn finish(self, factors: [[f32; 2]; 4], mut dots: [f32; 4]) -> [f32; 4] {
        for at in 0..4 {
            dots[at] = self.affine.score(factors[at], dots[at] - self.offset);
        }
        dots
    }
}
