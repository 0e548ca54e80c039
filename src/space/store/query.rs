//! A query prepared for a store, and its scores: a coarse one to walk on, a floor to sift by, and one on all the bits.
//!
//! The query is rounded to bytes. That alone would err as much as codes of 8 bits do, and no less near the query. So the
//! whole score also takes a second byte, for what the first one missed. All sums are of integers, and the same on any CPU.

use super::kernel::codes::rounding::{largest, rounded_byte};
use super::kernel::codes::{Affine, FromZero, Plane, PlaneQuery, Workspace, prefetch_start};
use super::kernel::{Cpu, Gather, prefetch};
use super::{Factors, Metric, Query, Store};

const LARGEST_BYTE: f32 = 127.0;
/// Steps of the second byte in one of the first.
const FINE_STEPS: f32 = 2.0 * LARGEST_BYTE;
/// Rows that are scored while as many others load.
const FEW: usize = 8;
/// A floor lies this many standard errors below its estimate. A normal error is larger once in 30,000 times.
const FLOOR_ERRORS: f32 = 4.0;

/// Reusable room for one query.
#[derive(Default)]
pub(crate) struct StoreQuery {
    /// Its values are the query's direction from the centre, rotated.
    work: Workspace,
    /// For a product with that direction.
    affine: Affine,
    /// What a unit of its first byte stands for.
    step: f32,
    /// The values in those units, and what rounding them leaves, in units of the second byte.
    scaled: [Vec<f32>; 2],
    /// The first byte, for a walk on one bit.
    signs: PlaneQuery,
    /// The two bytes for each plane.
    planes: Vec<[PlaneQuery; 2]>,
    /// What the zero of the codes adds to a whole product.
    offset: f32,
    is_directionless: bool,
}

impl StoreQuery {
    /// A query that is out of range gives scores that mean nothing. The metric refuses it anyway.
    pub fn set(&mut self, cpu: Cpu, store: &Store, query: &[f32]) {
        let length = store.quantizer.load(query, 0, &mut self.work).unwrap_or(1.0);
        self.is_directionless = store.metric == Metric::Cosine && length == 0.0;
        self.affine = store.quantizer.rotate_query(&mut self.work);
        cpu.vectorize(
            #[inline(always)]
            || self.round(store),
        );
    }

    #[inline(always)]
    fn round(&mut self, Store { layout, .. }: &Store) {
        self.step = largest(&self.work.values) / LARGEST_BYTE;
        let per_step = if self.step > 0.0 { self.step.recip() } else { 0.0 };
        let [first, second] = &mut self.scaled;
        self.work.values.clone_into(first);
        first.iter_mut().for_each(|value| *value *= per_step);
        first.clone_into(second);
        second.iter_mut().for_each(|value| *value = (*value - f32::from(rounded_byte(*value) as i8)) * FINE_STEPS);
        if layout.coarse().bits == 1 {
            self.signs.set(layout.coarse(), first, true);
        }
        self.planes.resize_with(layout.planes.len(), Default::default);
        for ([of_first, of_second], &(plane, _)) in self.planes.iter_mut().zip(&layout.planes) {
            of_first.set(plane, first, false);
            of_second.set(plane, second, false);
        }
        // The first plane has all the coordinates, and the last has those with a fifth bit, if any have one.
        let [all, last] =
            [0, self.planes.len() - 1].map(|at| self.planes[at][0].sum + self.planes[at][1].sum / FINE_STEPS);
        let [with_fifths, without] = layout.rest_of_a_level().map(f32::from);
        self.offset = (layout.zero - without) * all + (without - with_fifths) * last;
    }

    /// Writes the first rotated coordinates of what a score multiplies with a row's offset, and zeros past the width.
    #[inline(always)]
    pub fn rotated(&self, store: &Store, out: &mut [f32]) {
        let Affine { weight, term_weight, .. } = self.affine;
        let (length, centre_share) = match store.metric {
            Metric::Euclidean => (-weight / 2.0, 0.0),
            Metric::InnerProduct => (-weight, -term_weight),
            _ => (-weight, 0.0),
        };
        out.fill(0.0);
        for (out, (value, centre)) in out.iter_mut().zip(self.work.values.iter().zip(&store.rotated_centre)) {
            *out = length * value + centre_share * centre;
        }
    }

    /// Scores on all the bits. They are the distances that a search returns.
    #[inline(never)]
    pub fn score(&self, cpu: Cpu, store: &Store, rows: Gather, out: &mut [f32]) {
        for (at, (ids, out)) in (0..).step_by(FEW).zip(rows.ids.chunks(FEW).zip(out.chunks_mut(FEW))) {
            let (mut products, mut ahead) = ([-self.offset; FEW], rows.ahead.iter().skip(at).take(FEW));
            let few = Gather { ids, ahead: &[], prefetched: rows.stride.min(rows.prefetched), ..rows };
            for (bytes, &(plane, shift)) in self.planes.iter().zip(&store.layout.planes) {
                for (bytes, weight) in bytes.iter().zip([1.0, FINE_STEPS.recip()]) {
                    ahead.next().into_iter().for_each(|&id| prefetch_start(few, id));
                    add_dots(cpu, bytes, plane, few, weight * (1 << shift) as f32, &mut products);
                }
            }
            ahead.for_each(|&id| prefetch_start(few, id));
            for (row, (out, product)) in out.iter_mut().zip(products).enumerate().take(ids.len()) {
                let factors = store.layout.factors(few.row(row));
                *out = match self.affine.score([factors.scale, factors.term], self.step * product) {
                    _ if self.is_directionless || factors.length == 0.0 => 1.0,
                    score if score < 0.0 && store.metric != Metric::InnerProduct => 0.0,
                    score => score,
                };
            }
        }
    }

