//! Tile rows as a space to build graphs on, with exact distances where codes are too coarse.

use super::float_rows::FloatRows;
use super::space::{Dense, Space};
use super::symmetric::{SymmetricCodes, TOO_CLOSE};
use super::{Columns, TileRows};

pub(crate) struct TiledSpace<'a> {
    pub exact: &'a Dense,
    pub rows: &'a TileRows,
}

impl<'a> TiledSpace<'a> {
    /// `rows` stand for those of `exact`, one for one.
    pub fn new(exact: &'a Dense, rows: &'a TileRows) -> Self {
        Self { exact, rows }
    }

    /// Calls `each` with the position of every one of `rows`, and its squared distances from `ids`,
    /// which `columns` holds.
    #[inline(always)]
    pub fn tile(&self, rows: &[u32], ids: &[u32], columns: &Columns, mut each: impl FnMut(usize, &[f32])) {
        let (TileRows::Codes(codes), Columns::Codes(columns)) = (self.rows, columns) else {
            return self.rows.tile(rows, columns, each);
        };
        codes.tile_above(
            codes.resolution(),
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

    /// Squared distances, with the same bits as a tile gives.
    #[inline(always)]
    pub(super) fn squares(&self, codes: &SymmetricCodes, from: u32, to: &[u32], out: &mut [f32]) {
        if codes.squared_distances(from, to, out) {
            self.measure_close_pairs(from, to, out);
        }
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

impl Space for TiledSpace<'_> {
    fn len(&self) -> usize {
        self.rows.len()
    }

    fn distance(&self, a: u32, b: u32) -> f32 {
        let mut out = [0.0];
        self.distances(a, &[b], &mut out);
        out[0]
    }

    fn distances(&self, from: u32, to: &[u32], out: &mut [f32]) {
        let codes = match self.rows {
            TileRows::Codes(codes) => codes,
            TileRows::Floats(FloatRows(floats)) => return floats.distances(from, to, out),
        };
        codes.cpu.vectorize(
            #[inline(always)]
            || {
                self.squares(codes, from, to, out);
                out.iter_mut().for_each(|out| *out = out.sqrt());
            },
        );
    }

    fn prefetch(&self, ids: &[u32]) {
        match self.rows {
            TileRows::Codes(codes) => codes.prefetch(ids),
            TileRows::Floats(FloatRows(floats)) => floats.prefetch(ids),
        }
    }

    fn dense(&self) -> Option<&Dense> {
        Some(self.exact)
    }
}
