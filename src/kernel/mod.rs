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
//! # Accuracy
//!
//! Sums of integers are exact, and rounded to `f32` once. Sums of `f32`, `f16` and `bf16` are kept in `f32`:
//! over `n` elements they differ from [`scalar::distance`] by at most `(n + 4) · 2⁻²³` times the sum
//! of the terms' magnitudes. For cosine the bound is `(n + 4) · 2⁻²²`. [`scalar::error_bound`] computes it,
//! and [`check_kernel`] holds a function of your own to it.

// With no SIMD back end, nothing instantiates the loops that are written over one.
#![cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), allow(dead_code, unused_imports))]

#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx512;
mod backend;
mod check;
pub(crate) mod dispatch;
mod doubles;
mod element;
mod fold;
mod gather;
mod memory;
mod mixed;
#[cfg(target_arch = "aarch64")]
pub(crate) mod neon;
pub(crate) mod operands;
mod rows;
pub mod scalar;
mod sign_codes;
pub(crate) mod signs;
mod simd;
pub(crate) mod sums;
#[cfg(test)]
pub(crate) mod tests;
mod unrolled;

pub use backend::Backend;
pub(crate) use backend::Work;
pub use check::{check_kernel, check_kernel_at};
use dispatch::RawKernel;
pub(crate) use dispatch::{Cpu, ManyKernel, for_backends};
pub use doubles::F64Kernel;
pub(crate) use element::with_element;
pub use element::{Element, ElementType, Number};
pub(crate) use gather::{Gather, by_fours};
pub use half::{bf16, f16};
pub(crate) use memory::{CACHE_LINE, prefetch, prefetch_lines};
pub use mixed::{MixedKernel, Operand};
pub use sign_codes::SignCodes;
pub(crate) use signs::{LANES, MOST_SIGNS, SIGN_STEP, SignTables};
pub(crate) use simd::Simd;

use crate::error::{Error, Result};
use bytemuck::cast_slice;
use std::marker::PhantomData;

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
    fn check_operands(self, are_bytes: bool) -> Result<()> {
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
    measure: Measure,
    backend: Backend,
    element: PhantomData<T>,
}

/// The longest sum of byte products that fits the 32-bit lanes. Longer slices go to the reference.
const LONGEST_SIMD_SUM: usize = 65_536;

impl<T: Element> Kernel<T> {
    /// Resolves `measure` on [`Backend::best`]. Hamming or Jaccard distance over anything but `u8` is an error.
    pub fn new(measure: Measure) -> Result<Self> {
        Self::with_backend(measure, Backend::best())
    }

    /// Resolves `measure` on `backend`. A back end that this CPU lacks is an error.
    pub fn with_backend(measure: Measure, backend: Backend) -> Result<Self> {
        measure.check_operands(T::TYPE == ElementType::U8)?;
        let resolved = Cpu::new(backend)?.for_type::<T>(measure);
        Ok(Self { resolved, measure, backend, element: PhantomData })
    }

    /// The same kernel, with faster single pairs if `dimension` is a common one: 64, 96, 100, 128, 256, 384 or 768.
    /// Its results are the same, and vectors of any other length still work.
    #[must_use]
    pub fn for_dimension(self, dimension: usize) -> Self {
        let cpu = Cpu::new(self.backend).expect("the kernel already runs on it");
        Self { resolved: unrolled::for_dimension::<T>(cpu, self.resolved, self.measure, dimension), ..self }
    }

    /// The back end that runs this kernel.
    pub fn backend(&self) -> Backend {
        self.backend
    }

    /// The distance between two vectors. Unequal lengths are an error.
    #[inline]
    pub fn distance(&self, a: &[T], b: &[T]) -> Result<f32> {
        if a.len() != b.len() {
            return Err(Error::Dimension { expected: a.len(), found: b.len() });
        } else if self.could_overflow(a.len()) {
            return Ok(self.by_reference(a, b));
        }
        Ok(self.resolved.pair.call(cast_slice(a), cast_slice(b)))
    }

    /// The distances from `query` to `out.len()` vectors that lie end to end in `rows`.
    pub fn distances(&self, query: &[T], rows: &[T], out: &mut [f32]) -> Result<()> {
        self.for_length(query.len()).distances(query, rows, out)
    }

    /// The distances from `query` to the vectors of `rows` that `ids` name. It loads later ones while it scores the
    /// first. An id past the last row is an error.
    pub fn distances_by_id(&self, query: &[T], rows: &[T], ids: &[u32], out: &mut [f32]) -> Result<()> {
        self.for_length(query.len()).distances_by_id(query, rows, ids, out)
    }

    /// The distance from each of `queries` to each of `rows`, query by query. Both hold vectors of `dimension` end to end.
    ///
    /// A block of rows meets every query while it is in the first-level cache.
    pub fn tile(&self, queries: &[T], rows: &[T], dimension: usize, out: &mut [f32]) -> Result<()> {
        self.for_length(dimension).tile(queries, rows, dimension, out)
    }

    #[inline]
    fn for_length(&self, len: usize) -> RawKernel {
        if self.could_overflow(len) { Cpu::scalar().for_type::<T>(self.measure) } else { self.resolved }
    }

    #[cold]
    fn by_reference(&self, a: &[T], b: &[T]) -> f32 {
        scalar::between(self.measure, a, b)
    }

    #[inline]
    fn could_overflow(&self, len: usize) -> bool {
        size_of::<T>() == 1 && len > LONGEST_SIMD_SUM
    }
}
