//! Reads vectors and ground truth from files. The extension, in any letter case, names the format.
//!
//! | Extension | Format |
//! |---|---|
//! | `fvecs`, `bvecs`, `ivecs` | Each row is its length, and then its values |
//! | `fbin`, `u8bin`, `i8bin`, `ibin` | big-ann-benchmarks: two counts, and then the values |
//! | `npy` | NumPy, of any real type, order and endianness |
//! | `hdf5`, `h5` | ann-benchmarks |
//! | `csv`, `tsv`, `txt`, `vec` | Text, GloVe and word2vec included |
//!
//! ```
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("words.txt");
//! std::fs::write(&path, "cat 0.5 1.5\ndog 2.5 3.5\n")?;
//! let vectors = alpha_cng::io::Reader::new().vectors(&path)?;
//! assert_eq!(vectors.get(1), Some(vec![2.5, 3.5]));
//! # Ok::<(), alpha_cng::Error>(())
//! ```

mod binary;
mod hdf5;
mod npy;
mod number;
mod sink;
mod text;

use crate::error::{Error, Result};
use crate::space::{Metric, Vectors};
use binary::Layout;
use sink::{IdSink, Sink, VectorSink};
use std::io::Write;
use std::path::Path;

/// Reads files as streams, so that none is held twice. A file that could be read in two ways is an error.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Reader {
    header: Option<bool>,
    labels: Option<bool>,
}

impl Reader {
    /// A reader that works out a text file's shape by itself.
    pub fn new() -> Self {
        Self::default()
    }

    /// Says whether a text file's first row is a header.
    pub fn header(self, header: bool) -> Self {
        Self { header: Some(header), ..self }
    }

    /// Says whether a text file's first column holds labels.
    pub fn labels(self, labels: bool) -> Self {
        Self { labels: Some(labels), ..self }
    }

    /// The vectors in a file: in an HDF5 file, `train`. Wider floats are rounded to `f32`.
    pub fn vectors(&self, path: impl AsRef<Path>) -> Result<Vectors> {
        self.read(path.as_ref(), "train", VectorSink::default())?.finish()
    }

    /// Like [`vectors`](Self::vectors), but in an HDF5 file, `test`.
    pub fn queries(&self, path: impl AsRef<Path>) -> Result<Vectors> {
        self.read(path.as_ref(), "test", VectorSink::default())?.finish()
    }

    /// Each query's true neighbours, without any −1 that pads the row: in an HDF5 file, `neighbors`.
    pub fn truth(&self, path: impl AsRef<Path>) -> Result<Vec<Vec<u32>>> {
        Ok(self.read(path.as_ref(), "neighbors", IdSink::default())?.0)
    }

    /// The metric that a file names, as only an HDF5 file can.
    pub fn metric(&self, path: impl AsRef<Path>) -> Result<Option<Metric>> {
        if is_hdf5(&path) { hdf5::metric(path.as_ref()) } else { Ok(None) }
    }

    fn read<S: Sink>(&self, path: &Path, dataset: &str, mut sink: S) -> Result<S> {
        let metadata = std::fs::metadata(path)?;
        if !metadata.is_file() {
            return Err(malformed("this is not a regular file"));
        } else if metadata.len() == 0 {
            return Err(malformed("the file is empty: expected at least one row, found 0 bytes"));
        }
        match extension(path).as_str() {
            _ if is_hdf5(path) => hdf5::read(path, dataset, &mut sink)?,
            "npy" => npy::read(path, &mut sink)?,
            "csv" | "tsv" | "txt" | "vec" => text::read(path, self, &mut sink)?,
            other => match Layout::named(other) {
                Some(layout) => binary::read(path, layout, &mut sink)?,
                None => return Err(binary::misfit(path, format!("the extension {other:?} is none of {EXTENSIONS}"))),
            },
        }
        Ok(sink)
    }
}

const EXTENSIONS: &str = "fvecs, bvecs, ivecs, fbin, u8bin, i8bin, ibin, npy, hdf5, h5, csv, tsv, txt and vec";

/// Whether the extension is that of an HDF5 file, which can hold base, queries, truth and metric at once.
pub fn is_hdf5(path: impl AsRef<Path>) -> bool {
    matches!(extension(path.as_ref()).as_str(), "hdf5" | "h5")
}

/// Writes rows of ids as ivecs. Rows shorter than `width` are padded with −1, and a longer one is an error.
pub fn write_ivecs(writer: impl Write, rows: &[Vec<u32>], width: usize) -> Result<()> {
    let longest = rows.iter().map(Vec::len).max().unwrap_or(0);
    crate::error::check_range("the width of the rows", width, longest..=i32::MAX as usize)?;
    let mut writer = std::io::BufWriter::new(writer);
    for row in rows {
        let ids = row.iter().copied().chain(std::iter::repeat(u32::MAX)).take(width);
        std::iter::once(width as u32).chain(ids).try_for_each(|word| writer.write_all(&word.to_le_bytes()))?;
    }
    Ok(writer.flush()?)
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

fn malformed(problem: impl ToString) -> Error {
    Error::Format(problem.to_string())
}
