//! The bytes of a file, a pipe or a gzip stream.

use super::Format;
use super::head::{GZIP, Head};
use crate::error::Result;
use crate::limits::MAX_EXPANSION;
use flate2::read::MultiGzDecoder;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};

const HEAD_BYTES: u64 = 64;
const BUFFER_BYTES: usize = 1 << 18;
/// Up to this size data may have been compressed to any degree.
const FREE_EXPANSION: u64 = 1 << 26;

pub(super) struct Input<'a> {
    /// From the first byte.
    pub reader: Box<dyn BufRead + 'a>,
    pub head: Head,
    path: PathBuf,
}

impl<'a> Input<'a> {
    pub fn open(path: &Path) -> Result<Self> {
        let is_stdin = path == Path::new("-");
        let mut input = if is_stdin { Self::stream(io::stdin().lock())? } else { Self::stream(File::open(path)?)? };
        if !is_stdin && path.is_file() {
            (input.head.size, input.path) = (Some(path.metadata()?.len()), path.into());
        }
        // A count of rows can look like gzip's mark, so a file needs the name too.
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let is_named_gzip = extension == "gz" || extension == "gzip";
        if input.head.bytes.starts_with(GZIP) && (is_named_gzip || input.is_stream()) {
            return Self::stream(Gunzip { decoder: MultiGzDecoder::new(input.reader.take(u64::MAX)), unpacked: 0 });
        }
        Ok(input)
    }

    pub fn stream(mut source: impl Read + 'a) -> Result<Self> {
        let mut bytes = Vec::new();
        source.by_ref().take(HEAD_BYTES).read_to_end(&mut bytes)?;
        ensure!(!bytes.is_empty(), "the file is empty: expected at least one row, found 0 bytes");
        let reader = Box::new(BufReader::with_capacity(BUFFER_BYTES, Cursor::new(bytes.clone()).chain(source)));
        Ok(Self { reader, head: Head { bytes, size: None }, path: PathBuf::new() })
    }

    /// Only a plain file has a size, and can be read out of order.
    pub fn is_stream(&self) -> bool {
        self.head.size.is_none()
    }

    pub fn file(&self, format: Format) -> Result<File> {
        ensure!(!self.is_stream(), "{format} cannot be read from a pipe or through gzip; unpack it into a file");
        Ok(File::open(&self.path)?)
    }

    /// Fills `bytes` with the next row, or with its next part.
    pub fn read_row(&mut self, row: usize, len: usize, bytes: &mut Vec<u8>) -> Result<()> {
        bytes.clear();
        // Memory grows only as bytes really arrive.
        let found = self.reader.by_ref().take(len as u64).read_to_end(bytes)?;
        ensure!(found == len, "row {row} is cut short: expected {len} bytes, found {found}");
        Ok(())
    }

    /// For a format that says how many rows it has. At its end gzip also checks its checksum.
    pub fn expect_end(&mut self, rows: usize) -> Result<()> {
        ensure!(self.reader.fill_buf()?.is_empty(), "more bytes follow the {rows} rows that it promises");
        Ok(())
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

/// Stands for bytes that are no text. Unicode sets it aside for such use, whereas U+FFFD is in real vocabularies.
pub(super) const NO_TEXT: char = '\u{ffff}';

pub(super) fn as_text(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().first().map(|_| NO_TEXT));
    }
    text
}
