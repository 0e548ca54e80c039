//! Dense vectors under a metric, as a space.

use super::error::{Error, Result};
use super::exact::score_rows;
use super::kernel::{Backend, Cpu, ElementType, ManyKernel, Measure};
use super::metric::SHORTEST_SQUARED;
use super::{Buffer, Metric, Space, Store, Vectors, centroid};
use std::sync::Arc;

use super::parallel;

/// [`Vectors`] under a [`Metric`], as a [`Space`].
///
/// Its distance is the true metric that graphs are built on. Under cosine that is the Euclidean distance
/// between unit vectors. Under inner product it is the Euclidean distance after the inversion
/// x → x / ‖x‖², which draws the long vectors that answer most queries to the middle of the graph.
#[derive(Clone, Debug)]
pub struct Dense {
    pub(crate) vectors: Vectors,
    pub(crate) metric: Metric,
    /// 1 / ‖x − origin‖ for each row, under cosine and inner product.
    pub(crate) inverse_lengths: Buffer<f32>,
    /// The smallest of those. It is kept because a scan of a few ids needs it, and must not read them all.
    least_inverse_length: f32,
    /// The point about which inner product inverts, if that is not zero.
    pub(crate) origin: Option<Vec<f32>>,
    /// Whether the metric is cosine, and zero vectors are accepted all the same.
    pub(crate) accepts_zero: bool,
    kernel: ManyKernel,
}

impl Dense {
    /// Checks the vectors, and takes them over.
    ///
    /// # Errors
    /// `metric` cannot compare a vector, such as one with a NaN. The error names its row.
    pub fn new(vectors: Vectors, metric: Metric) -> Result<Self> {
        let space = Self::checked(vectors, metric, false)?;
        space.check_scale().map(|()| space)
    }

    /// Like [`new`](Self::new), but under cosine it accepts zero vectors, at a cosine of 0 with everything.
    ///
    /// # Errors
    /// As there.
    pub fn allowing_zero(vectors: Vectors, metric: Metric) -> Result<Self> {
        let space = Self::checked(vectors, metric, metric == Metric::Cosine)?;
        space.check_scale().map(|()| space)
    }

    /// Refuses data so small that the squares in its distances would vanish.
    pub(crate) fn check_scale(&self) -> Result<()> {
        let (mut values, mut tiny_row) = (vec![0.0; self.vectors.dimension()], None);
        for row in 0..self.len() {
            self.vectors.widen(row, &mut values);
            if values.iter().any(|value| value * value >= SHORTEST_SQUARED) {
                return Ok(());
            }
            tiny_row = tiny_row.or(values.iter().any(|&value| value != 0.0).then_some(row));
        }
        let problem = "its values, like all the others, are below 1e-15, so distances would vanish; scale the data up";
        tiny_row.map_or(Ok(()), |row| Err(Error::row(row, problem)))
    }

    /// Rows to add to this space or to search it for, which need not be comparable among themselves.
    pub(crate) fn addition(&self, vectors: Vectors) -> Result<Self> {
        Self::checked(vectors, self.metric, self.accepts_zero)
    }

    fn checked(mut vectors: Vectors, metric: Metric, accepts_zero: bool) -> Result<Self> {
        let squares = squared_lengths(&vectors, metric, accepts_zero)?;
        if accepts_zero && vectors.store().is_none() {
            // −0 becomes 0, so that all zero vectors are equal.
            let stride = vectors.stride();
            vectors
                .rows
                .buffer_mut()
                .chunks_mut(stride)
                .zip(&squares)
                .filter(|(_, square)| **square == 0.0)
                .for_each(|(row, _)| row.fill(0));
        }
        let needs_bytes = metric == Metric::Hamming && vectors.element_type() != ElementType::U8;
        let vectors = needs_bytes.then(|| vectors.converted(ElementType::U8)).flatten().unwrap_or(vectors);
        Ok(Self { accepts_zero, ..Self::from_parts(vectors, metric, inverse_lengths(squares, metric)) })
    }

    pub(crate) fn from_parts(vectors: Vectors, metric: Metric, inverse_lengths: Buffer<f32>) -> Self {
        let element = vectors.element_type();
        let kernel = vectors.cpu.resolve(Self::measure(metric), element, element);
        Self {
            vectors,
            metric,
            least_inverse_length: least(&inverse_lengths),
            inverse_lengths,
            origin: None,
            accepts_zero: false,
            kernel,
        }
    }

    /// Under inner product, inverts about the centroid from now on. No ranking depends on where the origin is, but
    /// a graph does: seen from far away, all the vectors are about equally long.
    pub(crate) fn centre(&mut self) {
        if self.metric == Metric::InnerProduct {
            self.origin = Some(centroid(self, View::Search));
            let lengths = parallel::map(self.len(), 1024, |row| self.inverse_length_from_origin(row));
            self.inverse_lengths = Buffer::from_slice(&lengths);
            self.least_inverse_length = least(&lengths);
        }
    }

