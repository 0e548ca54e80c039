//! The beam: the nearest points seen so far, sorted, each marked once it is expanded.

use crate::space::Key;

/// A score's bits, then an id, then the mark. Read as an `f64`, that orders as a [`Key`] does, and every
/// instruction set has a minimum and a maximum for it.
type Cell = f64;

const EXPANDED: u64 = 1;
/// Cells that move at once.
const STRETCH: usize = 16;

/// A negative number shrinks as its low bits grow, so there the id's bits are flipped.
#[inline(always)]
fn flips(score: f32) -> u32 {
    (score.to_bits() as i32 >> 31) as u32 >> 1
}

#[inline(always)]
fn cell(score: f32, id: u32) -> Cell {
    let score = score + 0.0;
    Cell::from_bits(u64::from(score.to_bits()) << 32 | u64::from((id ^ flips(score)) << 1))
}

#[inline(always)]
fn score(cell: Cell) -> f32 {
    f32::from_bits((cell.to_bits() >> 32) as u32)
}

#[inline(always)]
fn id(cell: Cell) -> u32 {
    (cell.to_bits() as u32 >> 1) ^ flips(score(cell))
}

#[derive(Debug, Default)]
pub(super) struct Queue {
    /// One cell that is less than any other, and then whole stretches.
    cells: Vec<Cell>,
    len: usize,
    capacity: usize,
    /// Everything before this position is expanded.
    cursor: usize,
}

impl Queue {
    pub fn reset(&mut self, capacity: usize) {
        self.cells.clear();
        self.cells.push(Cell::NEG_INFINITY);
        self.cells.resize(1 + capacity.next_multiple_of(STRETCH), Cell::INFINITY);
        (self.len, self.capacity, self.cursor) = (0, capacity, 0);
    }

    /// No score above this can enter.
    #[inline(always)]
    pub fn bound(&self) -> f32 {
        if self.len < self.capacity { f32::INFINITY } else { score(self.cells[self.capacity]) }
    }

    /// Inserts with no search: each cell becomes the middle one of itself, the cell before it and the new one.
    #[inline(always)]
    pub fn offer(&mut self, score: f32, id: u32) {
        let new = cell(score, id);
        self.len = self.capacity.min(self.len + 1);
        let mut start = (self.len - 1) / STRETCH * STRETCH;
        loop {
            let window: &mut [Cell; STRETCH + 1] = self.cells[start..].first_chunk_mut().expect("stretches are whole");
            let (mut moved, mut own) = ([0.0; STRETCH], [0.0; STRETCH]);
            moved.copy_from_slice(&window[..STRETCH]);
            own.copy_from_slice(&window[1..]);
            for (moved, own) in moved.iter_mut().zip(own) {
                // With the minimum last, this would compile to a masked store, which stalls the next load.
                let lesser = if own < new { own } else { new };
                *moved = if *moved > lesser { *moved } else { lesser };
            }
            window[1..].copy_from_slice(&moved);
            if window[0] <= new {
                let nearer = own.iter().map(|&own| usize::from(own < new)).sum::<usize>();
                self.cursor = self.cursor.min(start + nearer);
                return;
            }
            start -= STRETCH;
        }
    }

    /// The nearest point among the first `width` that is not yet expanded.
    #[inline(always)]
    pub fn peek(&mut self, width: usize) -> Option<u32> {
        let rest = self.cells[1..=self.len.min(width)].get(self.cursor..)?;
        let skipped = rest.iter().position(|cell| cell.to_bits() & EXPANDED == 0);
        self.cursor += skipped.unwrap_or(rest.len());
        skipped.map(|at| id(rest[at]))
    }

    /// Like `peek`, and marks the point.
    #[inline(always)]
    pub fn expand(&mut self, width: usize) -> Option<u32> {
        let id = self.peek(width)?;
        self.cursor += 1;
        self.cells[self.cursor] = Cell::from_bits(self.cells[self.cursor].to_bits() | EXPANDED);
        Some(id)
    }

    /// Whether the point just expanded lies behind the `rank`-th, with over `factor` times its score.
    #[inline(always)]
    pub fn expanded_beyond(&self, rank: usize, factor: f32) -> bool {
        self.cursor > rank && score(self.cells[self.cursor]) > factor * score(self.cells[rank])
    }

    /// Lets every point be expanded again.
    pub fn reopen(&mut self) {
        self.cells[1..=self.len].iter_mut().for_each(|cell| *cell = Cell::from_bits(cell.to_bits() & !EXPANDED));
        self.cursor = 0;
    }

    /// Nearest first.
    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Key> + '_ {
        self.cells.iter().skip(1).take(self.len).map(|&cell| Key::new(score(cell), id(cell)))
    }
}
