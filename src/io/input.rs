//! The bytes of a file, a pipe or a gzip stream, and a guess at what they are.

use super::{Format, binary, malformed};
use crate::error::{Error, Result};
use crate::limits::MAX_EXPANSION;
use flate2::read::MultiGzDecoder;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};

const HEAD_BYTES: u64 = 64;
const BUFFER_BYTES: usize = 1 << 18;
/// Up to this size data may have been compressed to any degree.
const FREE_EXPANSION: u64 = 1 << 26;
const GZIP: &[u8] = b"\x1f\x8b\x08";

pub(super) struct Input<'a> {
    /// From the first byte.
    pub reader: Box<dyn BufRead + 'a>,
    pub head: Head,
    /// Only a plain file can be read out of order.
    path: Option<PathBuf>,
}

/// The first bytes, and the size if it is known.
pub(super) struct Head {
    pub bytes: Vec<u8>,
    pub size: Option<u64>,
}

impl<'a> Input<'a> {
    pub fn open(path: &Path) -> Result<Self> {
        let input = if path == Path::new("-") {
            Self::stream(io::stdin().lock())?
        } else if let metadata = std::fs::metadata(path)?
            && metadata.is_file()
        {
            let mut input = Self::stream(File::open(path)?)?;
            input.head.size = Some(metadata.len());
            Self { path: Some(path.into()), ..input }
        } else {
            Self::stream(File::open(path)?)?
        };
        // A count of rows can look like gzip's mark, so a file needs the name too.
        let is_named_gzip = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"));
        if input.head.bytes.starts_with(GZIP) && (is_named_gzip || input.is_stream()) {
            return Self::stream(Gunzip { decoder: MultiGzDecoder::new(input.reader.take(u64::MAX)), unpacked: 0 });
        }
        Ok(input)
    }

    pub fn stream(mut source: impl Read + 'a) -> Result<Self> {
        let mut bytes = Vec::new();
        source.by_ref().take(HEAD_BYTES).read_to_end(&mut bytes)?;
        if bytes.is_empty() {
            return Err(malformed("the file is empty: expected at least one row, found 0 bytes"));
        }
        let reader = Box::new(BufReader::with_capacity(BUFFER_BYTES, Cursor::new(bytes.clone()).chain(source)));
        Ok(Self { reader, head: Head { bytes, size: None }, path: None })
    }

    pub fn is_stream(&self) -> bool {
        self.path.is_none()
    }

    pub fn into_file(self, format: Format) -> Result<File> {
        Ok(File::open(self.path.ok_or_else(|| format.needs_a_file())?)?)
    }

    /// Fills `bytes` with the next row, or with its next part.
    pub fn read_row(&mut self, row: usize, len: usize, bytes: &mut Vec<u8>) -> Result<()> {
        bytes.clear();
        // Memory grows only as bytes really arrive.
        match self.reader.by_ref().take(len as u64).read_to_end(bytes)? {
            found if found < len => {
                Err(malformed(format!("row {row} is cut short: expected {len} bytes, found {found}")))
            }
            _ => Ok(()),
        }
    }

    pub fn is_at_end(&mut self) -> Result<bool> {
        Ok(self.reader.fill_buf()?.is_empty())
    }

    /// For a format that says how many rows it has. At its end gzip also checks its checksum.
    pub fn expect_end(&mut self, rows: usize) -> Result<()> {
        if self.is_at_end()? {
            Ok(())
        } else {
            Err(malformed(format!("more bytes follow the {rows} rows that it promises")))
        }
    }
}

impl Head {
    fn is_text(&self) -> bool {
        let is_plain = |byte: &u8| !byte.is_ascii_control() || byte.is_ascii_whitespace();
        let is_utf8 = str::from_utf8(&self.bytes).map_or_else(|error| error.error_len().is_none(), |_| true);
        is_utf8 && self.bytes.iter().all(is_plain)
    }

    /// The format of a stream that has no name, if its first bytes leave no doubt.
    pub fn streamed_format(&self) -> Option<Format> {
        match self.bytes.trim_ascii_start() {
            [0x93, b'N', b'U', b'M', ..] => Some(Format::Npy),
            [b'{', b'"' | b' ', ..] if self.is_text() => Some(Format::JsonLines),
            _ => self.is_text().then_some(Format::Text),
        }
    }

    pub fn likely_format(&self) -> Option<String> {
        let signatures: [(&[u8], _); 6] = [
            (b"\x93NUMPY", "npy"),
            (b"\x89HDF", "hdf5"),
            (b"PAR1", "parquet"),
            (b"ACNG", "an index"),
            (GZIP, "a gzip archive"),
            (b"PK\x03\x04", "a zip archive"),
        ];
        match signatures.iter().find(|(start, _)| self.bytes.starts_with(start)) {
            Some((_, name)) => Some(name.to_string()),
            None if self.is_text() => Some("text".into()),
            None => {
                binary::fitting(self).map(|format| format.to_string()).reduce(|all, name| format!("{all} or {name}"))
            }
        }
    }

    /// An error for a file that is not what its name says, with what it is likely to be.
    pub fn misfit(&self, problem: impl std::fmt::Display) -> Error {
        match self.likely_format() {
            Some(likely) => malformed(format!("{problem}; it looks like {likely}")),
            None => malformed(problem),
        }
    }
}

pub(super) fn check_expansion(packed: u64, unpacked: u64) -> io::Result<()> {
    if unpacked <= FREE_EXPANSION.saturating_add(packed.saturating_mul(MAX_EXPANSION)) {
        return Ok(());
    }
    let problem = format!("{packed} bytes unpack to {unpacked}, which is over {MAX_EXPANSION} times as many");
    Err(io::Error::new(ErrorKind::InvalidData, problem))
}

struct Gunzip<R> {
    decoder: MultiGzDecoder<io::Take<R>>,
    unpacked: u64,
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count =
            self.decoder.read(buffer).map_err(|error| io::Error::new(error.kind(), format!("gzip: {error}")))?;
        self.unpacked += count as u64;
        check_expansion(u64::MAX - self.decoder.get_ref().limit(), self.unpacked).map(|()| count)
    }
}

/// `paths`, with each folder replaced by its files. Tools leave notes of their own there, named `_…` or `.…`.
pub(super) fn files(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        if !path.as_ref().is_dir() {
            files.push(path.as_ref().into());
            continue;
        }
        let mut entries = std::fs::read_dir(path)?.collect::<io::Result<Vec<_>>>()?;
        entries.retain(|entry| !entry.file_name().to_string_lossy().starts_with(['_', '.']));
        entries.sort_by_cached_key(|entry| in_natural_order(&entry.file_name().to_string_lossy()));
        files.extend(entries.iter().map(|entry| entry.path()));
    }
    Ok(files)
}

/// So that `part-9` comes before `part-10`.
pub(super) fn in_natural_order(name: &str) -> Vec<(usize, Vec<u8>)> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
    runs.map(|run| (run.len(), run.to_vec())).collect()
}
