//! Rows that hold only the codes of their vectors, as [`QuantizedRows`] makes them.

mod layout;
mod query;

pub(crate) use query::StoreQuery;

use super::error::{Error, Result};
use super::kernel::codes::rounding::{WIDTH_STEP, dot, total};
use super::kernel::codes::{Bits, QuantizedRows, Workspace};
use super::kernel::{Cpu, Gather};
use super::{Metric, Query, kernel};
use layout::{Factors, Layout, QUARTERS};

/// How vectors become rows of codes, and back.
#[derive(Debug)]
pub(crate) struct Store {
    /// It has no rows of its own.
    quantizer: QuantizedRows,
    metric: Metric,
    layout: Layout,
    /// For inner product, whose queries lose a share of it.
    rotated_centre: Vec<f32>,
}

impl Store {
    /// The bits for each coordinate that a walk may read. The last suits any data. Two were no faster on any real set.
    pub const COARSE_BITS: [u32; 2] = [1, 4];

    pub fn check_bits(bits: u32) -> Result<()> {
        if matches!(bits, 4 | 8) {
            Ok(())
        } else {
            Err(Error::parameter("store", format!("must be 8 or 4 bits, not {bits}")))
        }
    }

    /// Errors grow with the distance from `centre`.
    pub fn new(metric: Metric, bits: u32, centre: &[f32]) -> Result<Self> {
        let (quantizer, mut work) = (QuantizedRows::new(metric.measure(), bits, centre)?, Workspace::default());
        Self::check_bits(bits)?;
        work.values.extend(centre);
        let length = quantizer.rotate(0.0, &mut work);
        let layout = Layout::new(quantizer.width(), bits as usize, 4, metric == Metric::Cosine);
        Ok(Self { quantizer, metric, layout, rotated_centre: work.values.iter().map(|value| length * value).collect() })
    }

    /// For vectors that are centred already, or where only the size of a row matters.
    pub fn about_zero(metric: Metric, bits: u32, dimension: usize) -> Result<Self> {
        Self::new(metric, bits, &vec![0.0; dimension])
    }

    /// The same codes, laid out for a walk on one of [`COARSE_BITS`](Self::COARSE_BITS).
    pub fn walked_on(&self, coarse_bits: u32) -> Self {
        let layout =
            Layout::new(self.width(), self.bits() as usize, coarse_bits as usize, self.metric == Metric::Cosine);
        Self {
            quantizer: self.quantizer.clone(),
            metric: self.metric,
            layout,
            rotated_centre: self.rotated_centre.clone(),
        }
    }

    pub fn bits(&self) -> u32 {
        self.quantizer.bits()
    }

    pub fn coarse_bits(&self) -> u32 {
        self.layout.coarse().bits as u32
    }

    pub fn centre(&self) -> &[f32] {
        self.quantizer.centre()
    }

    /// Coordinates after the rotation.
    pub fn width(&self) -> usize {
        self.layout.width
    }

    pub fn stride(&self) -> usize {
        self.layout.stride()
    }

    /// Whether both give a vector the same codes, however they lay them out.
    pub fn rounds_like(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || (self.bits() == other.bits() && self.centre() == other.centre())
    }

    /// Rounding hardly ever moves a vector by more than this share of its distance from the centre.
    pub fn most_rounding(&self) -> f32 {
        if self.bits() == 4 { 0.25 } else { 0.02 }
    }

    /// `row` is all zeros so far.
    pub fn encode(&self, cpu: Cpu, vector: &[f32], work: &mut Workspace, row: &mut [u8]) -> Result<()> {
        self.quantizer.load(vector, 0, work).map(|own_length| self.round(cpu, work, own_length, 0.0, row))
    }

    /// Like `encode`, for a row of another store. It is rounded again only if the two round differently.
    pub fn encode_again(&self, cpu: Cpu, old: &Self, old_row: &[u8], work: &mut Workspace, row: &mut [u8]) {
        let factors = old.layout.factors(old_row);
        if self.rounds_like(old) {
            let mut levels = vec![0; self.width()];
            return cpu.vectorize(
                #[inline(always)]
                || {
                    old.layout.unpack(old_row, &mut levels);
                    self.layout.pack(&levels, factors, row);
                },
            );
        }
        // A decoded vector is longer than its original by its error, which would put it farther from every query.
        old.restore(cpu, old_row, work);
        let square = cpu.squared_distance(&work.values, old.centre());
        let excess = match self.metric {
            Metric::Euclidean => square - factors.term,
            Metric::Cosine => square / 2.0 - factors.term,
            _ => 0.0,
        };
        self.round(cpu, work, factors.length, excess, row);
    }

