//! Rows of byte codes that are compared with each other, one to many or in tiles.
//!
//! A build compares stored vectors with each other. As bytes they take a quarter of the memory traffic of `f32`, and a CPU
//! multiplies several times as many in a cycle. Pairs that are too near for the codes to tell apart are measured exactly.

use super::kernel::codes::rounding::{Bits, dot};
use super::kernel::tile::{Columns, Word};
use super::kernel::{Cpu, Gather, prefetch};
use super::matrix::CodeMatrix;
use super::space::Buffer;
use super::space::parallel;
use bytemuck::{Pod, Zeroable, cast_slice};

/// Stands for a squared distance too small for the codes to tell. It sorts before all others.
pub(super) const TOO_CLOSE: f32 = -1.0;

pub(crate) struct SymmetricCodes {
    pub cpu: Cpu,
    codes: Buffer<u8>,
    stride: usize,
    terms: Buffer<Terms>,
}

/// What a row adds to a squared distance besides the dot product of its codes.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Terms {
    scale: f32,
    square: f32,
    /// Its half of what the codes' zero adds to a dot product.
    offset: f32,
}

/// Some rows, laid out to be the columns of tiles.
pub(crate) struct CodeColumns {
    panels: Columns,
    scales: Vec<f32>,
    squares: Vec<f32>,
    offsets: Vec<f32>,
}

impl SymmetricCodes {
    /// Each row's second factor is their squared length.
    pub(super) fn new(cpu: Cpu, CodeMatrix { codes, factors, stride }: CodeMatrix) -> Self {
        let (zero, mut terms) = (Bits::Seven.zero(), Buffer::<Terms>::zeroed(factors.len()));
        for ((terms, codes), &[scale, square]) in terms.iter_mut().zip(codes.chunks(stride)).zip(&*factors) {
            let sum = codes.iter().map(|&code| u32::from(code)).sum::<u32>() as f32;
            *terms = Terms { scale, square, offset: zero * (sum - zero * stride as f32 / 2.0) };
        }
        Self { cpu, codes, stride, terms }
    }

    pub fn len(&self) -> usize {
        self.terms.len()
    }

    #[inline(always)]
    fn row(&self, id: u32) -> &[u8] {
        &self.codes[id as usize * self.stride..][..self.stride]
    }

    #[inline(always)]
    fn gather<'a>(&'a self, ids: &'a [u32]) -> Gather<'a> {
        Gather::new(&self.codes, self.stride, ids)
    }

    /// Writes the vector that a row stands for.
    #[inline(always)]
    pub(super) fn decode(&self, id: u32, out: &mut [f32]) {
        let scale = self.terms[id as usize].scale;
        out.iter_mut().zip(self.row(id)).for_each(|(out, &code)| *out = scale * (f32::from(code) - Bits::Seven.zero()));
    }

    pub(super) fn width(&self) -> usize {
        self.stride
    }

    /// The least squared distance from a row that the codes resolve.
    #[inline(always)]
    pub(super) fn finest_square(&self, id: u32) -> f32 {
        2.0 * self.resolution() * self.terms[id as usize].square
    }

    pub fn select(&self, ids: &[u32]) -> Self {
        Self { codes: self.codes.select(self.stride, ids), terms: self.terms.select(1, ids), ..*self }
    }

    /// One row for each group: the mean of its members.
    pub fn means(&self, groups: &[Vec<u32>]) -> Self {
        let mut means = CodeMatrix::zeroed(self.stride, groups.len());
        parallel::each(
            means.codes.chunks_mut(self.stride).zip(&mut *means.factors).zip(groups),
            |((codes, factors), group)| {
                let mut mean = vec![0.0; self.stride];
                self.cpu.vectorize(
                    #[inline(always)]
                    || {
                        for &id in group {
                            let weight = self.terms[id as usize].scale / group.len() as f32;
                            let values = self.row(id).iter().map(|&code| f32::from(code) - Bits::Seven.zero());
                            mean.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
                        }
                        let square = dot(&mean, &mean);
                        *factors = [Bits::Seven.round(&mut mean, codes), square];
                    },
                );
            },
        );
        Self::new(self.cpu, means)
    }

