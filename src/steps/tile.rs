//! All dot products between two sets of rows, with each load used many times.

use crate::kernel::Simd;
use aligned_vec::{AVec, ConstAlign};
use bytemuck::{bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned as read};

/// Columns in a panel.
pub(crate) const PANEL_WIDTH: usize = 32;

/// What four bytes of a row hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Word {
    Float,
    /// Four 7-bit codes in the panels, four signed bytes in the other rows.
    Codes,
}

/// Rows turned into columns, so that one register holds the same word of many and no horizontal sum is needed.
#[derive(Clone, Debug)]
pub(crate) struct Panels {
    pub(super) lines: AVec<[u32; PANEL_WIDTH], ConstAlign<64>>,
    /// Words in each column.
    pub(super) depth: usize,
    pub(super) word: Word,
}

impl Panels {
    pub fn new<'a>(word: Word, depth: usize, columns: impl ExactSizeIterator<Item = &'a [u32]>) -> Self {
        let zeros = std::iter::repeat_n([0; PANEL_WIDTH], columns.len().div_ceil(PANEL_WIDTH) * depth);
        let mut lines = AVec::from_iter(64, zeros);
        for (at, column) in columns.enumerate() {
            for (line, &value) in lines[at / PANEL_WIDTH * depth..][..depth].iter_mut().zip(column) {
                line[at % PANEL_WIDTH] = value;
            }
        }
        Self { lines, depth, word }
    }

    pub fn column(&self, at: usize) -> impl Iterator<Item = u32> {
        self.lines[at / PANEL_WIDTH * self.depth..][..self.depth].iter().map(move |line| line[at % PANEL_WIDTH])
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.lines)
    }

    /// The number of columns, rounded up to whole panels.
    pub fn width(&self) -> usize {
        self.lines.len() / self.depth * PANEL_WIDTH
    }
}

/// Writes `out[row · width + column]`, in blocks of `ROWS` rows by two registers of columns.
#[inline(always)]
pub(super) fn dots<V: Simd, const CODES: bool, const ROWS: usize>(
    v: V,
    rows: &[u32],
    panels: &Panels,
    out: &mut [f32],
) {
    let (lanes, depth, width) = (size_of::<V::Reg>() / 4, panels.depth, panels.width());
    let count = rows.len() / depth;
    for (panel_at, panel) in panels.lines.chunks_exact(depth).enumerate() {
        for column in (0..PANEL_WIDTH).step_by(2 * lanes) {
            for first in (0..count).step_by(ROWS) {
                let block: [&[u32]; ROWS] =
                    std::array::from_fn(|r| &rows[(first + r).min(count - 1) * depth..][..depth]);
                let mut sums = [[v.splat(0); 2]; ROWS];
                for at in 0..depth {
                    let columns: [V::Reg; 2] = read(cast_slice(&panel[at][column..column + 2 * lanes]));
                    for r in 0..ROWS {
                        let word = v.splat(block[r][at]);
                        for (sum, columns) in sums[r].iter_mut().zip(columns) {
                            *sum = if CODES {
                                v.add_u7_products(*sum, columns, word)
                            } else {
                                v.add_f32_products(*sum, columns, word)
                            };
                        }
                    }
                }
                for (r, [a, b]) in sums.into_iter().enumerate() {
                    let dots = if CODES { [v.i32_to_f32(a), v.i32_to_f32(b)] } else { [a, b] };
                    let start = (first + r).min(count - 1) * width + panel_at * PANEL_WIDTH + column;
                    cast_slice_mut(&mut out[start..start + 2 * lanes]).copy_from_slice(bytes_of(&dots));
                }
            }
        }
    }
}

/// Writes one row of 7-bit codes times each column of signed bytes from −64 to 63, `PANELS` panels at a time.
/// A line of a panel is `REGS` registers, and the depth is even.
#[inline(always)]
pub(super) fn row_dots<V: Simd, const PANELS: usize, const REGS: usize>(
    v: V,
    row: &[u32],
    panels: &Panels,
    out: &mut [f32],
) {
    let (depth, row) = (panels.depth, row[..panels.depth].as_chunks::<2>().0);
    for (lines, out) in panels.lines.chunks_exact(PANELS * depth).zip(out.chunks_exact_mut(PANELS * PANEL_WIDTH)) {
        let block: [&[[_; 2]]; PANELS] = std::array::from_fn(|at| &lines[at * depth..].as_chunks().0[..row.len()]);
        let mut sums = [[v.splat(0); REGS]; PANELS];
        for (at, &[first, second]) in row.iter().enumerate() {
            let words = [v.splat(first), v.splat(second)];
            for (sums, panel) in sums.iter_mut().zip(block) {
                let [first, second]: [[V::Reg; REGS]; 2] = read(bytes_of(&panel[at]));
                for reg in 0..REGS {
                    sums[reg] = v.add_u7_product_pairs(sums[reg], words, [first[reg], second[reg]]);
                }
            }
        }
        for (out, &sum) in cast_slice_mut(out).chunks_exact_mut(size_of::<V::Reg>()).zip(sums.as_flattened()) {
            out.copy_from_slice(bytes_of(&v.i32_to_f32(sum)));
        }
    }
}
