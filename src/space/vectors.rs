//! Dense vectors in aligned, padded rows.

use super::error::{Error, Result, check_dimension, check_memory, check_range};
use super::kernel::codes::Workspace;
use super::kernel::{CACHE_LINE, Cpu, Element, ElementType, Gather, f16, with_element};
use super::limits::{MAX_DIMENSION, MAX_POINTS};
use super::{Buffer, Store, Table, parallel};
use bytemuck::{cast_slice, cast_slice_mut};
use half::slice::HalfFloatSliceExt;
use std::sync::Arc;

/// The share of its length by which `f16` may move a row. It moves ordinary values by at most half of this.
pub(crate) const MOST_ROUNDING: f64 = 1e-3;

/// Vectors of one length, in aligned and padded rows.
///
/// The rows take the smallest type that loses nothing. Floats that are all whole numbers from 0 to 255
/// are held as bytes, and a row that does not fit widens the rest.
///
/// ```
/// use alpha_cng::{Vectors, kernel::ElementType};
///
/// let mut vectors = Vectors::from_slice(&[1.0f32, 2.0, 3.0, 4.0], 2)?;
/// assert_eq!(vectors.element_type(), ElementType::U8);
/// vectors.push(&[0.5f32, -1.0])?;
/// assert_eq!(vectors.element_type(), ElementType::F32);
/// assert_eq!(vectors.get(1), Some(vec![3.0, 4.0]));
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Vectors {
    pub(crate) rows: Table,
    dimension: usize,
    element: ElementType,
    /// Rows to make room for, whenever the type changes.
    expected: usize,
    pub(crate) cpu: Cpu,
    /// If there is one, the rows are its codes, and only `widen` gives their values. No user ever holds such vectors.
    store: Option<Arc<Store>>,
}

impl Vectors {
    /// No vectors yet.
    ///
    /// # Errors
    /// The dimension is 0 or over 65,536.
    pub fn new(dimension: usize) -> Result<Self> {
        check_range("the dimension", dimension, 1..=MAX_DIMENSION)?;
        Ok(Self::empty(dimension, ElementType::U8, Cpu::best()))
    }

    pub(crate) fn empty(dimension: usize, element: ElementType, cpu: Cpu) -> Self {
        // No row straddles more cache lines than it must.
        let size = dimension * element.size();
        let stride = size.next_power_of_two().min(size.next_multiple_of(CACHE_LINE));
        Self { rows: Table::zeroed(0, stride), dimension, element, expected: 0, cpu, store: None }
    }

    /// No rows of codes yet.
    pub(crate) fn coded(store: Arc<Store>, cpu: Cpu) -> Self {
        let plain = Self::empty(store.centre().len(), ElementType::F32, cpu);
        Self { rows: Table::zeroed(0, store.stride()), store: Some(store), ..plain }
    }

    /// Like `from_slice`, without looking for a smaller type.
    pub(crate) fn of_floats(values: &[f32], dimension: usize, cpu: Cpu) -> Self {
        let mut vectors = Self::empty(dimension, ElementType::F32, cpu);
        vectors.rows.reserve(values.len() / dimension);
        values.chunks(dimension).for_each(|row| _ = vectors.try_push(row));
        vectors
    }

    /// Copies vectors that lie end to end.
    ///
    /// # Errors
    /// The dimension is out of range, the values are no whole number of vectors, or the system refuses the memory.
    pub fn from_slice<T: Element>(values: &[T], dimension: usize) -> Result<Self> {
        let mut vectors = Self::new(dimension)?;
        vectors.reserve(values.len() / dimension)?;
        values.chunks(dimension).try_for_each(|row| vectors.push(row))?;
        Ok(vectors)
    }

    /// Makes room for `additional` more vectors.
    ///
    /// # Errors
    /// They would be over 2³¹ − 1, or the system refuses the memory.
    pub fn reserve(&mut self, additional: usize) -> Result<()> {
        let rows = self.len().saturating_add(additional);
        check_range("the number of vectors", rows, 0..=MAX_POINTS)?;
        check_memory(rows.saturating_mul(self.stride()))?;
        self.expected = rows;
        self.rows.reserve(rows);
        Ok(())
    }

