//! Under inner product, the coordinates in which points are near when the queries to come cannot tell them apart.
//!
//! Two points are alike for a search when E[(q · (x − y))²] is small. With L·Lᵀ the second moments of the queries,
//! that is the squared distance between Lᵀx and Lᵀy, so the graph is built on those.

use super::Centre;
use super::error::Result;
use super::kernel::{ElementType, tile::Columns};
use super::pca::{panels, products, second_moments};
use super::space::{Dense, Metric, Space, Store, Vectors};

/// How much of the queries' mean counts. All of it is best at low recall and none at high; on attention heads this
/// share beats both.
const MEAN_WEIGHT: f64 = 0.2;
/// Every direction keeps this share of the mean variance, and more when there are few samples for the dimension.
const LEAST_VARIANCE: f64 = 0.01;
/// Past this dimension the factorisation takes longer than the rest of a build.
const WIDEST: usize = 4096;
/// Rows that are multiplied at once.
const BLOCK: usize = 4096;

#[derive(Clone, Debug)]
pub(crate) struct QueryShape {
    /// The columns of L.
    factor: Columns,
    width: usize,
}

impl QueryShape {
    /// None where sample queries have nothing to say about the graph.
    pub fn new(space: &Dense, queries: Option<&Vectors>) -> Option<Self> {
        let dimension = space.vectors.dimension();
        let queries = queries.filter(|_| space.metric == Metric::InnerProduct && dimension <= WIDEST)?;
        let mean = Centre::new(vec![0.0; dimension], Some(queries)).queries;
        let (width, count) = (mean.len(), queries.len() as f64);
        let mut rows = vec![0.0; queries.len() * width];
        rows.chunks_mut(width).enumerate().for_each(|(at, row)| queries.widen(at, row));
        // On this scale no product overflows or vanishes.
        let largest = rows.iter().fold(f32::MIN_POSITIVE, |largest, value| value.abs().max(largest));
        rows.iter_mut().zip(mean.iter().cycle()).for_each(|(value, mean)| *value = (*value - mean) / largest);
        let (covariance, mean) = (second_moments(space.cpu(), &rows, width), |at: usize| f64::from(mean[at] / largest));

        let moment =
            |a: usize, b: usize| f64::from(covariance[a * width + b]) / count + MEAN_WEIGHT * mean(a) * mean(b);
        let variance = (0..dimension).map(|at| moment(at, at)).sum::<f64>() / dimension as f64;
        let floor = LEAST_VARIANCE.max(dimension as f64 / count / 4.0);
        (variance > 0.0).then(|| {
            let lower = cholesky(dimension, |a, b| {
                (moment(a, b) / variance + if a == b { floor } else { 0.0 }) / (1.0 + floor)
            });
            let mut columns = vec![0.0; width * width];
            for (a, row) in lower.iter().enumerate() {
                row.iter().enumerate().for_each(|(b, &value)| columns[b * width + a] = value as f32);
            }
            Self { factor: panels(space.cpu(), &columns, width), width }
        })
    }

    /// Appends to `shaped` the rows of `space` that it lacks.
    pub fn extend(&self, space: &Dense, shaped: &mut Dense) -> Result<()> {
        let dimension = space.vectors.dimension();
        while shaped.len() < space.len() {
            let mut rows = vec![0.0; BLOCK.min(space.len() - shaped.len()) * self.width];
            for (row, at) in rows.chunks_mut(self.width).zip(shaped.len()..) {
                space.vectors.widen(at, row);
                space.subtract_origin(row);
            }
            for row in products(space.cpu(), &rows, &self.factor, self.width).chunks(self.width) {
                shaped.push_unchecked(&row[..dimension])?;
            }
        }
        Ok(())
    }

    /// The space to build the graph on. Its rows are rounded to `element`, as long as that holds them well.
    pub fn apply(&self, space: &Dense, element: ElementType) -> Result<Dense> {
        let (dimension, cpu) = (space.vectors.dimension(), space.cpu());
        let empty = match space.vectors.store() {
            // A copy in `f32` would be many times the size of the index. The rows are centred already.
            Some(store) => {
                Vectors::coded(Store::about_zero(Metric::InnerProduct, store.bits(), dimension)?.into(), cpu)
            }
            None => Vectors::empty(dimension, element, cpu),
        };
        let mut shaped = Dense::new(empty, Metric::InnerProduct)?;
        shaped.vectors.reserve(space.len())?;
        self.extend(space, &mut shaped).map(|()| shaped)
    }
}

/// The rows of the lower triangle L for which L·Lᵀ is a positive definite matrix.
fn cholesky(size: usize, matrix: impl Fn(usize, usize) -> f64) -> Vec<Vec<f64>> {
    let mut lower: Vec<Vec<f64>> = Vec::new();
    for a in 0..size {
        let mut row = Vec::with_capacity(a + 1);
        for (b, other) in lower.iter().enumerate() {
            let explained: f64 = row.iter().zip(other).map(|(x, y)| x * y).sum();
            row.push((matrix(a, b) - explained) / other[b]);
        }
        // Rounding in the moments may leave a hair less than nothing.
        row.push((matrix(a, a) - row.iter().map(|x| x * x).sum::<f64>()).max(f64::EPSILON).sqrt());
        lower.push(row);
    }
    lower
}
