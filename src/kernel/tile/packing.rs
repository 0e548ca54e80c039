//! How vectors become words for a tile, and how its sums become distances.
//!
//! **Floats** are widened to `f32`. A squared distance is ‖q‖² + ‖x‖² − 2·q·x, which takes half the instructions of
//! subtracting first, but cancels for points that are near each other and far from zero. So both sides are centred on
//! the rows, and a result that is still small beside ‖q‖² + ‖x‖² is marked, to be measured again by a scan.
//!
//! **Bytes** are shifted into the ranges that the back end multiplies fastest. With q = q′ + α and x = x′ + β,
//! q·x = q′·x′ + (β·Σq − n·α·β) + α·Σx, so each vector brings one exact term of its own.

use super::super::{Backend, FirstFactor, LANES, Lines, Measure, NumberType, RawKernel};
use super::columns::{Columns, DEPTH_STEP, Word};
use bytemuck::{cast_slice, cast_slice_mut};

/// Stands for a squared distance that the tile cannot be trusted with.
pub(super) const MEASURE_AGAIN: f32 = -1.0;

/// Up to this dimension so many pairs would be measured again that subtracting first is faster.
const WIDEST_SUBTRACTED: usize = 64;
/// A run of floats is a quarter of the dimension, within this range. Rounding errors grow with its length, so a short
/// one leaves fewer pairs to measure again. A shorter one wastes time on its start and end.
const FLOAT_RUNS: [usize; 2] = [64, 256];
/// A byte holds the count of 31 words' bits.
const BITS_RUN: usize = 28;
/// The rows whose mean is the centre. It then adds about 1/32 to a squared length.
const CENTRE_SAMPLE: usize = 32;

#[derive(Clone, Debug)]
pub(super) struct Packing {
    kernel: RawKernel,
    dimension: usize,
    pub word: Word,
    /// Empty where vectors are not centred.
    centre: Vec<f32>,
    /// α and β.
    shifts: [i32; 2],
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Side {
    Query,
    Row,
}

/// What each of some vectors adds to its distances.
#[derive(Clone, Debug, Default)]
pub(super) struct Terms {
    /// The squared length, or for cosine the inverse of the length.
    lengths: Vec<f32>,
    /// For bytes, what the shifts took out of a product. For a squared distance, the squared length less twice that.
    offsets: Vec<u32>,
}

/// Rows as the columns of tiles.
#[derive(Clone, Debug)]
pub(super) struct Packed {
    pub columns: Columns,
    pub terms: Terms,
}

impl Packing {
    /// None where a scan is as fast: L1 has no products to share, the reference has no tile, and that of portable floats
    /// is vectorised only in part.
    pub fn new(kernel: RawKernel, rows: &[u8], dimension: usize) -> Option<Self> {
        let RawKernel { cpu, measure, types, .. } = kernel;
        let is_signed = types[0] == NumberType::I8;
        let (word, shifts) = match measure {
            _ if cpu.is_reference() => return None,
            Measure::L1 => return None,
            Measure::Hamming | Measure::Jaccard => (Word::Bits, [0, 0]),
            _ if types[0].size() == 1 => match cpu.first_factor() {
                FirstFactor::SevenBits => (Word::Pairs, [0, 0]),
                FirstFactor::Unsigned => (Word::Bytes, if is_signed { [0, -128] } else { [128, 0] }),
                FirstFactor::Signed => (Word::Bytes, if is_signed { [0, 0] } else { [128, 128] }),
            },
            _ if cpu.backend() == Backend::Portable => return None,
            Measure::SquaredEuclidean if dimension <= WIDEST_SUBTRACTED => (Word::Gap, [0, 0]),
            _ => (Word::Float, [0, 0]),
        };
        let mut packing = Self { kernel, dimension, word, centre: Vec::new(), shifts };
        if (word, measure) == (Word::Float, Measure::SquaredEuclidean) {
            packing.centre = packing.centre_of(rows);
        }
        Some(packing)
    }

    /// Any centre gives right results, so one that is not finite is replaced by zero.
    fn centre_of(&self, rows: &[u8]) -> Vec<f32> {
        let (mut centre, mut values) = (vec![0.0; self.depth()], vec![0.0; self.depth()]);
        let rows = rows.chunks_exact(self.dimension * self.kernel.types[1].size());
        let step = rows.len().div_ceil(CENTRE_SAMPLE).max(1);
        let weight = (rows.len().div_ceil(step) as f32).recip();
        for row in rows.step_by(step) {
            self.kernel.cpu.widen(self.kernel.types[1], row, &mut values);
            centre.iter_mut().zip(&values).for_each(|(sum, value)| *sum += weight * value);
        }
        centre.iter_mut().filter(|mean| !mean.is_finite()).for_each(|mean| *mean = 0.0);
        centre
    }

