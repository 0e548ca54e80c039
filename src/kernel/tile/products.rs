//! Sums of products between some rows and all columns, with each load used many times.
//!
//! A scan loads two registers for each multiplication, and waits for its loads. A tile keeps the sums of several rows
//! with several registers of columns, so that a word of a row serves all of those, and the columns serve every row:
//!
//! ```text
//! for each word:  load the registers of columns
//!                 for each row:  sums[row] += columns · the row's word, in every lane
//! ```

use super::super::{Cpu, FirstFactor, LANES, Line, Simd, with_simd};
use super::columns::{Columns, DEPTH_STEP, Word};
use bytemuck::{bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned as read};
use std::ops::Range;

/// No back end's tile is higher, or more registers wide.
const MOST_ROWS: usize = 8;
const MOST_REGS: usize = 4;

type Sums<V> = [[<V as Simd>::Reg; MOST_REGS]; MOST_ROWS];

/// The sums of some rows with some columns. The rows here are those of the result, which are the queries.
pub(super) struct Tile<'a> {
    pub rows: &'a [u32],
    pub columns: &'a Columns,
    /// From one multiple of the columns' step to another.
    pub part: Range<usize>,
    /// The sums of row `i` start at `i · stride`.
    pub out: &'a mut [f32],
    pub stride: usize,
}

impl Cpu {
    /// Writes the sum for each of `rows` and each column, in rows of `columns.width()`.
    pub fn tile(self, rows: &[u32], columns: &Columns, out: &mut [f32]) {
        self.tile_part(Tile { rows, columns, part: 0..columns.width(), out, stride: columns.width() });
    }

    #[inline(never)]
    pub(super) fn tile_part(self, tile: Tile) {
        match tile.columns.word {
            Word::Float => with_simd!(self, Floats, |v| fill(v, Word::Float, tile)),
            Word::Gap => with_simd!(self, Floats, |v| fill(v, Word::Gap, tile)),
            Word::Pairs => with_simd!(self, Floats, |v| fill(v, Word::Pairs, tile)),
            Word::Bits => with_simd!(self, Bits, |v| fill(v, Word::Bits, tile)),
            Word::Codes | Word::Bytes => with_simd!(self, Bytes, |v| fill(v, Word::Bytes, tile)),
        }
    }
}

/// `word` is a constant wherever this is inlined, and so costs no branch.
#[inline(always)]
fn fill<V: Simd>(v: V, word: Word, Tile { rows, columns, part, out, stride }: Tile) {
    // No other back end packs pairs, and for those the compiler now drops all that follows.
    assert!(word != Word::Pairs || V::FIRST_FACTOR == FirstFactor::SevenBits);
    let (lanes, depth, [height, regs]) = (size_of::<V::Reg>() / 4, columns.depth(), shape::<V>(word));
    let count = rows.len() / depth;
    for column in part.clone().step_by(regs * lanes) {
        // A run of the columns stays in the first-level cache while all the rows pass.
        for start in (0..depth).step_by(columns.run) {
            let run = start..depth.min(start + columns.run);
            let mut lines = [&[][..]; MOST_REGS];
            for (reg, lines) in lines[..regs].iter_mut().enumerate() {
                *lines = &columns.panel((column + reg * lanes) / LANES)[run.clone()];
            }
            for first in (0..count).step_by(height) {
                let mut block = [&rows[..0]; MOST_ROWS];
                for r in 0..height {
                    // Past the end the last row repeats.
                    block[r] = &rows[(first + r).min(count - 1) * depth..][run.clone()];
                }
                let sums = sum_run(v, word, block, lines, column);
                for r in 0..height {
                    if first + r < count {
                        let out = &mut out[(first + r) * stride + column - part.start..][..regs * lanes];
                        store(v, word, columns.word == Word::Codes, start > 0, sums[r], out);
                    }
                }
            }
        }
    }
}

/// The rows of a tile, and its registers of columns. Its sums must leave room for the operands, and a step of several
/// instructions needs more.
#[inline(always)]
const fn shape<V: Simd>(word: Word) -> [usize; 2] {
    let is_long_step = matches!(word, Word::Bits) || (matches!(word, Word::Bytes) && !V::MULTIPLIES_MIXED_BYTES);
    match V::TILE_SUMS {
        24.. if matches!(word, Word::Float | Word::Pairs) => [6, 4],
        16.. => [8, 2],
        12.. if !is_long_step => [6, 2],
        _ => [4, 2],
    }
}

#[inline(always)]
fn sum_run<V: Simd>(
    v: V,
    word: Word,
    rows: [&[u32]; MOST_ROWS],
    lines: [&[Line]; MOST_REGS],
    column: usize,
) -> Sums<V> {
    let (lanes, [height, regs], steps) = (size_of::<V::Reg>() / 4, shape::<V>(word), lines[0].len() / DEPTH_STEP);
    // With one known length for all, the loop checks no bounds.
    let (mut words, mut panels) = ([&[][..]; MOST_ROWS], [&[][..]; MOST_REGS]);
    for r in 0..height {
        words[r] = &rows[r].as_chunks::<DEPTH_STEP>().0[..steps];
    }
    for reg in 0..regs {
        panels[reg] = &lines[reg].as_chunks::<DEPTH_STEP>().0[..steps];
    }
    let mut sums = [[v.splat(0); MOST_REGS]; MOST_ROWS];
    for at in 0..steps {
        macro_rules! add_words {
            ($($word:literal)*) => {$(
                let mut columns = [v.splat(0); MOST_REGS];
                for reg in 0..regs {
                    let offset = (column / (regs * lanes) * regs + reg) % (LANES / lanes) * lanes;
                    columns[reg] = read(cast_slice(&panels[reg][at][$word].0[offset..][..lanes]));
                }
                for r in 0..height {
                    for reg in 0..regs {
                        sums[r][reg] = add::<V, $word>(v, word, sums[r][reg], columns[reg], &words[r][at]);
                    }
                }
            )*};
        }
        add_words!(0 1 2 3);
    }
    sums
}

#[inline(always)]
fn add<V: Simd, const WORD: i32>(v: V, word: Word, sum: V::Reg, columns: V::Reg, words: &[u32; 4]) -> V::Reg {
    let own = v.splat(words[WORD as usize]);
    match word {
        Word::Float => v.add_f32_products_by::<WORD>(sum, columns, words),
        Word::Gap => v.add_f32_products(sum, v.sub_f32(columns, own), v.sub_f32(columns, own)),
        Word::Codes | Word::Bytes => v.add_byte_products_by::<WORD>(sum, columns, words),
        Word::Pairs => v.add_i16_products(sum, columns, own),
        Word::Bits => v.add_i32(sum, v.count_bits(v.xor(columns, own))),
    }
}

/// Sums that stay integers have only one run.
#[inline(always)]
fn store<V: Simd>(v: V, word: Word, converts: bool, adds: bool, sums: [V::Reg; MOST_REGS], out: &mut [f32]) {
    for (out, sum) in cast_slice_mut(out).chunks_exact_mut(size_of::<V::Reg>()).zip(sums) {
        let sum = match word {
            Word::Bits => v.i32_to_f32(v.lane_counts(sum)),
            Word::Bytes if converts => v.i32_to_f32(sum),
            _ => sum,
        };
        let adds = adds && !matches!(word, Word::Bytes | Word::Pairs);
        out.copy_from_slice(bytes_of(&if adds { v.add_f32(sum, read(out)) } else { sum }));
    }
}
