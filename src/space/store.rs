//! Rows that hold only the codes of their vectors, as [`QuantizedRows`] makes them.
//!
//! A walk reads only a row's *coarse* part, which has 4 bits for each coordinate. The rest is read for the few rows that
//! may be results. With 8 bits that is the low nibbles. With 4 it is a fifth bit for 128 of the coordinates, which
//! mostly lies in a cache line that is loaded anyway, and spares an eighth of the misses at 384 dimensions.
//!
//! ```text
//! coarse:    | nibbles | zeros | their scale | own term |
//! 8 bits:    | coarse | low nibbles | scale of the whole codes | length |
//! 4 bits:    | coarse | fifth bits | length, under cosine |
//! ```

use super::Metric;
use super::error::{Error, Result};
use super::kernel::codes::rounding::{dot, total};
use super::kernel::codes::{Affine, Bits, CodeQuery, FACTOR_BYTES, QuantizedRows, Workspace};
use super::kernel::{Cpu, Gather, LANES};
use bytemuck::{bytes_of, pod_read_unaligned as read};

/// A *stretch* is sixteen bytes of nibbles. So many have fifth bits, in a `u32` each.
const FINER_STRETCHES: usize = 4;
const FIFTH_BYTES: usize = FINER_STRETCHES * size_of::<u32>();

/// How vectors become rows of codes, and what is estimated from those.
#[derive(Debug)]
pub(crate) struct Store {
    /// It has no rows of its own.
    quantizer: QuantizedRows,
    bits: Bits,
    metric: Metric,
    /// Bytes for the nibbles of one row, high or low.
    plane: usize,
    coarse_bytes: usize,
    stride: usize,
    /// For inner product, whose queries lose a share of it.
    rotated_centre: Vec<f32>,
}

/// The parts of one row.
#[derive(Clone, Copy)]
struct Row<'a> {
    high: &'a [[u8; LANES]],
    low: &'a [[u8; LANES]],
    fifths: [u32; FINER_STRETCHES],
    scale: f32,
    term: f32,
    /// The vector's own, under cosine. Otherwise it is 1.
    length: f32,
}

/// Reusable room for one query.
#[derive(Default)]
pub(crate) struct StoreQuery {
    /// Its values are the query's direction from the centre, rotated.
    work: Workspace,
    affine: Affine,
    is_directionless: bool,
}

impl Store {
    pub fn check_bits(bits: u32) -> Result<Bits> {
        match bits {
            4 => Ok(Bits::Four),
            8 => Ok(Bits::Eight),
            _ => Err(Error::parameter("store", format!("must be 8 or 4 bits, not {bits}"))),
        }
    }

    /// Errors grow with the distance from `centre`.
    pub fn new(metric: Metric, bits: u32, centre: &[f32]) -> Result<Self> {
        let (quantizer, bits) = (QuantizedRows::new(metric.measure(), bits, centre)?, Self::check_bits(bits)?);
        let (plane, coarse_bytes) = (quantizer.width() / 2, Bits::Four.stride(quantizer.width()));
        let stride = match bits {
            Bits::Four if metric != Metric::Cosine => coarse_bytes + FIFTH_BYTES,
            Bits::Four => coarse_bytes + FIFTH_BYTES + size_of::<f32>(),
            _ => coarse_bytes + plane + FACTOR_BYTES,
        };
        let mut work = Workspace::default();
        work.values.extend(centre);
        let length = quantizer.rotate(0.0, &mut work);
        let rotated_centre = work.values.iter().map(|value| length * value).collect();
        Ok(Self { quantizer, bits, metric, plane, coarse_bytes, stride, rotated_centre })
    }

    pub fn bits(&self) -> u32 {
        self.quantizer.bits()
    }

    pub fn centre(&self) -> &[f32] {
        self.quantizer.centre()
    }

    /// Coordinates after the rotation.
    pub fn width(&self) -> usize {
        2 * self.plane
    }

    pub fn stride(&self) -> usize {
        self.stride
    }

    /// Rounding hardly ever moves a vector by more than this share of its distance from the centre.
    pub fn most_rounding(&self) -> f32 {
        if self.bits == Bits::Four { 0.25 } else { 0.02 }
    }

    /// `row` is all zeros so far.
    pub fn encode(&self, cpu: Cpu, vector: &[f32], work: &mut Workspace, row: &mut [u8]) -> Result<()> {
        self.quantizer.load(vector, 0, work).map(|own_length| self.round(cpu, work, own_length, 0.0, row))
    }

