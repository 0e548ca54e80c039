//! Arrow's batches of rows as a table. Arrow files and Parquet files are both read through this.

use super::columns::{BYTES_A_NUMBER, Choice, Column, Kind, SNIFFED_ROWS};
use super::input::as_text;
use super::sink::Sink;
use super::text::cell;
use super::{Dtype, encoded};
use crate::error::Result;
use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, RecordBatch, downcast_integer_array};
use arrow_schema::DataType::{self, *};

/// A column, or a member of a column of records.
struct Leaf {
    name: String,
    /// The column's position in a batch.
    root: usize,
    /// The member to take of each record on the way down.
    members: Vec<usize>,
    value_type: DataType,
}

pub(super) struct Batches {
    leaves: Vec<Leaf>,
    choice: Choice,
}

impl Batches {
    /// Chooses the columns by the `first` batch. `pandas` is what that library adds to a schema.
    pub fn new(first: &RecordBatch, pandas: Option<&String>, splits_records: bool, sink: &mut Sink) -> Result<Self> {
        let mut leaves = Vec::new();
        for (root, field) in first.schema_ref().fields().iter().enumerate() {
            let (name, value_type) = (field.name().clone(), field.data_type().clone());
            Leaf { name, root, members: Vec::new(), value_type }.split(splits_records, &mut leaves);
        }
        let pandas = pandas.and_then(|text| serde_json::from_str::<serde_json::Value>(text).ok()).unwrap_or_default();
        let (is_chosen, dtype) = (!sink.selection.columns.is_empty(), sink.reader.dtype);
        let is_index = |name: &str| pandas["index_columns"].as_array().is_some_and(|all| all.contains(&name.into()));
        // Beside a plain list of floats, lists of integers within records are offsets or tags.
        let mut plain_floats = leaves.iter().filter(|leaf| leaf.members.is_empty() && leaf.value_type.is_floating());
        let has_plain_list = plain_floats.any(|leaf| matches!(leaf.kind(first, dtype, false).0, Kind::Lists { .. }));
        let describe = |reads_blobs: bool| {
            Vec::from_iter(leaves.iter().map(|leaf| {
                let is_tag = has_plain_list && !leaf.members.is_empty() && !leaf.value_type.is_floating();
                let is_read = is_chosen || !(is_tag || is_index(&leaf.name));
                let (kind, unread_bytes) =
                    if is_read { leaf.kind(first, dtype, reads_blobs) } else { (Kind::Other, 0) };
                Column { name: Some(leaf.name.clone()), kind, unread_bytes }
            }))
        };
        // Unasked, a blob is taken for the vector only where nothing else could be it.
        let plain = describe(false);
        let reals = plain.iter().filter(|column| matches!(column.kind, Kind::Reals { .. })).count();
        let has_vector = reals > 1 || plain.iter().any(|column| matches!(column.kind, Kind::Lists { .. }));
        let columns = if has_vector && !is_chosen && dtype.is_none() { plain } else { describe(true) };
        Ok(Self { choice: Choice::new(columns, sink)?, leaves })
    }

    /// The positions of the columns that are needed. Later batches must have just those.
    #[cfg(feature = "parquet")]
    pub fn narrow(&mut self) -> Vec<usize> {
        let needed = self.choice.vector.iter().chain(&self.choice.key).map(|&at| self.leaves[at].root);
        let roots = Vec::from_iter(std::collections::BTreeSet::from_iter(needed));
        self.leaves.iter_mut().for_each(|leaf| leaf.root = roots.partition_point(|&root| root < leaf.root));
        roots
    }

    pub fn read(&self, batch: &RecordBatch, sink: &mut Sink) -> Result<()> {
        let are_integers = self.choice.vector.iter().all(|&at| self.leaves[at].value_type.is_integer());
        let mut values = Vec::new();
        for row in 0..sink.wanted(batch.num_rows()) {
            let push = |at: usize, out: &mut _| {
                let pushed = self.leaves[at].cell(batch, row).and_then(|it| push_numbers(it, sink.reader.dtype, out));
                pushed.ok_or_else(|| "has a null, a word or several vectors".into())
            };
            self.choice.gather(&mut values, push).map_err(|problem| sink.fault(problem))?;
            if let Some(leaf) = self.choice.key.map(|at| &self.leaves[at]) {
                const PROBLEM: &str = "its key is missing, or is not text, an integer, a date or a UUID";
                let key = leaf.cell(batch, row).and_then(|(array, row, _)| key(array, row));
                sink.key(&key.ok_or_else(|| sink.fault(PROBLEM))?)?;
            }
            sink.wide_row(&values, are_integers)?;
        }
        Ok(())
    }
}

