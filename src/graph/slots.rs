//! A graph that can change: the same number of slots for every point.

use super::Adjacency;
use crate::kernel::{CACHE_LINE, prefetch};
use crate::space::Buffer;
use rayon::prelude::*;

/// A free slot holds the point's own id. A search has always visited that, so it reads no degree.
#[derive(Clone, Debug)]
pub(crate) struct Slots {
    pub cells: Buffer<u32>,
    /// At least 1.
    pub width: usize,
}

/// One point's slots, free ones last.
pub(crate) struct Row<'a> {
    pub id: u32,
    cells: &'a mut [u32],
}

#[inline]
fn filled(cells: &[u32], id: u32) -> &[u32] {
    &cells[..cells.iter().map(|&cell| u32::from(cell != id)).sum::<u32>() as usize]
}

impl Row<'_> {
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
        let mut slots = Self { cells: Buffer::zeroed(points * width), width };
        slots.rows().for_each(|mut row| row.set([]));
        slots
    }

    pub fn rows(&mut self) -> impl IndexedParallelIterator<Item = Row<'_>> {
        self.cells.par_chunks_mut(self.width).enumerate().map(|(id, cells)| Row { id: id as u32, cells })
    }

    pub fn set(&mut self, id: u32, neighbours: impl IntoIterator<Item = u32>) {
        Row { id, cells: &mut self.cells[id as usize * self.width..][..self.width] }.set(neighbours);
    }

    /// Adds a point with no edges.
    pub fn push(&mut self) {
        self.cells.extend(&vec![self.len() as u32; self.width]);
    }

    /// Like `push`, and leaves no spare room.
    pub fn push_many(&mut self, count: usize) {
        self.cells.reserve(self.cells.len() + count * self.width);
        (0..count).for_each(|_| self.push());
    }

    /// The neighbours, and then the free slots.
    #[inline(always)]
    pub fn padded(&self, id: u32) -> &[u32] {
        &self.cells[id as usize * self.width..][..self.width]
    }
}

impl Adjacency for Slots {
    fn len(&self) -> usize {
        self.cells.len() / self.width
    }

    #[inline]
    fn neighbours(&self, id: u32) -> &[u32] {
        filled(self.padded(id), id)
    }

    #[inline(always)]
    fn prefetch(&self, id: u32) {
        /// Past these the hardware follows by itself.
        const PREFETCHED_LINES: usize = 4;
        const PER_LINE: usize = CACHE_LINE / size_of::<u32>();
        let row = self.cells.as_ptr().wrapping_add(id as usize * self.width);
        for line in 0..PREFETCHED_LINES {
            prefetch(row.wrapping_add((line * PER_LINE).min(self.width - 1)));
        }
    }
}