    /// Like `encode`, for a row of another store. A decoded vector is longer than its original by its error, which would
    /// put it farther from every query. So the new row keeps the original's length.
    pub fn encode_again(&self, cpu: Cpu, old: &Self, old_row: &[u8], work: &mut Workspace, row: &mut [u8]) {
        let Row { term, length, .. } = old.parts(old_row);
        old.restore(cpu, old_row, work);
        let square = cpu.squared_distance(&work.values, old.centre());
        let excess = match self.metric {
            Metric::Euclidean => square - term,
            Metric::Cosine => square / 2.0 - term,
            _ => 0.0,
        };
        self.round(cpu, work, length, excess, row);
    }

    /// Rounds the vector in `work`, which under cosine is a direction. `excess` is taken off its own term.
    fn round(&self, cpu: Cpu, work: &mut Workspace, own_length: f32, excess: f32, row: &mut [u8]) {
        let (length, term) = self.quantizer.rotate_row(work);
        let (coarse, rest) = row.split_at_mut(self.coarse_bytes);
        let (high, values) = (&mut coarse[..self.plane], &mut work.values);
        let [coarse_scale, scale] = cpu.vectorize(
            #[inline(always)]
            || match self.bits {
                Bits::Four => [round_with_fifths(values, high, rest); 2],
                _ => round_to_planes(values, high, rest),
            },
        );
        coarse[self.coarse_bytes - FACTOR_BYTES..].copy_from_slice(bytes_of(&[coarse_scale * length, term - excess]));
        match self.bits {
            Bits::Four if self.metric != Metric::Cosine => {}
            Bits::Four => rest[FIFTH_BYTES..].copy_from_slice(bytes_of(&own_length)),
            _ => rest[self.plane..].copy_from_slice(bytes_of(&[scale * length, own_length])),
        }
    }

    #[inline(always)]
    fn parts<'a>(&self, row: &'a [u8]) -> Row<'a> {
        let (coarse, rest) = row.split_at(self.coarse_bytes);
        let [coarse_scale, term]: [f32; 2] = read(&coarse[self.coarse_bytes - FACTOR_BYTES..]);
        let length = if self.metric == Metric::Cosine { read(&rest[rest.len() - size_of::<f32>()..]) } else { 1.0 };
        let high = coarse[..self.plane].as_chunks().0;
        let (low, fifths, scale) = match self.bits {
            Bits::Four => (high, read::<[u32; FINER_STRETCHES]>(&rest[..FIFTH_BYTES]).map(u32::from_le), coarse_scale),
            _ => {
                (rest[..self.plane].as_chunks().0, [0; FINER_STRETCHES], read(&rest[self.plane..][..size_of::<f32>()]))
            }
        };
        Row { high, low, fifths, scale, term, length }
    }

    /// Whether a row stands for the zero vector under cosine.
    pub fn is_directionless(&self, row: &[u8]) -> bool {
        self.parts(row).length == 0.0
    }

    /// Writes the vector that a row stands for into the start of `out`.
    pub fn decode(&self, cpu: Cpu, row: &[u8], out: &mut [f32]) {
        let (mut work, length) = (Workspace::default(), self.parts(row).length);
        self.restore(cpu, row, &mut work);
        out.iter_mut().zip(&work.values).for_each(|(out, value)| *out = length * value + 0.0);
    }

    /// Puts that vector into `work`, under cosine as a direction.
    fn restore(&self, cpu: Cpu, row: &[u8], work: &mut Workspace) {
        work.values.resize(self.width(), 0.0);
        self.rotated(cpu, row, &mut work.values);
        self.quantizer.restore(work);
    }

    /// What a space needs of a row's squared length, which is nothing under Euclidean distance. It is not finite if the row
    /// is damaged. `room` holds a vector.
    pub fn squared_length(&self, cpu: Cpu, row: &[u8], room: &mut [f32]) -> f32 {
        let Row { scale, term, length, .. } = self.parts(row);
        if !(scale + term).is_finite() {
            f32::NAN
        } else if self.metric == Metric::InnerProduct {
            self.decode(cpu, row, room);
            cpu.squared_length(room)
        } else {
            length * length
        }
    }

    /// Writes a row's offset from the centre, rotated. `out` has the width.
    pub fn rotated(&self, cpu: Cpu, row: &[u8], out: &mut [f32]) {
        let (row, (first, second)) = (self.parts(row), out.split_at_mut(self.plane));
        cpu.vectorize(
            #[inline(always)]
            || {
                for (at, (first, second)) in
                    first.as_chunks_mut().0.iter_mut().zip(second.as_chunks_mut().0).enumerate()
                {
                    [*first, *second] = row.codes(self.bits, at);
                }
            },
        );
        out.iter_mut().for_each(|value| *value *= row.scale);
    }

    /// The coarse parts of some rows.
    #[inline(always)]
    pub fn coarse<'a>(&self, rows: Gather<'a>) -> Gather<'a> {
        rows.cut(self.coarse_bytes)
    }

    /// Squared Euclidean distances between decoded vectors, which under cosine are directions.
    #[inline(never)]
    pub fn squared_distances(&self, cpu: Cpu, from: &[u8], rows: Gather, out: &mut [f32]) {
        let from = self.parts(from);
        self.for_each_sum(
            cpu,
            rows,
            out,
            #[inline(always)]
            |bits, to, at, sums| {
                let (a, b) = (from.codes(bits, at), to.codes(bits, at));
                for ((sum, a), b) in sums.iter_mut().zip(a.as_flattened()).zip(b.as_flattened()) {
                    let gap = from.scale * a - to.scale * b;
                    *sum += gap * gap;
                }
            },
            |_, sum| sum,
        );
    }

    /// Scores on all the bits of the codes, and the query as it is. They are the distances that a search returns.
    #[inline(never)]
    pub fn score(&self, cpu: Cpu, query: &StoreQuery, rows: Gather, out: &mut [f32]) {
        let (first, second) = query.work.values.split_at(self.plane);
        let (first, second) = (first.as_chunks::<LANES>().0, second.as_chunks::<LANES>().0);
        self.for_each_sum(
            cpu,
            rows,
            out,
            #[inline(always)]
            |bits, row, at, sums| {
                let (values, codes) = ([first[at], second[at]], row.codes(bits, at));
                for ((sum, value), code) in sums.iter_mut().zip(values.as_flattened()).zip(codes.as_flattened()) {
                    *sum += value * code;
                }
            },
            |row, product| match query.affine.score([row.scale, row.term], product) {
                _ if query.is_directionless || row.length == 0.0 => 1.0,
                score if score < 0.0 && self.metric != Metric::InnerProduct => 0.0,
                score => score,
            },
        );
    }

    /// For each row: `add` for each stretch of its codes, and then `finish` on the total.
    #[inline(always)]
    fn for_each_sum(
        &self,
        cpu: Cpu,
        rows: Gather,
        out: &mut [f32],
        add: impl Fn(Bits, Row, usize, &mut [f32; 2 * LANES]),
        finish: impl Fn(Row, f32) -> f32,
    ) {
        cpu.vectorize(
            #[inline(always)]
            || {
                for (at, out) in out.iter_mut().enumerate().take(rows.ids.len()) {
                    rows.prefetch_ahead(at, 1);
                    let (row, mut sums) = (self.parts(rows.row(at)), [0.0; 2 * LANES]);
                    // With constant bits, each loop is one run of vector instructions.
                    if self.bits == Bits::Four {
                        for at in 0..row.high.len() {
                            add(Bits::Four, row, at, &mut sums);
                        }
                    } else {
                        for at in 0..row.high.len() {
                            add(Bits::Eight, row, at, &mut sums);
                        }
                    }
                    *out = finish(row, total(sums));
                }
                rows.prefetch_ahead(rows.ids.len(), usize::MAX);
            },
        );
    }
}

