//! One bit for each coordinate, and the scan over such codes.

use super::super::{Backend, Cpu, LANES};
use super::error::{Error, Result, check_dimension, check_range};
use super::signs::{MOST_SIGNS, SIGN_STEP, SignTables, set_signs};

/// The signs of many vectors, laid out so that one byte shuffle looks up four coordinates of sixteen of them.
///
/// These are the bare signs. [`QuantizedRows`](super::QuantizedRows) adds what turns them into distances.
///
/// ```
/// let mut codes = alpha_cng::kernel::SignCodes::new(3)?;
/// codes.push(&[0.2, -7.0, 1.0])?;
/// let mut dots = [0.0];
/// let error = codes.dots(&[1.0, 2.0, 4.0], &mut dots)?;
/// assert!((dots[0] - (1.0 - 2.0 + 4.0)).abs() <= error);
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SignCodes {
    planes: Vec<u8>,
    dimension: usize,
    len: usize,
    cpu: Cpu,
}

impl SignCodes {
    /// No codes yet, on [`Backend::best`]. The dimension is at most 4,096.
    ///
    /// # Errors
    /// The dimension is 0 or too large.
    pub fn new(dimension: usize) -> Result<Self> {
        Self::with_backend(dimension, Backend::best())
    }

    /// No codes yet.
    ///
    /// # Errors
    /// As for [`new`](Self::new), or this CPU lacks the back end.
    pub fn with_backend(dimension: usize, backend: Backend) -> Result<Self> {
        check_range("the dimension", dimension, 1..=MOST_SIGNS)?;
        Ok(Self { planes: Vec::new(), dimension, len: 0, cpu: Cpu::new(backend)? })
    }

    /// The number of codes.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no codes.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Adds a code, which has +1 where `vector` is above zero and −1 elsewhere.
    ///
    /// # Errors
    /// The vector has another dimension.
    pub fn push(&mut self, vector: &[f32]) -> Result<()> {
        check_dimension(self.dimension, vector.len())?;
        let block_bytes = self.dimension.next_multiple_of(SIGN_STEP) / 8 * LANES;
        let start = self.len / LANES * block_bytes;
        self.planes.resize(start + block_bytes, 0);
        set_signs(&mut self.planes[start..], self.len % LANES, vector);
        self.len += 1;
        Ok(())
    }

    /// Writes the dot product of `query` with each code, and returns the most by which any may be off.
    ///
    /// The query is rounded to about five bits. Every back end gives the same results.
    ///
    /// # Errors
    /// The query has another dimension or is not finite, or `out` has not one place for each code.
    pub fn dots(&self, query: &[f32], out: &mut [f32]) -> Result<f32> {
        check_dimension(self.dimension, query.len())?;
        check_dimension(self.len, out.len())?;
        if !query.iter().map(|value| 4.0 * value.abs()).sum::<f32>().is_finite() {
            return Err(Error::parameter("the query", "must be finite, and so must its sums"));
        }
        let (mut padded, mut tables) = (query.to_vec(), SignTables::default());
        padded.resize(self.dimension.next_multiple_of(SIGN_STEP), 0.0);
        self.cpu.vectorize(
            #[inline(always)]
            || tables.set(&padded),
        );
        self.cpu.sign_dots(&tables, &self.planes, out);
        // Each value is off by at most a quarter of a step. The rest of the third covers the sums' own rounding.
        Ok(tables.step / 3.0 * self.dimension as f32)
    }
}
