//! Single rows of a file, read where they lie.

use super::Format::{self, Bvecs, Fbin, Fvecs, I8bin, Ibin, Ivecs, Npy, U8bin};
use super::head::{first_words, is_vecs, size_problem};
use super::input::Input;
use super::number::{Number, floats};
use super::{binary, npy};
use crate::error::Result;
use crate::file::read_at;
use crate::index::Originals;
use std::fs::File;
use std::path::Path;

/// A file whose row `i` is the vector with id `i`, for [`Search::rerank`](crate::Search::rerank). It needs the feature `persist`.
///
/// No row is held in memory, and any number of threads may read at once. Rows that are appended after it is opened
/// are not seen.
#[derive(Debug)]
pub struct VectorFile {
    file: File,
    number: Number,
    rows: u64,
    dimension: usize,
    /// Where the first value is, and how far apart the rows are.
    start: u64,
    stride: u64,
}

impl VectorFile {
    /// Opens a file whose name gives its format.
    ///
    /// # Errors
    /// Only `npy` in C's order, and the `vecs` and `bin` families, have rows at known places, and only while they are not
    /// packed. A file whose size does not fit its shape is an error too.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let mut input = Input::open(path.as_ref())?;
        let format = input.head.format(path.as_ref(), false, false)?;
        let file = input.file(format)?;
        let (number, [rows, dimension], start) = match format {
            Npy => {
                let header = npy::header(&mut input)?;
                ensure!(!header.is_by_columns, "this npy lies by columns, not by rows; save it in C's order");
                (header.number, header.table_shape(&input)?, header.start)
            }
            Fvecs | Bvecs | Ivecs | Fbin | U8bin | I8bin | Ibin => counted_rows(&input, format, &file)?,
            _ => refuse!("{format} cannot be read a row at a time; save the vectors as npy"),
        };
        let stride = dimension.saturating_mul(number.size as u64).saturating_add(if is_vecs(format) { 4 } else { 0 });
        Ok(Self { file, number, rows, dimension: dimension as usize, start, stride })
    }
}

fn counted_rows(input: &Input, format: Format, file: &File) -> Result<(Number, [u64; 2], u64)> {
    if let Some(problem) = size_problem(format, &input.head, false) {
        return Err(input.head.mismatch(problem));
    }
    let (number, size) = (binary::number(format), file.metadata()?.len());
    let words @ [first, _] = first_words(&input.head);
    Ok(if is_vecs(format) { (number, [size / (4 + first * number.size as u64), first], 4) } else { (number, words, 8) })
}

impl Originals for VectorFile {
    fn read(&self, ids: &[u32], out: &mut [f32]) -> Result<()> {
        let (&Self { number, rows, dimension, .. }, expected) = (self, out.len() / ids.len().max(1));
        let fits = ids.len().checked_mul(dimension) == Some(out.len());
        ensure!(fits, "the file of originals has {dimension} dimensions, not {expected}");
        let mut bytes = Vec::new();
        for (&id, out) in ids.iter().zip(out.chunks_mut(dimension.max(1))) {
            ensure!(u64::from(id) < rows, "the file of originals has {rows} rows, and so none for id {id}");
            bytes.resize(out.len() * number.size, 0);
            read_at(&self.file, self.start + u64::from(id) * self.stride, &mut bytes)?;
            if number == Number::F32 {
                out.iter_mut().zip(floats(&bytes)).for_each(|(out, value)| *out = value);
            } else {
                out.iter_mut().zip(bytes.chunks(number.size)).for_each(|(out, it)| *out = number.value(it) as f32);
            }
        }
        Ok(())
    }
}
