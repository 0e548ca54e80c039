//! Rounds vectors to small integers.
//!
//! Each vector gets the scale that leaves its rounding error at a right angle to it, as in RaBitQ (Gao and
//! Long, 2024). The error of an estimated distance then shrinks with the distance itself.

use super::super::CACHE_LINE;

/// A row of codes ends in two `f32`, so that a score reads nothing else.
pub(crate) const FACTOR_BYTES: usize = 8;

/// The best uniform step for sixteen levels of a normal variable, in standard deviations.
const GAUSSIAN_STEP: f32 = 0.335;
/// Twice as many would lower the error by under 1%.
const STEPS_TRIED: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Bits {
    Four,
    /// Stored in a byte. The spare bit lets x86 multiply bytes without saturating.
    Seven,
    Eight,
}

impl Bits {
    /// The code that would stand for zero. It lies between the middle two.
    #[inline(always)]
    pub fn zero(self) -> f32 {
        match self {
            Self::Four => 7.5,
            Self::Seven => 63.5,
            Self::Eight => 127.5,
        }
    }

    #[inline(always)]
    pub fn per_byte(self) -> usize {
        if self == Self::Four { 2 } else { 1 }
    }

    /// Bytes for the codes of so many coordinates.
    #[inline(always)]
    pub fn code_bytes(self, width: usize) -> usize {
        width >> usize::from(self == Self::Four)
    }

    /// Bytes in a row with its factors. That is whole cache lines, unless the codes alone fill theirs.
    #[inline(always)]
    pub fn stride(self, width: usize) -> usize {
        self.code_bytes(width).next_multiple_of(CACHE_LINE).max(self.code_bytes(width) + FACTOR_BYTES)
    }

    /// Writes the codes of `values`, which it overwrites, and returns their scale. Any that `out` has no room for are 0.
    #[inline(always)]
    pub fn round(self, values: &mut [f32], out: &mut [u8]) -> f32 {
        let squared_length = dot(values, values);
        self.round_by(self.usual_step(values, squared_length, out.len()), squared_length, values, out)
    }

    /// Like `round` for a unit vector or zero, with the best of several steps. It also returns the length of the error.
    #[inline(always)]
    pub fn round_closely(self, values: &mut [f32], out: &mut [u8]) -> (f32, f32) {
        let squared_length = dot(values, values);
        let (usual, [least, most]) = (self.usual_step(values, squared_length, out.len()), self.tried_steps());
        let mut best = (usual, self.squared_error(usual, squared_length, values));
        for step in (0..STEPS_TRIED).map(|at| usual * (least + (most - least) * at as f32 / STEPS_TRIED as f32)) {
            let error = self.squared_error(step, squared_length, values);
            best = if error < best.1 { (step, error) } else { best };
        }
        (self.round_by(best.0, squared_length, values, out), best.1.max(0.0).sqrt())
    }

    #[inline(always)]
    fn usual_step(self, values: &[f32], squared_length: f32, code_bytes: usize) -> f32 {
        match self {
            Self::Four => GAUSSIAN_STEP * (squared_length / (2 * code_bytes) as f32).sqrt(),
            Self::Seven | Self::Eight => largest(values) / (self.zero() + 0.5),
        }
    }

    /// As shares of the usual one. With many levels it pays to cut off little or nothing.
    fn tried_steps(self) -> [f32; 2] {
        if self == Self::Four { [0.75, 1.3] } else { [0.98, 1.04] }
    }

