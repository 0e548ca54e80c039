//! A query prepared for quantised rows, and its estimates.
//!
//! With c for the centre and x̂ for the codes of x − c, every measure needs only the product of x̂ with one vector:
//!
//! ```text
//! ‖q − x‖²  ≈  ‖q − c‖²  +  ‖x − c‖²     −  2·(q − c)·x̂
//!     −q·x  ≈  −q·c      −  β·c·(x − c)  −  (q − β·c)·x̂        where β·c is the part of q along c
//! ```
//!
//! Cosine distance is half the squared distance between two directions.

use super::super::fold::reads_by_quarters;
use super::super::rows::{check_ids, gather_ahead};
use super::super::{CACHE_LINE, Element, Gather, LANES, Measure, NearestRows, Neighbour, Simd, with_simd};
use super::error::{Error, Result, check_dimension};
use super::quantized::{QuantizedRows, Workspace, product};
use super::signs::{SignTables, totals};
use super::{Affine, Bits, CodeQuery};
use bytemuck::pod_read_unaligned as read;
use std::ops::Range;

/// Rows that are estimated at once, with their ids and their results in the first-level cache.
const BLOCK: usize = 1024;

/// One query, ready to meet [`QuantizedRows`].
///
/// Estimates are not clamped, which would bias them. So that of a small distance can be below zero.
#[derive(Clone, Debug)]
pub struct QuantizedQuery<'a> {
    rows: &'a QuantizedRows,
    rounded: Rounded,
    /// Its weight has the length of the query, which is rounded as a unit vector.
    affine: Affine,
}

#[derive(Clone, Debug)]
enum Rounded {
    Signs(SignTables),
    Codes(Bits, CodeQuery),
}

impl QuantizedRows {
    /// Prepares a query. That takes about as long as a hundred estimates.
    ///
    /// # Errors
    /// It has the wrong dimension, is not finite, or has a norm over 10¹⁸.
    pub fn query<T: Element>(&self, query: &[T]) -> Result<QuantizedQuery<'_>> {
        check_dimension(self.dimension(), query.len())?;
        let mut work = Workspace::default();
        self.load(query, 0, &mut work)?;
        let affine = self.rotate_query(&mut work);
        Ok(QuantizedQuery { rows: self, rounded: self.round(&mut work.values, affine), affine })
    }

    /// Turns the query in `work` into the direction that meets the codes, and says how their product becomes a score.
    pub(crate) fn rotate_query(&self, work: &mut Workspace) -> Affine {
        if self.measure == Measure::InnerProduct {
            let along = product(&work.values, &self.centre);
            let share = Some((along / product(&self.centre, &self.centre)) as f32).filter(|share| share.is_finite());
            let length = self.rotate(share.unwrap_or(0.0), work);
            Affine { constant: -along as f32, term_weight: -share.unwrap_or(0.0), weight: -length }
        } else {
            let missing = self.for_no_direction(&work.values);
            let (length, half) = (self.rotate(1.0, work), if self.measure == Measure::Cosine { 0.5 } else { 1.0 });
            Affine { constant: half * length * length + missing, term_weight: 1.0, weight: -2.0 * half * length }
        }
    }

    fn round(&self, values: &mut [f32], affine: Affine) -> Rounded {
        let (mut tables, mut bytes) = <(SignTables, CodeQuery)>::default();
        self.cpu.vectorize(
            #[inline(always)]
            || match self.bits {
                Some(bits) => bytes.set(bits, self.width(), values, affine),
                None => tables.set(values),
            },
        );
        self.bits.map_or(Rounded::Signs(tables), |bits| Rounded::Codes(bits, bytes))
    }
}

