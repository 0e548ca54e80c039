//! The codes that a search walks on, and a query prepared for them.

use super::matrix::{CodeMatrix, Int8Vector, dot};
use super::quantizer::{Energy, Quantizer, Workspace};
use crate::kernel::{Cpu, Gather, prefetch};
use crate::space::View;
use crate::space::{Dense, ExactQuery, Metric, Query};

/// Near neighbours share part of what a projection drops, so only this much of it counts as distance.
const DROPPED_WEIGHT: f32 = 0.7;

#[derive(Clone, Debug)]
pub(crate) struct RowCodes {
    pub quantizer: Quantizer,
    /// Each row's second factor is its own term in the score.
    pub rows: CodeMatrix,
}

/// A score is `own term + other's term + product weight · dot product`, in the units of the exact kernel.
fn own_term(metric: Metric, energy: Energy) -> f32 {
    let square = energy.kept + DROPPED_WEIGHT * energy.dropped;
    match metric {
        Metric::InnerProduct => 0.0,
        Metric::Cosine => square / 2.0,
        _ => square,
    }
}

impl RowCodes {
    pub fn new(quantizer: Quantizer, space: &Dense, ids: &[u32]) -> Self {
        let rows = quantizer.encode(space, View::Search, ids, |energy| own_term(space.metric, energy));
        Self { quantizer, rows }
    }

    pub fn of_all(quantizer: Quantizer, space: &Dense) -> Self {
        Self::new(quantizer, space, &Vec::from_iter(0..space.vectors.len() as u32))
    }

    pub fn push(&mut self, space: &Dense, id: u32) {
        let row = self.quantizer.encode(space, View::Search, &[id], |energy| own_term(space.metric, energy));
        self.rows.codes.extend(&row.codes);
        self.rows.factors.extend(&row.factors);
    }

    pub fn memory_bytes(&self) -> usize {
        let rows = std::iter::once(&self.rows).chain(&self.quantizer.basis);
        rows.map(|rows| rows.codes.memory_bytes() + rows.factors.memory_bytes()).sum()
    }
}

/// Reusable room for one query.
#[derive(Default)]
pub(crate) struct RowQuery {
    work: Workspace,
    signed: Int8Vector,
    own_term: f32,
    product_weight: f32,
}

impl RowQuery {
    pub fn set(&mut self, space: &Dense, quantizer: &Quantizer, query: &ExactQuery) {
        let (metric, work) = (space.metric, &mut self.work);
        work.values.clear();
        work.values.extend_from_slice(&query.floats()[..space.vectors.dimension()]);
        work.values.resize(quantizer.centre.len(), 0.0);
        self.own_term = space.cpu().vectorize(
            #[inline(always)]
            || {
                if metric == Metric::Cosine {
                    let factor = query.squared_length.sqrt().recip();
                    work.values.iter_mut().for_each(|value| *value *= factor);
                }
                let mut towards_centre = 0.0;
                match metric {
                    Metric::InnerProduct => towards_centre = dot(&work.values, &quantizer.centre),
                    _ => quantizer.subtract_centre(work),
                }
                let energy = quantizer.transform(space.cpu(), work);
                self.signed.set(&mut work.values);
                own_term(metric, energy) - towards_centre
            },
        );
        self.product_weight = if metric == Metric::Euclidean { -2.0 } else { -1.0 };
    }

    #[inline(always)]
    pub fn against<'a>(&'a self, cpu: Cpu, table: &'a RowCodes) -> impl Query + 'a {
        Estimator { query: self, cpu, rows: &table.rows }
    }
}

struct Estimator<'a> {
    query: &'a RowQuery,
    cpu: Cpu,
    rows: &'a CodeMatrix,
}

impl Query for Estimator<'_> {
    #[inline(always)]
    fn score(&mut self, ids: &[u32], ahead: &[u32], out: &mut [f32]) {
        let RowQuery { signed, own_term, product_weight, .. } = self.query;
        self.rows.products(
            self.cpu,
            signed,
            [*own_term, *product_weight],
            Gather { ahead, ..self.rows.gather(ids) },
            out,
        );
    }

    #[inline(always)]
    fn prefetch(&self, ids: &[u32]) {
        self.rows.gather(ids).prefetch();
        let factors = self.rows.factors.as_ptr();
        ids.iter().for_each(|&id| prefetch(factors.wrapping_add(id as usize)));
    }
}