/// An array, a row of it that is not null, and the members that are still to be taken.
type Cell<'a> = (&'a dyn Array, usize, &'a [usize]);

impl Leaf {
    /// A map becomes two leaves that cannot be read, so that positions count as Parquet's do.
    fn split(self, splits_records: bool, leaves: &mut Vec<Self>) {
        match self.value_type.clone() {
            List(item) | LargeList(item) | FixedSizeList(item, _) => {
                Self { value_type: item.data_type().clone(), ..self }.split(splits_records, leaves)
            }
            Map(pair, _) if splits_records => Self { value_type: pair.data_type().clone(), ..self }.split(true, leaves),
            Dictionary(_, values) => Self { value_type: *values, ..self }.split(splits_records, leaves),
            Struct(fields) if splits_records => fields.iter().enumerate().for_each(|(at, field)| {
                let (name, members) = (format!("{}.{}", self.name, field.name()), [&self.members[..], &[at]].concat());
                Self { name, root: self.root, members, value_type: field.data_type().clone() }.split(true, leaves)
            }),
            _ => leaves.push(self),
        }
    }

    fn cell<'a>(&'a self, batch: &'a RecordBatch, row: usize) -> Option<Cell<'a>> {
        descend((batch.column(self.root), row, &self.members))
    }

    /// What its first rows hold, and the least bytes in a cell if they are not read as numbers.
    fn kind(&self, batch: &RecordBatch, dtype: Option<Dtype>, reads_blobs: bool) -> (Kind, usize) {
        let cells = Vec::from_iter((0..batch.num_rows().min(SNIFFED_ROWS)).filter_map(|row| self.cell(batch, row)));
        let (is_numeric, is_boolean) = (self.value_type.is_numeric(), self.value_type == Boolean);
        let numbers = cells.iter().map(|&(array, row, _)| number(array, row));
        let blobs = Vec::from_iter(cells.iter().filter_map(|&(array, row, _)| bytes(array, row)));
        let texts = Vec::from_iter(blobs.iter().filter_map(|blob| str::from_utf8(blob).ok()));
        let raw = || encoded::kind(&blobs, dtype).filter(|_| reads_blobs && !self.value_type.is_string());
        let counts_rows = self.root == 0 && cells.len() > 2 && cell::counts_up(numbers);
        match cells.first().map(|(array, ..)| array.data_type()) {
            Some(Map(..) | Struct(_) | ListView(_) | LargeListView(_) | RunEndEncoded(..)) => (Kind::Other, usize::MAX),
            Some(List(_) | LargeList(_) | FixedSizeList(..)) if is_numeric || is_boolean => {
                let (mut values, mut lengths, mut nested) = (Vec::new(), Vec::new(), Vec::new());
                for &cell @ (array, row, members) in &cells {
                    values.clear();
                    lengths.extend(push_numbers(cell, dtype, &mut values).map(|()| values.len()));
                    let several = list(array, row).filter(|items| items.len() > 1);
                    nested.extend(several.and_then(|items| Some(items.len() * inner_length(&items, members)?)));
                }
                let size = if self.value_type.is_floating() { BYTES_A_NUMBER } else { 0 };
                nested.iter().min().map_or((Kind::lists(&lengths, is_boolean), 0), |least| (Kind::Nested, size * least))
            }
            _ if self.value_type.is_integer() => (Kind::Integers { counts_rows, is_zero: false }, 0),
            _ if is_numeric => (Kind::Reals { has_fractions: true }, 0),
            _ if is_boolean => (Kind::Booleans, 0),
            _ => match cell::lists(&texts, dtype).or_else(raw) {
                Some(lists) => (lists, 0),
                None if texts.len() == blobs.len() => (Kind::Other, cell::unread_bytes(&texts)),
                None => (Kind::Other, blobs.iter().map(|blob| blob.len()).min().unwrap_or(0)),
            },
        }
    }
}

/// Goes down through records and dictionaries, as far as a value or a list.
fn descend((array, row, members): Cell) -> Option<Cell> {
    match (array.as_struct_opt(), members, array.as_any_dictionary_opt()) {
        _ if array.is_null(row) => None,
        (Some(records), [member, members @ ..], _) => descend((records.column(*member), row, members)),
        (_, _, Some(coded)) => descend((coded.values(), integer(coded.keys(), row)? as usize, members)),
        _ => Some((array, row, members)),
    }
}

