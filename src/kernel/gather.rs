//! Rows picked from a block of bytes.

use super::{CACHE_LINE, prefetch, prefetch_lines};

/// Past this much of a row, the hardware follows by itself.
const MOST_PREFETCHED: usize = 24 * CACHE_LINE;

/// The rows in `ids`.
#[derive(Clone, Copy)]
pub(crate) struct Gather<'a> {
    pub bytes: &'a [u8],
    pub stride: usize,
    pub ids: &'a [u32],
    /// Rows that a kernel starts to load as it goes. A burst of prefetches would stall it; spread out, they do not.
    pub ahead: &'a [u32],
    /// The bytes at the start of a row that a prefetch asks for, at most.
    pub prefetched: usize,
}

/// Calls `score` on the ids four at a time, with the number done so far, and writes what it returns.
///
/// The last four overlap those before, and fewer than four repeat their last. Both cost less than a second loop.
#[inline(always)]
pub(crate) fn by_fours(ids: &[u32], out: &mut [f32], mut score: impl FnMut(usize, [u32; 4]) -> [f32; 4]) {
    let count = ids.len().min(out.len());
    let padded: [u32; 4];
    let mut spare = [0.0; 4];
    let (fours, scores) = match count {
        0 => return,
        1..4 => {
            padded = [ids[0], ids[count / 2], ids[count - 1], ids[count - 1]];
            (&padded[..], &mut spare[..])
        }
        _ => (&ids[..count], &mut out[..count]),
    };
    let mut done = 0;
    while done < count {
        let first = done.min(fours.len() - 4);
        scores[first..][..4]
            .copy_from_slice(&score(done, [fours[first], fours[first + 1], fours[first + 2], fours[first + 3]]));
        done += 4;
    }
    if count < 4 {
        [out[0], out[count / 2], out[count - 1]] = [spare[0], spare[1], spare[2]];
    }
}

impl<'a> Gather<'a> {
    pub fn new(bytes: &'a [u8], stride: usize, ids: &'a [u32]) -> Self {
        Self { bytes, stride, ids, ahead: &[], prefetched: MOST_PREFETCHED }
    }

    #[inline(always)]
    pub(crate) fn row(&self, at: usize) -> &'a [u8] {
        &self.bytes[self.ids[at] as usize * self.stride..][..self.stride]
    }

    /// The first `len` bytes of four rows. One past the last row reads the last row.
    #[inline(always)]
    pub(crate) fn four(&self, [a, b, c, d]: [u32; 4], len: usize) -> [&'a [u8]; 4] {
        let last_start = self.bytes.len().checked_sub(len).expect("there is a row");
        let row = |id: u32| &self.bytes[last_start.min((id as usize).wrapping_mul(self.stride))..][..len];
        [row(a), row(b), row(c), row(d)]
    }

    /// Starts loading up to `count` of the rows ahead, after the first `skipped`.
    #[inline(always)]
    pub(crate) fn prefetch_ahead(&self, skipped: usize, count: usize) {
        if let Some(ahead) = self.ahead.get(skipped..).filter(|ahead| !ahead.is_empty()) {
            Self { ids: &ahead[..count.min(ahead.len())], ..*self }.prefetch();
        }
    }

    /// Starts loading all the rows.
    #[inline(always)]
    pub fn prefetch(&self) {
        let start = |id: u32| self.bytes.as_ptr().wrapping_add((id as usize).wrapping_mul(self.stride));
        let bytes = self.stride.min(self.prefetched);
        if bytes <= 2 * CACHE_LINE {
            for &id in self.ids {
                prefetch(start(id));
                prefetch(start(id).wrapping_add(bytes - 1));
            }
        } else {
            self.ids.iter().for_each(|&id| prefetch_lines(start(id), bytes.div_ceil(CACHE_LINE)));
        }
    }
}