    /// Adds a vector.
    ///
    /// # Errors
    /// It has another dimension, or there is no room for it.
    pub fn push<T: Element>(&mut self, vector: &[T]) -> Result<()> {
        check_dimension(self.dimension, vector.len())?;
        check_range("the number of vectors", self.len() + 1, 0..=MAX_POINTS)?;
        if !self.try_push(vector) {
            self.convert_to_hold(T::TYPE)?;
            self.try_push(vector);
        }
        Ok(())
    }

    /// Adds a row of `other`, which has the same dimension. Codes are rounded again only about another centre.
    pub(crate) fn push_row(&mut self, other: &Self, row: usize) -> Result<()> {
        match (&self.store, &other.store) {
            (None, None) => return with_element!(other.element, T => self.push(other.row::<T>(row))),
            (None, Some(_)) => return self.push(&other.get(row).unwrap_or_default()),
            (own, others) if own == others => self.rows.push(other.padded_row(row)),
            (Some(store), _) => {
                let mut codes = vec![0; self.stride()];
                other.encode_row(row, store, &mut Default::default(), &mut codes)?;
                self.rows.push(&codes);
            }
        }
        Ok(())
    }

    /// The same vectors as codes.
    pub(super) fn encoded(&self, store: &Arc<Store>) -> Result<Self> {
        check_memory(self.len().saturating_mul(store.stride()))?;
        let mut rows = Table::zeroed(self.len(), store.stride());
        let encode = |room: &mut _, at, row: &mut [u8]| self.encode_row(at, store, room, row);
        parallel::try_map_rows(rows.buffer_mut(), store.stride(), 256, Default::default, encode)?;
        Ok(Self { rows, ..Self::coded(store.clone(), self.cpu) })
    }

    fn encode_row(&self, at: usize, store: &Store, room: &mut (Vec<f32>, Workspace), out: &mut [u8]) -> Result<()> {
        let (values, work) = room;
        if let Some(old) = &self.store {
            store.encode_again(self.cpu, old, self.padded_row(at), work, out);
            return Ok(());
        }
        values.resize(self.dimension, 0.0);
        self.widen(at, values);
        store.encode(self.cpu, values, work, out)
    }

    #[inline(always)]
    pub(crate) fn store(&self) -> Option<&Arc<Store>> {
        self.store.as_ref()
    }

    fn convert_to_hold(&mut self, element: ElementType) -> Result<()> {
        let rows = self.expected.max(self.len());
        for element in [element, ElementType::F16, ElementType::F32] {
            check_memory(rows.saturating_mul(self.dimension * element.size()))?;
            if let Some(converted) = self.converted(element) {
                *self = converted;
                break;
            }
        }
        Ok(())
    }

    /// Takes the type that pushing the rows of `other` would lead to.
    pub(super) fn widen_for(&mut self, other: &Self) -> Result<()> {
        if self.can_hold(other) { Ok(()) } else { self.convert_to_hold(other.element) }
    }

    /// Whether the rows of `other` can be added without a change of type.
    pub(crate) fn can_hold(&self, other: &Self) -> bool {
        let fits = || other.store.is_none() && other.fits(self.element);
        other.element == self.element || self.element == ElementType::F32 || fits()
    }

    /// Whether another type holds every value exactly.
    fn fits(&self, element: ElementType) -> bool {
        let mut room = Buffer::<u8>::zeroed(self.dimension * element.size());
        with_element!(self.element, T => (0..self.len()).all(|at| narrow(self.cpu, self.row::<T>(at), element, &mut room)))
    }

    /// Adds `vector` if the rows' type holds it exactly.
    fn try_push<T: Element>(&mut self, vector: &[T]) -> bool {
        let row = self.len();
        self.rows.resize(row + 1);
        let exact = narrow(self.cpu, vector, self.element, self.rows.row_mut(row));
        if !exact {
            self.rows.resize(row);
        }
        exact
    }

    /// The same values in another type, if it holds them exactly.
    pub(super) fn converted(&self, element: ElementType) -> Option<Self> {
        let mut converted = Self { expected: self.expected, ..Self::empty(self.dimension, element, self.cpu) };
        converted.rows.reserve(self.expected.max(self.len()));
        let exact = with_element!(self.element, T => (0..self.len()).all(|at| converted.try_push(self.row::<T>(at))));
        exact.then_some(converted)
    }

