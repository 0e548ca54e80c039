//! NumPy's `.npy`.

use super::binary::misfit;
use super::malformed;
use super::number::{Class, Decoder, Number};
use super::sink::Sink;
use crate::error::Result;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

const LONGEST_HEADER: u64 = 4096;
const BLOCK_BYTES: usize = 1 << 23;

pub(super) fn read(path: &Path, sink: &mut impl Sink) -> Result<()> {
    let mut file = File::open(path)?;
    let (header, start) = header(path, &mut file)?;
    let number = number(&header.dtype()).ok_or_else(|| {
        malformed(format!("the type {} is not a real number of up to 64 bits", header.dtype().descr()))
    })?;
    let (rows, width) = match *header.shape() {
        [width] => (1, width),
        [rows, width] => (rows, width),
        ref shape => return Err(malformed(format!("expected one or two axes, found the shape {shape:?}"))),
    };
    let (expected, found) =
        (u128::from(start) + u128::from(rows * width) * number.size as u128, file.metadata()?.len());
    if expected != found.into() {
        return Err(malformed(format!(
            "expected {expected} bytes for npy of {rows} rows and {width} dimensions, found {found}"
        )));
    }
    let (rows, width, size) = (rows as usize, width as usize, number.size);
    sink.shape(rows, width)?;

    let (mut decoder, mut block, mut column) = (Decoder::new(number), Vec::new(), Vec::new());
    let block_rows = BLOCK_BYTES.div_ceil(width * size);
    for first in (0..rows).step_by(block_rows) {
        let count = block_rows.min(rows - first);
        let mut read_at = |cell: usize, out: &mut [u8]| {
            file.seek(SeekFrom::Start(start + cell as u64 * size as u64))?;
            file.read_exact(out)
        };
        block.resize(count * width * size, 0);
        if header.order() == Order::C {
            read_at(first * width, &mut block)?;
        } else {
            column.resize(count * size, 0);
            for at in 0..width {
                read_at(at * rows + first, &mut column)?;
                let cells = block.chunks_mut(size).skip(at).step_by(width);
                cells.zip(column.chunks(size)).for_each(|(cell, value)| cell.copy_from_slice(value));
            }
        }
        block.chunks(width * size).try_for_each(|row| decoder.feed(row, sink))?;
    }
    Ok(())
}

/// The header, and where the values start.
fn header(path: &Path, file: &mut File) -> Result<(NpyHeader, u64)> {
    let mut bytes = Vec::new();
    file.take(LONGEST_HEADER).read_to_end(&mut bytes)?;
    let (start, length) = match *bytes.strip_prefix(b"\x93NUMPY").unwrap_or_default() {
        [1, _, a, b, ..] => (10, u16::from_le_bytes([a, b]).into()),
        [2 | 3, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return Err(misfit(path, "the file does not start as npy does")),
    };
    // The parser trusts the header's length, recurses on brackets and signs, and multiplies the shape unchecked.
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
        TypeChar::Uint | TypeChar::Bool => Class::Unsigned,
        _ => return None,
    };
    Number::new(class, plain.num_bytes()?, plain.endianness() == Endianness::Big)
}
