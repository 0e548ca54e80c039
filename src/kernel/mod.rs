//! Distances over slices, on the best instruction set that the CPU has.
//!
//! ```
//! use alpha_cng::kernel::{Backend, Kernel, Measure};
//!
//! let kernel = Kernel::<f32>::new(Measure::SquaredEuclidean)?;
//! assert_eq!(kernel.distance(&[0.0, 3.0], &[4.0, 0.0])?, 25.0);
//!
//! for backend in Backend::available() {
//!     let hamming = Kernel::<u8>::with_backend(Measure::Hamming, backend)?;
//!     assert_eq!(hamming.distance(&[0b1011], &[0b0001])?, 2.0);
//! }
//! # Ok::<(), alpha_cng::Error>(())
//! ```
//!
//! A [`Kernel`] also gives a whole [table](Kernel::tile), the [nearest rows](Kernel::nearest) and
//! [MaxSim](Kernel::max_sim). [`QuantizedRows`] estimate distances from 1, 4 or 8 bits for each coordinate.
//!
//! [`struct@f16`] and [`bf16`] are those of the crate `half`. A dimension counts elements, so for packed bits it counts bytes.
//! In a table, a value that is not finite spoils only its own vector's distances.
//!
//! # Accuracy
//!
//! Sums of integers are exact, and rounded to `f32` once. Sums of `f32`, `f16` and `bf16` are kept in `f32`:
//! over `n` elements they differ from [`scalar::distance`] by at most `(n + 4) · 2⁻²³` times the sum
//! of the terms' magnitudes. For cosine the bound is `(n + 4) · 2⁻²²`, between vectors that are zero or have norms
//! from 10⁻¹⁸ to 10¹⁸. [`scalar::error_bound`] computes it, and [`check_kernel`] holds a function of your own to it.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod backend;
mod check;
pub(crate) mod codes;
pub(crate) mod dispatch;
mod doubles;
mod element;
mod fold;
mod gather;
mod lines;
mod memory;
mod mixed;
mod nearest;
#[cfg(target_arch = "aarch64")]
mod neon;
pub(crate) mod operands;
mod plain;
mod portable;
mod random;
mod rows;
pub mod scalar;
mod shared_rows;
mod simd;
pub(crate) mod sums;
#[cfg(test)]
pub(crate) mod tests;
pub(crate) mod tile;
mod unrolled;
mod widen;

// The layers that this one uses. Every path is relative, so that a copy works anywhere.
use super::{error, limits, neighbour};

pub use super::neighbour::Neighbour;
pub use backend::Backend;
pub use check::{KernelCheck, check_kernel, check_kernel_at};
pub use codes::{QuantizedQuery, QuantizedRows, SignCodes};
pub use doubles::F64Kernel;
pub use element::{Element, ElementType, Number};
pub use half::{bf16, f16};
pub use mixed::{MixedKernel, Operand};
pub use tile::Panels;

pub(crate) use backend::Work;
pub(crate) use codes::signs::{MOST_SIGNS, SIGN_STEP, SignTables};
pub(crate) use dispatch::{Cpu, ManyKernel, with_simd};
pub(crate) use element::{NumberType, with_element};
pub(crate) use gather::{Gather, by_fours};
pub(crate) use lines::{Line, Lines};
pub(crate) use memory::{CACHE_LINE, cold_path, prefetch, prefetch_lines};
pub(crate) use nearest::{Nearest, for_each_within, keep_nearest};
pub(crate) use portable::Portable;
pub(crate) use random::mix;
pub(crate) use shared_rows::SharedRows;
pub(crate) use simd::{FirstFactor, LANES, Simd};

use super::error::{Error, Result};
use bytemuck::cast_slice;
use dispatch::RawKernel;
use nearest::NearestRows;
use std::borrow::Cow;
use std::marker::PhantomData;
use tile::Rows;

