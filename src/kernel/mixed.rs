//! Kernels whose query and rows may differ in type.

use super::error::{Result, check_dimension};
use super::operands::Floats;
use super::{Backend, Cpu, Measure, Neighbour, Number, Panels, RawKernel, Rows};
use bytemuck::cast_slice;
use half::{bf16, f16};
use std::borrow::Cow;
use std::marker::PhantomData;

/// A type of rows that a query of type `Q` can be compared with in `f32`. It is sealed.
///
/// An `f32` query takes rows of `f16`, `bf16`, `u8` or `i8`, and a `bf16` query takes its own type.
pub trait Operand<Q>: sealed::Resolve<Q> {}

mod sealed {
    /// A kernel that only this crate can see into.
    pub struct Opaque(pub(super) super::RawKernel);

    pub trait Resolve<Q>: super::Number {
        fn resolve(measure: super::Measure, backend: super::Backend) -> super::Result<Opaque>;
    }
}

macro_rules! operands {
    ($($query:ty => $row:ty),*) => {$(
        impl Operand<$query> for $row {}
        impl sealed::Resolve<$query> for $row {
            // Inline, so that only a program that asks for these kernels compiles them.
            #[inline]
            fn resolve(measure: Measure, backend: Backend) -> Result<sealed::Opaque> {
                Ok(sealed::Opaque(Cpu::new(backend)?.for_measure::<Floats<$query, $row>>(measure)))
            }
        }
    )*};
}
operands!(f32 => f16, f32 => bf16, f32 => u8, f32 => i8, bf16 => bf16);

/// Like a [`Kernel`](super::Kernel), for a query of type `Q` and rows of type `R`. Both are widened to `f32`.
///
/// ```
/// use alpha_cng::kernel::{Measure, MixedKernel};
///
/// let kernel = MixedKernel::<f32, u8>::new(Measure::SquaredEuclidean)?;
/// assert_eq!(kernel.distance(&[0.5, 3.0], &[1, 1])?, 4.25);
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct MixedKernel<Q, R> {
    pub(super) raw: RawKernel,
    types: PhantomData<(Q, R)>,
}

impl<Q: Number, R: Operand<Q>> MixedKernel<Q, R> {
    /// Resolves `measure` on [`Backend::best`].
    ///
    /// # Errors
    /// The measure is one over bits.
    pub fn new(measure: Measure) -> Result<Self> {
        Self::with_backend(measure, Backend::best())
    }

    /// Resolves `measure` on `backend`.
    ///
    /// # Errors
    /// The measure is one over bits, or this CPU lacks the back end.
    pub fn with_backend(measure: Measure, backend: Backend) -> Result<Self> {
        measure.check_operands(false)?;
        Ok(Self { raw: R::resolve(measure, backend)?.0, types: PhantomData })
    }

    /// As [`Kernel::distance`](super::Kernel::distance).
    ///
    /// # Errors
    /// As there.
    #[inline]
    pub fn distance(&self, query: &[Q], row: &[R]) -> Result<f32> {
        check_dimension(query.len(), row.len())?;
        Ok(self.raw.pair.call(cast_slice(query), cast_slice(row)))
    }

    /// As [`Kernel::distances`](super::Kernel::distances).
    ///
    /// # Errors
    /// As there.
    pub fn distances(&self, query: &[Q], rows: &[R], out: &mut [f32]) -> Result<()> {
        self.raw.distances(query, rows, out)
    }

    /// As [`Kernel::distances_by_id`](super::Kernel::distances_by_id).
    ///
    /// # Errors
    /// As there.
    pub fn distances_by_id(&self, query: &[Q], rows: &[R], ids: &[u32], out: &mut [f32]) -> Result<()> {
        self.raw.distances_by_id(query, rows, ids, out)
    }

    /// As [`Kernel::tile`](super::Kernel::tile).
    ///
    /// # Errors
    /// As there.
    pub fn tile(&self, queries: &[Q], rows: &[R], dimension: usize, out: &mut [f32]) -> Result<()> {
        Rows::new(self.raw, cast_slice(rows), dimension)?.tile(cast_slice(queries), out)
    }

    /// As [`Kernel::nearest`](super::Kernel::nearest).
    ///
    /// # Errors
    /// As there.
    pub fn nearest(&self, queries: &[Q], rows: &[R], dimension: usize, k: usize) -> Result<Vec<Vec<Neighbour>>> {
        Rows::new(self.raw, cast_slice(rows), dimension)?.nearest(cast_slice(queries), k)
    }

    /// As [`Kernel::max_sim`](super::Kernel::max_sim).
    ///
    /// # Errors
    /// As there.
    pub fn max_sim(&self, query: &[Q], rows: &[R], dimension: usize, lengths: &[usize], out: &mut [f32]) -> Result<()> {
        Rows::new(self.raw, cast_slice(rows), dimension)?.max_sim(cast_slice(query), lengths, out)
    }

    /// As [`Kernel::pack`](super::Kernel::pack).
    ///
    /// # Errors
    /// As there.
    pub fn pack<'a>(&self, rows: impl Into<Cow<'a, [R]>>, dimension: usize) -> Result<Panels<'a, Q, R>> {
        Panels::new(self.raw, rows.into(), dimension)
    }
}
