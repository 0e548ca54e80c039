//! The codes that a search walks on, and a query prepared for them.

use super::Quantizer;
use super::matrix::{CodeMatrix, Int8Vector};
use super::transform::{Workspace, product_weight};
use crate::kernel::{Cpu, Gather, prefetch};
use crate::space::View;
use crate::space::{Dense, Query};

#[derive(Clone, Debug)]
pub(crate) struct RowCodes {
    pub quantizer: Quantizer,
    /// Each row's second factor is its own term in the score.
    pub rows: CodeMatrix,
}

impl RowCodes {
    pub fn new(quantizer: Quantizer, space: &Dense, ids: &[u32]) -> Self {
        let rows = quantizer.encode(space, View::Search, ids, |energy| energy.own_term(space.metric));
        Self { quantizer, rows }
    }

    pub fn of_all(quantizer: Quantizer, space: &Dense) -> Self {
        Self::new(quantizer, space, &Vec::from_iter(0..space.vectors.len() as u32))
    }

    pub fn push(&mut self, space: &Dense, id: u32) {
        let row = self.quantizer.encode(space, View::Search, &[id], |energy| energy.own_term(space.metric));
        self.rows.codes.extend(&row.codes);
        self.rows.factors.extend(&row.factors);
    }

    pub fn memory_bytes(&self) -> usize {
        self.rows.memory_bytes() + self.quantizer.transform.memory_bytes()
    }
}

/// Reusable room for one query.
#[derive(Default)]
pub(crate) struct RowQuery {
    signed: Int8Vector,
    own_term: f32,
    product_weight: f32,
}

impl RowQuery {
    /// `work` holds the centred query, and `constant` is what centring took out of its scores.
    #[inline(always)]
    pub(super) fn set(&mut self, space: &Dense, quantizer: &Quantizer, work: &mut Workspace, constant: f32) {
        let energy = quantizer.transform.apply(space.cpu(), work);
        self.signed.set(&mut work.values);
        self.own_term = energy.own_term(space.metric) + constant;
        self.product_weight = -product_weight(space.metric);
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