    /// Scores on the coarse parts of `rows`.
    #[inline(always)]
    pub fn coarsely<'a>(&'a self, cpu: Cpu, store: &'a Store, rows: Gather<'a>) -> impl Query + 'a {
        let prefetched = store.layout.coarse().bytes + size_of::<[f32; 2]>();
        Coarse { query: self, cpu, store, rows: Gather { prefetched, ..rows } }
    }

    /// The least scores that `rows` are likely to have, by the high nibbles of their codes. That takes a third of the work of
    /// whole scores. There are none if the codes have no more than nibbles, or if a walk has read those already.
    pub fn floors<'a>(&'a self, cpu: Cpu, store: &'a Store, rows: Gather<'a>) -> Option<impl Query + 'a> {
        let [high @ .., (low, _)] = &store.layout.planes[..] else { return None };
        let rows = Gather { prefetched: low.start, ..rows };
        (store.bits() == 8 && high.len() > 1).then_some(Floors { query: self, cpu, store, high, rows })
    }
}

struct Floors<'a> {
    query: &'a StoreQuery,
    cpu: Cpu,
    store: &'a Store,
    /// The planes of the high nibble.
    high: &'a [(Plane, u32)],
    rows: Gather<'a>,
}

impl Query for Floors<'_> {
    fn score(&mut self, ids: &[u32], ahead: &[u32], out: &mut [f32]) {
        let (StoreQuery { affine, step, planes, is_directionless, .. }, layout) = (self.query, &self.store.layout);
        // A low nibble is anything from 0 to 15. Against a query of length 1, they add 7.5 each and this standard error.
        let (zero, error) = (layout.zero - 7.5, 16.0 / 12f32.sqrt());
        let (slack, mut ahead) =
            ((FLOOR_ERRORS * error).copysign(-affine.weight), ahead.chunks(FEW.div_ceil(self.high.len())));
        for (ids, out) in ids.chunks(FEW).zip(out.chunks_mut(FEW)) {
            let (few, mut products) = (Gather { ids, ..self.rows }, [-zero * planes[0][0].sum; FEW]);
            for ([first_bytes, _], &(plane, shift)) in planes.iter().zip(self.high) {
                self.prefetch(ahead.next().unwrap_or_default());
                add_dots(self.cpu, first_bytes, plane, few, (1 << shift) as f32, &mut products);
            }
            for (row, (out, product)) in out.iter_mut().zip(products).enumerate().take(ids.len()) {
                let Factors { scale, term, length } = layout.factors(few.row(row));
                *out = if *is_directionless || length == 0.0 {
                    0.0
                } else {
                    affine.score([scale, term], step * product + slack)
                };
            }
        }
    }

    fn prefetch(&self, ids: &[u32]) {
        for &id in ids {
            prefetch_start(self.rows, id);
            // The scale is at the row's end.
            prefetch(self.rows.address(id).wrapping_add(self.rows.stride - 1));
        }
    }
}

#[inline(always)]
fn add_dots(cpu: Cpu, query: &PlaneQuery, plane: Plane, few: Gather, weight: f32, products: &mut [f32; FEW]) {
    let mut dots = [0.0; FEW];
    query.dots(cpu, plane, few, None, &mut dots);
    products.iter_mut().zip(dots).for_each(|(product, dot)| *product += weight * dot);
}

struct Coarse<'a> {
    query: &'a StoreQuery,
    cpu: Cpu,
    store: &'a Store,
    rows: Gather<'a>,
}

impl Query for Coarse<'_> {
    #[inline(always)]
    fn score(&mut self, ids: &[u32], ahead: &[u32], out: &mut [f32]) {
        let (StoreQuery { affine, signs, planes, step, .. }, layout) = (self.query, &self.store.layout);
        let coarse = if layout.coarse().bits == 1 { signs } else { &planes[0][0] };
        let (affine, offset) = (Affine { weight: affine.weight * step, ..*affine }, layout.coarse_zero() * coarse.sum);
        coarse.dots(
            self.cpu,
            layout.coarse(),
            Gather { ids, ahead, ..self.rows },
            Some(FromZero { affine, offset }),
            out,
        );
    }

    #[inline(always)]
    fn prefetch(&self, ids: &[u32]) {
        ids.iter().for_each(|&id| prefetch_start(self.rows, id));
    }
}
