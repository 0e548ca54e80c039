//! Reads vectors, keys and ground truth from files, and writes ids. A file's name gives its [`Format`].
//!
//! ```
//! use alpha_cng::io::{Reader, Selection};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("words.csv");
//! std::fs::write(&path, "word,embedding\ncat,\"[0.5, 1.5]\"\ndog,\"[2.5, 3.5]\"\n")?;
//! assert_eq!(Reader::new().vectors(&path)?.get(1), Some(vec![2.5, 3.5]));
//!
//! let table = Reader::new().table([&path], &Selection::new().key_column("word"))?;
//! assert_eq!(table.keys, ["cat".into(), "dog".into()]);
//! # Ok::<(), alpha_cng::Error>(())
//! ```

/// Returns an error about the file.
macro_rules! refuse {
    ($($message:tt)+) => { return Err($crate::io::malformed(format!($($message)+))) };
}

macro_rules! ensure {
    ($holds:expr, $($message:tt)+) => { if !$holds { refuse!($($message)+) } };
}

#[cfg(feature = "arrow")]
mod arrow;
#[cfg(feature = "arrow")]
mod batches;
mod binary;
mod columns;
mod encoded;
mod folders;
mod format;
mod hdf5;
mod head;
mod input;
mod json;
mod npy;
mod npz;
mod number;
#[cfg(feature = "parquet")]
mod parquet;
mod safetensors;
mod selection;
mod sink;
mod text;
#[cfg(feature = "persist")]
mod vector_file;
mod word2vec;
mod write;

pub use encoded::Dtype;
pub use format::{Format, is_hdf5};
pub use selection::Selection;
#[cfg(feature = "persist")]
pub use vector_file::VectorFile;
pub use write::{write_ids, write_ivecs};

use crate::error::{Error, Result};
use crate::index::Key;
use crate::space::{Metric, Vectors};
use input::Input;
use selection::Role;
use sink::Sink;
use std::path::{Path, PathBuf};

/// Reads files as streams, so that none is held twice. A file that could be read in two ways is an error.
///
/// The path `-` is standard input, and a name that ends in `.gz` is unpacked as it is read.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Reader {
    header: Option<bool>,
    labels: Option<bool>,
    totals: Option<bool>,
    format: Option<Format>,
    rows: Option<usize>,
    dtype: Option<Dtype>,
    packs_booleans: bool,
}

/// What [`Reader::table`] read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Table {
    /// The vectors of all the files, in order.
    pub vectors: Vectors,
    /// One for each vector, as text, if a key column was chosen.
    pub keys: Vec<Key>,
    /// If anything was left out, one line for people that says what was read and what was not.
    pub note: Option<String>,
}

impl Reader {
    /// A reader that works out a file's shape by itself.
    pub fn new() -> Self {
        Self::default()
    }

    /// Says whether a text file's first row is a header. If it is, a later row of the same numbers is a vector.
    pub fn header(self, header: bool) -> Self {
        Self { header: Some(header), ..self }
    }

    /// Says whether a table's first column holds labels.
    pub fn labels(self, labels: bool) -> Self {
        Self { labels: Some(labels), ..self }
    }

    /// Says whether a text file's last row holds totals.
    pub fn totals(self, totals: bool) -> Self {
        Self { totals: Some(totals), ..self }
    }

    /// Says what the format is, whatever a file's name.
    pub fn format(self, format: Format) -> Self {
        Self { format: Some(format), ..self }
    }

    /// Says what a column of raw bytes or base64 holds. Without this, such a column is read only if it is plainly `f32`.
    pub fn dtype(self, dtype: Dtype) -> Self {
        Self { dtype: Some(dtype), ..self }
    }

    /// Reads no more than the first `rows` rows.
    pub fn rows(self, rows: usize) -> Self {
        Self { rows: Some(rows), ..self }
    }

    /// Whether booleans are packed eight to a byte, first bit highest, for Hamming distance. If not, each is 0 or 1.
    /// An HDF5 file that names that distance always has them packed.
    pub fn pack_booleans(self, packs_booleans: bool) -> Self {
        Self { packs_booleans, ..self }
    }

    /// The vectors in a file: in a benchmark's HDF5 file, `train`. Wider floats are rounded to `f32`.
    ///
    /// # Errors
    /// The file cannot be read, is damaged, or could be read in more than one way.
    pub fn vectors(&self, path: impl AsRef<Path>) -> Result<Vectors> {
        Ok(self.table([path], &Selection::new())?.vectors)
    }

    /// Like [`vectors`](Self::vectors), but in a benchmark's HDF5 file, `test`.
    ///
    /// # Errors
    /// As for [`vectors`](Self::vectors).
    pub fn queries(&self, path: impl AsRef<Path>) -> Result<Vectors> {
        Ok(self.table([path], &Selection::queries())?.vectors)
    }