    pub fn columns(&self, ids: &[u32]) -> CodeColumns {
        let panels =
            Columns::new(self.cpu, Word::Codes, self.stride / 4, ids.iter().map(|&id| cast_slice(self.row(id))));
        let field = |get: fn(&Terms) -> f32| ids.iter().map(|&id| get(&self.terms[id as usize])).collect();
        CodeColumns { panels, scales: field(|t| t.scale), squares: field(|t| t.square), offsets: field(|t| t.offset) }
    }

    /// The share of two rows' squared lengths below which their squared distance is off by over 4% or so.
    pub(super) fn resolution(&self) -> f32 {
        /// Rounding errors average out over the coordinates.
        const FOR_ONE_COORDINATE: f32 = 0.5;
        /// The error of the scale does not.
        const FINEST: f32 = 2e-3;
        (FOR_ONE_COORDINATE / self.stride as f32).max(FINEST)
    }

    /// Writes squared distances, or `TOO_CLOSE` for those below the resolution, and says if there are any such.
    #[inline(always)]
    pub(super) fn squared_distances(&self, from: u32, to: &[u32], out: &mut [f32]) -> bool {
        let terms = &*self.terms;
        self.cpu.code_dots(self.row(from), self.gather(to), out);
        finish(terms[from as usize], to.iter().map(|&id| terms[id as usize]), self.resolution(), out)
    }

    /// Calls `each` with the position of every one of `rows`, and its squared distances from `columns`.
    pub fn tile(&self, rows: &[u32], columns: &CodeColumns, mut each: impl FnMut(usize, &[f32])) {
        self.tile_above(f32::NEG_INFINITY, rows, columns, |at, squares, _| each(at, squares));
    }

    /// Like `tile`, and marks distances below a resolution as `squared_distances` does.
    #[inline(always)]
    pub(super) fn tile_above(
        &self,
        resolution: f32,
        rows: &[u32],
        columns: &CodeColumns,
        mut each: impl FnMut(usize, &mut [f32], bool),
    ) {
        const BLOCK: usize = 16;
        let CodeColumns { panels, scales, squares, offsets } = columns;
        let (mut block, mut dots) =
            (Vec::<u32>::with_capacity(BLOCK * self.stride / 4), Buffer::<f32>::zeroed(BLOCK * panels.width()));
        self.cpu.vectorize(
            #[inline(always)]
            || {
                for (number, ids) in rows.chunks(BLOCK).enumerate() {
                    block.clear();
                    ids.iter().for_each(|&id| block.extend_from_slice(cast_slice(self.row(id))));
                    self.prefetch(rows.chunks(BLOCK).nth(number + 1).unwrap_or_default());
                    self.cpu.tile(&block, panels, &mut dots);
                    for (at, &id) in ids.iter().enumerate() {
                        let out = &mut dots[at * panels.width()..][..scales.len()];
                        let others = scales.iter().zip(squares).zip(offsets);
                        let others = others.map(|((&scale, &square), &offset)| Terms { scale, square, offset });
                        let any_close = finish(self.terms[id as usize], others, resolution, out);
                        each(number * BLOCK + at, out, any_close);
                    }
                }
            },
        );
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, ids: &[u32]) {
        self.gather(ids).prefetch();
        let terms = self.terms.as_ptr();
        ids.iter().for_each(|&id| prefetch(terms.wrapping_add(id as usize)));
    }
}

/// Turns dot products into squared distances. The bits are the same whichever of two rows is `own`.
#[inline(always)]
fn finish(own: Terms, others: impl Iterator<Item = Terms>, resolution: f32, out: &mut [f32]) -> bool {
    let mut close = 0;
    for (out, other) in out.iter_mut().zip(others) {
        let lengths = own.square + other.square;
        let square = lengths - 2.0 * (own.scale * other.scale) * (*out - (own.offset + other.offset));
        let trusted = square > resolution * lengths;
        *out = if trusted { square } else { TOO_CLOSE };
        close += u32::from(!trusted);
    }
    close > 0
}