    /// Rounds `f32` rows to `f16`. A row that would move by more than 0.1% of its length is an error.
    pub(crate) fn halved(self) -> Result<Self> {
        if self.element != ElementType::F32 {
            return Ok(self);
        }
        let mut halved = Self::empty(self.dimension, ElementType::F16, self.cpu);
        halved.reserve(self.len())?;
        let (mut rounded, mut restored) = (vec![f16::ZERO; self.dimension], vec![0.0; self.dimension]);
        for at in 0..self.len() {
            let row = self.row::<f32>(at);
            rounded.convert_from_f32_slice(row);
            rounded.convert_to_f32_slice(&mut restored);
            // In f64, so that the squares of tiny values do not vanish.
            let moved: f64 = row.iter().zip(&restored).map(|(a, b)| f64::from(a - b).powi(2)).sum();
            if moved > MOST_ROUNDING.powi(2) * row.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>() {
                return Err(Error::row(
                    at,
                    "its values are too large or too small for a compact index, which holds f16",
                ));
            }
            halved.try_push(&rounded);
        }
        Ok(halved)
    }

    /// The number of vectors.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether there are no vectors.
    pub fn is_empty(&self) -> bool {
        self.rows.bytes() == 0
    }

    /// The length of each vector.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The type that the rows are held in.
    pub fn element_type(&self) -> ElementType {
        self.element
    }

    /// A copy of one vector. `f32` holds every element type exactly.
    pub fn get(&self, row: usize) -> Option<Vec<f32>> {
        let mut values = vec![0.0; self.dimension];
        (row < self.len()).then(|| self.widen(row, &mut values)).map(|()| values)
    }

    /// Writes a row into the start of `out`.
    pub(crate) fn widen(&self, row: usize, out: &mut [f32]) {
        match &self.store {
            Some(store) => store.decode(self.cpu, self.padded_row(row), out),
            None => with_element!(self.element, T => self.cpu.widen_values(self.row::<T>(row), out)),
        }
    }

    pub(crate) fn row<T: Element>(&self, at: usize) -> &[T] {
        debug_assert!(self.store.is_none(), "codes are no values");
        &cast_slice(self.padded_row(at))[..self.dimension]
    }

    /// A row with the zeros behind it, which change no distance and spare the kernels a tail.
    #[inline]
    pub(crate) fn padded_row(&self, at: usize) -> &[u8] {
        self.rows.row(at)
    }

    #[inline]
    pub(super) fn has_row(&self, row: u32) -> bool {
        (row as usize).saturating_mul(self.stride()) < self.rows.bytes()
    }

    pub(crate) fn stride(&self) -> usize {
        self.rows.stride()
    }

    #[inline(always)]
    pub(crate) fn gather<'a>(&'a self, ids: &'a [u32]) -> Gather<'a> {
        self.rows.gather(ids)
    }

    pub(crate) fn select(&self, rows: &[u32]) -> Self {
        Self { rows: self.rows.select(rows), expected: 0, store: self.store.clone(), ..*self }
    }

    /// As [`Table::follow`]. The type may have been widened.
    pub(super) fn follow(&mut self, source: &Self, changed: &[u32]) {
        self.rows.follow(&source.rows, changed);
        (self.element, self.cpu) = (source.element, source.cpu);
    }
}

/// Writes `values` as `element`s, and says whether nothing was lost.
pub(super) fn narrow<T: Element>(cpu: Cpu, values: &[T], element: ElementType, out: &mut [u8]) -> bool {
    #[inline(always)]
    fn convert<T: Element, U: Element>(values: &[T], out: &mut [U]) -> bool {
        let mut exact = true;
        for (out, value) in out.iter_mut().zip(values) {
            *out = U::narrow(value.widen());
            exact &= U::TYPE == ElementType::F32 || out.widen() == value.widen();
        }
        exact
    }
    if T::TYPE == element {
        out[..size_of_val(values)].copy_from_slice(cast_slice(values));
        return true;
    }
    cpu.vectorize(
        #[inline(always)]
        || with_element!(element, U => convert::<T, U>(values, cast_slice_mut(out))),
    )
}
