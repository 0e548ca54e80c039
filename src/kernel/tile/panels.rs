//! Rows that stay packed for the tile.

use super::super::{Lines, Neighbour, Number, RawKernel};
use super::error::{Result, check_memory};
use super::packing::{Packed, Packing};
use super::{FEWEST_COLUMNS, Rows};
use bytemuck::cast_slice;
use std::borrow::Cow;
use std::marker::PhantomData;

/// Rows of type `R`, packed once for any number of batches of queries of type `Q`.
///
/// [`Kernel::pack`](super::super::Kernel::pack) makes it, from a slice that it borrows or a `Vec` that it keeps.
/// It needs the rows themselves for single queries and for very near pairs. The packed copy takes 4 bytes for each
/// value of a float type, and 1 or 2 for a byte. There is none where a scan is as fast, as under L1.
///
/// ```
/// use alpha_cng::kernel::{Kernel, Measure};
///
/// let panels = Kernel::<i8>::new(Measure::InnerProduct)?.pack(vec![1, 0, 0, 1, 5, 5], 2)?;
/// let mut table = [0.0; 6];
/// panels.tile(&[1, 2, 3, 4], &mut table)?;
/// assert_eq!(table, [-1.0, -2.0, -15.0, -3.0, -4.0, -35.0]);
/// assert_eq!(panels.nearest(&[1, 2], 1)?[0][0].id, 2);
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[derive(Clone)]
pub struct Panels<'a, Q, R: Number = Q> {
    kernel: RawKernel,
    rows: Cow<'a, [R]>,
    dimension: usize,
    packed: Option<(Packing, Packed)>,
    query: PhantomData<Q>,
}

impl<'a, Q: Number, R: Number> Panels<'a, Q, R> {
    pub(in super::super) fn new(kernel: RawKernel, rows: Cow<'a, [R]>, dimension: usize) -> Result<Self> {
        let packed = pack(Rows::new(kernel, cast_slice(&rows), dimension)?)?;
        Ok(Self { kernel, rows, dimension, packed, query: PhantomData })
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.rows.len() / self.dimension
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// The length of each row.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The size of the packed copy.
    pub fn memory_bytes(&self) -> usize {
        self.packed.as_ref().map_or(0, |(_, packed)| packed.columns.memory_bytes() + packed.terms.memory_bytes())
    }

    /// As [`Kernel::tile`](super::super::Kernel::tile).
    ///
    /// # Errors
    /// As there.
    pub fn tile(&self, queries: &[Q], out: &mut [f32]) -> Result<()> {
        self.as_rows().tile(cast_slice(queries), out)
    }

    /// As [`Kernel::nearest`](super::super::Kernel::nearest).
    ///
    /// # Errors
    /// As there.
    pub fn nearest(&self, queries: &[Q], k: usize) -> Result<Vec<Vec<Neighbour>>> {
        self.as_rows().nearest(cast_slice(queries), k)
    }

    /// As [`Kernel::max_sim`](super::super::Kernel::max_sim).
    ///
    /// # Errors
    /// As there.
    pub fn max_sim(&self, query: &[Q], lengths: &[usize], out: &mut [f32]) -> Result<()> {
        self.as_rows().max_sim(cast_slice(query), lengths, out)
    }

    fn as_rows(&self) -> Rows<'_> {
        let Self { kernel, dimension, .. } = *self;
        Rows { kernel, bytes: cast_slice(&self.rows), dimension, len: self.len(), packed: self.packed.as_ref() }
    }
}

fn pack(rows: Rows) -> Result<Option<(Packing, Packed)>> {
    let packing = (rows.len >= FEWEST_COLUMNS).then(|| Packing::new(rows.kernel, rows.bytes, rows.dimension));
    let Some(packing) = packing.flatten() else { return Ok(None) };
    check_memory(rows.len.next_multiple_of(packing.word.column_step()).saturating_mul(4 * packing.depth()))?;
    let mut packed = packing.empty();
    packing.pack(rows.bytes, &mut Lines::default(), &mut packed);
    Ok(Some((packing, packed)))
}

impl<Q: Number, R: Number> std::fmt::Debug for Panels<'_, Q, R> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Panels").field("len", &self.len()).field("dimension", &self.dimension).finish_non_exhaustive()
    }
}