    /// The words of one vector.
    pub fn depth(&self) -> usize {
        let per_word = match self.word {
            Word::Float | Word::Gap => 1,
            Word::Pairs => 2,
            Word::Codes | Word::Bytes | Word::Bits => 4,
        };
        self.dimension.div_ceil(per_word).next_multiple_of(DEPTH_STEP)
    }

    fn run(&self) -> usize {
        match self.word {
            Word::Float | Word::Gap => {
                (self.dimension / 4).next_multiple_of(DEPTH_STEP).clamp(FLOAT_RUNS[0], FLOAT_RUNS[1])
            }
            Word::Bits => BITS_RUN,
            Word::Codes | Word::Bytes | Word::Pairs => self.depth(),
        }
    }

    pub fn empty(&self) -> Packed {
        Packed { columns: Columns::empty(self.word, self.depth(), self.run()), terms: Terms::default() }
    }

    /// Replaces what `packed` holds. `spare` is room for one panel.
    pub fn pack(&self, rows: &[u8], spare: &mut Lines, Packed { columns, terms }: &mut Packed) {
        let (row_bytes, depth) = (self.dimension * self.kernel.types[1].size(), self.depth());
        columns.resize(rows.len() / row_bytes);
        terms.clear();
        for (panel, rows) in rows.chunks(LANES * row_bytes).enumerate() {
            let (words, mut vectors) = (self.words(Side::Row, rows, spare, terms), [&[][..]; LANES]);
            vectors.iter_mut().zip(words.chunks(depth)).for_each(|(vector, words)| *vector = words);
            columns.set_panel(self.kernel.cpu, panel, &vectors[..rows.len() / row_bytes]);
        }
    }

