//! Arrow's stream and file forms, read a batch at a time.

use super::columns::{Choice, Column, Kind, title};
use super::input::Input;
use super::malformed;
use super::sink::Sink;
use super::text::cell;
use crate::error::{Error, Result};
use arrow_array::cast::AsArray;
use arrow_array::types::{Float16Type, Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef, RecordBatch, downcast_integer_array};
use arrow_buffer::Buffer;
use arrow_ipc::reader::StreamDecoder;
use std::io::{BufRead, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

const SNIFFED_ROWS: usize = 64;
/// The file form is the stream between this mark and a footer.
const FILE_MARK: &[u8] = b"ARROW1\0\0";

pub(super) fn read(input: Input, sink: &mut Sink) -> Result<()> {
    // The parser panics on some damaged files.
    catch_unwind(AssertUnwindSafe(|| read_batches(input, sink))).unwrap_or_else(|_| Err(damaged("it is damaged")))
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    malformed(format!("cannot read it as Arrow: {cause}"))
}

fn read_batches(mut input: Input, sink: &mut Sink) -> Result<()> {
    let is_file = input.head.bytes.starts_with(FILE_MARK);
    let (mut decoder, mut chosen) = (StreamDecoder::new(), None);
    if is_file {
        input.read_row(0, FILE_MARK.len(), &mut Vec::new())?;
    }
    // This decoder's memory grows only as bytes really arrive.
    while !sink.is_full() && !input.is_at_end()? {
        let mut bytes = Buffer::from(input.reader.fill_buf()?);
        input.reader.consume(bytes.len());
        while !bytes.is_empty() {
            let batch = match decoder.decode(&mut bytes) {
                Err(_) if is_file && decoder.finish().is_ok() && is_footer(&bytes, &mut input)? => return Ok(()),
                batch => batch.map_err(damaged)?,
            };
            let Some(batch) = batch.filter(|batch| batch.num_rows() > 0) else { continue };
            if chosen.is_none() {
                let fields = batch.schema_ref().fields().iter().zip(batch.columns());
                let columns = Vec::from_iter(fields.map(|(field, array)| column(field.name(), array)));
                chosen = Some((Choice::new(&columns, 0, sink)?, columns));
            }
            chosen.iter().try_for_each(|(choice, columns)| read_rows(&batch, choice, columns, sink))?;
        }
    }
    if sink.is_full() { Ok(()) } else { decoder.finish().map_err(damaged) }
}

/// Whether all that is left is a footer, its length, and the file's mark.
fn is_footer(unread: &[u8], input: &mut Input) -> Result<bool> {
    let mut rest = unread.to_vec();
    input.reader.by_ref().take(crate::limits::MAX_RECORD_BYTES as u64).read_to_end(&mut rest)?;
    let footer = rest.strip_suffix(b"ARROW1").and_then(|rest| rest.split_last_chunk());
    Ok(footer.is_some_and(|(footer, &length)| footer.len() == u32::from_le_bytes(length) as usize))
}

fn read_rows(batch: &RecordBatch, choice: &Choice, columns: &[Column], sink: &mut Sink) -> Result<()> {
    let mut values = Vec::new();
    for row in 0..sink.wanted(batch.num_rows()) {
        values.clear();
        for &at in &choice.vector {
            let problem = || Error::row(sink.rows(), format!("{} is not all numbers", title(columns, at)));
            push_numbers(batch.column(at), row, &mut values).ok_or_else(problem)?;
        }
        if let Some(array) = choice.key.map(|at| batch.column(at)) {
            let key = text(array, row).map(String::from).or_else(|| Some(integer(array, row)?.to_string()));
            sink.key(&key.ok_or_else(|| Error::row(sink.rows(), "its key is neither text nor an integer"))?)?;
        }
        sink.wide_row(&values, false)?;
    }
    Ok(())
}

fn column(name: &str, array: &dyn Array) -> Column {
    let rows = (0..array.len().min(SNIFFED_ROWS)).filter(|&row| array.is_valid(row));
    let texts = Vec::from_iter(rows.clone().filter_map(|row| text(array, row)));
    let length = |row| {
        let mut values = Vec::new();
        push_numbers(array, row, &mut values).map(|()| values.len())
    };
    let (lengths, first_list) =
        (Vec::from_iter(rows.clone().filter_map(length)), rows.clone().find_map(|row| list(array, row)));
    let (kind, unread_bytes) = match first_list {
        _ if !texts.is_empty() => {
            cell::lists(&texts).map_or((Kind::Other, cell::unread_bytes(&texts)), |lists| (lists, 0))
        }
        Some(items) if lengths.iter().any(|&len| len > 0) => {
            (Kind::lists(&lengths, items.as_boolean_opt().is_some()), 0)
        }
        _ if array.data_type().is_floating() => (Kind::Reals { has_fractions: true }, 0),
        _ if array.data_type().is_integer() => (Kind::Integers { counts_rows: false, is_zero: false }, 0),
        _ if array.as_boolean_opt().is_some() => (Kind::Booleans, 0),
        _ if array.data_type().is_primitive() || rows.count() == 0 => (Kind::Other, 0),
        // Blobs, records and deeper lists are not measured.
        _ => (Kind::Other, usize::MAX),
    };
    Column { name: Some(name.into()), kind, unread_bytes }
}

fn list(array: &dyn Array, row: usize) -> Option<ArrayRef> {
    let plain = array.as_list_opt::<i32>().map(|lists| lists.value(row));
    plain
        .or_else(|| Some(array.as_list_opt::<i64>()?.value(row)))
        .or_else(|| Some(array.as_fixed_size_list_opt()?.value(row)))
}

fn text(array: &dyn Array, row: usize) -> Option<&str> {
    let plain = array.as_string_opt::<i32>().map(|texts| texts.value(row));
    let any = plain
        .or_else(|| Some(array.as_string_opt::<i64>()?.value(row)))
        .or_else(|| Some(array.as_string_view_opt()?.value(row)));
    any.filter(|_| array.is_valid(row))
}

fn integer(array: &dyn Array, row: usize) -> Option<i128> {
    downcast_integer_array!(array => array.is_valid(row).then(|| array.value(row).into()), _ => None)
}

fn push_numbers(array: &dyn Array, row: usize, out: &mut Vec<f64>) -> Option<()> {
    if array.is_null(row) {
        return None;
    } else if let Some(items) = list(array, row) {
        // Only a batch of one may be a list of lists.
        let is_flat = items.len() == 1 || items.data_type().is_numeric() || items.as_boolean_opt().is_some();
        return (0..items.len()).try_for_each(|at| is_flat.then(|| push_numbers(&items, at, out))?);
    }
    let number = (array.as_primitive_opt::<Float32Type>().map(|array| array.value(row).into()))
        .or_else(|| Some(array.as_primitive_opt::<Float64Type>()?.value(row)))
        .or_else(|| Some(array.as_primitive_opt::<Float16Type>()?.value(row).into()))
        .or_else(|| Some(array.as_boolean_opt()?.value(row).into()))
        .or_else(|| Some(integer(array, row)? as f64));
    number.map(|number| out.push(number)).or_else(|| cell::push_list(text(array, row)?, out))
}
