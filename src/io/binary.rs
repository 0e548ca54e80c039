//! The `vecs` and `bin` families.

use super::Format::{self, Bvecs, Fbin, Fvecs, I8bin, U8bin};
use super::head::{first_words, size_problem};
use super::input::Input;
use super::number::{Class, Number};
use super::sink::Sink;
use crate::error::Result;
use crate::limits::MAX_DIMENSION;

pub(super) fn number(format: Format) -> Number {
    match format {
        Fvecs | Fbin => Number::F32,
        Bvecs | U8bin => Number::little(Class::Unsigned, 1),
        I8bin => Number::little(Class::Signed, 1),
        _ => Number::little(Class::Signed, 4),
    }
}

pub(super) fn read_bin(mut input: Input, format: Format, sink: &mut Sink) -> Result<()> {
    let [rows, width] = first_words(&input.head).map(|count| count as usize);
    // The start of a huge file is often all that was downloaded. A size that fits another format is no such start.
    let (wanted, row_bytes) = (sink.wanted(rows), width as u128 * number(format).size as u128);
    let is_start =
        |size: u64| (wanted as u128 * row_bytes..rows as u128 * row_bytes).contains(&size.saturating_sub(8).into());
    let is_halved =
        input.head.size.is_some_and(|size| size > 8 && 2 * u128::from(size) == 16 + rows as u128 * row_bytes);
    ensure!(!is_halved || number(format).size != 4, "its size is that of 16-bit values; save them as npy");
    if let Some(problem) = size_problem(format, &input.head, sink.holds_ids())
        && !(input.head.size.is_some_and(is_start) && input.head.likely_format().is_none())
    {
        return Err(input.head.mismatch(problem));
    }
    input.read_row(0, 8, &mut Vec::new())?;
    let is_whole = number(format).feed_rows(&mut input, rows, width, sink)?;
    if is_whole && !sink.holds_ids() { input.expect_end(rows) } else { Ok(()) }
}

pub(super) fn read_vecs(mut input: Input, format: Format, sink: &mut Sink) -> Result<()> {
    let width = first_words(&input.head)[0] as usize;
    let problem = size_problem(format, &input.head, false);
    // Unless the file is plainly something else, it is read as far as it goes, which finds the row at fault.
    if let Some(problem) = problem.as_ref().filter(|_| width > MAX_DIMENSION || input.head.likely_format().is_some()) {
        return Err(input.head.mismatch(problem));
    }
    let (row_bytes, mut bytes, first_row) = (width * number(format).size, Vec::new(), sink.rows);
    sink.shape(input.head.size.map_or(0, |size| (size / (4 + row_bytes as u64)) as usize), width, false)?;
    let cut_short = |error| problem.as_ref().map_or(error, super::malformed);
    while !sink.is_full() && !input.reader.fill_buf()?.is_empty() {
        let row = sink.rows - first_row;
        input.read_row(row, 4, &mut bytes).map_err(cut_short)?;
        let found = i32::from_le_bytes(bytes.as_chunks().0[0]);
        if found as u32 as usize != width {
            return Err(input.head.mismatch(format!("row {row}: expected {width} dimensions, found {found}")));
        }
        input.read_row(row, row_bytes, &mut bytes).map_err(cut_short)?;
        number(format).feed(&bytes, sink)?;
    }
    Ok(())
}
