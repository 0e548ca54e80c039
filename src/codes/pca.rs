//! Principal components of a sample, by subspace iteration.

use super::kernel::Cpu;
use super::kernel::codes::rounding::{Bits, dot};
use super::kernel::tile::{Columns, DEPTH_STEP, Word};
use super::matrix::CodeMatrix;
use super::space::View;
use super::space::parallel;
use super::space::random::sample;
use super::space::{Dense, Space, Vectors};
use super::{Basis, Centre};
use bytemuck::cast_slice;

/// Rows and rounds of iteration. Codes need the strong subspace, not each direction in it, and more only costs time.
pub(crate) const SAMPLE: usize = 2048;
const ITERATIONS: usize = 3;
/// A row that keeps less than this share of its squared length is only rounding error.
const NEGLIGIBLE: f32 = 1e-8;

/// About the `count` strongest components, strongest first. `count` is a multiple of 64.
///
/// Sample `queries` take up to half of the sample, so that the components serve both sides of a product.
pub(super) fn principal_components(space: &Dense, queries: Option<&Vectors>, centre: &Centre, count: usize) -> Basis {
    let (cpu, width) = (space.cpu(), centre.rows.len());
    let mut rows = vec![0.0; SAMPLE * width];
    for (at, (row, id)) in rows.chunks_mut(width).zip(sample(space.len(), SAMPLE, 1)).enumerate() {
        let centre = match queries.filter(|queries| at % 2 == 1 && at / 2 < queries.len()) {
            Some(queries) => {
                queries.widen(at / 2, row);
                &centre.queries
            }
            None => {
                space.coordinates(id, View::Search, row);
                &centre.rows
            }
        };
        row.iter_mut().zip(centre).for_each(|(value, centre)| *value -= centre);
        // With every row of one length, no outlier claims a component and no product overflows.
        normalise(row, 0.0);
    }
    // The covariance matrix is Xᵀ·X. Where that would be the larger, it is cheaper to multiply by its two factors in turn.
    let factors = if width <= SAMPLE / 2 {
        vec![(panels(cpu, &second_moments(cpu, &rows, width), width), width)]
    } else {
        let columns = panels(cpu, &transposed(&rows, width), SAMPLE);
        vec![(panels(cpu, &rows, width), width), (columns, SAMPLE)]
    };

    let mut basis = rows[..count * width].to_vec();
    for _ in 0..ITERATIONS {
        basis = factors.iter().fold(basis, |basis, (factor, width)| products(cpu, &basis, factor, *width));
        cpu.vectorize(
            #[inline(always)]
            || orthonormalise(&mut basis, width),
        );
    }
    let mut rounded = CodeMatrix::zeroed(width, count);
    for ((row, codes), factors) in
        basis.chunks_mut(width).zip(rounded.codes.chunks_mut(width)).zip(&mut *rounded.factors)
    {
        factors[0] = Bits::Seven.round(row, codes);
    }
    Basis::new(rounded)
}

/// The sum of each row's outer product with itself. `width` is a multiple of 64.
pub(super) fn second_moments(cpu: Cpu, rows: &[f32], width: usize) -> Vec<f32> {
    let columns = transposed(rows, width);
    products(cpu, &columns, &panels(cpu, &columns, columns.len() / width), columns.len() / width)
}

/// Rows of zeros make up the depth that a tile needs.
fn transposed(rows: &[f32], width: usize) -> Vec<f32> {
    let depth = (rows.len() / width).next_multiple_of(DEPTH_STEP);
    let mut columns = Vec::with_capacity(width * depth);
    for column in 0..width {
        columns.extend(rows[column..].iter().step_by(width));
        columns.resize((column + 1) * depth, 0.0);
    }
    columns
}

pub(super) fn panels(cpu: Cpu, rows: &[f32], width: usize) -> Columns {
    Columns::new(cpu, Word::Float, width, rows.chunks(width).map(cast_slice))
}

pub(super) fn products(cpu: Cpu, rows: &[f32], columns: &Columns, width: usize) -> Vec<f32> {
    const BLOCK: usize = 48;
    let mut out = vec![0.0; rows.len() / width * columns.width()];
    let blocks = rows.chunks(BLOCK * width).zip(out.chunks_mut(BLOCK * columns.width()));
    parallel::each(blocks, |(rows, out)| cpu.tile(cast_slice(rows), columns, out));
    out
}

/// Gram–Schmidt. A row that the earlier ones already span becomes zero.
#[inline(always)]
fn orthonormalise(rows: &mut [f32], width: usize) {
    for start in (0..rows.len()).step_by(width) {
        let (earlier, rest) = rows.split_at_mut(start);
        let row = &mut rest[..width];
        let before = dot(row, row);
        for other in earlier.chunks(width) {
            let overlap = dot(row, other);
            row.iter_mut().zip(other).for_each(|(value, other)| *value -= overlap * other);
        }
        normalise(row, before * NEGLIGIBLE);
    }
}

#[inline(always)]
fn normalise(row: &mut [f32], negligible: f32) {
    let square = dot(row, row);
    let factor = if square > negligible.max(f32::MIN_POSITIVE) { square.sqrt().recip() } else { 0.0 };
    row.iter_mut().for_each(|value| *value *= factor);
}
