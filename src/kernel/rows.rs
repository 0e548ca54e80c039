//! One query against many rows, with every size checked.

use super::error::{Error, Result, check_dimension};
use super::{Gather, Number, RawKernel};
use bytemuck::cast_slice;

/// Rows by id whose loads start before any is scored.
const LEAD: usize = 8;

impl RawKernel {
    #[inline]
    pub(super) fn distances<Q: Number, R: Number>(self, query: &[Q], rows: &[R], out: &mut [f32]) -> Result<()> {
        check_dimension(query.len().saturating_mul(out.len()), rows.len())?;
        self.scan(cast_slice(query), cast_slice(rows), out);
        Ok(())
    }

    pub(super) fn distances_by_id<Q: Number, R: Number>(
        self,
        query: &[Q],
        rows: &[R],
        ids: &[u32],
        out: &mut [f32],
    ) -> Result<()> {
        check_ids(ids, count_vectors(rows.len(), query.len())?, out.len())?;
        let rows = Gather::new(cast_slice(rows), query.len() * size_of::<R>(), ids);
        self.many.call(cast_slice(query), gather_ahead(rows), out);
        Ok(())
    }
}

/// Each id must name one of the `rows`, and have one of the `results`.
pub(super) fn check_ids(ids: &[u32], rows: usize, results: usize) -> Result<()> {
    check_dimension(ids.len(), results)?;
    ids.iter().find(|&&id| id as usize >= rows).map_or(Ok(()), |&id| Err(Error::UnknownId(id)))
}

/// Starts loading the first rows, and leaves the others for the kernel to load as it goes.
pub(super) fn gather_ahead(rows: Gather) -> Gather {
    let (lead, ahead) = rows.ids.split_at(rows.ids.len().min(LEAD));
    Gather { ids: lead, ..rows }.prefetch();
    Gather { ahead, ..rows }
}

pub(super) fn count_vectors(values: usize, dimension: usize) -> Result<usize> {
    match values.checked_rem(dimension) {
        Some(0) => Ok(values / dimension),
        Some(found) => Err(Error::Dimension { expected: dimension, found }),
        None => Err(Error::parameter("the dimension", "must be at least 1")),
    }
}
