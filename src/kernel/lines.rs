//! Memory that starts on a cache line, so that no load straddles two.

use super::{CACHE_LINE, LANES};
use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

/// One cache line.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Line(pub [u32; LANES]);

/// Whole cache lines, read as any plain type.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Lines(pub Vec<Line>);

impl Lines {
    /// Makes room for `len` values, and returns them. Those that it adds are zero.
    #[inline]
    pub fn resize<T: Pod>(&mut self, len: usize) -> &mut [T] {
        self.0.resize((len * size_of::<T>()).div_ceil(CACHE_LINE), Line::zeroed());
        &mut cast_slice_mut(&mut self.0)[..len]
    }

    /// All the values, up to the end of the last line.
    #[inline(always)]
    pub fn get<T: Pod>(&self) -> &[T] {
        cast_slice(&self.0)
    }
}
