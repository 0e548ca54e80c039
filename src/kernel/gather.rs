//! Rows picked from a block of bytes.

use super::{CACHE_LINE, prefetch};

/// The rows in `ids`, or without ids the first few.
#[derive(Clone, Copy)]
pub(crate) struct Gather<'a> {
    pub bytes: &'a [u8],
    pub stride: usize,
    pub ids: Option<&'a [u32]>,
    /// Rows that a kernel starts to load as it goes. A burst of prefetches would stall it; spread out, they do not.
    pub ahead: &'a [u32],
}

/// Four of `ids` from `first` on. Past the end the last one repeats, which costs less than a second loop.
#[inline(always)]
pub(super) fn four_of(ids: &[u32], first: usize) -> Option<[u32; 4]> {
    if let Some(&four) = ids.get(first..).and_then(<[u32]>::first_chunk) {
        return Some(four);
    }
    let last = ids.len().checked_sub(1)?;
    Some([ids[last.min(first)], ids[last.min(first + 1)], ids[last.min(first + 2)], ids[last.min(first + 3)]])
}

impl<'a> Gather<'a> {
    pub fn new(bytes: &'a [u8], stride: usize, ids: Option<&'a [u32]>) -> Self {
        Self { bytes, stride, ids, ahead: &[] }
    }

    #[inline(always)]
    pub(super) fn row(&self, at: usize) -> &'a [u8] {
        let id = self.ids.map_or(at, |ids| ids[at] as usize);
        &self.bytes[id * self.stride..][..self.stride]
    }

    /// Four of `count` rows, with the last repeated as in `four_of`.
    #[inline(always)]
    pub(super) fn four(&self, first: usize, count: usize) -> [&'a [u8]; 4] {
        let last = count - 1;
        [self.row(first), self.row(last.min(first + 1)), self.row(last.min(first + 2)), self.row(last.min(first + 3))]
    }

    /// Starts loading some rows. Past a long row's first lines the hardware follows by itself.
    #[inline(always)]
    pub fn prefetch(&self, ids: &[u32]) {
        for &id in ids {
            let row = self.bytes.as_ptr().wrapping_add(id as usize * self.stride);
            prefetch(row);
            let mut offset = CACHE_LINE;
            while offset < self.stride.min(16 * CACHE_LINE) {
                prefetch(row.wrapping_add(offset));
                offset += CACHE_LINE;
            }
        }
    }
}
