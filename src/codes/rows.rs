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
        Self { rows: encode(&quantizer, space, ids), quantizer }
    }

    pub fn of_all(quantizer: Quantizer, space: &Dense) -> Self {
        Self::new(quantizer, space, &Vec::from_iter(0..space.vectors.len() as u32))
    }

    /// Encodes these rows anew. They may lie past the end.
    pub fn update(&mut self, space: &Dense, ids: &[u32]) {
        let new = encode(&self.quantizer, space, ids);
        for ((&id, codes), &factors) in ids.iter().zip(new.codes.chunks(new.stride)).zip(&*new.factors) {
            self.rows.codes.put_row(id as usize, codes);
            self.rows.factors.put_row(id as usize, &[factors]);
        }
    }

    pub fn memory_bytes(&self) -> usize {
        self.rows.memory_bytes() + self.quantizer.transform.memory_bytes()
    }
}

fn encode(quantizer: &Quantizer, space: &Dense, ids: &[u32]) -> CodeMatrix {
    let mut rows = quantizer.encode(space, View::Search, ids, |energy| energy.own_term(space.metric));
    for (factors, _) in rows.factors.iter_mut().zip(ids).filter(|&(_, &id)| space.is_directionless(id)) {
        // It lies at the origin, where half the squared distance from a unit vector is 0.5, and not 1.
        factors[1] += 0.5;
    }
    rows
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
