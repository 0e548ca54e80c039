//! Byte codes as a space to build graphs on, with exact distances where the codes are too coarse.

use super::quantizer::Quantizer;
use super::symmetric::{Columns, SymmetricCodes, TOO_CLOSE};
use crate::space::{Dense, Space, View};

pub(crate) struct QuantizedSpace<'a> {
    exact: &'a Dense,
    pub codes: SymmetricCodes,
}

impl<'a> QuantizedSpace<'a> {
    /// The quantizer must have seven bits.
    pub fn new(exact: &'a Dense, quantizer: &Quantizer) -> Self {
        let rows = quantizer.encode(exact, View::Graph, &Vec::from_iter(0..exact.len() as u32), |energy| energy.kept);
        Self { exact, codes: SymmetricCodes::new(exact.cpu(), rows) }
    }

    /// `codes` must hold the codes of `exact`, row for row.
    pub fn from_parts(exact: &'a Dense, codes: SymmetricCodes) -> Self {
        Self { exact, codes }
    }

    /// Calls `each` with the position of every one of `rows`, and its squared distances from `ids`,
    /// which `columns` holds.
    #[inline(always)]
    pub fn tile(&self, rows: &[u32], ids: &[u32], columns: &Columns, mut each: impl FnMut(usize, &[f32])) {
        self.codes.tile_above(
            self.codes.resolution(),
            rows,
            columns,
            #[inline(always)]
            |at, squares, any_close| {
                if any_close {
                    self.measure_close_pairs(rows[at], ids, squares);
                }
                each(at, squares);
            },
        );
    }

    fn measure_close_pairs(&self, from: u32, to: &[u32], squares: &mut [f32]) {
        const CHUNK: usize = 32;
        for (squares, to) in squares.chunks_mut(CHUNK).zip(to.chunks(CHUNK)) {
            if !squares.contains(&TOO_CLOSE) {
                continue;
            }
            let (mut ids, mut exact, mut count) = ([0; CHUNK + 1], [0.0; CHUNK], 0);
            for (&square, &id) in squares.iter().zip(to) {
                ids[count] = id;
                count += usize::from(square == TOO_CLOSE);
            }
            self.exact.distances(from, &ids[..count], &mut exact[..count]);
            squares
                .iter_mut()
                .filter(|square| **square == TOO_CLOSE)
                .zip(exact)
                .for_each(|(out, exact)| *out = exact * exact);
        }
    }
}

impl Space for QuantizedSpace<'_> {
    fn len(&self) -> usize {
        self.codes.len()
    }

    fn distance(&self, a: u32, b: u32) -> f32 {
        let mut out = [0.0];
        self.distances(a, &[b], &mut out);
        out[0]
    }

    fn distances(&self, from: u32, to: &[u32], out: &mut [f32]) {
        self.codes.cpu.vectorize(
            #[inline(always)]
            || {
                if self.codes.squared_distances(from, to, out) {
                    self.measure_close_pairs(from, to, out);
                }
                out.iter_mut().for_each(|out| *out = out.sqrt());
            },
        );
    }

    fn prefetch(&self, ids: &[u32]) {
        self.codes.prefetch(ids);
    }

    fn dense(&self) -> Option<&Dense> {
        Some(self.exact)
    }
}
