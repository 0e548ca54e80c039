//! Rows of `f32` that are compared with each other in tiles, for data that byte codes cannot resolve.

use super::kernel::ElementType;
use super::space::parallel;
use super::space::{Buffer, Dense, Metric, Space, Vectors, View};
use bytemuck::cast_slice_mut;

/// Columns whose sums stay in registers.
const PANEL: usize = 64;
/// Rows that meet a panel while it is in the first-level cache.
const BLOCK: usize = 16;

/// The points that a graph is built on, under plain Euclidean distance.
pub(crate) struct FloatRows(pub(super) Dense);

/// For each panel, a line for each coordinate.
pub(crate) struct FloatColumns {
    lines: Buffer<[f32; PANEL]>,
    count: usize,
}

impl FloatRows {
    pub fn new(space: &Dense, view: View) -> Self {
        Self::from_fn(space, space.len(), |at, row| space.coordinates(at as u32, view, row))
    }

    fn from_fn(like: &Dense, count: usize, write: impl Fn(usize, &mut [f32]) + Sync) -> Self {
        let mut vectors = Vectors::empty(like.vectors.dimension(), ElementType::F32, like.cpu());
        let stride = vectors.stride();
        vectors.rows.resize(count);
        parallel::map_rows(vectors.rows.buffer_mut(), stride, 16, || (), |(), at, row| write(at, cast_slice_mut(row)));
        Self(Dense::from_parts(vectors, Metric::Euclidean, Buffer::default()))
    }

    fn row(&self, id: u32) -> &[f32] {
        self.0.vectors.row(id as usize)
    }

    pub fn means(&self, groups: &[Vec<u32>]) -> Self {
        Self::from_fn(&self.0, groups.len(), |at, mean| {
            let mut sums = vec![0.0; mean.len()];
            for &id in &groups[at] {
                sums.iter_mut().zip(self.row(id)).for_each(|(sum, &value)| *sum += f64::from(value));
            }
            mean.iter_mut().zip(sums).for_each(|(mean, sum)| *mean = (sum / groups[at].len() as f64) as f32);
        })
    }

    pub fn columns(&self, ids: &[u32]) -> FloatColumns {
        let dimension = self.0.vectors.dimension();
        let mut lines = Buffer::<[f32; PANEL]>::zeroed(ids.len().div_ceil(PANEL) * dimension);
        for (at, &id) in ids.iter().enumerate() {
            let panel = &mut lines[at / PANEL * dimension..];
            panel.iter_mut().zip(self.row(id)).for_each(|(line, &value)| line[at % PANEL] = value);
        }
        FloatColumns { lines, count: ids.len() }
    }

    /// Calls `each` with the position of every one of `rows`, and its squared distances from `columns`.
    ///
    /// It subtracts before it multiplies, so close pairs far from the origin keep their precision.
    pub fn tile(&self, rows: &[u32], columns: &FloatColumns, mut each: impl FnMut(usize, &[f32])) {
        let (dimension, panels) = (self.0.vectors.dimension(), columns.count.div_ceil(PANEL));
        let mut squares = vec![[0.0; PANEL]; BLOCK * panels];
        self.0.cpu().vectorize(
            #[inline(always)]
            || {
                for (number, ids) in rows.chunks(BLOCK).enumerate() {
                    for (panel, lines) in columns.lines.chunks(dimension).enumerate() {
                        for (at, &id) in ids.iter().enumerate() {
                            squares[at * panels + panel] = squared_gaps(self.row(id), lines);
                        }
                    }
                    for at in 0..ids.len() {
                        each(number * BLOCK + at, &squares[at * panels..].as_flattened()[..columns.count]);
                    }
                }
            },
        );
    }
}

#[inline(always)]
fn squared_gaps(row: &[f32], lines: &[[f32; PANEL]]) -> [f32; PANEL] {
    let mut sums = [0.0; PANEL];
    for (value, line) in row.iter().zip(lines) {
        for column in 0..PANEL {
            sums[column] += (line[column] - value) * (line[column] - value);
        }
    }
    sums
}
