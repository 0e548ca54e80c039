//! Vectors turned into columns, so that one register holds the same word of many, and no sum across lanes is needed.
//!
//! A *panel* is sixteen columns. Its line `i` has word `i` of each.

use super::super::{Cpu, LANES, Line, Lines, Simd, with_simd};
use bytemuck::{bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned as read};

/// A column's words come in multiples of this, which is one load on ARM.
pub(crate) const DEPTH_STEP: usize = 4;

/// What four bytes of a vector hold, and what a tile sums over them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Word {
    /// Products of `f32`.
    Float,
    /// Squared differences of `f32`.
    Gap,
    /// Products of four 7-bit codes in the columns with four signed bytes.
    Codes,
    /// The same for the whole range of the back end's first factor. The sums stay `i32`.
    Bytes,
    /// Products of two `i16`. The sums stay `i32`.
    Pairs,
    /// Differing bits.
    Bits,
}

impl Word {
    /// Columns come in multiples of this, which is the widest tile of any back end.
    pub(super) const fn column_step(self) -> usize {
        if matches!(self, Self::Float | Self::Pairs) { 4 * LANES } else { 2 * LANES }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Columns {
    lines: Lines,
    /// Words in each column.
    depth: usize,
    pub(super) word: Word,
    /// The words that are summed in a register, before that sum is added to the result.
    pub(super) run: usize,
}

impl Columns {
    pub(super) fn empty(word: Word, depth: usize, run: usize) -> Self {
        assert!(depth > 0 && depth.is_multiple_of(DEPTH_STEP) && run.is_multiple_of(DEPTH_STEP));
        Self { lines: Lines::default(), depth, word, run }
    }

    /// Each vector has `depth` words.
    pub fn new<'a>(cpu: Cpu, word: Word, depth: usize, vectors: impl Iterator<Item = &'a [u32]>) -> Self {
        let (mut columns, vectors) = (Self::empty(word, depth, depth), Vec::from_iter(vectors));
        columns.resize(vectors.len());
        for (panel, vectors) in vectors.chunks(LANES).enumerate() {
            columns.set_panel(cpu, panel, vectors);
        }
        columns
    }

    /// Columns that it adds are zero.
    pub(super) fn resize(&mut self, count: usize) {
        self.lines.resize::<u32>(count.next_multiple_of(self.word.column_step()) * self.depth);
    }

    /// Sets the first columns of a panel, and leaves the others.
    pub(super) fn set_panel(&mut self, cpu: Cpu, panel: usize, vectors: &[&[u32]]) {
        let lines = &mut self.lines.0[panel * self.depth..][..self.depth];
        let done = vectors.try_into().map_or(0, |vectors| with_simd!(cpu, Floats, |v| transpose(v, vectors, lines)));
        for (column, vector) in vectors.iter().enumerate() {
            lines[done..].iter_mut().zip(&vector[done..]).for_each(|(line, &word)| line.0[column] = word);
        }
    }

    #[inline(always)]
    pub fn panel(&self, at: usize) -> &[Line] {
        &self.lines.0[at * self.depth..][..self.depth]
    }

    #[inline(always)]
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// The number of columns, rounded up to a multiple of 32 or 64.
    #[inline(always)]
    pub fn width(&self) -> usize {
        self.lines.0.len() / self.depth * LANES
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.lines.0)
    }
}

/// Fills the lines in squares that are one register wide, and returns how many that covers.
///
/// Interleaving the first half of the rows with the second rotates the bits of each word's position by one.
/// So after as many rounds as a lane's number has bits, the row's number and the lane's have changed places.
#[inline(always)]
fn transpose<V: Simd>(v: V, vectors: &[&[u32]; LANES], lines: &mut [Line]) -> usize {
    let side = size_of::<V::Reg>() / 4;
    for (square, lines) in lines.chunks_exact_mut(side).enumerate() {
        for (part, vectors) in vectors.chunks_exact(side).enumerate() {
            let mut rows = [v.splat(0); LANES];
            for at in 0..side {
                rows[at] = read(cast_slice(&vectors[at][square * side..][..side]));
            }
            for _ in 0..side.ilog2() {
                let before = rows;
                for at in 0..side / 2 {
                    [rows[2 * at], rows[2 * at + 1]] = v.interleave(before[at], before[at + side / 2]);
                }
            }
            for at in 0..side {
                cast_slice_mut(&mut lines[at].0[part * side..][..side]).copy_from_slice(bytes_of(&rows[at]));
            }
        }
    }
    lines.len() / side * side
}