fn list(array: &dyn Array, row: usize) -> Option<ArrayRef> {
    (array.as_list_opt::<i32>().map(|lists| lists.value(row)))
        .or_else(|| Some(array.as_list_opt::<i64>()?.value(row)))
        .or_else(|| Some(array.as_fixed_size_list_opt()?.value(row)))
}

/// That of the first item, if it is a list.
fn inner_length(items: &dyn Array, members: &[usize]) -> Option<usize> {
    descend((items, 0, members)).and_then(|(array, row, _)| Some(list(array, row)?.len()))
}

fn push_numbers((array, row, members): Cell, dtype: Option<Dtype>, out: &mut Vec<f64>) -> Option<()> {
    let Some(items) = list(array, row) else {
        let Some(bytes) = bytes(array, row) else { return number(array, row).map(|number| out.push(number)) };
        return match str::from_utf8(bytes) {
            // Old Parquet files do not mark their text as such.
            Ok(text) if array.data_type().is_string() || cell::count_numbers(text) > 0 => {
                cell::push_list(text, dtype, out)
            }
            _ => encoded::push(bytes, dtype, out),
        };
    };
    match items.as_primitive_opt::<Float32Type>() {
        Some(floats) => (floats.null_count() == 0).then(|| out.extend(floats.values().iter().map(|&x| f64::from(x)))),
        // Only a batch of one may be a list of lists.
        None if items.len() > 1 && inner_length(&items, members).is_some() => None,
        None => (0..items.len()).try_for_each(|at| push_numbers(descend((&items, at, members))?, dtype, out)),
    }
}

fn bytes(array: &dyn Array, row: usize) -> Option<&[u8]> {
    Some(match array.data_type() {
        Utf8 => array.as_string::<i32>().value(row).as_bytes(),
        LargeUtf8 => array.as_string::<i64>().value(row).as_bytes(),
        Utf8View => array.as_string_view().value(row).as_bytes(),
        Binary => array.as_binary::<i32>().value(row),
        LargeBinary => array.as_binary::<i64>().value(row),
        BinaryView => array.as_binary_view().value(row),
        _ => array.as_fixed_size_binary_opt()?.value(row),
    })
}

/// For a decimal, its digits.
fn integer(array: &dyn Array, row: usize) -> Option<i128> {
    downcast_integer_array!(
        array => Some(array.value(row).into()),
        Decimal32(..) => Some(array.as_primitive::<Decimal32Type>().value(row).into()),
        Decimal64(..) => Some(array.as_primitive::<Decimal64Type>().value(row).into()),
        Decimal128(..) => Some(array.as_primitive::<Decimal128Type>().value(row)),
        _ => array.as_primitive_opt::<Decimal256Type>()?.value(row).to_i128(),
    )
}

fn decimal_places(array: &dyn Array) -> i8 {
    match array.data_type() {
        Decimal32(_, places) | Decimal64(_, places) | Decimal128(_, places) | Decimal256(_, places) => *places,
        _ => 0,
    }
}

fn number(array: &dyn Array, row: usize) -> Option<f64> {
    Some(match array.data_type() {
        Float16 => array.as_primitive::<Float16Type>().value(row).into(),
        Float32 => array.as_primitive::<Float32Type>().value(row).into(),
        Float64 => array.as_primitive::<Float64Type>().value(row),
        Boolean => array.as_boolean().value(row).into(),
        _ => integer(array, row)? as f64 / 10f64.powi(decimal_places(array).into()),
    })
}

fn key(array: &dyn Array, row: usize) -> Option<String> {
    let hex = |(at, byte): (usize, &u8)| format!("{}{byte:02x}", if [4, 6, 8, 10].contains(&at) { "-" } else { "" });
    match array.data_type() {
        Date32 => Some(array.as_primitive::<Date32Type>().value_as_date(row)?.to_string()),
        Date64 => Some(array.as_primitive::<Date64Type>().value_as_date(row)?.to_string()),
        FixedSizeBinary(16) => Some(bytes(array, row)?.iter().enumerate().map(hex).collect()),
        _ if decimal_places(array) != 0 => None,
        _ => bytes(array, row).map(as_text).or_else(|| Some(integer(array, row)?.to_string())),
    }
}

/// The parsers panic on some damaged files.
pub(super) fn catching_panics(format: &str, read: impl FnOnce() -> Result<()>) -> Result<()> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(read))
        .unwrap_or_else(|_| Err(super::malformed(format!("cannot read it as {format}: it is damaged"))))
}