    /// The sample of queries in a benchmark's HDF5 file, `learn`, if it has one.
    ///
    /// # Errors
    /// As for [`vectors`](Self::vectors).
    pub fn sample_queries(&self, path: impl AsRef<Path>) -> Result<Option<Vectors>> {
        let has_them = self.is_hdf5(path.as_ref()) && hdf5::has_sample_queries(path.as_ref())?;
        let selection = Selection { role: Role::SampleQueries, ..Selection::new() };
        has_them.then(|| Ok(self.table([path], &selection)?.vectors)).transpose()
    }

    /// Reads the chosen columns of one or more files as one set. A folder stands for its files, in the order of their names.
    ///
    /// # Errors
    /// As for [`vectors`](Self::vectors), or a chosen column is missing, or the files disagree.
    pub fn table(&self, paths: impl IntoIterator<Item = impl AsRef<Path>>, selection: &Selection) -> Result<Table> {
        self.read_all(&folders::files(paths)?, Sink::new(self, selection, None))
    }

    /// Like [`table`](Self::table), but hands the rows to `take` a few megabytes at a time, so that they are never all held.
    /// With each batch comes the number of rows that the files so far promise, or 0 if they do not say. The last has the note.
    ///
    /// # Errors
    /// As for [`table`](Self::table), or `take` fails.
    pub fn batches(
        &self,
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
        selection: &Selection,
        mut take: impl FnMut(Table, usize) -> Result<()>,
    ) -> Result<()> {
        let last = self.read_all(&folders::files(paths)?, Sink::new(self, selection, Some(&mut take)))?;
        take(last, 0)
    }

    fn read_all(&self, files: &[PathBuf], mut sink: Sink) -> Result<Table> {
        for file in files {
            let named = |error| if files.len() > 1 { malformed(format!("{}: {error}", file.display())) } else { error };
            if !sink.is_full() || sink.width.is_none() {
                self.read(file, &mut sink).map_err(named)?;
            }
        }
        sink.into_table()
    }

    /// Each query's true neighbours, without any −1 that pads the row: in a benchmark's HDF5 file, `neighbors`.
    ///
    /// # Errors
    /// As for [`vectors`](Self::vectors).
    pub fn truth(&self, path: impl AsRef<Path>) -> Result<Vec<Vec<u32>>> {
        let mut sink = Sink::new(self, &Selection { role: Role::Truth, ..Selection::new() }, None);
        self.read(path.as_ref(), &mut sink).map(|()| sink.ids)
    }

    /// The metric that a file names, as only an HDF5 file can.
    ///
    /// # Errors
    /// The file is damaged, or names an unknown metric.
    pub fn metric(&self, path: impl AsRef<Path>) -> Result<Option<Metric>> {
        if self.is_hdf5(path.as_ref()) { hdf5::metric(path.as_ref()) } else { Ok(None) }
    }

    fn is_hdf5(&self, path: &Path) -> bool {
        self.format.or_else(|| Format::of_name(path)) == Some(Format::Hdf5)
    }

    fn read(&self, path: &Path, sink: &mut Sink) -> Result<()> {
        let input = Input::open(path)?;
        let format = self.format.map_or_else(|| input.head.format(path, sink.holds_ids(), self.rows.is_some()), Ok)?;
        let is_table = matches!(format, Format::Text | Format::JsonLines | Format::Parquet | Format::Arrow);
        ensure!(is_table || self.dtype.is_none(), "{format} says the type of its values, and so takes no --dtype");
        match format {
            Format::Text => text::read(input, sink),
            Format::JsonLines => json::read(input, sink),
            Format::Word2Vec => word2vec::read(input, sink),
            Format::Safetensors => safetensors::read(input, sink),
            Format::Npz => npz::read(input.file(format)?, sink),
            Format::Hdf5 => input.file(format).and_then(|_| hdf5::read(path, sink)),
            #[cfg(feature = "parquet")]
            Format::Parquet => batches::catching_panics("Parquet", || parquet::read(input.file(format)?, sink)),
            #[cfg(not(feature = "parquet"))]
            Format::Parquet => Err(malformed("reading Parquet needs the crate's `parquet` feature")),
            #[cfg(feature = "arrow")]
            Format::Arrow => batches::catching_panics("Arrow", || arrow::read(input, sink)),
            #[cfg(not(feature = "arrow"))]
            Format::Arrow => Err(malformed("reading Arrow needs the crate's `arrow` feature")),
            _ if !sink.selection.columns.is_empty() => refuse!("{format} has no columns to choose from"),
            Format::Npy => npy::read(input, sink),
            _ if head::is_vecs(format) => binary::read_vecs(input, format, sink),
            _ => binary::read_bin(input, format, sink),
        }?;
        sink.end_file()
    }
}

fn malformed(problem: impl ToString) -> Error {
    Error::Format(problem.to_string())
}

/// The first few of `items`, for a message of one line.
fn listed(items: impl IntoIterator<Item = String>) -> String {
    const MOST_LISTED: usize = 12;
    let mut items = items.into_iter();
    let (first, more) = (Vec::from_iter(items.by_ref().take(MOST_LISTED)).join(", "), items.count());
    if more == 0 { first } else { format!("{first} and {more} more") }
}
