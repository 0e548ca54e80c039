//! Rows of 1, 4 or 8 bits for each coordinate, with the factors that correct their estimates.
//!
//! Rows of 4 and 8 bits lie one after another, as `query.rs` draws them. Those of 1 bit come sixteen to a block:
//!
//! ```text
//! block:  | 16 scales: f32 | 16 own terms: f32 | plane 0 | plane 1 | … |
//! ```

use super::super::rows::count_vectors;
use super::super::{Backend, CACHE_LINE, Cpu, Element, LANES, Lines, Measure, bf16};
use super::Rotation;
use super::error::{Error, Result, check_memory, check_range};
use super::limits::{MAX_DIMENSION, MAX_POINTS};
use super::rounding::{Bits, FACTOR_BYTES, WIDTH_STEP, dot};
use super::signs::{MOST_SIGNS, SIGN_STEP, set_signs};
use bytemuck::{bytes_of, cast_slice};

/// After one rotation a vector of two equal values is still half zeros. After three, any looks like noise.
const ROTATIONS: u64 = 3;

/// Vectors in 1, 4 or 8 bits for each coordinate, from which distances are estimated without bias.
///
/// Each is centred, rotated at random and rounded, with a scale of its own as in RaBitQ (Gao and Long, 2024).
/// The rotation has a fixed seed, so the same rows always get the same codes.
/// Every estimate comes with the [error to expect](super::QuantizedQuery::standard_error).
///
/// ```
/// use alpha_cng::kernel::{Measure, QuantizedRows};
///
/// let rows: Vec<f32> = (0..64_000).map(|at| (at as f32).powi(2).sin()).collect();
/// let codes = QuantizedRows::encode(Measure::SquaredEuclidean, 4, &rows, 64)?;
/// let query = codes.query(&rows[7 * 64..8 * 64])?;
/// assert_eq!(query.nearest(1)?[0].id, 7);
///
/// let mut estimate = [0.0];
/// query.distances_by_id(&[7], &mut estimate)?;
/// assert!(estimate[0].abs() < 4.0 * query.standard_error(7)?);
/// assert_eq!(QuantizedRows::from_bytes(&codes.to_bytes())?.len(), 1000);
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[derive(Clone)]
pub struct QuantizedRows {
    pub(super) cpu: Cpu,
    pub(super) measure: Measure,
    /// None for signs.
    pub(super) bits: Option<Bits>,
    pub(super) centre: Vec<f32>,
    rotations: Vec<Rotation>,
    pub(super) codes: Lines,
    /// For each row, the length of what the codes got wrong, and its own length from the centre.
    pub(super) errors: Vec<[bf16; 2]>,
}

/// Reusable room for one vector.
#[derive(Default)]
pub(crate) struct Workspace {
    pub values: Vec<f32>,
    spare: [Vec<f32>; 2],
}

impl QuantizedRows {
    /// Encodes vectors that lie end to end, about their mean.
    ///
    /// # Errors
    /// As for [`new`](Self::new) and [`extend`](Self::extend).
    pub fn encode<T: Element>(measure: Measure, bits: u32, rows: &[T], dimension: usize) -> Result<Self> {
        let (count, mut work) = (count_vectors(rows.len(), dimension)?, Workspace::default());
        check_range("the dimension", dimension, 1..=MAX_DIMENSION)?;
        let (mut encoded, mut sums) = (Self::new(measure, bits, &vec![0.0; dimension])?, vec![0.0; dimension]);
        for (at, row) in rows.chunks(dimension).enumerate() {
            encoded.load(row, at, &mut work)?;
            sums.iter_mut().zip(&work.values).for_each(|(sum, &value)| *sum += f64::from(value));
        }
        encoded.centre = sums.iter().map(|sum| (sum / count.max(1) as f64) as f32).collect();
        encoded.extend(rows).map(|()| encoded)
    }

    /// No rows yet. Errors grow with the distance from `centre`, so it should be about the mean of the rows to come,
    /// and under cosine the mean of their directions.
    ///
    /// # Errors
    /// The measure must be squared Euclidean distance, inner product or cosine, and `bits` 1, 4 or 8.
    /// With 1 bit the dimension is at most 4,096. Under cosine the centre's norm is at most 1.
    pub fn new(measure: Measure, bits: u32, centre: &[f32]) -> Result<Self> {
        if !matches!(measure, Measure::SquaredEuclidean | Measure::InnerProduct | Measure::Cosine) {
            return Err(Error::parameter(
                "the measure",
                format!("must survive a rotation, which {measure:?} does not"),
            ));
        }
        let bits = match bits {
            1 => None,
            4 => Some(Bits::Four),
            8 => Some(Bits::Eight),
            _ => return Err(Error::parameter("the bits", format!("must be 1, 4 or 8, not {bits}"))),
        };
        check_range("the dimension", centre.len(), 1..=bits.map_or(MOST_SIGNS, |_| MAX_DIMENSION))?;
        if !is_in_range(length(centre)) {
            return Err(Error::parameter("the centre", OUT_OF_RANGE));
        } else if measure == Measure::Cosine && length(centre) > 1.001 {
            return Err(Error::parameter(
                "the centre",
                "must be a mean of unit vectors under cosine, so no longer than 1",
            ));
        }
        let width = bits.map_or(centre.len().next_multiple_of(SIGN_STEP), |bits| width_for(bits, centre.len()));
        let rotations = (0..ROTATIONS).map(|seed| Rotation::new(width, seed)).collect();
        let (codes, errors) = Default::default();
        Ok(Self { cpu: Cpu::best(), measure, bits, centre: centre.to_vec(), rotations, codes, errors })
    }

