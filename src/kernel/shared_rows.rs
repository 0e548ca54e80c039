//! Several versions of a table of rows, in one block of memory.
//!
//! A version never writes a row into the block. It keeps the row aside as a *patch*, and from then on does not read
//! that row of the block. So when only two versions are left, one of them may move the other's patches into the block,
//! even while threads are reading the other. This is why no slice ever spans a patched row.
#![allow(unsafe_code)]

use super::{CACHE_LINE, Line};
use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

/// A shorter filter would send too many rows to the map.
const FEWEST_FILTER_WORDS: usize = 16;

/// No user chooses the rows' numbers, so one multiplication will do. The default hash takes longer than scoring a row.
#[derive(Default)]
struct RowHasher(u64);

impl Hasher for RowHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_usize(byte.into()));
    }

    fn write_usize(&mut self, row: usize) {
        /// 2⁶⁴ over the golden ratio.
        const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
        self.0 = (self.0 ^ row as u64).wrapping_mul(SPREAD);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// One version. A clone is another, with the same rows.
#[derive(Clone)]
pub(crate) struct SharedRows {
    /// It owns the block, and counts the versions. Its bytes are reached only through `start`.
    block: Arc<Vec<u8>>,
    start: *mut u8,
    stride: usize,
    /// The rows that the block has room for.
    capacity: usize,
    /// The block has this many rows for this version. All later ones are patches.
    settled: usize,
    len: usize,
    patches: HashMap<usize, Arc<[Line]>, BuildHasherDefault<RowHasher>>,
    /// A Bloom filter of the patched rows, with a power of two of words. A row's number is its hash.
    filter: Vec<u64>,
}

// SAFETY: `start` points into `block`, which may be sent. Only `settle` writes there, and only what no thread can read.
unsafe impl Send for SharedRows {}
// SAFETY: as for `Send`.
unsafe impl Sync for SharedRows {}

impl SharedRows {
    /// The rows are the bytes of `block` from `offset` on. Later rows can settle in its spare capacity.
    pub fn new(mut block: Vec<u8>, offset: usize, stride: usize) -> Self {
        let (len, capacity) = (block[offset..].len() / stride, (block.capacity() - offset) / stride);
        let (start, filter) = (block.as_mut_ptr().wrapping_add(offset), vec![0; FEWEST_FILTER_WORDS]);
        Self { block: Arc::new(block), start, stride, capacity, settled: len, len, patches: HashMap::default(), filter }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn patches(&self) -> usize {
        self.patches.len()
    }

    /// How many versions share the block, with this one.
    pub fn versions(&self) -> usize {
        Arc::strong_count(&self.block)
    }

    pub fn shares_block_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.block, &other.block)
    }

    pub fn fits_block(&self) -> bool {
        self.len <= self.capacity
    }

    /// No bytes, at the address of the block's first row. Prefetches count from there.
    #[inline(always)]
    pub fn origin(&self) -> &[u8] {
        // SAFETY: a vector's pointer is never null, and nothing is read.
        unsafe { std::slice::from_raw_parts(self.start, 0) }
    }

    #[inline(always)]
    fn may_be_patched(&self, row: usize) -> bool {
        self.filter[(row / 64) & (self.filter.len() - 1)] >> (row % 64) & 1 == 1
    }

    fn is_in_block(&self, row: usize) -> bool {
        row < self.settled && !(self.may_be_patched(row) && self.patches.contains_key(&row))
    }

    /// It panics past the last row.
    #[inline(always)]
    pub fn row(&self, row: usize) -> &[u8] {
        if row >= self.settled || self.may_be_patched(row) {
            return self.look_up(row);
        }
        // SAFETY: the row is in the block and is not patched, so nothing writes it while this version lives.
        unsafe { std::slice::from_raw_parts(self.start.add(row * self.stride), self.stride) }
    }

    /// Four rows for the price of one branch. A number past the last row gives the last.
    #[inline(always)]
    pub fn four(&self, [a, b, c, d]: [usize; 4]) -> [&[u8]; 4] {
        let may_be_aside = |row: usize| (row >= self.settled) | self.may_be_patched(row);
        if may_be_aside(a) | may_be_aside(b) | may_be_aside(c) | may_be_aside(d) {
            return self.look_up_four([a, b, c, d]);
        }
        // SAFETY: each row is in the block and is not patched, so nothing writes it while this version lives.
        let row = |row: usize| unsafe { std::slice::from_raw_parts(self.start.add(row * self.stride), self.stride) };
        [row(a), row(b), row(c), row(d)]
    }

    #[cold]
    #[inline(never)]
    fn look_up_four(&self, rows: [usize; 4]) -> [&[u8]; 4] {
        rows.map(|row| self.row(row.min(self.len.wrapping_sub(1))))
    }

    #[cold]
    fn look_up(&self, row: usize) -> &[u8] {
        match self.patches.get(&row) {
            Some(patch) => &cast_slice(patch)[..self.stride],
            None => self.run(row, 1).expect("there is such a row"),
        }
    }

    /// So many rows as one slice, if they all lie in the block.
    pub fn run(&self, first: usize, count: usize) -> Option<&[u8]> {
        let is_whole = first < self.settled && (first..first.checked_add(count)?).all(|row| self.is_in_block(row));
        // SAFETY: each of the rows is in the block and is not patched, so nothing writes it while this version lives.
        is_whole
            .then(|| unsafe { std::slice::from_raw_parts(self.start.add(first * self.stride), count * self.stride) })
    }

    /// All the rows in order, in as few slices as can be.
    pub fn pieces(&self) -> Vec<&[u8]> {
        let (mut pieces, mut next) = (Vec::new(), 0);
        for row in (0..self.len).filter(|&row| !self.is_in_block(row)) {
            pieces.extend(self.run(next, row - next).into_iter().chain([self.row(row)]));
            next = row + 1;
        }
        pieces.extend(self.run(next, self.len - next));
        pieces
    }

    /// It panics past the last row.
    pub fn row_mut(&mut self, row: usize) -> &mut [u8] {
        if !self.patches.contains_key(&row) {
            self.patch(row, self.new_patch(self.row(row)));
        }
        let patch = self.patches.get_mut(&row).expect("the row is patched");
        &mut cast_slice_mut(Arc::make_mut(patch))[..self.stride]
    }

    /// New rows are zero.
    pub fn resize(&mut self, len: usize) {
        (len..self.len).for_each(|row| drop(self.patches.remove(&row)));
        (self.len..len).for_each(|row| self.patch(row, self.new_patch(&[])));
        (self.len, self.settled) = (len, self.settled.min(len));
    }

    /// Gives a row the value that it has in `source`, a version of the same block.
    pub fn copy_row(&mut self, source: &Self, row: usize) {
        assert!(row < self.len && self.stride == source.stride);
        self.patch(row, source.patches.get(&row).cloned().unwrap_or_else(|| self.new_patch(source.row(row))));
    }

    fn new_patch(&self, bytes: &[u8]) -> Arc<[Line]> {
        let mut patch = Arc::from_iter(std::iter::repeat_n(Line::zeroed(), self.stride.div_ceil(CACHE_LINE)));
        cast_slice_mut(Arc::<[Line]>::make_mut(&mut patch))[..bytes.len()].copy_from_slice(bytes);
        patch
    }

    fn patch(&mut self, row: usize, patch: Arc<[Line]>) {
        let mark = |filter: &mut [u64], row: usize| filter[(row / 64) & (filter.len() - 1)] |= 1 << (row % 64);
        // With a word for each patch, at most one row in 64 is looked up in vain.
        if self.patches.len() >= self.filter.len() {
            self.filter = vec![0; 2 * self.filter.len()];
            self.patches.keys().for_each(|&row| mark(&mut self.filter, row));
        }
        mark(&mut self.filter, row);
        self.patches.insert(row, patch);
    }

    /// Moves the patches of `other` into the block, and so becomes an equal of it without any. It does nothing unless
    /// these are the block's only two versions, and it has the room.
    pub fn settle(&mut self, other: &Self) {
        if !self.shares_block_with(other) || self.versions() != 2 || !other.fits_block() {
            return;
        }
        // Whatever a dropped version has read, it has read before these writes.
        fence(Ordering::Acquire);
        for (&row, patch) in &other.patches {
            let patch = &cast_slice::<_, u8>(patch)[..self.stride];
            // SAFETY: a patched row is below `other.len`, so the block has room for it. Nothing reads it there: this
            // version is borrowed for writing, and `other` reads its patch, as does any clone that is made of it meanwhile.
            unsafe { self.start.add(row * self.stride).copy_from_nonoverlapping(patch.as_ptr(), self.stride) };
        }
        // Each row was settled in `other` or patched, so the block now has them all.
        (self.len, self.settled) = (other.len, other.len);
        (self.patches, self.filter) = (HashMap::default(), vec![0; FEWEST_FILTER_WORDS]);
    }
}