/// What a kernel computes. Smaller always means closer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Measure {
    /// Σ (a − b)².
    SquaredEuclidean,
    /// −Σ a·b.
    InnerProduct,
    /// 1 − cosine, in `[0, 2]`. It is 1 if either vector is zero.
    Cosine,
    /// Σ |a − b|.
    L1,
    /// The number of differing bits. For `u8` only.
    Hamming,
    /// The differing bits as a share of those set in either vector. It is 0 if both are empty. For `u8` only.
    Jaccard,
}

impl Measure {
    /// Bits come only as `u8`, and only against other bits.
    pub(crate) fn check_operands(self, are_bytes: bool) -> Result<()> {
        let name = match self {
            Self::Hamming => "Hamming distance",
            Self::Jaccard => "Jaccard distance",
            _ => return Ok(()),
        };
        if are_bytes { Ok(()) } else { Err(Error::parameter(name, "needs bits packed into u8")) }
    }
}

/// One measure over one element type, resolved to a back end once so that a hot loop pays no dispatch.
#[derive(Clone, Copy, Debug)]
pub struct Kernel<T> {
    resolved: RawKernel,
    element: PhantomData<T>,
}

/// The longest sum of byte products that fits the 32-bit lanes. Longer slices go to the reference.
const LONGEST_SIMD_SUM: usize = 65_536;

impl<T: Element> Kernel<T> {
    /// Resolves `measure` on [`Backend::best`].
    ///
    /// # Errors
    /// The measure is Hamming or Jaccard distance, and the type is not `u8`.
    pub fn new(measure: Measure) -> Result<Self> {
        Self::with_backend(measure, Backend::best())
    }

    /// Resolves `measure` on `backend`.
    ///
    /// # Errors
    /// As for [`new`](Self::new), or this CPU lacks the back end.
    pub fn with_backend(measure: Measure, backend: Backend) -> Result<Self> {
        measure.check_operands(T::TYPE == ElementType::U8)?;
        let resolved = Cpu::new(backend)?.for_type::<T>(measure);
        Ok(Self { resolved, element: PhantomData })
    }

    /// The same kernel, with faster single pairs if `dimension` is a common one: 64, 96, 100 or a multiple of 128.
    /// Its results are the same, and vectors of any other length still work.
    #[must_use]
    pub fn for_dimension(self, dimension: usize) -> Self {
        Self { resolved: unrolled::for_dimension::<T>(self.resolved, dimension), ..self }
    }

    /// The back end that runs this kernel.
    pub fn backend(&self) -> Backend {
        self.resolved.cpu.backend()
    }

    /// The distance between two vectors.
    ///
    /// # Errors
    /// The two have different lengths.
    #[inline]
    pub fn distance(&self, a: &[T], b: &[T]) -> Result<f32> {
        if a.len() != b.len() {
            return Err(Error::Dimension { expected: a.len(), found: b.len() });
        } else if self.could_overflow(a.len()) {
            return Ok(self.by_reference(a, b));
        }
        Ok(self.resolved.pair.call(cast_slice(a), cast_slice(b)))
    }

    /// The distances from `query` to the vectors that lie end to end in `rows`. `out` has one place for each.
    ///
    /// # Errors
    /// `rows` has not one vector for each place of `out`.
    pub fn distances(&self, query: &[T], rows: &[T], out: &mut [f32]) -> Result<()> {
        self.for_length(query.len()).distances(query, rows, out)
    }

    /// The distances from `query` to the vectors of `rows` that `ids` name. It loads later ones while it scores the first.
    ///
    /// # Errors
    /// `rows` is no whole number of vectors, an id is past the last, or `out` has not one place for each id.
    pub fn distances_by_id(&self, query: &[T], rows: &[T], ids: &[u32], out: &mut [f32]) -> Result<()> {
        self.for_length(query.len()).distances_by_id(query, rows, ids, out)
    }

