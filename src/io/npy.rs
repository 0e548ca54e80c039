//! NumPy's `.npy`.

use super::input::Input;
use super::number::{Class, Decoder, Number};
use super::sink::Sink;
use super::{Format, malformed};
use crate::error::Result;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use std::io::{Cursor, Read, Seek, SeekFrom};

const LONGEST_HEADER: u64 = 4096;
const BLOCK_BYTES: usize = 1 << 23;

pub(super) fn read(mut input: Input, sink: &mut Sink) -> Result<()> {
    let (header, start) = header(&mut input)?;
    let number = number(&header.dtype()).ok_or_else(|| {
        malformed(format!("the type {} is not a real number of up to 64 bits", header.dtype().descr()))
    })?;
    let (rows, width) = match *header.shape() {
        [width] => (1, width),
        [rows, width] => (rows, width),
        ref shape => return Err(malformed(format!("expected one or two axes, found the shape {shape:?}"))),
    };
    let expected = u128::from(start) + u128::from(rows * width) * number.size as u128;
    if let Some(found) = input.head.size.filter(|&found| expected != found.into()) {
        return Err(malformed(format!(
            "expected {expected} bytes for npy of {rows} rows and {width} dimensions, found {found}"
        )));
    }
    let shape @ [rows, width] = [rows as usize, width as usize];
    if header.order() == Order::C {
        let is_whole = Decoder::new(number).feed_rows(&mut input, rows, width, sink)?;
        return if is_whole { input.expect_end(rows) } else { Ok(()) };
    } else if !input.is_stream() {
        return read_by_columns(input.into_file(Format::Npy)?, start, shape, number, sink);
    }
    // No row is whole before the last column, so a stream has to be held.
    let mut values = Vec::new();
    input.read_row(0, (rows * width).saturating_mul(number.size), &mut values)?;
    input.expect_end(rows)?;
    read_by_columns(Cursor::new(values), 0, shape, number, sink)
}

/// Fortran's order.
fn read_by_columns(
    mut file: impl Read + Seek,
    start: u64,
    [rows, width]: [usize; 2],
    number: Number,
    sink: &mut Sink,
) -> Result<()> {
    sink.shape(rows, width, number.is_boolean())?;
    let (size, wanted) = (number.size, sink.wanted(rows));
    let (mut decoder, mut block, mut column) = (Decoder::new(number), Vec::new(), Vec::new());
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
        block.chunks(width * size).try_for_each(|row| decoder.feed(row, sink))?;
    }
    Ok(())
}

/// The shape, if it is that of an array of real numbers.
pub(super) fn shape(mut input: Input) -> Option<Vec<u64>> {
    let (header, _) = header(&mut input).ok()?;
    number(&header.dtype()).map(|_| header.shape().to_vec())
}

/// Reads the header, and says where the values start.
fn header(input: &mut Input) -> Result<(NpyHeader, u64)> {
    let (start, length) = match *input.head.bytes.strip_prefix(b"\x93NUMPY").unwrap_or_default() {
        [1, _, a, b, ..] => (10, u16::from_le_bytes([a, b]).into()),
        [2 | 3, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return Err(input.head.misfit("the file does not start as npy does")),
    };
    // The parser trusts the header's length, recurses on brackets and signs, and multiplies the shape unchecked.
    let mut bytes = Vec::new();
    input.reader.by_ref().take(LONGEST_HEADER.min((start + length) as u64)).read_to_end(&mut bytes)?;
    let text = bytes[start..].get(..length).ok_or_else(|| malformed("the npy header is cut short, or too long"))?;
    let text = String::from_utf8_lossy(text);
    let mut numbers = text.split(|letter: char| !letter.is_ascii_digit()).filter(|digits| !digits.is_empty());
    let product = numbers.try_fold(1u64, |product, digits| product.checked_mul(digits.parse::<u64>().ok()?.max(1)));
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || " \n{}()':,<>|=_".contains(letter);
    let joins_digits = text
        .as_bytes()
        .windows(2)
        .any(|pair| pair[0].is_ascii_digit() && (pair[1].is_ascii_alphabetic() || pair[1] == b'_'));
    if product.is_none() || joins_digits || text.matches(['(', '{']).count() > 2 || !text.chars().all(is_plain) {
        return Err(malformed(format!(
            "the npy header is not that of a plain array of numbers: {}",
            text.trim().escape_debug()
        )));
    }
    let header = NpyHeader::from_reader(bytes.as_slice())
        .map_err(|error| malformed(format!("the npy header is damaged: {error}")))?;
    Ok((header, (start + length) as u64))
}

fn number(dtype: &DType) -> Option<Number> {
    let DType::Plain(plain) = dtype else { return None };
    let class = match plain.type_char() {
        TypeChar::Float => Class::Float,
        TypeChar::Int => Class::Signed,
        TypeChar::Uint => Class::Unsigned,
        TypeChar::Bool => Class::Boolean,
        _ => return None,
    };
    Number::new(class, plain.num_bytes()?, plain.endianness() == Endianness::Big)
}
