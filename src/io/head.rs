//! What a file's first bytes and its size say about its format.

use super::format::Format::{self, Bvecs, Fbin, Fvecs, I8bin, Ibin, Ivecs, U8bin};
use super::format::extension;
use super::malformed;
use crate::error::{Error, Result};
use std::path::Path;

pub(super) const GZIP: &[u8] = b"\x1f\x8b\x08";

/// The first bytes, and the size if it is known.
pub(super) struct Head {
    pub bytes: Vec<u8>,
    pub size: Option<u64>,
}

impl Head {
    /// The format of a file, by its name if that says. With `may_be_cut`, only its first rows are wanted.
    pub fn format(&self, path: &Path, holds_ids: bool, may_be_cut: bool) -> Result<Format> {
        let extension = extension(path);
        // big-ann-benchmarks names its truth freely, and some of its floats just `bin`.
        let counted = if holds_ids { Ibin } else { Fbin };
        let by_content = match extension.as_str() {
            "bin" if word2vec_shape(&self.bytes).is_some() => Some(Format::Word2Vec),
            "bin" if may_be_cut => Some(counted),
            _ if (holds_ids || extension == "bin") && fits(counted, self, holds_ids) => Some(counted),
            "" if self.size.is_none() => self.streamed_format(),
            _ => None,
        };
        extension.parse().ok().or(by_content).ok_or_else(|| {
            self.mismatch(format!("the extension {extension:?} names no format, so say which it is with --format"))
        })
    }

    fn is_text(&self) -> bool {
        let is_plain = |byte: &u8| !byte.is_ascii_control() || byte.is_ascii_whitespace();
        let is_utf8 = str::from_utf8(&self.bytes).map_or_else(|error| error.error_len().is_none(), |_| true);
        is_utf8 && self.bytes.iter().all(is_plain)
    }

    /// The format of a stream that has no name, if its first bytes leave no doubt.
    fn streamed_format(&self) -> Option<Format> {
        match self.bytes.trim_ascii_start() {
            [0x93, b'N', b'U', b'M', ..] => Some(Format::Npy),
            [0xff, 0xff, 0xff, 0xff, ..] | [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] => Some(Format::Arrow),
            [b'{', b'"' | b' ', ..] | [b'[', b'{', b'"', ..] if self.is_text() => Some(Format::JsonLines),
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
        let fitting = [Fvecs, Bvecs, Ivecs, Fbin, U8bin, I8bin, Ibin].into_iter().filter(|&it| fits(it, self, true));
        match signatures.iter().find(|(start, _)| self.bytes.starts_with(start)) {
            Some((_, name)) => Some(name.to_string()),
            None if self.is_text() => Some("text".into()),
            None => fitting.map(|format| format.to_string()).reduce(|all, name| format!("{all} or {name}")),
        }
    }

    /// An error for a file that is not what its name says, with what it is likely to be.
    pub fn mismatch(&self, problem: impl std::fmt::Display) -> Error {
        let likely = self.likely_format().map(|likely| format!("; it looks like {likely}"));
        malformed(format!("{problem}{}", likely.unwrap_or_default()))
    }
}

/// The rows and the width that word2vec's first line gives.
pub(super) fn word2vec_shape(head: &[u8]) -> Option<[usize; 2]> {
    let line = &head[..head.iter().position(|&byte| byte == b'\n')?];
    let (rows, width) = str::from_utf8(line).ok()?.trim().split_once(' ')?;
    Some([rows.parse().ok()?, width.parse().ok()?])
}

/// Whether each row starts with its length. If not, the file starts with two counts.
pub(super) fn is_vecs(format: Format) -> bool {
    matches!(format, Fvecs | Bvecs | Ivecs)
}

pub(super) fn first_words(head: &Head) -> [u64; 2] {
    [0, 1].map(|at| head.bytes.as_chunks().0.get(at).map_or(0, |&word| u32::from_le_bytes(word).into()))
}

/// How a file's size fails to fit its first words, if it does.
pub(super) fn size_problem(format: Format, head: &Head, distances_may_follow: bool) -> Option<String> {
    let ([first, second], value_size) = (first_words(head), super::binary::number(format).size as u64);
    let least = if is_vecs(format) { 4 } else { 8 };
    if head.bytes.len() < least {
        return Some(format!("expected at least {least} bytes for {format}, found {}", head.bytes.len()));
    }
    let size = head.size?;
    if is_vecs(format) {
        let row = 4 + first * value_size;
        let (rows, expected) = (size / row, size.next_multiple_of(row));
        let problem = || format!("expected {expected} bytes for {format} of {first} dimensions, found {size}");
        return (size != expected).then(|| format!("row {rows} is cut short: {}", problem()));
    }
    let (expected, size) = (8 + u128::from(first * second) * u128::from(value_size), u128::from(size));
    let fits = size == expected || (distances_may_follow && format == Ibin && size == 2 * expected - 8);
    (!fits).then(|| {
        format!("expected {expected} bytes for {format} of {first} rows and {second} dimensions, found {size}")
    })
}

fn fits(format: Format, head: &Head, distances_may_follow: bool) -> bool {
    let width = first_words(head)[usize::from(!is_vecs(format))];
    head.size.is_some() && width > 0 && size_problem(format, head, distances_may_follow).is_none()
}
