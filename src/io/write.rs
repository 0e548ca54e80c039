//! Rows of ids, in the formats that truth is kept in.

use super::Format;
use crate::error::{Error, Result, check_range};
use std::io::{BufWriter, Write};

/// Writes rows of ids as ivecs. Rows shorter than `width` are padded with −1.
///
/// # Errors
/// A row is longer than `width`, or a write fails.
pub fn write_ivecs(writer: impl Write, rows: &[Vec<u32>], width: usize) -> Result<()> {
    write_ids(writer, Format::Ivecs, rows, width)
}

/// Like [`write_ivecs`], as ivecs, ibin or npy.
///
/// # Errors
/// As there, or the format is another.
pub fn write_ids(writer: impl Write, format: Format, rows: &[Vec<u32>], width: usize) -> Result<()> {
    let longest = rows.iter().map(Vec::len).max().unwrap_or(0);
    check_range("the width of the rows", width, longest..=i32::MAX as usize)?;
    let mut writer = BufWriter::new(writer);
    match format {
        Format::Ivecs => {}
        Format::Ibin => writer.write_all(&[rows.len(), width].map(|count| (count as u32).to_le_bytes()).concat())?,
        Format::Npy => {
            // The values start 128 bytes in: 10 for the mark and the length, and 118 for the header.
            let header = format!("{{'descr': '<i4', 'fortran_order': False, 'shape': ({}, {width}), }}", rows.len());
            writer.write_all(&[&b"\x93NUMPY\x01\x00\x76\x00"[..], format!("{header:117}\n").as_bytes()].concat())?;
        }
        _ => return Err(Error::parameter("ids", format!("can be written as ivecs, ibin or npy, not {format}"))),
    }
    for row in rows {
        let length = (format == Format::Ivecs).then_some(width as u32);
        let ids = row.iter().copied().chain(std::iter::repeat(u32::MAX)).take(width);
        length.into_iter().chain(ids).try_for_each(|word| writer.write_all(&word.to_le_bytes()))?;
    }
    Ok(writer.flush()?)
}