    /// Rounds the vector in `work`, which under cosine is a direction. `excess` is taken off its own term.
    fn round(&self, cpu: Cpu, work: &mut Workspace, own_length: f32, excess: f32, row: &mut [u8]) {
        let (length, term) = self.quantizer.rotate_row(work);
        cpu.vectorize(
            #[inline(always)]
            || {
                let levels = self.levels_of(&work.values);
                let codes = Vec::from_iter(levels.iter().map(|&level| f32::from(level) - self.layout.zero));
                let scale = if length > 0.0 { length / dot(&work.values, &codes) } else { 0.0 };
                self.layout.pack(&levels, Factors { scale, term: term - excess, length: own_length }, row);
            },
        );
    }

    /// Of a unit vector, or of zero.
    #[inline(always)]
    fn levels_of(&self, values: &[f32]) -> Vec<u8> {
        let bits = if self.bits() == 4 { Bits::Four } else { Bits::Eight };
        let mut codes = vec![0; bits.code_bytes(values.len())];
        let (scale, _) = bits.round_closely(&mut values.to_vec(), &mut codes);
        if bits == Bits::Eight {
            return codes;
        }
        let nibbles = codes.iter().map(|byte| byte & 15).chain(codes.iter().map(|byte| byte >> 4));
        let mut levels = Vec::from_iter(nibbles.map(|code| QUARTERS * code + QUARTERS / 2));
        for (level, &value) in levels[..self.layout.fifths].iter_mut().zip(values) {
            let middle = scale * (f32::from(*level) - self.layout.zero) / f32::from(QUARTERS);
            *level = if value > middle { *level + 1 } else { *level - 1 };
        }
        levels
    }

    /// Whether a row stands for the zero vector under cosine.
    pub fn is_directionless(&self, row: &[u8]) -> bool {
        self.layout.factors(row).length == 0.0
    }

    /// Writes the vector that a row stands for into the start of `out`.
    pub fn decode(&self, cpu: Cpu, row: &[u8], out: &mut [f32]) {
        let (mut work, length) = (Workspace::default(), self.layout.factors(row).length);
        self.restore(cpu, row, &mut work);
        out.iter_mut().zip(&work.values).for_each(|(out, value)| *out = length * value + 0.0);
    }

    /// Puts that vector into `work`, under cosine as a direction.
    fn restore(&self, cpu: Cpu, row: &[u8], work: &mut Workspace) {
        work.values = self.rotated(cpu, row);
        self.quantizer.restore(work);
    }

    /// A row's offset from the centre, rotated.
    pub fn rotated(&self, cpu: Cpu, row: &[u8]) -> Vec<f32> {
        let (mut levels, scale) = (vec![0; self.width()], self.layout.factors(row).scale);
        cpu.vectorize(
            #[inline(always)]
            || {
                self.layout.unpack(row, &mut levels);
                Vec::from_iter(levels.iter().map(|&level| scale * (f32::from(level) - self.layout.zero)))
            },
        )
    }

    /// What a space needs of a row's squared length, which is nothing under Euclidean distance. It is not finite if the row
    /// is damaged. `room` holds a vector.
    pub fn squared_length(&self, cpu: Cpu, row: &[u8], room: &mut [f32]) -> f32 {
        let Factors { scale, term, length } = self.layout.factors(row);
        if !(scale + term).is_finite() {
            f32::NAN
        } else if self.metric == Metric::InnerProduct {
            self.decode(cpu, row, room);
            cpu.squared_length(room)
        } else {
            length * length
        }
    }

