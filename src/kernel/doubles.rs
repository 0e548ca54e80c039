//! Kernels over `f64`.

use super::error::{Result, check_dimension};
use super::sums::{self, MeasureType};
use super::{Backend, Cpu, Measure, fold, scalar, with_simd};

/// Like a [`Kernel`](super::Kernel), with values, sums and results in `f64`. Its error bound is 2⁻²⁹ of the others'.
///
/// ```
/// use alpha_cng::kernel::{F64Kernel, Measure};
///
/// assert_eq!(F64Kernel::new(Measure::L1)?.distance(&[1e100, 0.0], &[0.0, -1e100])?, 2e100);
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct F64Kernel {
    cpu: Cpu,
    pair: fn(Cpu, &[f64], &[f64]) -> f64,
}

impl F64Kernel {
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
        let pair = match measure {
            Measure::SquaredEuclidean => pair::<sums::SquaredEuclidean>,
            Measure::InnerProduct => pair::<sums::InnerProduct>,
            Measure::Cosine => pair::<sums::Cosine>,
            Measure::L1 => pair::<sums::L1>,
            Measure::Hamming | Measure::Jaccard => unreachable!("these were refused"),
        };
        Ok(Self { cpu: Cpu::new(backend)?, pair })
    }

    /// The distance between two vectors.
    ///
    /// # Errors
    /// The two have different lengths.
    #[inline]
    pub fn distance(&self, a: &[f64], b: &[f64]) -> Result<f64> {
        check_dimension(a.len(), b.len())?;
        Ok((self.pair)(self.cpu, a, b))
    }

    /// The distances from `query` to `out.len()` vectors that lie end to end in `rows`.
    ///
    /// # Errors
    /// `rows` has not one vector for each place of `out`.
    pub fn distances(&self, query: &[f64], rows: &[f64], out: &mut [f64]) -> Result<()> {
        check_dimension(query.len().saturating_mul(out.len()), rows.len())?;
        for (at, out) in out.iter_mut().enumerate() {
            *out = (self.pair)(self.cpu, query, &rows[at * query.len()..][..query.len()]);
        }
        Ok(())
    }
}

fn pair<M: MeasureType>(cpu: Cpu, a: &[f64], b: &[f64]) -> f64 {
    if cpu.is_reference() {
        return scalar::in_f64(M::MEASURE, a, b);
    }
    with_simd!(cpu, Floats, |v| fold::pair_f64::<_, M>(v, a, b))
}
