//! The codes that a search walks on, and a query prepared for them.

use super::Quantizer;
use super::kernel::codes::{Affine, Bits, CodeQuery, FACTOR_BYTES};
use super::kernel::{Cpu, Gather};
use super::space::parallel;
use super::space::{Buffer, Dense, Metric, Query, Table, View};
use super::transform::{Energy, Workspace, product_weight};

const ROWS_PER_TASK: usize = 256;

#[derive(Clone, Debug)]
pub(crate) struct RowCodes {
    pub quantizer: Quantizer,
    pub table: Table,
}

impl RowCodes {
    pub fn new(quantizer: Quantizer, space: &Dense, ids: &[u32]) -> Self {
        Self { table: Table::new(encode(&quantizer, space, ids), quantizer.stride()), quantizer }
    }

    pub fn of_all(quantizer: Quantizer, space: &Dense) -> Self {
        Self::new(quantizer, space, &Vec::from_iter(0..space.vectors.len() as u32))
    }

    /// Like `of_all`, for a few rows. It starts no pool, which opening a file must not do.
    pub fn on_this_thread(quantizer: Quantizer, space: &Dense) -> Self {
        let mut codes = Self::new(quantizer, space, &[]);
        Vec::from_iter(0..space.vectors.len() as u32).chunks(ROWS_PER_TASK).for_each(|ids| codes.update(space, ids));
        codes
    }

    /// Encodes these rows anew. They may lie past the end.
    pub fn update(&mut self, space: &Dense, ids: &[u32]) {
        let new = encode(&self.quantizer, space, ids);
        for (&id, row) in ids.iter().zip(new.chunks(self.quantizer.stride())) {
            self.table.put(id as usize, row);
        }
    }
}

fn encode(quantizer: &Quantizer, space: &Dense, ids: &[u32]) -> Buffer<u8> {
    let stride = quantizer.stride();
    let mut bytes = Buffer::zeroed(ids.len() * stride);
    parallel::map_rows(&mut bytes, stride, ROWS_PER_TASK, Workspace::default, |work, at, row| {
        let id = ids[at];
        let (scale, energy) = quantizer.encode_row(space, id, View::Search, work, row);
        // A vector without a direction lies at the origin, where half the squared distance from a unit vector is 0.5,
        // and not 1.
        let own_term = energy.own_term(space.metric) + if space.is_directionless(id) { 0.5 } else { 0.0 };
        row[stride - FACTOR_BYTES..].copy_from_slice(bytemuck::bytes_of(&[scale, own_term]));
    });
    bytes
}

/// Reusable room for one query.
#[derive(Default)]
pub(crate) struct RowQuery(CodeQuery);

impl RowQuery {
    /// Overwrites `values`, the query after the transform. `constant` is what centring took out of its scores.
    #[inline(always)]
    pub(super) fn set(
        &mut self,
        metric: Metric,
        quantizer: &Quantizer,
        values: &mut [f32],
        energy: Energy,
        constant: f32,
    ) {
        let affine =
            Affine { constant: energy.own_term(metric) + constant, term_weight: 1.0, weight: -product_weight(metric) };
        self.0.set(quantizer.bits, quantizer.transform.width(), values, affine);
    }

    #[inline(always)]
    pub fn against<'a>(&'a self, cpu: Cpu, RowCodes { quantizer, table }: &'a RowCodes) -> impl Query + 'a {
        Estimator { query: &self.0, bits: quantizer.bits, cpu, rows: table.gather(&[]) }
    }
}

struct Estimator<'a> {
    query: &'a CodeQuery,
    bits: Bits,
    cpu: Cpu,
    rows: Gather<'a>,
}

impl Query for Estimator<'_> {
    #[inline(always)]
    fn score(&mut self, ids: &[u32], ahead: &[u32], out: &mut [f32]) {
        self.query.score(self.cpu, self.bits, Gather { ids, ahead, ..self.rows }, out);
    }

    #[inline(always)]
    fn prefetch(&self, ids: &[u32]) {
        Gather { ids, ..self.rows }.prefetch();
    }
}