    /// Of the codes with this step, once they have their scale. It is ‖x‖² · tan² of the angle between them and x.
    #[inline(always)]
    fn squared_error(self, step: f32, squared_length: f32, values: &[f32]) -> f32 {
        if step <= f32::MIN_POSITIVE {
            return 0.0;
        }
        let (zero, mut squares, mut overlaps) = (self.zero(), [0.0; WIDTH_STEP], [0.0; WIDTH_STEP]);
        for chunk in values.as_chunks::<WIDTH_STEP>().0 {
            for (lane, value) in chunk.iter().enumerate() {
                let code = (value * step.recip() + zero).clamp(0.0, 2.0 * zero) + SHIFT - SHIFT;
                let miss = value - step * (code - zero);
                squares[lane] += miss * miss;
                overlaps[lane] += miss * value;
            }
        }
        let along = total(overlaps) / squared_length;
        (total(squares) - along * along * squared_length) / ((1.0 - along) * (1.0 - along))
    }

    #[inline(always)]
    fn round_by(self, step: f32, squared_length: f32, values: &mut [f32], out: &mut [u8]) -> f32 {
        let scale = round(values, squared_length, step, self.zero(), [0.0, 2.0 * self.zero()]);
        let (low, high) = values.split_at(out.len());
        out.iter_mut().zip(low).for_each(|(out, &code)| *out = low_byte(code));
        if self == Self::Four {
            out.iter_mut().zip(high).for_each(|(out, &code)| *out |= low_byte(code) << 4);
        }
        scale
    }
}

/// Overwrites `values`, puts `part_len` of them into each of `parts` as signed bytes before zeros, and returns their scale.
#[inline(always)]
pub(super) fn round_to_bytes<'a>(
    values: &mut [f32],
    parts: impl Iterator<Item = &'a mut [u8]>,
    part_len: usize,
) -> f32 {
    let scale = round(values, dot(values, values), largest(values) / 127.0, 0.0, [-127.0, 127.0]);
    for (part, codes) in parts.zip(values.chunks(part_len)) {
        part.iter_mut().zip(codes).for_each(|(out, &code)| *out = low_byte(code));
        part[part_len..].fill(0);
    }
    scale
}

/// Independent sums, which let a loop over floats vectorise. Every slice here is a multiple of this long.
pub(crate) const WIDTH_STEP: usize = 32;
/// Adding 1.5 · 2²³ rounds a small number, and leaves it in the low bits.
const SHIFT: f32 = 12_582_912.0;

#[inline(always)]
fn low_byte(shifted: f32) -> u8 {
    shifted.to_bits() as u8
}

#[inline(always)]
pub(crate) fn rounded_byte(value: f32) -> u8 {
    low_byte(value + SHIFT)
}

/// Replaces each value by its code plus `SHIFT`, and returns the scale.
#[inline(always)]
fn round(values: &mut [f32], squared_length: f32, step: f32, zero: f32, [low, high]: [f32; 2]) -> f32 {
    let per_step = if step > f32::MIN_POSITIVE { step.recip() } else { 0.0 };
    let mut sums = [0.0; WIDTH_STEP];
    for chunk in values.as_chunks_mut::<WIDTH_STEP>().0 {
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
pub(crate) fn largest(values: &[f32]) -> f32 {
    f32::from_bits(values.iter().map(|value| value.abs().to_bits()).fold(0, u32::max))
}

#[inline(always)]
pub(crate) fn dot(a: &[f32], b: &[f32]) -> f32 {
    let mut sums = [0.0; WIDTH_STEP];
    for (a, b) in a.as_chunks::<WIDTH_STEP>().0.iter().zip(b.as_chunks::<WIDTH_STEP>().0) {
        for lane in 0..WIDTH_STEP {
            sums[lane] += a[lane] * b[lane];
        }
    }
    total(sums)
}

/// Out of line: once inlined, the compiler shapes the loop before it after this sum, in pieces of two lanes.
#[inline(never)]
pub(crate) fn total(sums: [f32; WIDTH_STEP]) -> f32 {
    let eight: [f32; 8] =
        std::array::from_fn(|lane| (sums[lane] + sums[lane + 8]) + (sums[lane + 16] + sums[lane + 24]));
    ((eight[0] + eight[4]) + (eight[2] + eight[6])) + ((eight[1] + eight[5]) + (eight[3] + eight[7]))
}
