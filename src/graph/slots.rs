//! A graph that can change: the same number of slots for every point.

use super::Adjacency;
use super::error::Result;
use super::kernel::{CACHE_LINE, prefetch};
use super::space::Buffer;
use super::space::parallel;
use bytemuck::cast_slice_mut;

/// A free slot holds the point's own id. A search has always visited that, so it reads no degree.
#[derive(Clone, Debug)]
pub(crate) struct Slots {
    pub cells: Buffer<u32>,
    /// At least 1.
    pub width: usize,
    /// Cells for each point: its slots, and then its *annex*, which has whatever a hop reads with them.
    pub stride: usize,
}

const FEWEST_ROWS_PER_TASK: usize = 64;
const PER_LINE: usize = CACHE_LINE / size_of::<u32>();

/// One point's slots, free ones last.
pub(crate) struct Row<'a> {
    pub id: u32,
    cells: &'a mut [u32],
}

#[inline]
fn filled(cells: &[u32], id: u32) -> &[u32] {
    &cells[..cells.iter().map(|&cell| u32::from(cell != id)).sum::<u32>() as usize]
}

impl<'a> Row<'a> {
    fn new(id: usize, cells: &'a mut [u32], width: usize) -> Self {
        Self { id: id as u32, cells: &mut cells[..width] }
    }

    pub fn neighbours(&self) -> &[u32] {
        filled(self.cells, self.id)
    }

    /// Keeps as many of `neighbours` as fit.
    pub fn set(&mut self, neighbours: impl IntoIterator<Item = u32>) {
        self.cells.fill(self.id);
        self.cells.iter_mut().zip(neighbours).for_each(|(cell, id)| *cell = id);
    }
}

impl Slots {
    pub fn new(points: usize, width: usize) -> Self {
        let mut slots = Self { cells: Buffer::zeroed(points * width), width, stride: width };
        slots.edit_rows(|| (), |(), mut row| row.set([]));
        slots
    }

    /// Runs `edit` on every row in parallel, with scratch memory for each task.
    pub fn edit_rows<S>(&mut self, scratch: impl Fn() -> S + Sync, edit: impl Fn(&mut S, Row) + Sync) {
        let edit = |scratch: &mut S, id, cells: &mut [u32]| edit(scratch, Row::new(id, cells, self.width));
        parallel::map_rows(&mut self.cells, self.stride, FEWEST_ROWS_PER_TASK, scratch, edit);
    }

    /// The same for an `edit` that has a result, and may fail.
    pub fn try_edit_rows<S, R: Send>(
        &mut self,
        scratch: impl Fn() -> S + Sync,
        edit: impl Fn(&mut S, Row) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let edit = |scratch: &mut S, id, cells: &mut [u32]| edit(scratch, Row::new(id, cells, self.width));
        parallel::try_map_rows(&mut self.cells, self.stride, FEWEST_ROWS_PER_TASK, scratch, edit)
    }

    /// The stride of lists that have an annex of this many bytes, which is whole cache lines.
    pub fn stride_with(width: usize, annex_bytes: usize) -> usize {
        if annex_bytes == 0 { width } else { Self::annex_start(width) + annex_bytes / size_of::<u32>() }
    }

    #[inline(always)]
    pub fn annex_start(width: usize) -> usize {
        width.next_multiple_of(PER_LINE)
    }

    /// The same lists, each with an annex that `write` fills, given the point and its slots.
    pub fn with_annex(&self, bytes: usize, write: impl Fn(u32, &[u32], &mut [u8]) + Sync) -> Self {
        let (width, stride) = (self.width, Self::stride_with(self.width, bytes));
        let mut cells = Buffer::zeroed(self.len() * stride);
        parallel::map_rows(
            &mut cells,
            stride,
            FEWEST_ROWS_PER_TASK,
            || (),
            |(), id, row| {
                let slots = self.padded(id as u32);
                row[..width].copy_from_slice(slots);
                write(id as u32, slots, cast_slice_mut(&mut row[Self::annex_start(width)..]));
            },
        );
        Self { cells, width, stride }
    }

    pub fn has_annex(&self) -> bool {
        self.stride > self.width
    }

    /// A point's slots and its annex.
    pub fn annex_mut(&mut self, id: u32) -> (&[u32], &mut [u8]) {
        let row = &mut self.cells[id as usize * self.stride..][..self.stride];
        let (slots, annex) = row.split_at_mut(Self::annex_start(self.width));
        (&slots[..self.width], cast_slice_mut(annex))
    }

    pub fn set(&mut self, id: u32, neighbours: impl IntoIterator<Item = u32>) {
        Row { id, cells: &mut self.cells[id as usize * self.stride..][..self.width] }.set(neighbours);
    }

    /// Adds a point with no edges.
    pub fn push(&mut self) {
        let id = self.len() as u32;
        self.cells.resize(self.cells.len() + self.stride);
        self.set(id, []);
    }

    /// Like `push`, and leaves no spare room.
    pub fn push_many(&mut self, count: usize) {
        self.cells.reserve(self.cells.len() + count * self.stride);
        (0..count).for_each(|_| self.push());
    }

    /// The neighbours, and then the free slots.
    #[inline(always)]
    pub fn padded(&self, id: u32) -> &[u32] {
        &self.cells[id as usize * self.stride..][..self.width]
    }
}

impl Adjacency for Slots {
    fn len(&self) -> usize {
        self.cells.len() / self.stride
    }

    #[inline]
    fn neighbours(&self, id: u32) -> &[u32] {
        filled(self.padded(id), id)
    }

    #[inline(always)]
    fn prefetch(&self, id: u32) {
        /// Past these the hardware follows by itself.
        const PREFETCHED_LINES: usize = 4;
        let row = self.cells.as_ptr().wrapping_add(id as usize * self.stride);
        for line in 0..PREFETCHED_LINES {
            prefetch(row.wrapping_add((line * PER_LINE).min(self.width - 1)));
        }
    }
}