    /// Encodes more vectors, which lie end to end. Their ids follow on.
    ///
    /// # Errors
    /// A row is cut short, is not finite, or has a norm over 10¹⁸. Then none is added.
    pub fn extend<T: Element>(&mut self, rows: &[T]) -> Result<()> {
        let (len, mut work) = (self.len() + count_vectors(rows.len(), self.dimension())?, Workspace::default());
        check_range("the number of rows", len, 0..=MAX_POINTS)?;
        check_memory(self.code_bytes(len) - self.code_bytes(self.len()))?;
        rows.chunks(self.dimension()).enumerate().try_for_each(|(at, row)| self.load(row, at, &mut work).map(drop))?;
        for row in rows.chunks(self.dimension()) {
            self.load(row, 0, &mut work)?;
            self.push(&mut work);
        }
        Ok(())
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.errors.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.errors.is_empty()
    }

    /// The length of each vector.
    pub fn dimension(&self) -> usize {
        self.centre.len()
    }

    /// The bits for each coordinate.
    pub fn bits(&self) -> u32 {
        self.bits.map_or(1, |bits| 8 / bits.per_byte() as u32)
    }

    /// What is estimated.
    pub fn measure(&self) -> Measure {
        self.measure
    }

    /// Runs on `backend` from now on. The codes and the estimates are the same on all.
    ///
    /// # Errors
    /// This CPU lacks the back end.
    pub fn set_backend(&mut self, backend: Backend) -> Result<()> {
        Cpu::new(backend).map(|cpu| self.cpu = cpu)
    }

    pub(crate) fn centre(&self) -> &[f32] {
        &self.centre
    }

    /// Coordinates after the rotation.
    pub(crate) fn width(&self) -> usize {
        self.rotations[0].width()
    }

    pub(super) fn sign_block_bytes(&self) -> usize {
        LANES * (FACTOR_BYTES + self.width() / 8)
    }

    /// What so many rows take.
    pub(crate) fn code_bytes(&self, len: usize) -> usize {
        let (units, size) =
            self.bits.map_or((len.div_ceil(LANES), self.sign_block_bytes()), |bits| (len, bits.stride(self.width())));
        units.saturating_mul(size)
    }

    /// Makes many rows quickly, to time their scan. The length is a multiple of sixteen.
    pub(crate) fn repeat(&mut self, times: usize) {
        (self.codes, self.errors) = (Lines(self.codes.0.repeat(times)), self.errors.repeat(times));
    }

    /// Puts a vector into `work`, under cosine as its direction, and returns its length. `row` names it in an error.
    pub(crate) fn load<T: Element>(&self, vector: &[T], row: usize, work: &mut Workspace) -> Result<f32> {
        work.values.resize(self.dimension(), 0.0);
        self.cpu.widen(T::TYPE_OF, cast_slice(vector), &mut work.values);
        let length = if self.measure == Measure::Cosine { normalise(&mut work.values) } else { length(&work.values) };
        if is_in_range(length) { Ok(length) } else { Err(Error::row(row, format!("it {OUT_OF_RANGE}"))) }
    }

    /// What a zero vector must add to its cosine distances. Half its squared distance from a unit vector is 0.5, and
    /// its cosine distance is defined as 1.
    pub(super) fn for_no_direction(&self, values: &[f32]) -> f32 {
        if self.measure == Measure::Cosine && values.iter().all(|&value| value == 0.0) { 0.5 } else { 0.0 }
    }

    /// Subtracts this much of the centre from the vector in `work`, and turns it into its rotated direction.
    /// It returns the length, so that no square on the way leaves the range of `f32`.
    pub(crate) fn rotate(&self, share: f32, Workspace { values, spare: [out, spare] }: &mut Workspace) -> f32 {
        self.cpu.vectorize(
            #[inline(always)]
            || {
                values.iter_mut().zip(&self.centre).for_each(|(value, centre)| *value -= share * centre);
                let length = normalise(values);
                for rotation in &self.rotations {
                    rotation.apply(values, out, spare);
                    std::mem::swap(values, out);
                }
                length
            },
        )
    }