impl QuantizedQuery<'_> {
    /// Estimates the distance to every row.
    ///
    /// # Errors
    /// `out` has another length than there are rows.
    pub fn distances(&self, out: &mut [f32]) -> Result<()> {
        check_dimension(self.rows.len(), out.len())?;
        self.distances_from(0, out);
        Ok(())
    }

    /// `first` is a multiple of sixteen.
    pub(crate) fn distances_from(&self, first: usize, out: &mut [f32]) {
        (first..).step_by(BLOCK).zip(out.chunks_mut(BLOCK)).for_each(|(first, out)| self.in_order(first, out));
    }

    /// Estimates the distances to the rows that `ids` name. With 1 bit, each costs as much as sixteen in order.
    ///
    /// # Errors
    /// An id past the last row, or `out` has another length than `ids`.
    pub fn distances_by_id(&self, ids: &[u32], out: &mut [f32]) -> Result<()> {
        check_ids(ids, self.rows.len(), out.len())?;
        match &self.rounded {
            Rounded::Codes(bits, query) => {
                query.score(self.rows.cpu, *bits, gather_ahead(self.gather(*bits, ids)), out)
            }
            Rounded::Signs(tables) => with_simd!(self.rows.cpu, Floats, |v| {
                for (out, id) in out.iter_mut().zip(ids.iter().map(|&id| id as usize)) {
                    *out = self.sign_block(v, tables, id / LANES)[id % LANES];
                }
            }),
        }
        Ok(())
    }

    /// The `k` rows with the least estimates, nearest first and with ties by id.
    ///
    /// # Errors
    /// An estimate is NaN. Only rows from forged bytes can cause that.
    pub fn nearest(&self, k: usize) -> Result<Vec<Neighbour>> {
        self.nearest_among(0..self.rows.len(), k)
    }

    /// The rows start at a multiple of sixteen.
    pub(crate) fn nearest_among(&self, rows: Range<usize>, k: usize) -> Result<Vec<Neighbour>> {
        let (mut nearest, mut estimates) =
            (NearestRows::for_queries(self.rows.cpu, 1, k, rows.len())?.remove(0), [0.0; BLOCK]);
        for first in rows.clone().step_by(BLOCK).take_while(|_| k > 0) {
            let estimates = &mut estimates[..BLOCK.min(rows.end - first)];
            self.in_order(first, estimates);
            nearest.offer(first as u32, estimates);
        }
        nearest.finish(0)
    }

    /// The standard deviation of one row's estimate. Errors are close to normal, so 95% lie within twice this.
    /// It is too high for a row in nearly the query's direction from the centre.
    ///
    /// # Errors
    /// An id past the last row.
    pub fn standard_error(&self, id: u32) -> Result<f32> {
        let [error, length] = self.rows.errors.get(id as usize).ok_or(Error::UnknownId(id))?.map(f32::from);
        let query_step = match &self.rounded {
            Rounded::Signs(tables) => tables.step / 2.0,
            Rounded::Codes(_, query) => query.step,
        };
        // The row's error points anywhere but along the row. The query's is uniform within a step, and meets x̂.
        let from_row = error / (self.rows.width() as f32 - 1.0).sqrt();
        Ok(self.affine.weight.abs() * from_row.hypot(query_step / 12f32.sqrt() * length.hypot(error)))
    }

    /// `first` is a multiple of sixteen, and `out` has from one to `BLOCK` places.
    fn in_order(&self, first: usize, out: &mut [f32]) {
        match &self.rounded {
            Rounded::Codes(bits, query) if self.reads_by_quarters(*bits) => {
                let (quarter, mut fours) = (out.len().div_ceil(4), [[0.0; 4]; BLOCK / 4]);
                let ids: [u32; BLOCK] = std::array::from_fn(|at| (first + at / 4 + at % 4 * quarter) as u32);
                let rows = self.gather(*bits, &ids[..4 * quarter]);
                query.score(self.rows.cpu, *bits, rows, fours[..quarter].as_flattened_mut());
                for (part, out) in out.chunks_mut(quarter).enumerate() {
                    out.iter_mut().zip(&fours).for_each(|(out, four)| *out = four[part]);
                }
            }
            Rounded::Codes(bits, query) => {
                let ids: [u32; BLOCK] = std::array::from_fn(|at| (first + at) as u32);
                query.score(self.rows.cpu, *bits, gather_ahead(self.gather(*bits, &ids[..out.len()])), out);
            }
            Rounded::Signs(tables) => with_simd!(self.rows.cpu, Floats, |v| {
                let (blocks, rest) = out.as_chunks_mut::<LANES>();
                for (at, out) in (first / LANES..).zip(&mut *blocks) {
                    *out = self.sign_block(v, tables, at);
                }
                if !rest.is_empty() {
                    rest.copy_from_slice(&self.sign_block(v, tables, first / LANES + blocks.len())[..rest.len()]);
                }
            }),
        }
    }

    fn reads_by_quarters(&self, bits: Bits) -> bool {
        with_simd!(self.rows.cpu, Bytes, |v| reads_by_quarters(v, bits.stride(self.rows.width())))
    }

    fn gather<'a>(&'a self, bits: Bits, ids: &'a [u32]) -> Gather<'a> {
        Gather::new(self.rows.codes.get(), bits.stride(self.rows.width()), ids)
    }

    #[inline(always)]
    fn sign_block<V: Simd>(&self, v: V, tables: &SignTables, at: usize) -> [f32; LANES] {
        let size = self.rows.sign_block_bytes();
        let (factors, planes) = self.rows.codes.get::<u8>()[at * size..][..size].split_at(2 * CACHE_LINE);
        let ([scales, terms], mut estimates): ([[f32; LANES]; 2], _) = (read(factors), totals(v, tables, planes));
        for (lane, total) in estimates.iter_mut().enumerate() {
            *total = self.affine.score([scales[lane], terms[lane]], tables.step * *total + tables.base);
        }
        estimates
    }
}