/// Two stores that are equal give a vector the same row.
impl PartialEq for Store {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || (self.bits == other.bits && self.centre() == other.centre())
    }
}

impl Row<'_> {
    /// Sixteen codes from the first half of the coordinates, and sixteen from the second, counted from their zero.
    #[inline(always)]
    fn codes(&self, bits: Bits, at: usize) -> [[f32; LANES]; 2] {
        let (high, low, mut codes) = (self.high[at], self.low[at], [[0.0; LANES]; 2]);
        for lane in 0..LANES {
            let (high, low) = (i32::from(high[lane]), i32::from(low[lane]));
            let pair = if bits == Bits::Four {
                [high & 15, high >> 4]
            } else {
                [(high & 15) << 4 | low & 15, high & 240 | low >> 4]
            };
            [codes[0][lane], codes[1][lane]] = [pair[0] as f32 - bits.zero(), pair[1] as f32 - bits.zero()];
        }
        if let Some(fifths) = self.fifths.get(at).filter(|_| bits == Bits::Four) {
            for (lane, code) in codes.as_flattened_mut().iter_mut().enumerate() {
                *code += quarter_step(fifths & 1 << lane != 0);
            }
        }
        codes
    }
}

/// A fifth bit says in which half of its step a value lies.
#[inline(always)]
fn quarter_step(is_above: bool) -> f32 {
    if is_above { 0.25 } else { -0.25 }
}

/// Rounds a unit vector to 4 bits, and sets the fifth bits, which are zero so far. It returns the scale.
#[inline(always)]
fn round_with_fifths(values: &[f32], nibbles: &mut [u8], fifths: &mut [u8]) -> f32 {
    let (scale, _) = Bits::Four.round_closely(&mut values.to_vec(), nibbles);
    let mut overlap = scale.recip();
    for (at, nibble) in nibbles.iter().enumerate().take(FINER_STRETCHES * LANES) {
        for (half, code) in [nibble & 15, nibble >> 4].into_iter().enumerate() {
            let (value, bit) = (values[half * nibbles.len() + at], (2 * (at / LANES) + half) * LANES + at % LANES);
            let is_above = value > scale * (f32::from(code) - Bits::Four.zero());
            fifths[bit / 8] |= u8::from(is_above) << (bit % 8);
            overlap += value * quarter_step(is_above);
        }
    }
    overlap.recip()
}

