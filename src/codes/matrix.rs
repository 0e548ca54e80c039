//! Rounds vectors to small integers, and takes dot products between the results.
//!
//! Each vector gets the scale that leaves its rounding error at a right angle to it, as in RaBitQ (Gao and
//! Long, 2024). The error of an estimated distance then shrinks with the distance itself.

use crate::kernel::CACHE_LINE;
use crate::space::Buffer;

/// The best uniform step for sixteen levels of a normal variable, in standard deviations.
const GAUSSIAN_STEP: f32 = 0.335;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Bits {
    Four,
    /// Stored in a byte. The spare bit lets x86 multiply bytes without saturating.
    Seven,
}

impl Bits {
    /// The code that would stand for zero. It lies between the middle two.
    pub(super) fn zero(self) -> f32 {
        if self == Self::Four { 7.5 } else { 63.5 }
    }

    pub fn per_byte(self) -> usize {
        if self == Self::Four { 2 } else { 1 }
    }

    /// Writes the codes of `values`, which it overwrites, and returns their scale. Any that `out` has no room for are 0.
    #[inline(always)]
    pub(super) fn round(self, values: &mut [f32], out: &mut [u8]) -> f32 {
        let squared_length = dot(values, values);
        let step = match self {
            Self::Four => GAUSSIAN_STEP * (squared_length / (2 * out.len()) as f32).sqrt(),
            Self::Seven => largest(values) / 64.0,
        };
        let scale = round(values, squared_length, step, self.zero(), [0.0, 2.0 * self.zero()]);
        let (low, high) = values.split_at(out.len());
        out.iter_mut().zip(low).for_each(|(out, &code)| *out = low_byte(code));
        if self == Self::Four {
            out.iter_mut().zip(high).for_each(|(out, &code)| *out |= low_byte(code) << 4);
        }
        scale
    }
}

/// Rows of 7-bit codes. Row `i` stands for `factors[i][0] · (codes − zero)`; the second factor is its owner's.
#[derive(Clone, Debug)]
pub(crate) struct CodeMatrix {
    pub stride: usize,
    pub codes: Buffer<u8>,
    pub factors: Buffer<[f32; 2]>,
}

impl CodeMatrix {
    pub fn zeroed(coordinates: usize, rows: usize) -> Self {
        let stride = coordinates.next_multiple_of(CACHE_LINE);
        Self { stride, codes: Buffer::zeroed(rows * stride), factors: Buffer::zeroed(rows) }
    }
}

/// A vector as signed bytes times `scale`.
#[derive(Default)]
pub(super) struct Int8Vector {
    pub bytes: Buffer<u8>,
    pub scale: f32,
    /// The sum of the bytes.
    pub sum: f32,
}

impl Int8Vector {
    /// Overwrites `values`.
    #[inline(always)]
    pub fn set(&mut self, values: &mut [f32]) {
        self.scale = round(values, dot(values, values), largest(values) / 127.0, 0.0, [-127.0, 127.0]);
        self.bytes.resize(values.len());
        self.bytes.iter_mut().zip(values).for_each(|(out, code)| *out = low_byte(*code));
        let mut sum = 0;
        for &byte in &*self.bytes {
            sum += i32::from(byte as i8);
        }
        self.sum = sum as f32;
    }
}

/// Independent sums, which let a loop over floats vectorise. Every slice here is a multiple of this long.
const LANES: usize = 32;
/// Adding 1.5 · 2²³ rounds a small number, and leaves it in the low bits.
const SHIFT: f32 = 12_582_912.0;

#[inline(always)]
fn low_byte(shifted: f32) -> u8 {
    shifted.to_bits() as u8
}

#[inline(always)]
pub(super) fn rounded_byte(value: f32) -> u8 {
    low_byte(value + SHIFT)
}

/// Replaces each value by its code plus `SHIFT`, and returns the scale.
#[inline(always)]
fn round(values: &mut [f32], squared_length: f32, step: f32, zero: f32, [low, high]: [f32; 2]) -> f32 {
    let per_step = if step > f32::MIN_POSITIVE { step.recip() } else { 0.0 };
    let mut sums = [0.0; LANES];
    for chunk in values.as_chunks_mut::<LANES>().0 {
        for (value, sum) in chunk.iter_mut().zip(&mut sums) {
            let shifted = (*value * per_step + zero).clamp(low, high) + SHIFT;
            *sum += *value * (shifted - SHIFT - zero);
            *value = shifted;
        }
    }
    let overlap = total(sums);
    if overlap > 0.0 { squared_length / overlap } else { 0.0 }
}

#[inline(always)]
pub(super) fn largest(values: &[f32]) -> f32 {
    f32::from_bits(values.iter().map(|value| value.abs().to_bits()).fold(0, u32::max))
}

#[inline(always)]
pub(super) fn dot(a: &[f32], b: &[f32]) -> f32 {
    let mut sums = [0.0; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    total(sums)
}

/// Out of line: once inlined, the compiler shapes the loop before it after this sum, in pieces of two lanes.
#[inline(never)]
fn total(sums: [f32; LANES]) -> f32 {
    let eight: [f32; 8] =
        std::array::from_fn(|lane| (sums[lane] + sums[lane + 8]) + (sums[lane + 16] + sums[lane + 24]));
    ((eight[0] + eight[4]) + (eight[2] + eight[6])) + ((eight[1] + eight[5]) + (eight[3] + eight[7]))
}
