//! A graph that can change: the same number of slots for every point.

use super::Adjacency;
use super::error::Result;
use super::kernel::{CACHE_LINE, prefetch};
use super::space::{Table, parallel};
use bytemuck::{cast_slice, cast_slice_mut};

/// A free slot holds the point's own id. A search has always visited that, so it reads no degree.
#[derive(Clone, Debug)]
pub(crate) struct Slots {
    /// For each point its slots, and then its *annex*, which has whatever a hop reads with them.
    pub rows: Table,
    /// At least 1.
    pub width: usize,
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
    fn new(id: usize, row: &'a mut [u8], width: usize) -> Self {
        Self { id: id as u32, cells: &mut cast_slice_mut(row)[..width] }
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
        let mut slots = Self { rows: Table::zeroed(points, Self::stride_with(width, 0)), width };
        slots.edit_rows(|| (), |(), mut row| row.set([]));
        slots
    }

    /// Runs `edit` on every row in parallel, with scratch memory for each task.
    pub fn edit_rows<S>(&mut self, scratch: impl Fn() -> S + Sync, edit: impl Fn(&mut S, Row) + Sync) {
        let edit = |scratch: &mut S, id, row: &mut [u8]| edit(scratch, Row::new(id, row, self.width));
        let stride = self.rows.stride();
        parallel::map_rows(self.rows.buffer_mut(), stride, FEWEST_ROWS_PER_TASK, scratch, edit);
    }

    /// The same for an `edit` that has a result, and may fail.
    pub fn try_edit_rows<S, R: Send>(
        &mut self,
        scratch: impl Fn() -> S + Sync,
        edit: impl Fn(&mut S, Row) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let edit = |scratch: &mut S, id, row: &mut [u8]| edit(scratch, Row::new(id, row, self.width));
        let stride = self.rows.stride();
        parallel::try_map_rows(self.rows.buffer_mut(), stride, FEWEST_ROWS_PER_TASK, scratch, edit)
    }

    /// The bytes of a row that has an annex of this many, which are whole cache lines.
    pub fn stride_with(width: usize, annex_bytes: usize) -> usize {
        if annex_bytes == 0 { width * size_of::<u32>() } else { Self::annex_start(width) + annex_bytes }
    }

    /// In bytes.
    #[inline(always)]
    pub fn annex_start(width: usize) -> usize {
        (width * size_of::<u32>()).next_multiple_of(CACHE_LINE)
    }

    /// The same lists, each with an annex that `write` fills, given the point and its slots.
    pub fn with_annex(&self, bytes: usize, write: impl Fn(u32, &[u32], &mut [u8]) + Sync) -> Self {
        let (width, stride) = (self.width, Self::stride_with(self.width, bytes));
        let mut rows = Table::zeroed(self.len(), stride);
        parallel::map_rows(
            rows.buffer_mut(),
            stride,
            FEWEST_ROWS_PER_TASK,
            || (),
            |(), id, row| {
                let slots = self.padded(id as u32);
                row[..size_of_val(slots)].copy_from_slice(cast_slice(slots));
                write(id as u32, slots, &mut row[Self::annex_start(width)..]);
            },
        );
        Self { rows, width }
    }

    pub fn has_annex(&self) -> bool {
        self.rows.stride() > Self::stride_with(self.width, 0)
    }

    /// A point's slots and its annex.
    pub fn annex_mut(&mut self, id: u32) -> (&[u32], &mut [u8]) {
        let (slots, annex) = self.rows.row_mut(id as usize).split_at_mut(Self::annex_start(self.width));
        (&cast_slice(slots)[..self.width], annex)
    }

    pub fn set(&mut self, id: u32, neighbours: impl IntoIterator<Item = u32>) {
        Row::new(id as usize, self.rows.row_mut(id as usize), self.width).set(neighbours);
    }

    /// Adds a point with no edges.
    pub fn push(&mut self) {
        let id = self.len() as u32;
        self.rows.resize(self.len() + 1);
        self.set(id, []);
    }

    /// Like `push`, and leaves no spare room.
    pub fn push_many(&mut self, count: usize) {
        self.rows.reserve(self.len() + count);
        (0..count).for_each(|_| self.push());
    }

    /// The neighbours, and then the free slots.
    #[inline(always)]
    pub fn padded(&self, id: u32) -> &[u32] {
        cast_slice(&self.rows.row(id as usize)[..self.width * size_of::<u32>()])
    }
}

impl Adjacency for Slots {
    fn len(&self) -> usize {
        self.rows.len()
    }

    #[inline]
    fn neighbours(&self, id: u32) -> &[u32] {
        filled(self.padded(id), id)
    }

    #[inline(always)]
    fn prefetch(&self, id: u32) {
        /// Past these the hardware follows by itself.
        const PREFETCHED_LINES: usize = 4;
        let row = self.rows.gather(&[]).address(id).cast::<u32>();
        for line in 0..PREFETCHED_LINES {
            prefetch(row.wrapping_add((line * PER_LINE).min(self.width - 1)));
        }
    }
}
