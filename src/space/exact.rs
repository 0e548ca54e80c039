//! A query, checked and laid out for exact scores against stored vectors. If those are codes, no score is more
//! exact than the estimate from all their bits.

use super::error::{Error, Result, check_dimension};
use super::kernel::{CACHE_LINE, Element, ElementType, Gather, ManyKernel, Measure, scalar, with_element};
use super::vectors::narrow;
use super::{Buffer, Dense, Metric, Query, StoreQuery, Vectors};
use bytemuck::cast_slice;

/// Reusable room for one query.
#[derive(Default)]
pub(crate) struct ExactQuery {
    /// Padded like a stored row.
    floats: Buffer<f32>,
    /// The query in the rows' own type, when that is a byte type which holds it.
    bytes: Buffer<u8>,
    in_bytes: bool,
    kernel: Option<ManyKernel>,
    pub squared_length: f32,
    /// It is set only for rows of codes.
    pub rotated: StoreQuery,
}

impl ExactQuery {
    /// `row` names the query in an error.
    pub fn set<T: Element>(&mut self, space: &Dense, values: &[T], row: usize) -> Result<()> {
        check_dimension(space.vectors.dimension(), values.len())?;
        self.lay_out(space, values);
        let problem = space.metric.objection(&self.floats, self.squared_length, space.accepts_zero);
        problem.map_or(Ok(()), |problem| Err(Error::row(row, problem)))
    }

    /// Takes a query that another space of this dimension has accepted.
    pub fn set_like(&mut self, space: &Dense, other: &Self) {
        self.lay_out(space, &other.floats[..space.vectors.dimension()]);
    }

    fn lay_out<T: Element>(&mut self, space: &Dense, values: &[T]) {
        let (vectors, cpu) = (&space.vectors, space.cpu());
        let element = vectors.element_type();
        let store = vectors.store();
        self.floats.resize(store.map_or(vectors.stride() / element.size(), |_| values.len()));
        cpu.widen_values(values, &mut self.floats);
        self.squared_length = cpu.squared_length(&self.floats);
        if let Some(store) = store {
            self.rotated.set(cpu, store, &self.floats);
        }
        self.bytes.resize(vectors.stride());
        self.in_bytes = element.size() == 1 && narrow(cpu, values, element, &mut self.bytes);
        self.kernel =
            Some(cpu.resolve(space.metric.measure(), if self.in_bytes { element } else { ElementType::F32 }, element));
    }

    pub fn set_row(&mut self, space: &Dense, queries: &Vectors, row: usize) -> Result<()> {
        if queries.store().is_some() {
            // It was checked before it was rounded.
            self.lay_out(space, &queries.get(row).unwrap_or_default());
            return Ok(());
        }
        with_element!(queries.element_type(), T => self.set(space, queries.row::<T>(row), row))
    }

    /// The values, with zeros behind them.
    pub fn floats(&self) -> &[f32] {
        &self.floats
    }

    /// The values as the kernel takes them, and their type.
    #[inline(always)]
    pub fn bytes(&self, space: &Dense) -> (&[u8], ElementType) {
        if self.in_bytes {
            (&*self.bytes, space.vectors.element_type())
        } else {
            (cast_slice(&self.floats), ElementType::F32)
        }
    }

    #[inline(always)]
    pub fn against<'a>(&'a self, space: &'a Dense) -> impl Query + 'a {
        let query = self.bytes(space);
        Scorer { space, kernel: self.kernel.expect("the query was set"), query, rotated: &self.rotated }
    }

    /// Against the coarse parts of the rows, if those are codes.
    #[inline(always)]
    pub fn coarsely<'a>(&'a self, space: &'a Dense) -> Option<impl Query + 'a> {
        space.vectors.store().map(|store| self.rotated.coarsely(space.cpu(), store, space.vectors.gather(&[])))
    }

    /// Cheap lower bounds on the scores, where the rows are codes that allow them.
    pub fn floors<'a>(&'a self, space: &'a Dense) -> Option<impl Query + 'a> {
        space.vectors.store().and_then(|store| self.rotated.floors(space.cpu(), store, space.vectors.gather(&[])))
    }
}

struct Scorer<'a> {
    space: &'a Dense,
    kernel: ManyKernel,
    query: (&'a [u8], ElementType),
    rotated: &'a StoreQuery,
}

impl Scorer<'_> {
    #[inline(always)]
    fn rows<'a>(&'a self, ids: &'a [u32]) -> Gather<'a> {
        /// A search scores only a few rows at once. The hardware, once started, loads their rest sooner than prefetches do.
        const PREFETCHED: usize = 8 * CACHE_LINE;
        let rows = self.space.vectors.gather(ids);
        // A store reads several planes of a row in turn, which the hardware does not foresee.
        if self.space.vectors.store().is_some() { rows } else { Gather { prefetched: PREFETCHED, ..rows } }
    }
}

impl Query for Scorer<'_> {
    #[inline(always)]
    fn score(&mut self, ids: &[u32], ahead: &[u32], out: &mut [f32]) {
        let rows = Gather { ahead, ..self.rows(ids) };
        match self.space.vectors.store() {
            Some(store) => self.rotated.score(self.space.cpu(), store, rows, out),
            None => score_rows(self.space, self.kernel, self.query, rows, out),
        }
    }

    #[inline(always)]
    fn prefetch(&self, ids: &[u32]) {
        self.rows(ids).prefetch();
    }
}

/// Below this, 1 − cosine in `f32` is too much rounding error to order points by.
const TINY_COSINE_DISTANCE: f32 = 1e-4;

#[inline(always)]
pub(super) fn score_rows(
    space: &Dense,
    kernel: ManyKernel,
    query: (&[u8], ElementType),
    rows: Gather,
    out: &mut [f32],
) {
    let ids = rows.ids;
    let count = ids.len().min(out.len());
    kernel.call(query.0, rows, &mut out[..count]);
    if space.metric == Metric::Cosine {
        for (out, &id) in out.iter_mut().zip(ids).filter(|(out, _)| **out < TINY_COSINE_DISTANCE) {
            *out = precise_cosine(space, query, id);
        }
    }
}

#[cold]
fn precise_cosine(space: &Dense, (query, element): (&[u8], ElementType), id: u32) -> f32 {
    with_element!(element, Q => with_element!(space.vectors.element_type(), R => {
        scalar::between::<Q, R>(Measure::Cosine, cast_slice(query), space.vectors.row(id as usize))
    }))
}
