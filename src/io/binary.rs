//! The `vecs` and `bin` families, and a guess at the format of a file that fits neither.

use super::malformed;
use super::number::{Class, Decoder, Number};
use super::sink::Sink;
use crate::error::{Error, Result};
use std::fs::File;
use std::io::{BufReader, Read, Seek};
use std::path::Path;

#[derive(Clone, Copy)]
pub(super) struct Layout {
    name: &'static str,
    number: Number,
}

const LAYOUTS: [Layout; 7] = [
    Layout { name: "fvecs", number: Number::little(Class::Float, 4) },
    Layout { name: "bvecs", number: Number::little(Class::Unsigned, 1) },
    Layout { name: "ivecs", number: Number::little(Class::Signed, 4) },
    Layout { name: "fbin", number: Number::little(Class::Float, 4) },
    Layout { name: "u8bin", number: Number::little(Class::Unsigned, 1) },
    Layout { name: "i8bin", number: Number::little(Class::Signed, 1) },
    Layout { name: "ibin", number: Number::little(Class::Signed, 4) },
];

impl Layout {
    pub fn named(extension: &str) -> Option<Self> {
        LAYOUTS.into_iter().find(|layout| layout.name == extension)
    }

    /// Whether each row starts with its length. If not, the file starts with two counts.
    fn is_vecs(self) -> bool {
        self.name.ends_with("vecs")
    }

    /// The number of rows and their width, or how the file fails to fit.
    fn shape(self, head: &Head, distances_may_follow: bool) -> std::result::Result<(u64, u64), String> {
        let ([first, second], size, name) = (head.words(), head.size, self.name);
        let least = if self.is_vecs() { 4 } else { 8 };
        if size < least {
            return Err(format!("expected at least {least} bytes for {name}, found {size}"));
        }
        if self.is_vecs() {
            let row = 4 + first * self.number.size as u64;
            let (rows, expected) = (size / row, size.next_multiple_of(row));
            let problem = format!(
                "row {rows} is cut short: expected {expected} bytes for {name} of {first} dimensions, found {size}"
            );
            return if size == expected { Ok((rows, first)) } else { Err(problem) };
        }
        let values = u128::from(first * second) * self.number.size as u128;
        let fits = u128::from(size) == 8 + values
            || (distances_may_follow && name == "ibin" && u128::from(size) == 8 + 2 * values);
        let problem =
            format!("expected {} bytes for {name} of {first} rows and {second} dimensions, found {size}", 8 + values);
        if fits { Ok((first, second)) } else { Err(problem) }
    }
}

/// A file's first bytes, and its size.
struct Head {
    bytes: Vec<u8>,
    size: u64,
}

impl Head {
    fn read(file: &mut File) -> Result<Self> {
        let mut bytes = Vec::new();
        file.take(64).read_to_end(&mut bytes)?;
        file.rewind()?;
        Ok(Self { bytes, size: file.metadata()?.len() })
    }

    fn words(&self) -> [u64; 2] {
        [0, 1].map(|at| self.bytes.as_chunks().0.get(at).map_or(0, |&word| u32::from_le_bytes(word).into()))
    }

    fn likely_format(&self) -> Option<String> {
        let signatures: [(&[u8], _); 5] = [
            (b"\x93NUMPY", "npy"),
            (b"\x89HDF", "hdf5"),
            (b"ACNG", "an index"),
            (b"\x1f\x8b\x08", "a gzip archive"),
            (b"PK\x03\x04", "a zip archive"),
        ];
        if let Some((_, name)) = signatures.iter().find(|(start, _)| self.bytes.starts_with(start)) {
            return Some(name.to_string());
        }
        if self.bytes.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace()) {
            return Some("text".into());
        }
        let fitting = LAYOUTS.iter().filter(|layout| layout.shape(self, true).is_ok_and(|(_, width)| width > 0));
        fitting.map(|layout| layout.name.to_string()).reduce(|all, name| format!("{all} or {name}"))
    }
}

/// An error for a file that is not what its name says, with what it is likely to be.
pub(super) fn misfit(path: &Path, problem: impl std::fmt::Display) -> Error {
    let head = File::open(path).map_err(Error::from).and_then(|mut file| Head::read(&mut file));
    match head.ok().and_then(|head| head.likely_format()) {
        Some(likely) => malformed(format!("{problem}; it looks like {likely}")),
        None => malformed(problem),
    }
}

pub(super) fn read<S: Sink>(path: &Path, layout: Layout, sink: &mut S) -> Result<()> {
    let mut file = File::open(path)?;
    let head = Head::read(&mut file)?;
    let shape = layout.shape(&head, S::HOLDS_IDS);
    let mut reader = BufReader::with_capacity(1 << 18, file);
    let (rows, width) = match shape {
        Ok(shape) => shape,
        Err(problem) => {
            let changed = if layout.is_vecs() && head.likely_format().is_none() {
                changed_width(&mut reader, layout, &head)
            } else {
                None
            };
            return Err(misfit(path, changed.unwrap_or(problem)));
        }
    };
    sink.shape(rows as usize, width as usize)?;
    let prefix = if layout.is_vecs() { 4 } else { 0 };
    reader.seek_relative(8 - 2 * prefix as i64)?;
    let (mut bytes, mut decoder) = (Vec::new(), Decoder::new(layout.number));
    for row in 0..rows {
        bytes.resize(prefix + width as usize * layout.number.size, 0);
        reader.read_exact(&mut bytes)?;
        if bytes[..prefix] != head.bytes[..prefix] {
            reader.rewind()?;
            let problem =
                changed_width(&mut reader, layout, &head).unwrap_or(format!("row {row} changed while it was read"));
            return Err(misfit(path, problem));
        }
        decoder.feed(&bytes[prefix..], sink)?;
    }
    Ok(())
}

/// Describes the first row of a `vecs` file whose length differs from the first's.
fn changed_width(reader: &mut BufReader<File>, layout: Layout, head: &Head) -> Option<String> {
    let ([expected, _], mut word) = (head.words(), [0; 4]);
    for row in 0u64.. {
        reader.read_exact(&mut word).ok()?;
        let found = i32::from_le_bytes(word);
        if u64::from(found as u32) != expected {
            return Some(format!("row {row}: expected {expected} dimensions, found {found}"));
        }
        reader.seek_relative(expected as i64 * layout.number.size as i64).ok()?;
    }
    None
}
