//! The beam: the nearest points seen so far, sorted, each marked once it is expanded.
//!
//! A binary search and a shift would mispredict a branch or two for each insert. Here a point is one number, and in a sorted
//! array each place can work out its new value without knowing where the point belongs:
//!
//! ```text
//! cell[i] = min(cell[i], max(cell[i − 1], new))
//! ```
//!
//! Places before it keep their value, its own takes `new`, and later ones take their neighbour's. That is two SIMD
//! instructions for a register of cells. Most points enter near the far end, so the insert starts there, sixteen at a time.

use super::kernel::{LANES, Simd};
use super::space::SortKey;

/// A point in the beam, as an `f64`, for which every instruction set has a minimum and a maximum.
///
/// ```text
///  63                              32 31                          1   0
/// | the score, as an f32, + 2²⁰      | the id                      | expanded |
/// | sign | 11 bits of exponent | the f64's fraction                           |
/// ```
///
/// Both floats order by sign and then by their other bits, so cells order as [`SortKey`]s do. A cell is NaN only if
/// those 11 bits are all set. Then the score is NaN, and such a score fails the comparison that lets a point in.
type Cell = f64;

/// Raises the exponent by one, so that no cell is denormal. A thread may be set to read those as zero, and a minimum
/// would then lose the id of a point whose score is 0.
const NORMAL: u32 = 1 << 20;

const EXPANDED: u64 = 1;

/// A negative number shrinks as its low bits grow, so there the id's bits are flipped.
#[inline(always)]
fn flips(score: f32) -> u32 {
    (score.to_bits() as i32 >> 31) as u32 >> 1
}

#[inline(always)]
fn cell(score: f32, id: u32) -> Cell {
    // Adding zero turns −0 into +0, so that the two tie.
    let score = score + 0.0;
    Cell::from_bits(u64::from(score.to_bits() + NORMAL) << 32 | u64::from((id ^ flips(score)) << 1))
}

#[inline(always)]
fn score(cell: Cell) -> f32 {
    f32::from_bits((cell.to_bits() >> 32) as u32 - NORMAL)
}

#[inline(always)]
fn id(cell: Cell) -> u32 {
    (cell.to_bits() as u32 >> 1) ^ flips(score(cell))
}

/// Cells that move at once.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
struct Chunk([Cell; LANES]);

/// A point in the beam.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub position: usize,
    pub id: u32,
    pub score: f32,
}

#[derive(Debug, Default)]
pub(super) struct Queue {
    chunks: Vec<Chunk>,
    len: usize,
    capacity: usize,
    /// Every chunk before this one is expanded.
    cursor: usize,
}

impl Queue {
    pub fn reset(&mut self, capacity: usize) {
        self.chunks.clear();
        self.chunks.resize(capacity.div_ceil(LANES), Chunk([Cell::INFINITY; LANES]));
        (self.len, self.capacity, self.cursor) = (0, capacity, 0);
    }

    #[inline(always)]
    fn cell(&self, position: usize) -> Cell {
        self.chunks[position / LANES].0[position % LANES]
    }

    #[inline(always)]
    pub fn id(&self, position: usize) -> u32 {
        id(self.cell(position))
    }

    #[inline(always)]
    pub fn score(&self, position: usize) -> f32 {
        score(self.cell(position))
    }

    /// No score above this can enter.
    #[inline(always)]
    pub fn bound(&self) -> f32 {
        self.bound_at(self.capacity)
    }

    /// No score above this can be among the `count` nearest.
    #[inline(always)]
    pub fn bound_at(&self, count: usize) -> f32 {
        if self.len < count { f32::INFINITY } else { self.score(count - 1) }
    }

    /// Inserts the points whose bit is set in `chosen`.
    #[inline(always)]
    pub fn offer<const N: usize>(&mut self, v: impl Simd, ids: &[u32; N], scores: &[f32; N], mut chosen: u64) {
        self.len = self.capacity.min(self.len + chosen.count_ones() as usize);
        let (chunks, mut cursor) = (&mut self.chunks[..self.len.div_ceil(LANES)], self.cursor);
        while chosen != 0 {
            let next = chosen.trailing_zeros() as usize % N;
            let (new, mut at) = (cell(scores[next], ids[next]), chunks.len() - 1);
            chosen &= chosen - 1;
            loop {
                let before = at.checked_sub(1).map_or(Cell::NEG_INFINITY, |at| chunks[at].0[LANES - 1]);
                v.insert_sorted(before, &mut chunks[at].0, new);
                if at == 0 || before <= new {
                    break;
                }
                at -= 1;
            }
            cursor = cursor.min(at);
        }
        self.cursor = cursor;
    }

    /// The nearest point that is not yet expanded.
    #[inline(always)]
    pub fn peek(&mut self, v: impl Simd) -> Option<Place> {
        self.peek_past(v, 0)
    }

    /// `skipped` marks cells of the cursor's chunk.
    #[inline(always)]
    fn peek_past(&mut self, v: impl Simd, mut skipped: u32) -> Option<Place> {
        loop {
            let Chunk(cells) = self.chunks.get(self.cursor)?;
            let expanded = (v.lowest_bits(cells) | std::mem::take(&mut skipped)).trailing_ones() as usize;
            if let Some(&cell) = cells.get(expanded) {
                let position = self.cursor * LANES + expanded;
                return (position < self.len).then_some(Place { position, id: id(cell), score: score(cell) });
            }
            self.cursor += 1;
        }
    }

    /// Marks the point that `peek` found, and peeks again.
    #[inline(always)]
    pub fn mark_expanded(&mut self, v: impl Simd, position: usize) -> Option<Place> {
        // Read before the write, which a wide load would have to wait for.
        let next = self.peek_past(v, 1 << (position % LANES));
        let cell = &mut self.chunks[position / LANES].0[position % LANES];
        *cell = Cell::from_bits(cell.to_bits() | EXPANDED);
        next
    }

    /// Lets every point be expanded again.
    #[inline(always)]
    pub fn reopen(&mut self) {
        for Chunk(cells) in &mut self.chunks[..self.len.div_ceil(LANES)] {
            cells.iter_mut().for_each(|cell| *cell = Cell::from_bits(cell.to_bits() & !EXPANDED));
        }
        self.cursor = 0;
    }

    /// Nearest first.
    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = SortKey> + '_ {
        (0..self.len).map(|position| SortKey::new(self.score(position), self.id(position)))
    }
}