    /// Squared Euclidean distances between decoded vectors, which under cosine are directions.
    #[inline(never)]
    pub fn squared_distances(&self, cpu: Cpu, from: &[u8], rows: Gather, out: &mut [f32]) {
        let (from, mut levels) = (self.rotated(cpu, from), vec![0; self.width()]);
        cpu.vectorize(
            #[inline(always)]
            || {
                for (at, out) in out.iter_mut().enumerate().take(rows.ids.len()) {
                    let (scale, mut sums) = (self.layout.factors(rows.row(at)).scale, [0.0; WIDTH_STEP]);
                    self.layout.unpack(rows.row(at), &mut levels);
                    for (from, levels) in
                        from.as_chunks::<WIDTH_STEP>().0.iter().zip(levels.as_chunks::<WIDTH_STEP>().0)
                    {
                        for lane in 0..WIDTH_STEP {
                            let gap = from[lane] - scale * (f32::from(levels[lane]) - self.layout.zero);
                            sums[lane] += gap * gap;
                        }
                    }
                    *out = total(sums);
                }
            },
        );
    }
}

/// Two stores that are equal give a vector the same row.
impl PartialEq for Store {
    fn eq(&self, other: &Self) -> bool {
        self.coarse_bits() == other.coarse_bits() && self.rounds_like(other)
    }
}

#[test]
fn every_layout_gives_the_estimates_of_quantised_rows() {
    let values = Vec::from_iter((0..1000).map(|at| 0.3 + (at as f32).powi(2).sin()));
    let (cpu, centre, (query, vectors)) = (Cpu::best(), [0.02; 200], values.split_at(200));
    let metrics = [(Metric::Euclidean, 200.0), (Metric::Cosine, 1.0), (Metric::InnerProduct, 100.0)];
    for ((metric, scale), bits) in metrics.into_iter().flat_map(|metric| [(metric, 4), (metric, 8)]) {
        let (mut public, mut expected) = (QuantizedRows::new(metric.measure(), bits, &centre).unwrap(), [0.0; 4]);
        public.extend(vectors).unwrap();
        public.query(query).unwrap().distances(&mut expected).unwrap();
        let first = Store::new(metric, bits, &centre).unwrap();
        let (mut rows, work) = (vec![0; 4 * first.stride()], &mut Workspace::default());
        for (vector, row) in vectors.chunks(200).zip(rows.chunks_mut(first.stride())) {
            first.encode(cpu, vector, work, row).unwrap();
        }
        // About three standard errors of each.
        for (coarse_bits, error) in [(1, 0.1), (4, 0.02)] {
            let (store, mut bytes, mut own) =
                (first.walked_on(coarse_bits), vec![0; rows.len()], StoreQuery::default());
            for (old, row) in rows.chunks(first.stride()).zip(bytes.chunks_mut(store.stride())) {
                store.encode_again(cpu, &first, old, work, row);
                assert_eq!(store.rotated(cpu, row), first.rotated(cpu, old));
            }
            let ([mut whole, mut coarse], rows) = ([[0.0; 4]; 2], Gather::new(&bytes, store.stride(), &[0, 1, 2, 3]));
            own.set(cpu, &store, query);
            own.score(cpu, &store, rows, &mut whole);
            own.coarsely(cpu, &store, rows).score(rows.ids, &[], &mut coarse);
            let within =
                |found: [f32; 4], share: f32| (0..4).all(|at| (found[at] - expected[at]).abs() <= share * scale);
            // The public query is rounded to one byte, and its codes of 4 bits have no fifth.
            let largest_error = public.query(query).unwrap().standard_error(0).unwrap() * 4.0 / scale;
            assert!(within(whole, largest_error), "{metric} {bits}: {whole:?} {expected:?}");
            assert!(within(coarse, error), "{metric} {bits} {coarse_bits}: {coarse:?} {expected:?}");
            let mut floors = [f32::NAN; 4];
            own.floors(cpu, &store, rows).into_iter().for_each(|mut it| it.score(rows.ids, &[], &mut floors));
            let is_floor = |at: usize| (0.0..0.06 * scale).contains(&(whole[at] - floors[at]));
            assert_eq!((0..4).all(is_floor), (bits, coarse_bits) == (8, 1), "{metric}: {floors:?} {whole:?}");

            // A row's error is at a right angle to it, so its own vector is found exactly, if the query loses nothing.
            own.set(cpu, &store, &vectors[..200]);
            own.score(cpu, &store, rows, &mut whole);
            assert!(metric == Metric::InnerProduct || whole[0] < 1e-5 * scale, "{metric} {bits}: {whole:?}");
        }
    }
}
