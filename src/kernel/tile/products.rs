//! Sums of products between some rows and all columns, with each load used many times.
//!
//! A scan loads two registers for each multiplication, and waits for its loads. A tile keeps the sums of several rows
//! with two registers of columns, so that a word of a row serves both, and the columns serve every row:
//!
//! ```text
//! for each word:  load two registers of columns
//!                 for each row:  sums[row] += columns · the row's word, in every lane
//! ```

use super::columns::{Columns, DEPTH_STEP, Word};
use crate::kernel::{Cpu, LANES, Line, Simd, with_simd};
use bytemuck::{bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned as read};
use std::ops::Range;

/// No back end has more [`Simd::TILE_ROWS`].
const MOST_ROWS: usize = 8;

impl Cpu {
    /// Writes the sum for each of `rows` and each column, in rows of `columns.width()`.
    pub fn tile(self, rows: &[u32], columns: &Columns, out: &mut [f32]) {
        self.tile_part(rows, columns, 0..columns.width(), out);
    }

    /// The same for some of the columns, from one multiple of `COLUMN_STEP` to another.
    pub(super) fn tile_part(self, rows: &[u32], columns: &Columns, part: Range<usize>, out: &mut [f32]) {
        match columns.word {
            Word::Float => with_simd!(self, Floats, |v| tile(v, Word::Float, rows, columns, part, out)),
            Word::Gap => with_simd!(self, Floats, |v| tile(v, Word::Gap, rows, columns, part, out)),
            Word::Pairs => with_simd!(self, Floats, |v| tile(v, Word::Pairs, rows, columns, part, out)),
            Word::Bits => with_simd!(self, Bits, |v| tile(v, Word::Bits, rows, columns, part, out)),
            Word::Codes | Word::Bytes => with_simd!(self, Bytes, |v| tile(v, Word::Bytes, rows, columns, part, out)),
        }
    }
}

/// `word` is a constant wherever this is inlined, and so costs no branch.
#[inline(always)]
fn tile<V: Simd>(v: V, word: Word, rows: &[u32], columns: &Columns, part: Range<usize>, out: &mut [f32]) {
    let (lanes, depth, height) = (size_of::<V::Reg>() / 4, columns.depth(), height::<V>(word));
    let count = rows.len() / depth;
    for column in part.clone().step_by(2 * lanes) {
        // A run of the columns stays in the first-level cache while all the rows pass.
        for start in (0..depth).step_by(columns.run) {
            let run = start..depth.min(start + columns.run);
            let lines = [column, column + lanes].map(|at| &columns.panel(at / LANES)[run.clone()]);
            for first in (0..count).step_by(height) {
                let mut block = [&rows[..0]; MOST_ROWS];
                for r in 0..height {
                    // Past the end the last row repeats.
                    block[r] = &rows[(first + r).min(count - 1) * depth..][run.clone()];
                }
                let sums = sum_run(v, word, block, lines, column);
                for r in 0..height {
                    if first + r < count {
                        let out = &mut out[(first + r) * part.len() + column - part.start..][..2 * lanes];
                        store(v, word, columns.word == Word::Codes, start > 0, sums[r], out);
                    }
                }
            }
        }
    }
}

/// Steps of several instructions need registers of their own, which are short where there are only sixteen.
#[inline(always)]
const fn height<V: Simd>(word: Word) -> usize {
    let needs_room = matches!(word, Word::Bits) || (matches!(word, Word::Bytes) && !V::MULTIPLIES_MIXED_BYTES);
    if needs_room && V::TILE_ROWS < MOST_ROWS { 4 } else { V::TILE_ROWS }
}

#[inline(always)]
fn sum_run<V: Simd>(
    v: V,
    word: Word,
    rows: [&[u32]; MOST_ROWS],
    [left, right]: [&[Line]; 2],
    column: usize,
) -> [[V::Reg; 2]; MOST_ROWS] {
    let (lanes, height, steps) = (size_of::<V::Reg>() / 4, height::<V>(word), left.len() / DEPTH_STEP);
    let (left, right) = (&left.as_chunks::<DEPTH_STEP>().0[..steps], &right.as_chunks::<DEPTH_STEP>().0[..steps]);
    let mut words: [&[[u32; DEPTH_STEP]]; MOST_ROWS] = [&[]; MOST_ROWS];
    for r in 0..height {
        words[r] = &rows[r].as_chunks().0[..steps];
    }
    let offsets = [0, 1].map(|side| (column / lanes + side) % (LANES / lanes) * lanes);
    let mut sums = [[v.splat(0); 2]; MOST_ROWS];
    for at in 0..steps {
        macro_rules! add_words {
            ($($word:literal)*) => {$(
                let low = read(cast_slice(&left[at][$word].0[offsets[0]..][..lanes]));
                let high = read(cast_slice(&right[at][$word].0[offsets[1]..][..lanes]));
                for r in 0..height {
                    sums[r][0] = add::<V, $word>(v, word, sums[r][0], low, &words[r][at]);
                    sums[r][1] = add::<V, $word>(v, word, sums[r][1], high, &words[r][at]);
                }
            )*};
        }
        add_words!(0 1 2 3);
    }
    sums
}

#[inline(always)]
pub(crate) fn add<V: Simd, const WORD: i32>(
    v: V,
    word: Word,
    sum: V::Reg,
    columns: V::Reg,
    words: &[u32; 4],
) -> V::Reg {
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
fn store<V: Simd>(v: V, word: Word, converts: bool, adds: bool, mut sums: [V::Reg; 2], out: &mut [f32]) {
    let before: [V::Reg; 2] = read(cast_slice(out));
    for (sum, before) in sums.iter_mut().zip(before) {
        *sum = match word {
            Word::Bits => v.i32_to_f32(v.lane_counts(*sum)),
            Word::Bytes if converts => v.i32_to_f32(*sum),
            _ => *sum,
        };
        if adds && !matches!(word, Word::Bytes | Word::Pairs) {
            *sum = v.add_f32(*sum, before);
        }
    }
    cast_slice_mut(out).copy_from_slice(bytes_of(&sums));
}
