//! Parquet, read a batch of rows at a time from only the columns that are needed.

use super::columns::{BYTES_A_NUMBER, Choice, Column, Kind, title};
use super::input::{as_text, check_expansion};
use super::malformed;
use super::sink::Sink;
use super::text::cell;
use crate::error::{Error, Result};
use half::f16;
use parquet::basic::{ConvertedType, LogicalType, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::file::metadata::FileMetaData;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;
use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};

const BATCH_ROWS: usize = 64;
const NO_KEY: &str = "a key must be text, an integer, a date or a UUID";

/// A row's values in one column, or nothing if it or any of them is null.
type Cell<T> = Option<Vec<T>>;

pub(super) fn read(file: File, sink: &mut Sink) -> Result<()> {
    // The parser panics on some damaged files.
    catch_unwind(AssertUnwindSafe(|| read_rows(file, sink))).unwrap_or_else(|_| Err(damaged("it is damaged")))
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    malformed(format!("cannot read it as Parquet: {cause}"))
}

fn read_rows(file: File, sink: &mut Sink) -> Result<()> {
    let (size, file) = (file.metadata()?.len(), SerializedFileReader::new(file).map_err(damaged)?);
    let (groups, leaves) = (file.metadata().row_groups(), file.metadata().file_metadata().schema_descr().columns());
    let chunks = groups.iter().flat_map(|group| group.columns());
    let unpacked = chunks.map(|chunk| chunk.uncompressed_size().max(chunk.num_values()) as u64);
    check_expansion(size, unpacked.fold(0, u64::saturating_add))?;

    let Some(first) = groups.iter().position(|group| group.num_rows() > 0) else { return Ok(()) };
    let sniffed = BATCH_ROWS.min(groups[first].num_rows() as usize);
    let mut columns =
        (0..leaves.len()).map(|at| Cursor::new(&file, first, at)?.column(sniffed)).collect::<Result<Vec<_>>>()?;
    let index = pandas_index(file.metadata().file_metadata()).filter(|_| sink.selection.columns.is_empty());
    for column in &mut columns {
        if index.iter().flatten().any(|name| name.as_str() == column.name.as_deref()) {
            (column.kind, column.unread_bytes) = (Kind::Other, 0);
        }
    }
    let (choice, mut values) = (Choice::new(&columns, 0, sink)?, Vec::new());
    if let Some(&at) = choice.vector.iter().find(|&&at| matches!(columns[at].kind, Kind::Other | Kind::Nested)) {
        return Err(malformed(format!("{} holds no numbers", title(&columns, at))));
    }
    let are_integers = choice.vector.iter().all(|&at| is_plain_integer(&leaves[at]));
    for (number, group) in groups.iter().enumerate() {
        let open = |at: usize| Cursor::new(&file, number, at);
        let mut cursors = choice.vector.iter().map(|&at| open(at)).collect::<Result<Vec<_>>>()?;
        let (mut keys, mut left) = (choice.key.map(open).transpose()?, sink.wanted(group.num_rows() as usize));
        while left > 0 {
            let count = left.min(BATCH_ROWS);
            let cells = cursors.iter_mut().map(|cursor| cursor.numbers(count)).collect::<Result<Vec<_>>>()?;
            if cursors.iter().any(|cursor| cursor.has_met_nesting) {
                return Err(Error::row(sink.rows(), "it or a row soon after it holds several vectors"));
            }
            let keys = keys.as_mut().map(|cursor| cursor.keys(count)).transpose()?;
            for row in 0..count {
                values.clear();
                for (cells, &at) in cells.iter().zip(&choice.vector) {
                    let missing =
                        || Error::row(sink.rows(), format!("{} is empty or has a null or a word", title(&columns, at)));
                    values.extend(cells[row].as_ref().ok_or_else(missing)?);
                }
                keys.iter().try_for_each(|keys| sink.key(keys[row].as_ref().map_or("", |key| &key[0])))?;
                sink.wide_row(&values, are_integers)?;
            }
            left -= count;
        }
    }
    Ok(())
}

/// The names of the columns that pandas wrote for a frame's index.
fn pandas_index(metadata: &FileMetaData) -> Option<Vec<serde_json::Value>> {
    let text = metadata.key_value_metadata()?.iter().find(|pair| pair.key == "pandas")?.value.as_ref()?;
    serde_json::from_str::<serde_json::Value>(text).ok()?["index_columns"].as_array().cloned()
}

/// Without the levels that the format puts inside a list.
fn name(leaf: &ColumnDescriptor) -> String {
    let mut path = leaf.path().parts();
    while let [outer @ .., level, _] = path
        && !outer.is_empty()
        && ["list", "bag"].contains(&level.as_str())
    {
        path = outer;
    }
    let is_old_list = path.len() == leaf.path().parts().len() && leaf.max_rep_level() > 0 && path.len() > 1;
    path[..path.len() - usize::from(is_old_list)].join(".")
}