/// Rounds a unit vector to 8 bits, and parts the nibbles. It returns the scale of the high ones alone, and that of both.
#[inline(always)]
fn round_to_planes(values: &[f32], high: &mut [u8], low: &mut [u8]) -> [f32; 2] {
    let mut codes = vec![0; values.len()];
    let (scale, _) = Bits::Eight.round_closely(&mut values.to_vec(), &mut codes);
    let (first, second) = codes.split_at(high.len());
    for ((high, low), (first, second)) in high.iter_mut().zip(low).zip(first.iter().zip(second)) {
        (*high, *low) = (first >> 4 | second & 240, first & 15 | second << 4);
    }
    let coarse = Vec::from_iter(codes.iter().map(|code| f32::from(code >> 4) - Bits::Four.zero()));
    let overlap = dot(values, &coarse);
    [if overlap > 0.0 { overlap.recip() } else { 0.0 }, scale]
}

impl StoreQuery {
    /// A query that is out of range gives scores that mean nothing. The metric refuses it anyway.
    pub fn set(&mut self, store: &Store, query: &[f32]) {
        let length = store.quantizer.load(query, 0, &mut self.work).unwrap_or(1.0);
        self.is_directionless = store.metric == Metric::Cosine && length == 0.0;
        self.affine = store.quantizer.rotate_query(&mut self.work);
    }

    /// Prepares `coarse` for the coarse parts. `room` is overwritten.
    #[inline(always)]
    pub fn round(&self, room: &mut Vec<f32>, coarse: &mut CodeQuery) {
        self.work.values.clone_into(room);
        coarse.set(Bits::Four, self.work.values.len(), room, self.affine);
    }

    /// Writes the first rotated coordinates of what a score multiplies with a row's offset, and zeros past the width.
    #[inline(always)]
    pub fn rotated(&self, store: &Store, out: &mut [f32]) {
        let Affine { weight, term_weight, .. } = self.affine;
        let (length, centre_share) = match store.metric {
            Metric::Euclidean => (-weight / 2.0, 0.0),
            Metric::InnerProduct => (-weight, -term_weight),
            _ => (-weight, 0.0),
        };
        out.fill(0.0);
        for (out, (value, centre)) in out.iter_mut().zip(self.work.values.iter().zip(&store.rotated_centre)) {
            *out = length * value + centre_share * centre;
        }
    }
}

#[test]
fn the_estimates_are_those_of_quantised_rows() {
    let values = Vec::from_iter((0..500).map(|at| 0.3 + (at as f32).powi(2).sin()));
    let (cpu, centre, (query, vectors)) = (Cpu::best(), [0.02; 100], values.split_at(100));
    for (metric, bits) in
        [Metric::Euclidean, Metric::Cosine, Metric::InnerProduct].into_iter().flat_map(|it| [(it, 4), (it, 8)])
    {
        let (store, mut public) =
            (Store::new(metric, bits, &centre).unwrap(), QuantizedRows::new(metric.measure(), bits, &centre).unwrap());
        let (mut bytes, mut own, mut coarse) =
            (vec![0; 4 * store.stride()], StoreQuery::default(), CodeQuery::default());
        for (vector, row) in vectors.chunks(100).zip(bytes.chunks_mut(store.stride())) {
            store.encode(cpu, vector, &mut Workspace::default(), row).unwrap();
        }
        public.extend(vectors).unwrap();
        own.set(&store, query);
        own.round(&mut Vec::new(), &mut coarse);
        let ([mut expected, mut whole, mut rough], rows) =
            ([[0.0; 4]; 3], Gather::new(&bytes, store.stride(), &[0, 1, 2, 3]));
        public.query(query).unwrap().distances(&mut expected).unwrap();
        store.score(cpu, &own, rows, &mut whole);
        coarse.score(cpu, Bits::Four, store.coarse(rows), &mut rough);
        // The public query is rounded to bytes, which errs as a row of 8 bits does.
        let scale = if metric == Metric::Cosine { 1.0 } else { 100.0 };
        let within = |found: [f32; 4], share: f32| (0..4).all(|at| (found[at] - expected[at]).abs() <= share * scale);
        let [closely, roughly] = if bits == 8 { [whole, rough] } else { [rough, whole] };
        assert!(within(closely, 0.002) && within(roughly, 0.04), "{metric} {bits}: {whole:?} {rough:?} {expected:?}");
    }
}
