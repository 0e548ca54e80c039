//! The steps before rounding: centre, project, rotate.

use super::Basis;
use super::kernel::codes::Rotation;
use super::kernel::codes::rounding::dot;
use super::kernel::{CACHE_LINE, Cpu, SIGN_STEP};
use super::space::{Buffer, Dense, ExactQuery, Metric, Vectors, View};
use std::sync::Arc;

/// Near neighbours share part of what a projection drops, so only this much of it counts as distance.
const DROPPED_WEIGHT: f32 = 0.7;

/// What is subtracted from vectors first. Both parts are padded with zeros to a multiple of 64.
#[derive(Clone, Debug)]
pub(crate) struct Centre {
    pub rows: Vec<f32>,
    /// Under inner product, the mean of the sample queries, or nothing. Its product with each row is kept exactly,
    /// so the codes' errors scale only with the rest of a query.
    pub queries: Vec<f32>,
}

impl Centre {
    pub fn new(mut rows: Vec<f32>, queries: Option<&Vectors>) -> Self {
        rows.resize(rows.len().next_multiple_of(CACHE_LINE), 0.0);
        let Some(queries) = queries else { return Self { rows, queries: Vec::new() } };
        let (mut sums, mut values) = (vec![0.0; rows.len()], vec![0.0; rows.len()]);
        for at in 0..queries.len() {
            queries.widen(at, &mut values);
            sums.iter_mut().zip(&values).for_each(|(sum, &value)| *sum += f64::from(value));
        }
        Self { rows, queries: sums.iter().map(|sum| (sum / queries.len() as f64) as f32).collect() }
    }
}

/// The transforms of one index have the same centre and the same leading components, so they share that work.
#[derive(Clone, Debug)]
pub(crate) struct Transform {
    pub centre: Centre,
    /// The principal components, if vectors are projected onto the first [`width`](Self::width) of them.
    pub basis: Option<Arc<Basis>>,
    rotation: Rotation,
}

/// Reusable room for one vector on its way through one or more transforms.
#[derive(Default)]
pub(super) struct Workspace {
    centred: Vec<f32>,
    squared_length: f32,
    along_queries: f32,
    /// Those found so far.
    components: Vec<f32>,
    rounded: Buffer<u8>,
    spare: Vec<f32>,
    /// The last transform's result, padded with zeros.
    pub values: Vec<f32>,
}

/// A vector's squared length, split into what a transform keeps and what its projection drops.
#[derive(Clone, Copy)]
pub(super) struct Energy {
    pub kept: f32,
    pub dropped: f32,
    /// A row's product with the mean query.
    pub along_queries: f32,
}

/// A score is `own term + other's term − product_weight · dot product`, in the units of the exact kernel.
pub(super) fn product_weight(metric: Metric) -> f32 {
    if metric == Metric::Euclidean { 2.0 } else { 1.0 }
}

impl Energy {
    /// What is dropped, in the units of a score. Under inner product only what no query asks about is dropped.
    pub fn loss(self, metric: Metric) -> f32 {
        if metric == Metric::InnerProduct { 0.0 } else { self.dropped * product_weight(metric) / 2.0 }
    }

    pub fn own_term(self, metric: Metric) -> f32 {
        let square = self.kept + DROPPED_WEIGHT * self.dropped;
        if metric == Metric::InnerProduct { -self.along_queries } else { square * product_weight(metric) / 2.0 }
    }
}

impl Transform {
    /// The result has `width` coordinates, which is even. Without a basis it is at least the dimension.
    pub fn new(centre: Centre, basis: Option<Arc<Basis>>, width: usize) -> Self {
        Self { centre, basis, rotation: Rotation::new(width, 0) }
    }

    /// Coordinates in the result.
    pub fn width(&self) -> usize {
        self.rotation.width()
    }

    #[inline(always)]
    pub fn padded_width(&self) -> usize {
        self.width().next_multiple_of(SIGN_STEP)
    }

    pub fn components(&self) -> usize {
        self.basis.as_ref().map_or(0, |_| self.width())
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.centre.rows)
            + size_of::<f32>() * self.width()
            + self.basis.as_deref().map_or(0, Basis::memory_bytes)
    }

    /// Starts `work` on a stored row.
    #[inline(always)]
    pub(super) fn centre_row(&self, space: &Dense, id: u32, view: View, work: &mut Workspace) {
        work.centred.clear();
        work.centred.resize(self.centre.rows.len(), 0.0);
        space.coordinates(id, view, &mut work.centred);
        work.centred.iter_mut().zip(&self.centre.rows).for_each(|(value, centre)| *value -= centre);
        work.start();
        work.along_queries = dot(&work.centred, &self.centre.queries);
    }

    /// Starts `work` on a query, and returns what centring the rows takes out of its scores.
    #[inline(always)]
    pub(super) fn centre_query(&self, space: &Dense, query: &ExactQuery, work: &mut Workspace) -> f32 {
        work.centred.resize(self.centre.rows.len(), 0.0);
        let (values, mut towards_centre) = (query.floats(), 0.0);
        let (centred, padding) = work.centred.split_at_mut(space.vectors.dimension());
        padding.fill(0.0);
        if space.metric == Metric::InnerProduct {
            centred.copy_from_slice(&values[..centred.len()]);
            towards_centre = dot(&work.centred, &self.centre.rows);
            work.centred.iter_mut().zip(&self.centre.queries).for_each(|(value, mean)| *value -= mean);
        } else {
            let length =
                if space.metric == Metric::Cosine { query.squared_length.max(f32::MIN_POSITIVE).sqrt() } else { 1.0 };
            for (out, (value, centre)) in centred.iter_mut().zip(values.iter().zip(&self.centre.rows)) {
                *out = value * length.recip() - centre;
            }
        }
        work.start();
        -towards_centre
    }

    /// Projects the centred vector, unless another transform has done so.
    #[inline(always)]
    pub(super) fn project(&self, cpu: Cpu, work: &mut Workspace) {
        if let Some(basis) = self.basis.as_ref().filter(|_| work.components.len() < self.width()) {
            basis.project(cpu, &work.centred, self.width(), &mut work.rounded, &mut work.components);
        }
    }

    /// Projects and rotates the centred vector into `work.values`.
    #[inline(always)]
    pub(super) fn apply(&self, cpu: Cpu, work: &mut Workspace) -> Energy {
        self.project(cpu, work);
        let source = if self.basis.is_some() { &work.components } else { &work.centred };
        self.rotation.apply(source, &mut work.values, &mut work.spare);
        work.values.resize(self.padded_width(), 0.0);
        let kept = if self.basis.is_some() { dot(&work.values, &work.values) } else { work.squared_length };
        // Rounded components can keep a hair more than the whole.
        Energy { kept, dropped: (work.squared_length - kept).max(0.0), along_queries: work.along_queries }
    }
}

impl Workspace {
    #[inline(always)]
    fn start(&mut self) {
        self.squared_length = dot(&self.centred, &self.centred);
        self.along_queries = 0.0;
        self.components.clear();
    }
}

/// The start of a name such as `pca128-sq8`.
impl std::fmt::Display for Transform {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.basis.is_some() { write!(f, "pca{}-", self.components()) } else { Ok(()) }
    }
}