fn is_unsigned(leaf: &ColumnDescriptor) -> bool {
    use ConvertedType::{UINT_8, UINT_16, UINT_32, UINT_64};
    matches!(leaf.converted_type(), UINT_8 | UINT_16 | UINT_32 | UINT_64)
}

fn is_plain_integer(leaf: &ColumnDescriptor) -> bool {
    use ConvertedType::{INT_8, INT_16, INT_32, INT_64, NONE};
    let is_plain = leaf.converted_type() == NONE && leaf.logical_type_ref().is_none();
    matches!(leaf.physical_type(), Type::INT32 | Type::INT64)
        && (is_plain || is_unsigned(leaf) || matches!(leaf.converted_type(), INT_8 | INT_16 | INT_32 | INT_64))
}

/// As `2024-01-31`, from days since 1970.
fn date(days: i32) -> String {
    // Years start in March here, so that a leap day ends one. The calendar repeats after 146,097 days.
    let since_year_0 = i64::from(days) + 719_468;
    let (cycle, day) = (since_year_0.div_euclid(146_097), since_year_0.rem_euclid(146_097));
    let year = (day - day / 1460 + day / 36_524 - day / 146_096) / 365;
    let day = day - (365 * year + year / 4 - year / 100);
    let month = (5 * day + 2) / 153;
    format!("{:04}-{:02}-{:02}", 400 * cycle + year + month / 10, (month + 2) % 12 + 1, day - (153 * month + 2) / 5 + 1)
}

fn uuid(bytes: &[u8]) -> String {
    let digits = |(at, byte): (usize, &u8)| format!("{}{byte:02x}", if [4, 6, 8, 10].contains(&at) { "-" } else { "" });
    bytes.iter().enumerate().map(digits).collect()
}

/// The digits of a decimal, highest byte first.
fn signed(bytes: &[u8]) -> f64 {
    let [first, rest @ ..] = bytes else { return f64::NAN };
    rest.iter().fold(i128::from(*first as i8), |value, &byte| value.saturating_mul(256).saturating_add(byte.into()))
        as f64
}

/// One column of one row group.
struct Cursor<'a> {
    reader: ColumnReader,
    leaf: &'a ColumnDescriptor,
    /// Whether a row has had several inner lists.
    has_met_nesting: bool,
}

impl<'a> Cursor<'a> {
    fn new(file: &'a impl FileReader, group: usize, at: usize) -> Result<Self> {
        let reader = file.get_row_group(group).and_then(|group| group.get_column_reader(at)).map_err(damaged)?;
        Ok(Self { reader, leaf: &file.metadata().file_metadata().schema_descr().columns()[at], has_met_nesting: false })
    }

    /// What the first `count` rows hold.
    fn column(mut self, count: usize) -> Result<Column> {
        let (leaf, reals) = (self.leaf, Kind::Reals { has_fractions: true });
        let column = |kind, unread_bytes| Ok(Column { name: Some(name(leaf)), kind, unread_bytes });
        let is_in_map =
            leaf.path().parts().iter().rev().nth(1).is_some_and(|level| ["key_value", "map"].contains(&&**level));
        let single = match (leaf.physical_type(), leaf.logical_type_ref()) {
            _ if is_in_map && leaf.max_rep_level() > 0 => return column(Kind::Other, usize::MAX),
            (Type::BOOLEAN, _) => Kind::Booleans,
            (Type::FLOAT | Type::DOUBLE, _) | (_, Some(LogicalType::Float16)) => reals,
            _ if leaf.converted_type() == ConvertedType::DECIMAL => reals,
            _ if is_plain_integer(leaf) => Kind::Integers { counts_rows: false, is_zero: false },
            (Type::FIXED_LEN_BYTE_ARRAY, _) => return column(Kind::Other, leaf.type_length() as usize),
            (Type::BYTE_ARRAY, _) if leaf.max_rep_level() == 0 => {
                let cells = self.keys(count)?;
                let texts = Vec::from_iter(cells.iter().flatten().flatten().map(String::as_str));
                return cell::lists(&texts)
                    .map_or_else(|| column(Kind::Other, cell::unread_bytes(&texts)), |lists| column(lists, 0));
            }
            _ => return column(Kind::Other, 0),
        };
        if leaf.max_rep_level() == 0 {
            return column(single, 0);
        }
        let lengths = Vec::from_iter(self.numbers(count)?.iter().flatten().map(Vec::len));
        if self.has_met_nesting {
            return column(
                Kind::Nested,
                BYTES_A_NUMBER * lengths.into_iter().min().filter(|_| single == reals).unwrap_or(0),
            );
        }
        column(Kind::lists(&lengths, single == Kind::Booleans), 0)
    }

