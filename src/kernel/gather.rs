//! Rows picked from a block of bytes.

use super::{CACHE_LINE, prefetch};

/// Past this much of a row, the hardware follows by itself.
const MOST_PREFETCHED: usize = 16 * CACHE_LINE;

/// The rows in `ids`.
#[derive(Clone, Copy)]
pub(crate) struct Gather<'a> {
    pub bytes: &'a [u8],
    pub stride: usize,
    pub ids: &'a [u32],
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
    pub fn new(bytes: &'a [u8], stride: usize, ids: &'a [u32]) -> Self {
        Self { bytes, stride, ids, ahead: &[] }
    }

    #[inline(always)]
    pub(super) fn row(&self, at: usize) -> &'a [u8] {
        &self.bytes[self.ids[at] as usize * self.stride..][..self.stride]
    }

    /// The first `len` bytes of the rows that `four_of` picks. One past the last row reads the last row.
    #[inline(always)]
    pub(super) fn four(&self, first: usize, len: usize) -> [&'a [u8]; 4] {
        let last_start = self.bytes.len().checked_sub(len).expect("there is a row");
        let row = |id: u32| &self.bytes[last_start.min(id as usize * self.stride)..][..len];
        let [a, b, c, d] = four_of(self.ids, first).unwrap_or_default();
        [row(a), row(b), row(c), row(d)]
    }

    /// Starts loading four of the rows ahead, if any are left.
    #[inline(always)]
    pub(super) fn prefetch_four(&self, first: usize) {
        if first < self.ahead.len() {
            self.prefetch_together(four_of(self.ahead, first).unwrap_or_default());
        }
    }

    /// Starts loading all the rows.
    #[inline(always)]
    pub fn prefetch(&self) {
        for first in (0..self.ids.len()).step_by(4) {
            self.prefetch_together(four_of(self.ids, first).unwrap_or_default());
        }
    }

    #[inline(always)]
    fn prefetch_together(&self, ids: [u32; 4]) {
        let mut offset = 0;
        while offset < self.stride.min(MOST_PREFETCHED) {
            let line = self.bytes.as_ptr().wrapping_add(offset);
            ids.iter().for_each(|&id| prefetch(line.wrapping_add(id as usize * self.stride)));
            offset += CACHE_LINE;
        }
    }
}
