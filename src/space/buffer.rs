//! A growable array that starts on a cache line, and may lie in a mapped file.

use super::error::{Result, check_memory};
use super::kernel::CACHE_LINE;
use super::parallel;
use super::steps::prefer_huge_pages;
use bytemuck::{Pod, cast_slice, cast_slice_mut};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};
use std::sync::Arc;

pub(crate) type SharedBytes = Arc<dyn AsRef<[u8]> + Send + Sync>;

pub(crate) struct Buffer<T> {
    /// The elements are its bytes from `start` on.
    owned: Vec<u8>,
    start: usize,
    /// Stands in for `owned` until the first write.
    shared: Option<(SharedBytes, Range<usize>)>,
    element: PhantomData<T>,
}

/// With room to start on a cache line.
fn with_slack(bytes: usize) -> usize {
    if bytes == 0 { 0 } else { bytes + CACHE_LINE }
}

impl<T: Pod> Buffer<T> {
    pub fn zeroed(len: usize) -> Self {
        // Large zeroed blocks come straight from the system, untouched. So the threads that fill one share its page faults.
        let bytes = len * size_of::<T>();
        let mut buffer = Self::within(vec![0; with_slack(bytes)]);
        buffer.owned.truncate(buffer.start + bytes);
        buffer
    }

    fn within(owned: Vec<u8>) -> Self {
        prefer_huge_pages(owned.as_ptr(), owned.capacity());
        let start = if owned.capacity() == 0 { 0 } else { owned.as_ptr().addr().wrapping_neg() % CACHE_LINE };
        Self { owned, start, shared: None, element: PhantomData }
    }

    /// In bytes. It does not depend on where the block happens to lie.
    fn capacity(&self) -> usize {
        self.owned.capacity().saturating_sub(CACHE_LINE)
    }

    pub fn from_slice(values: &[T]) -> Self {
        let mut buffer = Self::default();
        buffer.extend(values);
        buffer
    }

    /// Makes room for `len` elements in all, and no more.
    pub fn reserve(&mut self, len: usize) {
        let bytes = len.max(self.len()) * size_of::<T>();
        if self.shared.is_some() || bytes > self.capacity() {
            let mut moved = Self::within(Vec::with_capacity(with_slack(bytes)));
            moved.owned.resize(moved.start, 0);
            moved.owned.extend_from_slice(cast_slice(self));
            *self = moved;
        }
    }

    /// The elements to make room for so that `len` fit, unless they do.
    fn growth_for(&self, len: usize) -> Option<usize> {
        (self.shared.is_some() || len * size_of::<T>() > self.capacity()).then(|| len.max(self.len() + self.len() / 2))
    }

    fn grow_to(&mut self, len: usize) {
        self.growth_for(len).into_iter().for_each(|len| self.reserve(len));
    }

    /// Makes room for `len` elements in all, as growing would, unless the system refuses the memory.
    pub fn make_room(&mut self, len: usize) -> Result<()> {
        let Some(len) = self.growth_for(len) else { return Ok(()) };
        check_memory(len.saturating_mul(size_of::<T>())).map(|()| self.reserve(len))
    }

    /// New elements are zero.
    pub fn resize(&mut self, len: usize) {
        self.grow_to(len);
        self.owned.resize(self.start + len * size_of::<T>(), 0);
    }

    pub fn extend(&mut self, values: &[T]) {
        self.grow_to(self.len() + values.len());
        self.owned.extend_from_slice(cast_slice(values));
    }

    /// The rows of `width` elements that `order` names.
    pub fn select(&self, width: usize, order: &[u32]) -> Self
    where
        T: Send + Sync,
    {
        let (rows, order) = (&**self, if self.is_empty() { &[] } else { order });
        Self::of_rows(width, order, |row| &rows[row * width..][..width])
    }

    /// The same, for rows that lie anywhere.
    pub fn of_rows<'a>(width: usize, order: &[u32], row: impl Fn(usize) -> &'a [T] + Sync) -> Self
    where
        T: Send + Sync,
    {
        let mut selected = Self::zeroed(order.len() * width);
        let copy = |(): &mut (), at: usize, out: &mut [T]| out.copy_from_slice(row(order[at] as usize));
        parallel::map_rows(&mut selected, width, 1024, || (), copy);
        selected
    }

    /// The block, and where in it the elements start.
    pub fn into_vec(mut self) -> (Vec<u8>, usize) {
        self.reserve(0);
        (self.owned, self.start)
    }

    pub fn memory_bytes(&self) -> usize {
        self.capacity().max(size_of_val(&**self))
    }
}

#[cfg(feature = "persist")]
impl Buffer<u8> {
    /// `range` must start on a cache line of `file`.
    pub fn shared(file: SharedBytes, range: Range<usize>) -> Self {
        Self { shared: Some((file, range)), ..Self::default() }
    }

    /// The same bytes as whole elements of another type.
    pub fn cast<T: Pod>(self) -> Option<Buffer<T>> {
        let whole = self.len().is_multiple_of(size_of::<T>());
        whole.then_some(Buffer { owned: self.owned, start: self.start, shared: self.shared, element: PhantomData })
    }
}

#[cfg(feature = "persist")]
impl<T> Buffer<T> {
    pub fn into_bytes(self) -> Buffer<u8> {
        Buffer { owned: self.owned, start: self.start, shared: self.shared, element: PhantomData }
    }
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Self { owned: Vec::new(), start: 0, shared: None, element: PhantomData }
    }
}

impl<T: Pod> Clone for Buffer<T> {
    fn clone(&self) -> Self {
        match self.shared {
            Some(_) => Self { shared: self.shared.clone(), ..Self::default() },
            None => Self::from_slice(self),
        }
    }
}

impl<T: Pod> std::fmt::Debug for Buffer<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "[{} elements]", self.len())
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        let bytes = match &self.shared {
            None => &self.owned[self.start..],
            Some((file, range)) => &(**file).as_ref()[range.clone()],
        };
        // Without a block there is no alignment either.
        if bytes.is_empty() { &[] } else { cast_slice(bytes) }
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        if self.shared.is_some() {
            self.reserve(0);
        }
        if self.owned.is_empty() { &mut [] } else { cast_slice_mut(&mut self.owned[self.start..]) }
    }
}