    /// The distance from each of `queries` to each of `rows`. Both hold vectors of `dimension` end to end.
    /// With n rows, that from query q to row r goes to `out[q * n + r]`.
    ///
    /// From 12 queries and 16 rows on, it packs the rows block by block and multiplies them as matrices, except under
    /// L1 and for floats on the portable back end. Near pairs stay as accurate as in [`distance`](Self::distance),
    /// though the last bits may differ.
    ///
    /// # Errors
    /// A slice is no whole number of vectors, or `out` has another length than the table.
    pub fn tile(&self, queries: &[T], rows: &[T], dimension: usize, out: &mut [f32]) -> Result<()> {
        self.rows(rows, dimension)?.tile(cast_slice(queries), out)
    }

    /// For each of `queries`, its `k` nearest `rows`, nearest first and with ties by id. It runs on the
    /// [`tile`](Self::tile), and holds no table of all the distances. If there are fewer than `k` rows, each query gets all.
    ///
    /// ```
    /// use alpha_cng::kernel::{Kernel, Measure, Neighbour};
    ///
    /// let kernel = Kernel::<f32>::new(Measure::SquaredEuclidean)?;
    /// let nearest = kernel.nearest(&[4.0, 4.0], &[0.0, 0.0, 3.0, 4.0, 9.0, 9.0], 2, 1)?;
    /// assert_eq!(nearest, [[Neighbour { id: 1, distance: 1.0 }]]);
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    ///
    /// # Errors
    /// A slice is no whole number of vectors, or a distance is NaN.
    pub fn nearest(&self, queries: &[T], rows: &[T], dimension: usize, k: usize) -> Result<Vec<Vec<Neighbour>>> {
        self.rows(rows, dimension)?.nearest(cast_slice(queries), k)
    }

    /// Scores documents of several vectors against a query of several, as late-interaction search (ColBERT) does.
    ///
    /// Document `i` has the next `lengths[i]` of `rows`. Its score is the sum, over the query's vectors, of the distance
    /// to its nearest vector. Smaller is closer, so under [`Measure::InnerProduct`] that is MaxSim with a minus sign.
    ///
    /// ```
    /// use alpha_cng::kernel::{Kernel, Measure};
    ///
    /// let (query, rows, mut scores) = ([1.0, 0.0, 0.0, 1.0], [3.0, 0.0, 0.0, 2.0, 1.0, 1.0], [0.0; 2]);
    /// Kernel::<f32>::new(Measure::InnerProduct)?.max_sim(&query, &rows, 2, &[2, 1], &mut scores)?;
    /// assert_eq!(scores, [-5.0, -2.0]);
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    ///
    /// # Errors
    /// A slice is no whole number of vectors, a length is 0, the lengths do not add up to the rows, or `out` has not
    /// one place for each.
    pub fn max_sim(&self, query: &[T], rows: &[T], dimension: usize, lengths: &[usize], out: &mut [f32]) -> Result<()> {
        self.rows(rows, dimension)?.max_sim(cast_slice(query), lengths, out)
    }

    /// Packs rows once, for many batches of queries. It borrows a slice, or keeps a `Vec`.
    ///
    /// # Errors
    /// The rows are no whole number of vectors, or there is no memory for their packed copy.
    pub fn pack<'a>(&self, rows: impl Into<Cow<'a, [T]>>, dimension: usize) -> Result<Panels<'a, T>> {
        Panels::new(self.for_length(dimension), rows.into(), dimension)
    }

    fn rows<'a>(&self, rows: &'a [T], dimension: usize) -> Result<Rows<'a>> {
        Rows::new(self.for_length(dimension), cast_slice(rows), dimension)
    }

    #[inline]
    fn for_length(&self, len: usize) -> RawKernel {
        if self.could_overflow(len) { Cpu::scalar().for_type::<T>(self.resolved.measure) } else { self.resolved }
    }

    #[cold]
    fn by_reference(&self, a: &[T], b: &[T]) -> f32 {
        scalar::between(self.resolved.measure, a, b)
    }

    #[inline]
    fn could_overflow(&self, len: usize) -> bool {
        size_of::<T>() == 1 && len > LONGEST_SIMD_SUM
    }
}