    /// Turns a rotated offset from the centre back into its vector.
    pub(crate) fn restore(&self, Workspace { values, spare: [spare, _] }: &mut Workspace) {
        self.cpu.vectorize(
            #[inline(always)]
            || {
                for rotation in self.rotations.iter().rev() {
                    rotation.undo(values, spare);
                }
            },
        );
        values.truncate(self.dimension());
        values.iter_mut().zip(&self.centre).for_each(|(value, centre)| *value += centre);
    }

    /// Like `rotate`, for a row that is to be rounded. It also returns the row's own term of a score.
    pub(crate) fn rotate_row(&self, work: &mut Workspace) -> (f32, f32) {
        let missing = self.for_no_direction(&work.values);
        // Under inner product: the centre's product with the row's offset from it.
        let along = self.centre.iter().zip(&work.values).map(|(&centre, &value)| (f64::from(centre), f64::from(value)));
        let along = along.map(|(centre, value)| centre * (value - centre)).sum::<f64>() as f32;
        let length = self.rotate(1.0, work);
        let term = match self.measure {
            Measure::InnerProduct => along,
            Measure::Cosine => length * length / 2.0 + missing,
            _ => length * length,
        };
        (length, term)
    }

    fn push(&mut self, work: &mut Workspace) {
        let (id, (length, term)) = (self.len(), self.rotate_row(work));
        let (width, bytes, values) = (self.width(), self.code_bytes(id + 1), &mut work.values);
        let unit_bytes = self.code_bytes(1);
        let unit = &mut self.codes.resize::<u8>(bytes)[bytes - unit_bytes..];
        let error = self.cpu.vectorize(
            #[inline(always)]
            || match self.bits {
                Some(bits) => {
                    let (codes, factors) = unit.split_at_mut(unit_bytes - FACTOR_BYTES);
                    let (scale, error) = bits.round_closely(values, &mut codes[..bits.code_bytes(width)]);
                    factors.copy_from_slice(bytes_of(&[scale * length, term]));
                    error
                }
                None => {
                    let (factors, planes) = unit.split_at_mut(2 * CACHE_LINE);
                    let (scale, error) = fit_signs(values);
                    set_signs(planes, id % LANES, values);
                    let factors = factors.as_chunks_mut().0;
                    [factors[id % LANES], factors[LANES + id % LANES]] = [scale * length, term].map(f32::to_ne_bytes);
                    error
                }
            },
        );
        self.errors.push([error * length, length].map(bf16::from_f32));
    }
}

/// The scale for the signs of a unit vector or of zero, and the length of the error that is left.
#[inline(always)]
fn fit_signs(values: &[f32]) -> (f32, f32) {
    let overlap = values.iter().map(|value| value.abs()).sum::<f32>();
    let scale = if overlap > 0.0 { dot(values, values) / overlap } else { 0.0 };
    (scale, (scale * scale * values.len() as f32 - 1.0).max(0.0).sqrt())
}

/// A row takes whole cache lines, and more coordinates lower the error, so it has as many as fit.
fn width_for(bits: Bits, dimension: usize) -> usize {
    let least = dimension.next_multiple_of(WIDTH_STEP);
    (bits.stride(least) - FACTOR_BYTES) * bits.per_byte() / WIDTH_STEP * WIDTH_STEP
}

const OUT_OF_RANGE: &str = "must be finite, and no longer than 1e18";

/// Then no squared distance overflows.
fn is_in_range(length: f32) -> bool {
    length <= 1e18
}

#[inline(always)]
fn length(values: &[f32]) -> f32 {
    product(values, values).sqrt() as f32
}

/// In `f64`, with eight sums that vectorise.
#[inline(always)]
pub(super) fn product(a: &[f32], b: &[f32]) -> f64 {
    let (mut sums, (a, a_rest), (b, b_rest)) = ([0.0; 8], a.as_chunks::<8>(), b.as_chunks::<8>());
    for (a, b) in a.iter().zip(b) {
        (0..8).for_each(|lane| sums[lane] += f64::from(a[lane]) * f64::from(b[lane]));
    }
    sums.into_iter().chain(a_rest.iter().zip(b_rest).map(|(&a, &b)| f64::from(a) * f64::from(b))).sum()
}

/// Returns the length that the vector had. Zero stays zero.
#[inline(always)]
fn normalise(values: &mut [f32]) -> f32 {
    let length = product(values, values).sqrt();
    let factor = if length > 0.0 { length.recip() } else { 0.0 };
    values.iter_mut().for_each(|value| *value = (f64::from(*value) * factor) as f32);
    length as f32
}

impl std::fmt::Debug for QuantizedRows {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = f.debug_struct("QuantizedRows");
        fields.field("len", &self.len()).field("dimension", &self.dimension()).field("bits", &self.bits());
        fields.field("measure", &self.measure).finish_non_exhaustive()
    }
}
