//! One query or many against many rows, with every size checked.

use super::{Gather, Number, RawKernel};
use crate::error::{Error, Result, check_dimension};
use bytemuck::cast_slice;

/// Rows by id whose loads start before any is scored.
const LEAD: usize = 8;
/// Rows of a tile that stay in the first-level cache, beside a query.
const BLOCK_BYTES: usize = 16 << 10;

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
        let count = count_vectors(rows.len(), query.len())?;
        check_dimension(ids.len(), out.len())?;
        if let Some(&id) = ids.iter().find(|&&id| id as usize >= count) {
            return Err(Error::UnknownId(id));
        }
        let (lead, ahead) = ids.split_at(ids.len().min(LEAD));
        let rows = Gather::new(cast_slice(rows), query.len() * size_of::<R>(), ids);
        Gather { ids: lead, ..rows }.prefetch();
        self.many.call(cast_slice(query), Gather { ahead, ..rows }, out);
        Ok(())
    }

    pub(super) fn tile<Q: Number, R: Number>(
        self,
        queries: &[Q],
        rows: &[R],
        dimension: usize,
        out: &mut [f32],
    ) -> Result<()> {
        let count = count_vectors(rows.len(), dimension)?;
        check_dimension(count.saturating_mul(count_vectors(queries.len(), dimension)?), out.len())?;
        // The kernels take four rows at a time.
        let block = (BLOCK_BYTES / size_of::<R>() / dimension).max(1).next_multiple_of(4);
        for (number, rows) in rows.chunks(block.saturating_mul(dimension)).enumerate() {
            for (query, out) in queries.chunks(dimension).zip(out.chunks_mut(count)) {
                self.distances(query, rows, &mut out[number * block..][..rows.len() / dimension])?;
            }
        }
        Ok(())
    }
}

fn count_vectors(values: usize, dimension: usize) -> Result<usize> {
    match values.checked_rem(dimension) {
        Some(0) => Ok(values / dimension),
        Some(found) => Err(Error::Dimension { expected: dimension, found }),
        None => Err(Error::parameter("the dimension", "must be at least 1")),
    }
}