    /// Writes vectors as words, end to end, and appends their terms. `out` holds zeros or earlier words.
    pub fn words<'a>(&self, side: Side, vectors: &[u8], out: &'a mut Lines, terms: &mut Terms) -> &'a [u32] {
        let (cpu, number) = (self.kernel.cpu, self.kernel.types[side as usize]);
        let vectors = vectors.chunks_exact(self.dimension * number.size());
        let all = out.resize::<u32>(vectors.len() * self.depth());
        cpu.vectorize(
            #[inline(always)]
            || {
                for (vector, words) in vectors.zip(all.chunks_exact_mut(self.depth())) {
                    let (square, offset) = match (self.word, number) {
                        (Word::Float | Word::Gap, _) => (self.floats(number, vector, cast_slice_mut(words)), 0),
                        (Word::Bits, _) => (self.bits(vector, words), 0),
                        (_, NumberType::I8) => self.bytes::<i8>(side, cast_slice(vector), words),
                        _ => self.bytes::<u8>(side, vector, words),
                    };
                    let inverse = || if square == 0.0 { 0.0 } else { square.sqrt().recip() };
                    terms.lengths.push(if self.kernel.measure == Measure::Cosine { inverse() } else { square });
                    terms.offsets.push(offset);
                }
            },
        );
        all
    }

    #[inline(always)]
    fn floats(&self, number: NumberType, vector: &[u8], out: &mut [f32]) -> f32 {
        self.kernel.cpu.widen(number, vector, out);
        out.iter_mut().zip(&self.centre).for_each(|(value, centre)| *value -= centre);
        if self.kernel.measure == Measure::InnerProduct { 0.0 } else { self.kernel.cpu.squared_length(out) }
    }

    #[inline(always)]
    fn bits(&self, vector: &[u8], out: &mut [u32]) -> f32 {
        cast_slice_mut(out)[..vector.len()].copy_from_slice(vector);
        let counted = if self.kernel.measure == Measure::Jaccard { &*out } else { &[] };
        counted.iter().map(|word| word.count_ones()).sum::<u32>() as f32
    }

    #[inline(always)]
    fn bytes<T: Copy + Into<i32>>(&self, side: Side, vector: &[T], out: &mut [u32]) -> (f32, u32) {
        let (mut sum, mut square) = (0i32, 0u32);
        for value in vector.iter().map(|&value| value.into()) {
            (sum, square) = (sum.wrapping_add(value), square.wrapping_add(value.wrapping_mul(value) as u32));
        }
        let (values, [alpha, beta]) = (vector.iter().map(|&value| value.into()), self.shifts);
        if self.word == Word::Pairs {
            cast_slice_mut(out).iter_mut().zip(values).for_each(|(out, value): (&mut i16, i32)| *out = value as i16);
        } else {
            let shift = self.shifts[side as usize] as u8;
            cast_slice_mut(out)
                .iter_mut()
                .zip(values)
                .for_each(|(out, value)| *out = (value as u8).wrapping_sub(shift));
        }
        let offset = match side {
            Side::Query => beta.wrapping_mul(sum - self.dimension as i32 * alpha),
            Side::Row => alpha.wrapping_mul(sum),
        } as u32;
        let is_distance = self.kernel.measure == Measure::SquaredEuclidean;
        (square as f32, if is_distance { square.wrapping_sub(offset.wrapping_mul(2)) } else { offset })
    }

    /// Turns the sums of one query with the rows from `first` on into distances, and says whether any is
    /// [`MEASURE_AGAIN`]. A distance that surely lies above `bound` may stay inexact.
    #[inline(always)]
    pub fn finish(
        &self,
        (queries, query): (&Terms, usize),
        (rows, first): (&Terms, usize),
        bound: f32,
        sums: &mut [f32],
    ) -> bool {
        let (own, lengths, measure) = (queries.lengths[query], &rows.lengths[first..], self.kernel.measure);
        if matches!(self.word, Word::Bytes | Word::Pairs) {
            self.add_offsets(queries.offsets[query], &rows.offsets[first..], sums);
        }
        let each = sums.iter_mut().zip(lengths);
        match measure {
            Measure::InnerProduct => each.for_each(|(dot, _)| *dot = -*dot),
            Measure::Cosine => each.for_each(|(dot, other)| *dot = (1.0 - *dot * own * other).clamp(0.0, 2.0)),
            // The differing bits and the two counts together hold each bit of the union twice.
            Measure::Jaccard => each.for_each(|(bits, other)| *bits /= ((*bits + own + other) / 2.0).max(1.0)),
            _ if !self.centre.is_empty() => return self.subtract_products(own, lengths, bound, sums),
            _ => {}
        }
        false
    }

    /// Sums wrap round, and the true result always fits: as an `i32` if it can be negative, and else as a `u32`.
    #[inline(always)]
    fn add_offsets(&self, own: u32, offsets: &[u32], sums: &mut [f32]) {
        let is_distance = self.kernel.measure == Measure::SquaredEuclidean;
        let factor = if is_distance { 2u32.wrapping_neg() } else { 1 };
        let whole = |sum: f32, other: u32| sum.to_bits().wrapping_mul(factor).wrapping_add(own).wrapping_add(other);
        let each = sums.iter_mut().zip(offsets);
        if is_distance || self.kernel.types[0] == NumberType::U8 {
            each.for_each(|(sum, &other)| *sum = whole(*sum, other) as f32);
        } else {
            each.for_each(|(sum, &other)| *sum = whole(*sum, other) as i32 as f32);
        }
    }

    #[inline(always)]
    fn subtract_products(&self, own: f32, lengths: &[f32], bound: f32, sums: &mut [f32]) -> bool {
        // The most roundings that a term meets: in its run, among the runs, in a squared length, and in all the rest.
        let roundings = self.run() + self.dimension.div_ceil(self.run()) + self.dimension / 16 + 16;
        // As shares of the two squared lengths: the largest error, and the least distance whose bound allows for that.
        let (error, least) =
            (roundings as f32 * f32::EPSILON / 2.0, roundings as f32 / (2 * self.dimension + 8) as f32);
        let mut marked = 0;
        for (sum, other) in sums.iter_mut().zip(lengths) {
            let lengths = own + other;
            let square = lengths - 2.0 * *sum;
            let is_trusted = (square > least * lengths) | (square > bound + error * lengths);
            *sum = if is_trusted { square } else { MEASURE_AGAIN };
            marked += u32::from(!is_trusted);
        }
        marked > 0
    }
}

impl Terms {
    pub fn clear(&mut self) {
        self.lengths.clear();
        self.offsets.clear();
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.lengths) + size_of_val(&*self.offsets)
    }
}
