//! Rows picked from a block of bytes.

use super::{CACHE_LINE, SharedRows, prefetch, prefetch_lines};

/// Past this much of a row, the hardware follows by itself.
const MOST_PREFETCHED: usize = 24 * CACHE_LINE;

/// The rows in `ids`.
#[derive(Clone, Copy)]
pub(crate) struct Gather<'a> {
    /// For shared rows it is empty. So the bounds checks that all rows need are also the test for shared ones.
    pub bytes: &'a [u8],
    pub shared: Option<&'a SharedRows>,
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
        Self { bytes, shared: None, stride, ids, ahead: &[], prefetched: MOST_PREFETCHED }
    }

    pub fn shared(rows: &'a SharedRows, stride: usize, ids: &'a [u32]) -> Self {
        Self { shared: Some(rows), ..Self::new(rows.origin(), stride, ids) }
    }

    /// Whether there is no row to pick.
    #[inline(always)]
    pub(crate) fn has_no_rows(&self) -> bool {
        self.shared.map_or(self.bytes.len() < self.stride, |shared| shared.len() == 0)
    }

    /// The row of the id at this position.
    #[inline(always)]
    pub(crate) fn row(&self, at: usize) -> &'a [u8] {
        self.row_of(self.ids[at])
    }

    #[inline(always)]
    pub(crate) fn row_of(&self, id: u32) -> &'a [u8] {
        self.span(id, self.stride).expect("there is such a row")
    }

    /// `len` bytes from the start of a row. They may run on into later rows, unless those are missing or lie elsewhere.
    #[inline(always)]
    pub(crate) fn span(&self, id: u32, len: usize) -> Option<&'a [u8]> {
        let start = id as usize * self.stride;
        match self.bytes.get(start..start + len) {
            Some(bytes) => Some(bytes),
            None if len <= self.stride => Some(&self.shared?.row(id as usize)[..len]),
            None => Some(&self.shared?.run(id as usize, len.div_ceil(self.stride))?[..len]),
        }
    }

    /// The first `len` bytes of four rows. An id past the last row reads the last row.
    #[inline(always)]
    pub(crate) fn four(&self, [a, b, c, d]: [u32; 4], len: usize) -> [&'a [u8]; 4] {
        let Some(last_start) = self.bytes.len().checked_sub(len) else {
            let [a, b, c, d] = self.shared.expect("there is a row").four([a, b, c, d].map(|id| id as usize));
            return [&a[..len], &b[..len], &c[..len], &d[..len]];
        };
        let row = |id: u32| &self.bytes[last_start.min((id as usize).wrapping_mul(self.stride))..][..len];
        [row(a), row(b), row(c), row(d)]
    }

    /// Where a prefetch finds a row. It need not be there.
    #[inline(always)]
    pub(crate) fn address(&self, id: u32) -> *const u8 {
        self.bytes.as_ptr().wrapping_add((id as usize).wrapping_mul(self.stride))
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
        let bytes = self.stride.min(self.prefetched);
        if bytes <= 2 * CACHE_LINE {
            for &id in self.ids {
                prefetch(self.address(id));
                prefetch(self.address(id).wrapping_add(bytes - 1));
            }
        } else {
            self.ids.iter().for_each(|&id| prefetch_lines(self.address(id), bytes.div_ceil(CACHE_LINE)));
        }
    }
}
