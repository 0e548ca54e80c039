//! Where a reader's rows go: into vectors, or into lists of ids.

use super::malformed;
use crate::error::{Error, Result, check_range};
use crate::kernel::Element;
use crate::limits::MAX_POINTS;
use crate::space::Vectors;

pub(super) trait Sink {
    /// Whether the rows are ids, which an ibin file may follow with distances.
    const HOLDS_IDS: bool;

    /// Comes before any row. `rows` is 0 if unknown, and has been checked against the file's size.
    fn shape(&mut self, rows: usize, width: usize) -> Result<()>;
    fn row<T: Element>(&mut self, values: &[T]) -> Result<()>;
    /// `integers` says that the file's type is an integer type.
    fn wide_row(&mut self, values: &[f64], integers: bool) -> Result<()>;
}

#[derive(Default)]
pub(super) struct VectorSink(Option<Vectors>);

impl VectorSink {
    pub fn finish(self) -> Result<Vectors> {
        self.0.ok_or_else(|| malformed("the file holds no vectors"))
    }
}

impl Sink for VectorSink {
    const HOLDS_IDS: bool = false;

    fn shape(&mut self, rows: usize, width: usize) -> Result<()> {
        self.0.insert(Vectors::new(width)?).reserve(rows)
    }

    fn row<T: Element>(&mut self, values: &[T]) -> Result<()> {
        let vectors = self.0.as_mut().expect("the shape comes first");
        let nonzero = || values.iter().map(|value| value.widen()).filter(|&value| value != 0.0);
        if vectors.is_empty() && nonzero().count() > 0 && nonzero().all(f32::is_subnormal) {
            return Err(Error::row(0, "its values are all below 1e-38; are they integers, as in ivecs or ibin?"));
        }
        vectors.push(values)
    }

    fn wide_row(&mut self, values: &[f64], integers: bool) -> Result<()> {
        let floats: Vec<f32> = values.iter().map(|&value| value as f32).collect();
        let lost = |(&wide, &float): (&f64, &f32)| {
            if integers { f64::from(float) != wide } else { wide.is_finite() && float.is_infinite() }
        };
        match values.iter().zip(&floats).position(lost) {
            None => self.row(&floats),
            Some(at) => {
                let row = self.0.as_ref().map_or(0, Vectors::len);
                Err(Error::row(row, format!("column {at} is {:e}, which f32 cannot hold", values[at])))
            }
        }
    }
}

#[derive(Default)]
pub(super) struct IdSink(pub Vec<Vec<u32>>);

impl Sink for IdSink {
    const HOLDS_IDS: bool = true;

    fn shape(&mut self, rows: usize, width: usize) -> Result<()> {
        check_range("the number of rows", rows, 0..=MAX_POINTS)?;
        check_range("the number of ids in a row", width, 1..=MAX_POINTS)
    }

    fn row<T: Element>(&mut self, values: &[T]) -> Result<()> {
        self.wide_row(&Vec::from_iter(values.iter().map(|value| f64::from(value.widen()))), false)
    }

    fn wide_row(&mut self, values: &[f64], _: bool) -> Result<()> {
        let ids = &values[..values.iter().rposition(|&value| value != -1.0).map_or(0, |last| last + 1)];
        if let Some(at) = ids.iter().position(|&value| f64::from(value as u32) != value) {
            return Err(Error::row(self.0.len(), format!("column {at} is {}, which is no id", ids[at])));
        }
        self.0.push(ids.iter().map(|&id| id as u32).collect());
        Ok(())
    }
}
