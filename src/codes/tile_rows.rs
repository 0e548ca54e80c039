//! The rows that a build compares in tiles: byte codes where they resolve the data, and floats where not.

use super::DataSample;
use super::float_rows::{FloatColumns, FloatRows};
use super::kernel::Cpu;
use super::matrix::CodeMatrix;
use super::select::quantizer_for_build;
use super::space::parallel;
use super::space::{Buffer, Dense, Space, View};
use super::symmetric::{CodeColumns, SymmetricCodes};
use super::transform::Workspace;

pub(crate) enum TileRows {
    Codes(SymmetricCodes),
    Floats(FloatRows),
}

/// Some rows, laid out to be the columns of tiles.
pub(crate) enum Columns {
    Codes(CodeColumns),
    Floats(FloatColumns),
}

impl TileRows {
    /// The metric is not Hamming distance.
    pub fn new(sample: &DataSample) -> Self {
        let space = sample.space;
        let Some(quantizer) = quantizer_for_build(sample) else { return Self::floats(space, View::Graph) };
        let stride = quantizer.code_bytes();
        let mut codes = Buffer::zeroed(space.len() * stride);
        let factors = parallel::map_rows(&mut codes, stride, 256, Workspace::default, |work, id, codes| {
            let (scale, energy) = quantizer.encode_row(space, id as u32, View::Graph, work, codes);
            [scale, energy.kept]
        });
        let rows = CodeMatrix { stride, codes, factors: Buffer::from_slice(&factors) };
        Self::Codes(SymmetricCodes::new(space.cpu(), rows))
    }

    pub fn floats(space: &Dense, view: View) -> Self {
        Self::Floats(FloatRows::new(space, view))
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Codes(codes) => codes.len(),
            Self::Floats(FloatRows(floats)) => floats.len(),
        }
    }

    pub fn cpu(&self) -> Cpu {
        match self {
            Self::Codes(codes) => codes.cpu,
            Self::Floats(FloatRows(floats)) => floats.cpu(),
        }
    }

    pub fn select(&self, ids: &[u32]) -> Self {
        match self {
            Self::Codes(codes) => Self::Codes(codes.select(ids)),
            Self::Floats(FloatRows(floats)) => Self::Floats(FloatRows(floats.select(ids))),
        }
    }

    /// One row for each group: the mean of its members.
    pub fn means(&self, groups: &[Vec<u32>]) -> Self {
        match self {
            Self::Codes(codes) => Self::Codes(codes.means(groups)),
            Self::Floats(floats) => Self::Floats(floats.means(groups)),
        }
    }

    pub fn columns(&self, ids: &[u32]) -> Columns {
        match self {
            Self::Codes(codes) => Columns::Codes(codes.columns(ids)),
            Self::Floats(floats) => Columns::Floats(floats.columns(ids)),
        }
    }

    /// Calls `each` with the position of every one of `rows`, and its squared distances from `columns`.
    pub fn tile(&self, rows: &[u32], columns: &Columns, mut each: impl FnMut(usize, &[f32])) {
        // Through `dyn`, so that the tiles are compiled once.
        let each: &mut dyn FnMut(usize, &[f32]) = &mut each;
        match (self, columns) {
            (Self::Codes(codes), Columns::Codes(columns)) => codes.tile(rows, columns, each),
            (Self::Floats(floats), Columns::Floats(columns)) => floats.tile(rows, columns, each),
            _ => unreachable!("columns come from these rows or from their means"),
        }
    }
}
