//! NumPy's `.npy`.

use super::Format;
use super::input::Input;
use super::number::{Class, Number};
use super::sink::Sink;
use crate::error::Result;
use std::io::{Cursor, Read, Seek, SeekFrom};

const LONGEST_HEADER: u64 = 1 << 16;
const BLOCK_BYTES: usize = 1 << 23;

pub(super) fn read(mut input: Input, sink: &mut Sink) -> Result<()> {
    let header @ Header { number, .. } = header(&mut input)?;
    let shape @ [rows, width] = header.table_shape(&input)?.map(|axis| axis as usize);
    if !header.is_by_columns {
        let is_whole = number.feed_rows(&mut input, rows, width, sink)?;
        return if is_whole { input.expect_end(rows) } else { Ok(()) };
    } else if !input.is_stream() {
        return read_by_columns(input.file(Format::Npy)?, shape, header, sink);
    }
    // No row is whole before the last column, so a stream has to be held.
    let mut values = Vec::new();
    input.read_row(0, (rows * width).saturating_mul(number.size), &mut values)?;
    input.expect_end(rows)?;
    read_by_columns(Cursor::new(values), shape, Header { start: 0, ..header }, sink)
}

/// Fortran's order.
fn read_by_columns(mut file: impl Read + Seek, shape: [usize; 2], header: Header, sink: &mut Sink) -> Result<()> {
    let ([rows, width], Header { number, start, .. }) = (shape, header);
    sink.shape(rows, width, number.is_boolean())?;
    let (size, wanted, mut block, mut column) = (number.size, sink.wanted(rows), Vec::new(), Vec::new());
    let block_rows = BLOCK_BYTES.div_ceil(width * size);
    for first in (0..wanted).step_by(block_rows) {
        let count = block_rows.min(wanted - first);
        block.resize(count * width * size, 0);
        column.resize(count * size, 0);
        for at in 0..width {
            file.seek(SeekFrom::Start(start + (at * rows + first) as u64 * size as u64))?;
            file.read_exact(&mut column)?;
            let cells = block.chunks_mut(size).skip(at).step_by(width);
            cells.zip(column.chunks(size)).for_each(|(cell, value)| cell.copy_from_slice(value));
        }
        block.chunks(width * size).try_for_each(|row| number.feed(row, sink))?;
    }
    Ok(())
}

pub(super) struct Header {
    pub number: Number,
    pub shape: Vec<u64>,
    pub is_by_columns: bool,
    /// Where the values start.
    pub start: u64,
}

impl Header {
    /// The rows and their width, which must fit the file's size.
    pub fn table_shape(&self, input: &Input) -> Result<[u64; 2]> {
        let [rows, width] = rows_and_width(&self.shape)?;
        let expected = u128::from(self.start) + u128::from(rows * width) * self.number.size as u128;
        if let Some(found) = input.head.size.filter(|&size| u128::from(size) != expected) {
            refuse!("expected {expected} bytes for npy of {rows} rows and {width} dimensions, found {found}");
        }
        Ok([rows, width])
    }
}

/// A model leaves axes of one, for a batch or a token.
pub(super) fn rows_and_width(shape: &[u64]) -> Result<[u64; 2]> {
    match Vec::from_iter(shape.iter().copied().filter(|&axis| axis != 1 || shape.len() <= 2))[..] {
        [width] => Ok([1, width]),
        [rows, width] => Ok([rows, width]),
        _ => refuse!("expected one or two axes, found the shape {shape:?}"),
    }
}

/// The header is a Python dictionary of three entries.
pub(super) fn header(input: &mut Input) -> Result<Header> {
    let (start, length) = match *input.head.bytes.strip_prefix(b"\x93NUMPY").unwrap_or_default() {
        [1, _, a, b, ..] => (10, u16::from_le_bytes([a, b]).into()),
        [2 | 3, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return Err(input.head.mismatch("the file does not start as npy does")),
    };
    let (mut bytes, end) = (Vec::new(), start as u64 + length as u64);
    input.reader.by_ref().take(LONGEST_HEADER.min(end)).read_to_end(&mut bytes)?;
    let Some(text) = bytes[start..].get(..length) else { refuse!("the npy header is cut short, or too long") };
    let text = String::from_utf8_lossy(text).replace('"', "'").replace(char::is_whitespace, "");
    let entry = |name: &str, open: &str, close: &[char]| {
        Some(text.split_once(&format!("'{name}':"))?.1.strip_prefix(open)?.split_once(close)?.0)
    };
    let axis = |axis: &str| axis.trim_end_matches('L').parse::<u64>().ok();
    let shape =
        entry("shape", "(", &[')']).and_then(|axes| axes.split_terminator(',').map(axis).collect::<Option<Vec<_>>>());
    let shape =
        shape.filter(|shape| shape.iter().try_fold(1u64, |size, &axis| size.checked_mul(axis.max(1))).is_some());
    let (Some(descr), Some(order @ ("True" | "False")), Some(shape)) =
        (entry("descr", "'", &['\'']), entry("fortran_order", "", &[',', '}']), shape)
    else {
        refuse!("the npy header is not that of a plain array of numbers: {text:.200?}");
    };
    let Some(number) = number(descr) else { refuse!("the type {descr:.40?} is not a real number of up to 64 bits") };
    Ok(Header { number, shape, is_by_columns: order == "True", start: end })
}

/// A type such as `<f4`, or `float32`.
fn number(descr: &str) -> Option<Number> {
    let name = descr.trim_start_matches(['<', '>', '=', '|']);
    let (kind, digits) = name.split_at(name.find(|letter: char| letter.is_ascii_digit()).unwrap_or(name.len()));
    let (class, size) = match (kind, digits.parse::<usize>().ok()) {
        ("b", Some(1)) | ("?" | "bool", None) => return Some(Number::little(Class::Boolean, 1)),
        ("f" | "float", Some(size)) => (Class::Float, size),
        ("i" | "int", Some(size)) => (Class::Signed, size),
        ("u" | "uint", Some(size)) => (Class::Unsigned, size),
        ("f", None) => (Class::Float, 4),
        ("d", None) => (Class::Float, 8),
        _ => return None,
    };
    Number::new(class, if kind.len() > 1 { size / 8 } else { size }, descr.starts_with('>'))
}
