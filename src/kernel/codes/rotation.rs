//! A random rotation, which gives every coordinate a like share of a vector, whatever the data.
//!
//! It flips signs at random, and then takes sums and differences as a Walsh–Hadamard transform does. That costs
//! n·log n additions, where a dense matrix costs n² multiplications.

use super::super::mix;

#[derive(Clone, Debug)]
pub(crate) struct Rotation {
    /// One for each coordinate, with the size that keeps lengths through the passes.
    signs: Vec<f32>,
}

impl Rotation {
    /// `width` is even.
    pub fn new(width: usize, seed: u64) -> Self {
        let size = 0.5f32.powi(passes(width) as i32).sqrt();
        Self { signs: (0..width as u64).map(|at| if mix(seed, at) & 1 == 0 { size } else { -size }).collect() }
    }

    #[inline(always)]
    pub fn width(&self) -> usize {
        self.signs.len()
    }

    /// Cuts `vector` to the width or pads it with zeros, and rotates it into `out`.
    ///
    /// All passes have one shape, which makes each a rotation for any even width, and not only for a power of two.
    #[inline(always)]
    pub fn apply(&self, vector: &[f32], out: &mut Vec<f32>, spare: &mut Vec<f32>) {
        out.clear();
        out.extend(vector.iter().zip(&self.signs).map(|(value, sign)| value * sign));
        out.resize(self.width(), 0.0);
        spare.resize(self.width(), 0.0);
        for _ in 0..passes(self.width()) {
            let (low, high) = out.split_at(out.len() / 2);
            for ((pair, a), b) in spare.as_chunks_mut().0.iter_mut().zip(low).zip(high) {
                *pair = [a + b, a - b];
            }
            std::mem::swap(out, spare);
        }
    }

    /// Rotates a vector of the width back, in place.
    #[inline(always)]
    pub fn undo(&self, vector: &mut Vec<f32>, spare: &mut Vec<f32>) {
        spare.resize(self.width(), 0.0);
        for _ in 0..passes(self.width()) {
            let (low, high) = spare.split_at_mut(vector.len() / 2);
            for (([a, b], low), high) in vector.as_chunks().0.iter().zip(low).zip(high) {
                (*low, *high) = (a + b, a - b);
            }
            std::mem::swap(vector, spare);
        }
        vector.iter_mut().zip(&self.signs).for_each(|(value, sign)| *value *= sign);
    }
}

fn passes(width: usize) -> u32 {
    width.next_power_of_two().ilog2()
}