    fn inverse_length_from_origin(&self, row: usize) -> f32 {
        let mut values = vec![0.0; self.vectors.dimension()];
        self.vectors.widen(row, &mut values);
        self.subtract_origin(&mut values);
        inverse_length(self.cpu().squared_length(&values))
    }

    pub(crate) fn subtract_origin(&self, values: &mut [f32]) {
        values.iter_mut().zip(self.origin.iter().flatten()).for_each(|(value, origin)| *value -= origin);
    }

    fn measure(metric: Metric) -> Measure {
        if metric == Metric::InnerProduct { Measure::SquaredEuclidean } else { metric.measure() }
    }

    /// The vectors.
    pub fn vectors(&self) -> &Vectors {
        &self.vectors
    }

    /// The metric.
    pub fn metric(&self) -> Metric {
        self.metric
    }

    /// Runs the kernels on `backend` from now on.
    ///
    /// # Errors
    /// This CPU lacks the back end.
    pub fn set_backend(&mut self, backend: Backend) -> Result<()> {
        Cpu::new(backend).map(|cpu| self.set_cpu(cpu))
    }

    pub(crate) fn set_cpu(&mut self, cpu: Cpu) {
        self.vectors.cpu = cpu;
        self.resolve();
    }

    fn resolve(&mut self) {
        let element = self.vectors.element_type();
        self.kernel = self.cpu().resolve(Self::measure(self.metric), element, element);
    }

    pub(crate) fn cpu(&self) -> Cpu {
        self.vectors.cpu
    }

    pub(crate) fn reserve(&mut self, additional: usize) -> Result<()> {
        if self.metric.needs_lengths() {
            self.inverse_lengths.reserve(self.len() + additional);
        }
        self.vectors.reserve(additional)
    }

    /// Makes room for so many rows in all, unless the system refuses the memory.
    pub(crate) fn make_room(&mut self, rows: usize) -> Result<()> {
        self.inverse_lengths.make_room(if self.metric.needs_lengths() { rows } else { 0 })?;
        self.vectors.rows.make_room(rows)
    }

    /// Widens the rows' type until it holds those of `other`, unless the system refuses the memory.
    pub(crate) fn widen_for(&mut self, other: &Self) -> Result<()> {
        self.vectors.widen_for(&other.vectors).map(|()| self.resolve())
    }

    /// Appends a row of `other`, which has the same dimension and metric.
    pub(crate) fn push(&mut self, other: &Self, row: usize) -> Result<()> {
        self.vectors.push_row(&other.vectors, row)?;
        match (&self.origin, other.inverse_lengths.get(row)) {
            (Some(_), _) => self.push_inverse_length(self.inverse_length_from_origin(self.len() - 1)),
            (None, Some(&length)) => self.push_inverse_length(length),
            (None, None) => {}
        }
        self.resolve();
        Ok(())
    }

    /// Appends a row that is made from a checked one, under inner product. Among rows of `f16` it is rounded, unless it is
    /// out of their range. Then they are all widened.
    pub(crate) fn push_unchecked(&mut self, values: &[f32]) -> Result<()> {
        let mut row = Vectors::of_floats(values, values.len(), self.cpu());
        if self.vectors.element_type() == ElementType::F16 {
            row = row.clone().halved().unwrap_or(row);
        }
        self.vectors.push_row(&row, 0)?;
        self.resolve();
        self.push_inverse_length(self.inverse_length_from_origin(self.len() - 1));
        Ok(())
    }

    fn push_inverse_length(&mut self, length: f32) {
        self.inverse_lengths.extend(&[length]);
        self.least_inverse_length = self.least_inverse_length.min(length);
    }

    /// Moves the last row into the place of `row`, unless that is its place.
    pub(crate) fn move_last_to(&mut self, row: usize) {
        let last = self.len() - 1;
        if row < last {
            let moved = self.vectors.padded_row(last).to_vec();
            self.vectors.rows.put(row, &moved);
            self.vectors.rows.resize(last);
            if self.metric.needs_lengths() {
                self.inverse_lengths.swap(row, last);
                self.inverse_lengths.resize(last);
            }
        }
    }

    /// Becomes equal to `source`, from which it differs only in the `changed` rows. Those include any that it lacks.
    pub(crate) fn follow(&mut self, source: &Self, changed: &[u32]) {
        self.vectors.follow(&source.vectors, changed);
        if self.metric.needs_lengths() {
            self.inverse_lengths.resize(source.len());
            changed.iter().for_each(|&row| self.inverse_lengths[row as usize] = source.inverse_lengths[row as usize]);
        }
        (self.least_inverse_length, self.kernel) = (source.least_inverse_length, source.kernel);
    }

    /// The zero vector has no direction, so under cosine it is as far from one vector as from any other.
    pub(crate) fn is_directionless(&self, row: u32) -> bool {
        let is_zero = |row: &[u8]| match self.vectors.store() {
            Some(store) => store.is_directionless(row),
            None => row.iter().all(|&byte| byte == 0),
        };
        self.accepts_zero && is_zero(self.vectors.padded_row(row as usize))
    }