    fn numbers(&mut self, count: usize) -> Result<Vec<Cell<f64>>> {
        let is_decimal = self.leaf.converted_type() == ConvertedType::DECIMAL;
        let unit = if is_decimal { 10f64.powi(self.leaf.type_scale()) } else { 1.0 };
        let half = |bytes: &[u8]| bytes.first_chunk().map_or(f64::NAN, |&bytes| f16::from_le_bytes(bytes).into());
        let of_bytes = |bytes: &[u8]| if is_decimal { signed(bytes) / unit } else { half(bytes) };
        let rows = (self.leaf, count, &mut self.has_met_nesting);
        match &mut self.reader {
            ColumnReader::BoolColumnReader(reader) => cells(reader, rows, |&value| value.into()),
            ColumnReader::FloatColumnReader(reader) => cells(reader, rows, |&value| value.into()),
            ColumnReader::DoubleColumnReader(reader) => cells(reader, rows, |&value| value),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => cells(reader, rows, |value| of_bytes(value.data())),
            ColumnReader::ByteArrayColumnReader(reader) if is_decimal => {
                cells(reader, rows, |value| of_bytes(value.data()))
            }
            ColumnReader::ByteArrayColumnReader(_) => {
                let parse = |text: Cell<String>| {
                    let mut values = Vec::new();
                    cell::push_list(text?.first()?, &mut values).map(|()| values)
                };
                Ok(self.keys(count)?.into_iter().map(parse).collect())
            }
            _ => self.integers(count, |value| value as f64 / unit),
        }
    }

    fn keys(&mut self, count: usize) -> Result<Vec<Cell<String>>> {
        let (leaf, kind) = (self.leaf, self.leaf.converted_type());
        let rows = (leaf, count, &mut self.has_met_nesting);
        let whole = |value: i128| value.to_string();
        match &mut self.reader {
            _ if leaf.max_rep_level() > 0 => Err(malformed("a column of lists cannot be the key")),
            ColumnReader::ByteArrayColumnReader(reader) if kind != ConvertedType::DECIMAL => {
                cells(reader, rows, |value| as_text(value.data()))
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader)
                if leaf.logical_type_ref() == Some(&LogicalType::Uuid) =>
            {
                cells(reader, rows, |value| uuid(value.data()))
            }
            _ if kind == ConvertedType::DATE => self.integers(count, |days| date(days as i32)),
            _ if is_plain_integer(leaf) || (kind == ConvertedType::DECIMAL && leaf.type_scale() == 0) => {
                self.integers(count, whole)
            }
            _ => Err(malformed(NO_KEY)),
        }
    }

    fn integers<T>(&mut self, count: usize, convert: impl Fn(i128) -> T) -> Result<Vec<Cell<T>>> {
        let (rows, is_unsigned) = ((self.leaf, count, &mut self.has_met_nesting), is_unsigned(self.leaf));
        match &mut self.reader {
            ColumnReader::Int32ColumnReader(reader) => {
                cells(reader, rows, |&value| convert(if is_unsigned { (value as u32).into() } else { value.into() }))
            }
            ColumnReader::Int64ColumnReader(reader) => {
                cells(reader, rows, |&value| convert(if is_unsigned { (value as u64).into() } else { value.into() }))
            }
            _ => Err(malformed(NO_KEY)),
        }
    }
}

/// The next `count` rows. A repetition level of 0 starts a row, and a definition level below the highest is a null.
fn cells<D: DataType, T>(
    reader: &mut ColumnReaderImpl<D>,
    (leaf, count, has_met_nesting): (&ColumnDescriptor, usize, &mut bool),
    convert: impl Fn(&D::T) -> T,
) -> Result<Vec<Cell<T>>> {
    let (mut definitions, mut repetitions, mut values) = (Vec::new(), Vec::new(), Vec::new());
    let (_, _, levels) =
        reader.read_records(count, Some(&mut definitions), Some(&mut repetitions), &mut values).map_err(damaged)?;
    let (mut cells, mut values) = (Vec::<Cell<T>>::new(), values.iter().map(convert));
    *has_met_nesting |= repetitions.iter().any(|repetition| (1..leaf.max_rep_level()).contains(repetition));
    for level in 0..levels {
        if repetitions.get(level).is_none_or(|&repetition| repetition == 0) {
            cells.push(Some(Vec::new()));
        }
        let is_null = definitions.get(level).is_some_and(|&definition| definition < leaf.max_def_level());
        match cells.last_mut() {
            Some(cell) if is_null => *cell = None,
            Some(Some(cell)) => cell.extend(values.next()),
            _ => drop(values.next()),
        }
    }
    if cells.len() == count { Ok(cells) } else { Err(damaged("a column has fewer rows than it promises")) }
}
