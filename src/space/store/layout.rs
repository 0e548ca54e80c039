//! Where the bits of a row's codes lie.
//!
//! A code is cut into planes, highest bits first. A walk reads only the first plane, which is the row's *coarse* part. All
//! are read for the few rows that may be results.
//!
//! ```text
//! | first plane | its scale | own term | the other planes | fifth bits | scale | length, under cosine |
//! ```
//!
//! Codes of 4 bits have a fifth for 128 of their coordinates, which says in which half of its step a value lies. Those 16
//! bytes spare a tenth of the misses at 384 dimensions.

use super::kernel::codes::Plane;
use super::kernel::codes::rounding::dot;
use bytemuck::{bytes_of, pod_read_unaligned as read};

const MOST_FIFTHS: usize = 128;
const FACTOR: usize = size_of::<f32>();
/// A code of 4 bits counts in quarters of its step, so that a *level* holds it with its fifth bit, or without.
pub(super) const QUARTERS: u8 = 4;

#[derive(Debug)]
pub(super) struct Layout {
    pub width: usize,
    /// Each with how far up its bits lie in a level.
    pub planes: Vec<(Plane, u32)>,
    /// The coordinates that have a fifth bit.
    pub fifths: usize,
    /// The level that would stand for zero.
    pub zero: f32,
    /// Where the scale of the whole codes is.
    end: usize,
    has_length: bool,
}

/// What a row holds besides its codes.
#[derive(Clone, Copy)]
pub(super) struct Factors {
    /// What one level stands for.
    pub scale: f32,
    pub term: f32,
    /// The vector's own, under cosine. Otherwise it is 1.
    pub length: f32,
}

impl Layout {
    /// `width` is a multiple of 32, `bits` 4 or 8, and `coarse_bits` 1 or 4.
    pub fn new(width: usize, bits: usize, coarse_bits: usize, has_length: bool) -> Self {
        let (fifths, zero) = if bits == 4 { (MOST_FIFTHS.min(width), 32.0) } else { (0, 127.5) };
        let (mut planes, mut taken, mut end) = (Vec::new(), 0, 0);
        // Each further plane has as many bits as all before it.
        while taken < bits {
            let plane = Plane { start: end, bytes: width * taken.max(coarse_bits) / 8, bits: taken.max(coarse_bits) };
            end += plane.bytes + if taken == 0 { 2 * FACTOR } else { 0 };
            taken += plane.bits;
            planes.push((plane, (bits - taken) as u32 + if fifths > 0 { QUARTERS.ilog2() } else { 0 }));
        }
        planes.extend((fifths > 0).then_some((Plane { start: end, bytes: fifths / 8, bits: 1 }, 1)));
        Self { width, planes, fifths, zero, end: end + fifths / 8, has_length }
    }

    pub fn stride(&self) -> usize {
        self.end + FACTOR * (1 + usize::from(self.has_length))
    }

    #[inline(always)]
    pub fn coarse(&self) -> Plane {
        self.planes[0].0
    }

    /// The coarse code that would stand for zero.
    #[inline(always)]
    pub fn coarse_zero(&self) -> f32 {
        ((1 << self.coarse().bits) - 1) as f32 / 2.0
    }

    /// What a level has besides the bits of its planes: at the coordinates that have a fifth bit, and at the others.
    pub fn rest_of_a_level(&self) -> [u8; 2] {
        if self.fifths > 0 { [1, 2] } else { [0; 2] }
    }

    #[inline(always)]
    pub fn factors(&self, row: &[u8]) -> Factors {
        let factor = |at: usize| read(&row[at..][..FACTOR]);
        let length = if self.has_length { factor(self.end + FACTOR) } else { 1.0 };
        Factors { scale: factor(self.end), term: factor(self.coarse().bytes + FACTOR), length }
    }

    /// `row` is all zeros so far.
    #[inline(always)]
    pub fn pack(&self, levels: &[u8], Factors { scale, term, length }: Factors, row: &mut [u8]) {
        for &(Plane { start, bytes, bits }, shift) in &self.planes {
            for (field, levels) in levels.chunks(bytes).take(8 / bits).enumerate() {
                for (byte, level) in row[start..].iter_mut().zip(levels) {
                    *byte |= (level >> shift & ((1 << bits) - 1)) << (field * bits);
                }
            }
        }
        // As for all codes, this scale leaves the error at a right angle to the vector.
        let whole = Vec::from_iter(levels.iter().map(|&level| f32::from(level) - self.zero));
        let coarse =
            Vec::from_iter(levels.iter().map(|level| f32::from(level >> self.planes[0].1) - self.coarse_zero()));
        let coarse_scale = scale * (dot(&whole, &whole) / dot(&whole, &coarse));
        row[self.coarse().bytes..][..2 * FACTOR].copy_from_slice(bytes_of(&[coarse_scale, term]));
        row[self.end..].copy_from_slice(&bytes_of(&[scale, length])[..self.stride() - self.end]);
    }

    /// `levels` has the width.
    #[inline(always)]
    pub fn unpack(&self, row: &[u8], levels: &mut [u8]) {
        let ([with_fifths, without], (first, others)) = (self.rest_of_a_level(), levels.split_at_mut(self.fifths));
        first.fill(with_fifths);
        others.fill(without);
        for &(Plane { start, bytes, bits }, shift) in &self.planes {
            for (field, levels) in levels.chunks_mut(bytes).take(8 / bits).enumerate() {
                for (level, byte) in levels.iter_mut().zip(&row[start..]) {
                    *level |= (byte >> (field * bits) & ((1 << bits) - 1)) << shift;
                }
            }
        }
    }
}

/// Saved files depend on it.
#[test]
fn each_bit_lies_where_the_format_says() {
    // The code 0b1001 and a set fifth bit, at coordinate 37 of 160. Every other bit is clear.
    let mut levels = Vec::from_iter((0..160).map(|at| if at < 128 { 1 } else { 2 }));
    levels[37] = 0b1001 * QUARTERS + 3;
    let set_bytes = [(1, vec![(17, 0b10), (85, 0b01), (93, 0b100)]), (4, vec![(37, 0b1001), (93, 0b100)])];
    for (coarse_bits, expected) in set_bytes {
        let layout = Layout::new(160, 4, coarse_bits, false);
        let mut row = vec![0; layout.stride()];
        layout.pack(&levels, Factors { scale: 0.0, term: 0.0, length: 1.0 }, &mut row);
        assert_eq!((row.len(), Vec::from_iter((0..).zip(row).filter(|&(_, byte)| byte != 0))), (108, expected));
    }
}