    /// The same space, with codes in place of its vectors.
    pub(crate) fn encoded(&self, store: &Arc<Store>) -> Result<Self> {
        let encoded = Self::from_parts(self.vectors.encoded(store)?, self.metric, self.inverse_lengths.clone());
        Ok(Self { origin: self.origin.clone(), accepts_zero: self.accepts_zero, ..encoded })
    }

    pub(crate) fn select(&self, rows: &[u32]) -> Self {
        let selected = Self::from_parts(self.vectors.select(rows), self.metric, self.inverse_lengths.select(1, rows));
        Self { origin: self.origin.clone(), accepts_zero: self.accepts_zero, ..selected }
    }

    /// Writes a row as the point that `view` sees.
    pub(crate) fn coordinates(&self, id: u32, view: View, out: &mut [f32]) {
        self.vectors.widen(id as usize, out);
        let factor = match (self.metric, view) {
            (Metric::Cosine, _) => self.inverse_lengths[id as usize],
            (Metric::InnerProduct, View::Graph) => {
                self.subtract_origin(out);
                self.inverse_lengths[id as usize].powi(2)
            }
            _ => return,
        };
        out.iter_mut().for_each(|value| *value *= factor);
        if factor > 0.5 / SHORTEST_SQUARED {
            // Inversion sends the zero vector to infinity.
            out[0] = factor.sqrt();
        }
    }

    /// No row is longer, under inner product.
    pub(crate) fn longest_length(&self) -> f32 {
        let origin = self.origin.as_ref().map_or(0.0, |origin| self.cpu().squared_length(origin).sqrt());
        origin + self.least_inverse_length.recip()
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        self.vectors.rows.memory_bytes() + self.inverse_lengths.memory_bytes()
    }
}

/// Which coordinates are wanted. The two differ only under inner product.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum View {
    Graph,
    Search,
}

fn squared_lengths(vectors: &Vectors, metric: Metric, accepts_zero: bool) -> Result<Vec<f32>> {
    let mut squares = vec![0.0; vectors.len()];
    let check = |values: &mut Vec<f32>, row: usize, square: &mut [f32]| {
        // Codes were checked before they were rounded, which may have taken them a little past a limit.
        if let Some(store) = vectors.store() {
            square[0] = store.squared_length(vectors.cpu, vectors.padded_row(row), values);
            return if square[0].is_finite() { Ok(()) } else { Err(Error::row(row, "its codes are damaged")) };
        }
        vectors.widen(row, values);
        square[0] = vectors.cpu.squared_length(values);
        metric.objection(values, square[0], accepts_zero).map_or(Ok(()), |problem| Err(Error::row(row, problem)))
    };
    parallel::try_map_rows(&mut squares, 1, 1024, || vec![0.0; vectors.dimension()], check).map(|_| squares)
}

fn least(values: &[f32]) -> f32 {
    values.iter().copied().fold(f32::INFINITY, f32::min)
}

/// Finite even for the zero vector.
fn inverse_length(square: f32) -> f32 {
    square.max(SHORTEST_SQUARED).sqrt().recip()
}

fn inverse_lengths(mut squares: Vec<f32>, metric: Metric) -> Buffer<f32> {
    if !metric.needs_lengths() {
        return Buffer::default();
    }
    squares.iter_mut().for_each(|square| *square = inverse_length(*square));
    Buffer::from_slice(&squares)
}

impl Space for Dense {
    fn len(&self) -> usize {
        self.vectors.len()
    }

    fn distance(&self, a: u32, b: u32) -> f32 {
        let mut out = [0.0];
        self.distances(a, &[b], &mut out);
        out[0]
    }

    fn distances(&self, from: u32, to: &[u32], out: &mut [f32]) {
        // The kernels would read the last row in its place.
        let largest = to.iter().copied().fold(from, u32::max);
        assert!(self.vectors.has_row(largest), "{}", Error::UnknownId(largest));
        let query = (self.vectors.padded_row(from as usize), self.vectors.element_type());
        let store = self.vectors.store();
        match store {
            Some(store) => store.squared_distances(self.cpu(), query.0, self.vectors.gather(to), out),
            None => score_rows(self, self.kernel, query, self.vectors.gather(to), out),
        }
        match self.metric {
            Metric::Cosine if store.is_none() => out.iter_mut().for_each(|out| *out = (2.0 * *out).sqrt()),
            Metric::Euclidean | Metric::Cosine => out.iter_mut().for_each(|out| *out = out.sqrt()),
            Metric::InnerProduct => {
                let weights = &*self.inverse_lengths;
                for (out, &to) in out.iter_mut().zip(to) {
                    *out = out.sqrt() * (weights[from as usize] * weights[to as usize]);
                }
            }
            Metric::Hamming => {}
        }
    }

    fn prefetch(&self, ids: &[u32]) {
        self.vectors.gather(ids).prefetch();
    }

    fn dense(&self) -> Option<&Dense> {
        Some(self)
    }
}
