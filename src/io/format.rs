//! The formats, and how a file's name tells them.

use crate::error::{Error, Result, parse_name};
use std::path::Path;

/// A format of vector files. It parses from any of its extensions, in any letter case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// Each row is its length, and then its `f32` values.
    Fvecs,
    /// The same with `u8`.
    Bvecs,
    /// The same with `i32`.
    Ivecs,
    /// big-ann-benchmarks: two counts, and then the `f32` values.
    Fbin,
    /// The same with `u8`.
    U8bin,
    /// The same with `i8`.
    I8bin,
    /// The same with `i32`.
    Ibin,
    /// NumPy, of any real type, order and endianness.
    Npy,
    /// Several of those in a zip archive.
    Npz,
    /// `hdf5` or `h5`, as ann-benchmarks and VIBE write it, or with any other table of numbers.
    Hdf5,
    /// A model's tensors.
    Safetensors,
    /// It needs the feature `parquet`.
    Parquet,
    /// `jsonl`, `ndjson` or `json`: an object or a list on each line, or one array of them.
    JsonLines,
    /// `csv`, `tsv`, `txt` or `vec`: GloVe and word2vec's text included.
    Text,
    /// word2vec's binary form, usually named `bin`.
    Word2Vec,
    /// `arrow`, `feather` or `ipc`: Arrow's stream or file. It needs the feature `arrow`, and for zstd `parquet` too.
    Arrow,
}

/// A format prints as its first name.
const NAMES: [(Format, &[&str]); 16] = [
    (Format::Fvecs, &["fvecs"]),
    (Format::Bvecs, &["bvecs"]),
    (Format::Ivecs, &["ivecs"]),
    (Format::Fbin, &["fbin"]),
    (Format::U8bin, &["u8bin"]),
    (Format::I8bin, &["i8bin"]),
    (Format::Ibin, &["ibin"]),
    (Format::Npy, &["npy"]),
    (Format::Npz, &["npz"]),
    (Format::Hdf5, &["hdf5", "h5"]),
    (Format::Safetensors, &["safetensors"]),
    (Format::Parquet, &["parquet", "pq"]),
    (Format::JsonLines, &["jsonl", "ndjson", "json"]),
    (Format::Text, &["text", "csv", "tsv", "txt", "vec"]),
    (Format::Word2Vec, &["word2vec"]),
    (Format::Arrow, &["arrow", "arrows", "feather", "ipc"]),
];

impl Format {
    /// The format that a file's extension names. It looks past `.gz`, and big-ann-benchmarks' `.crop_nb_…`.
    pub fn of_name(path: impl AsRef<Path>) -> Option<Self> {
        extension(path.as_ref()).parse().ok()
    }
}

pub(super) fn extension(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let mut suffixes = name.split_once('.').map_or("", |(_, suffixes)| suffixes).rsplit('.');
    let is_packing = |suffix: &str| {
        ["gz", "gzip"].contains(&suffix)
            || (name.contains(".parquet.") && ["snappy", "zstd", "zst", "lz4", "brotli"].contains(&suffix))
    };
    suffixes.find(|suffix| !is_packing(suffix) && !suffix.starts_with("crop_nb_")).unwrap_or_default().to_string()
}

/// Whether the extension is that of an HDF5 file, which can hold base, queries, truth and metric at once.
pub fn is_hdf5(path: impl AsRef<Path>) -> bool {
    Format::of_name(path) == Some(Format::Hdf5)
}

impl std::fmt::Display for Format {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(NAMES.iter().find(|(format, _)| format == self).map_or("", |(_, names)| names[0]))
    }
}

impl std::str::FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let known = parse_name("format", name, &NAMES.map(|(_, names)| names).concat())?;
        Ok(NAMES.into_iter().find(|(_, names)| names.contains(&known)).map_or(Self::Text, |(format, _)| format))
    }
}
