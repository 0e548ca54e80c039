//! Rows of one length, which the copies of an index can share.

use super::Buffer;
use super::error::{Result, check_memory};
use super::kernel::{Gather, SharedRows};

#[derive(Clone)]
pub(crate) struct Table {
    /// It is empty while the rows are shared.
    own: Buffer<u8>,
    shared: Option<Box<SharedRows>>,
    /// Bytes for each row. At least 1.
    stride: usize,
}

impl Table {
    pub fn new(bytes: Buffer<u8>, stride: usize) -> Self {
        Self { own: bytes, shared: None, stride }
    }

    pub fn zeroed(rows: usize, stride: usize) -> Self {
        Self::new(Buffer::zeroed(rows * stride), stride)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.bytes() / self.stride
    }

    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.stride
    }

    #[inline(always)]
    pub fn bytes(&self) -> usize {
        self.shared.as_ref().map_or_else(|| self.own.len(), |shared| shared.len() * self.stride)
    }

    pub fn memory_bytes(&self) -> usize {
        self.own.memory_bytes().max(self.bytes()) + self.patches() * self.stride
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[u8] {
        match &self.shared {
            None => &self.own[row * self.stride..][..self.stride],
            Some(shared) => shared.row(row),
        }
    }

    #[inline(always)]
    pub fn gather<'a>(&'a self, ids: &'a [u32]) -> Gather<'a> {
        match &self.shared {
            None => Gather::new(&self.own, self.stride, ids),
            Some(shared) => Gather::shared(shared, self.stride, ids),
        }
    }

    /// All the rows in order, in one slice or in several.
    pub fn pieces(&self) -> Vec<&[u8]> {
        self.shared.as_ref().map_or_else(|| vec![&*self.own], |shared| shared.pieces())
    }

    /// All the rows in one slice. Shared rows are copied for that.
    #[cfg(feature = "disk")]
    pub fn joined(&self) -> std::borrow::Cow<'_, [u8]> {
        if self.shared.is_some() { self.pieces().concat().into() } else { self.own[..].into() }
    }

    /// The rows that `order` names.
    pub fn select(&self, order: &[u32]) -> Self {
        Self::new(Buffer::of_rows(self.stride, order, |row| self.row(row)), self.stride)
    }

    #[inline]
    pub fn row_mut(&mut self, row: usize) -> &mut [u8] {
        match &mut self.shared {
            None => &mut self.own[row * self.stride..][..self.stride],
            Some(shared) => shared.row_mut(row),
        }
    }

    /// All the rows, which are then shared no longer.
    pub fn buffer_mut(&mut self) -> &mut Buffer<u8> {
        if self.shared.is_some() {
            *self = self.copy_with_room(self.len());
        }
        &mut self.own
    }

    /// New rows are zero.
    pub fn resize(&mut self, rows: usize) {
        match &mut self.shared {
            None => self.own.resize(rows * self.stride),
            Some(shared) => shared.resize(rows),
        }
    }

    /// Writes a row. The table grows to hold it.
    pub fn put(&mut self, row: usize, bytes: &[u8]) {
        self.resize(self.len().max(row + 1));
        self.row_mut(row).copy_from_slice(bytes);
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.put(self.len(), bytes);
    }

    /// Makes room for so many rows in all, and no more.
    pub fn reserve(&mut self, rows: usize) {
        let bytes = rows * self.stride;
        self.buffer_mut().reserve(bytes);
    }

    /// Makes room for so many rows in all, as growing would, unless the system refuses the memory.
    pub fn make_room(&mut self, rows: usize) -> Result<()> {
        match &self.shared {
            None => self.own.make_room(rows.saturating_mul(self.stride)),
            Some(shared) => check_memory(rows.saturating_sub(shared.len()).saturating_mul(self.stride)),
        }
    }

    fn copy_with_room(&self, rows: usize) -> Self {
        let mut own = Buffer::default();
        own.reserve(rows * self.stride);
        self.pieces().into_iter().for_each(|piece| own.extend(piece));
        Self::new(own, self.stride)
    }
}

/// Sharing. [`SharedRows`] explains the block and the patches.
impl Table {
    /// Gives the rows a block of their own, which clones will share. It has room to grow, so that no insert has to move it.
    /// Pages that are never touched take no memory.
    pub fn share(&mut self) -> Result<()> {
        self.unshare()?;
        if self.own.memory_bytes() < self.bytes() + self.bytes() / 2 {
            self.make_room(2 * self.len())?;
        }
        let (block, offset) = std::mem::take(&mut self.own).into_vec();
        self.shared = Some(Box::new(SharedRows::new(block, offset, self.stride)));
        Ok(())
    }

    /// Gives this table a copy of any rows that it shares, with room to double, unless the system refuses the memory.
    pub fn unshare(&mut self) -> Result<()> {
        if self.shared.is_some() {
            check_memory(self.bytes().saturating_mul(2))?;
            *self = self.copy_with_room(2 * self.len());
        }
        Ok(())
    }

    pub fn is_shared(&self) -> bool {
        self.shared.is_some()
    }

    pub fn shares_block_with(&self, other: &Self) -> bool {
        self.shared.as_ref().zip(other.shared.as_ref()).is_some_and(|(own, other)| own.shares_block_with(other))
    }

    /// How many tables share the block, with this one.
    pub fn versions(&self) -> usize {
        self.shared.as_ref().map_or(1, |shared| shared.versions())
    }

    pub fn patches(&self) -> usize {
        self.shared.as_ref().map_or(0, |shared| shared.patches())
    }

    /// Becomes equal to `source`, from which it differs only in the `changed` rows. Those include any that it lacks.
    pub fn follow(&mut self, source: &Self, changed: &[u32]) {
        match self.shared.as_mut().zip(source.shared.as_ref()) {
            Some((own, source)) if own.shares_block_with(source) => {
                own.resize(source.len());
                changed.iter().for_each(|&row| own.copy_row(source, row as usize));
            }
            _ => self.clone_from(source),
        }
    }

    /// Gets rid of its patches, unless a third table shares the block. It must be equal to `other`.
    pub fn settle(&mut self, other: &Self) -> Result<()> {
        match self.shared.as_mut().zip(other.shared.as_ref()) {
            Some((own, _)) if !own.fits_block() => return self.share(),
            Some((own, other)) => own.settle(other),
            None => {}
        }
        Ok(())
    }
}

impl std::fmt::Debug for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "[{} rows of {} bytes]", self.len(), self.stride)
    }
}
