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
//! Sums of integers are exact, and rounded to `f32` once. Sums of `f32` and `f16` are kept in `f32`:
//! over `n` elements they differ from [`scalar::distance`] by at most `(n + 4) · 2⁻²³` times the sum
//! of the terms' magnitudes. For cosine the bound is `(n + 4) · 2⁻²²`.

// With no SIMD back end, nothing instantiates the loops that are written over one.
#![cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), allow(dead_code, unused_imports))]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod backend;
mod codes;
mod dispatch;
mod element;
mod fold;
mod gather;
mod lanes;
mod memory;
#[cfg(target_arch = "aarch64")]
mod neon;
mod operands;
pub mod scalar;
mod sign_codes;
mod signs;
mod simd;
mod sums;
#[cfg(test)]
mod tests;
mod tile;

pub use backend::Backend;
pub(crate) use codes::Rescale;
pub(crate) use dispatch::{Cpu, RawKernel};
pub(crate) use element::with_element;
pub use element::{Element, ElementType};
pub(crate) use gather::{FIRST_IDS, Gather};
pub use half::f16;
pub(crate) use lanes::{LANES, Lanes};
pub(crate) use memory::{CACHE_LINE, prefer_huge_pages, prefetch};
pub use sign_codes::SignCodes;
pub(crate) use signs::{MOST_SIGNS, SIGN_STEP, SignSlot, SignTables, SignTest, sign_block_bytes};
pub(crate) use tile::{Panels, Word};

use crate::error::{Error, Result, check_dimension};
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
    /// Resolves `measure` on [`Backend::best`]. Hamming distance over anything but `u8` is an error.
    pub fn new(measure: Measure) -> Result<Self> {
        Self::with_backend(measure, Backend::best())
    }

    /// Resolves `measure` on `backend`. A back end that this CPU lacks is an error.
    pub fn with_backend(measure: Measure, backend: Backend) -> Result<Self> {
        if measure == Measure::Hamming && T::TYPE != ElementType::U8 {
            return Err(Error::parameter("Hamming distance", "needs bits packed into u8"));
        }
        let resolved = Cpu::new(backend)?.resolve(measure, T::TYPE, T::TYPE);
        Ok(Self { resolved, measure, backend, element: PhantomData })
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
        } else if Self::could_overflow(a) {
            return Ok(self.by_reference(a, b));
        }
        Ok(self.resolved.pair(cast_slice(a), cast_slice(b)))
    }

    /// The distances from `query` to `out.len()` vectors that lie end to end in `rows`.
    pub fn distances(&self, query: &[T], rows: &[T], out: &mut [f32]) -> Result<()> {
        check_dimension(query.len().saturating_mul(out.len()), rows.len())?;
        if Self::could_overflow(query) {
            for (row, out) in rows.chunks(query.len()).zip(out) {
                *out = self.by_reference(query, row);
            }
        } else {
            for (at, out) in out.chunks_mut(FIRST_IDS.len()).enumerate() {
                let rows = cast_slice(&rows[at * FIRST_IDS.len() * query.len()..]);
                self.resolved.many(
                    cast_slice(query),
                    Gather::new(rows, size_of_val(query), &FIRST_IDS[..out.len()]),
                    out,
                );
            }
        }
        Ok(())
    }

    #[cold]
    fn by_reference(&self, a: &[T], b: &[T]) -> f32 {
        scalar::between(self.measure, a, b)
    }

    #[inline]
    fn could_overflow(vector: &[T]) -> bool {
        size_of::<T>() == 1 && vector.len() > LONGEST_SIMD_SUM
    }
}
