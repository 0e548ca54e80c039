//! Parquet, read a batch of rows at a time from only the columns that are needed.

use super::columns::{Choice, Column, Kind, title};
use super::input::check_expansion;
use super::malformed;
use super::sink::Sink;
use crate::error::{Error, Result};
use half::f16;
use parquet::basic::{ConvertedType, LogicalType, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;
use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};

const BATCH_ROWS: usize = 64;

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

    let column = |(at, leaf): (usize, &std::sync::Arc<ColumnDescriptor>)| {
        Ok(Column { name: Some(name(leaf)), kind: kind(&file, at, leaf)? })
    };
    let columns = leaves.iter().enumerate().map(column).collect::<Result<Vec<_>>>()?;
    let (choice, mut values) = (Choice::new(&columns, 0, sink)?, Vec::new());
    if let Some(&at) = choice.vector.iter().find(|&&at| columns[at].kind == Kind::Other) {
        return Err(malformed(format!("{} holds no numbers", title(&columns, at))));
    }
    let are_integers = choice.vector.iter().all(|&at| matches!(leaves[at].physical_type(), Type::INT32 | Type::INT64));
    for (number, group) in groups.iter().enumerate() {
        let open = |at: usize| Cursor::new(&file, number, at);
        let mut cursors = choice.vector.iter().map(|&at| open(at)).collect::<Result<Vec<_>>>()?;
        let (mut keys, mut left) = (choice.key.map(open).transpose()?, sink.wanted(group.num_rows() as usize));
        while left > 0 {
            let count = left.min(BATCH_ROWS);
            let cells = cursors.iter_mut().map(|cursor| cursor.numbers(count)).collect::<Result<Vec<_>>>()?;
            let keys = keys.as_mut().map(|cursor| cursor.texts(count)).transpose()?;
            for row in 0..count {
                values.clear();
                for (cells, &at) in cells.iter().zip(&choice.vector) {
                    let missing = || Error::row(sink.rows(), format!("{} is empty or has a null", title(&columns, at)));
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

/// Without the levels that the format puts inside a list.
fn name(leaf: &ColumnDescriptor) -> String {
    let path = leaf.path().parts();
    let list_levels = if path.len() > 2 && ["list", "bag"].contains(&&*path[path.len() - 2]) {
        2
    } else {
        usize::from(leaf.max_rep_level() > 0 && path.len() > 1)
    };
    path[..path.len() - list_levels].join(".")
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

fn kind(file: &impl FileReader, at: usize, leaf: &ColumnDescriptor) -> Result<Kind> {
    let single = match leaf.physical_type() {
        Type::BOOLEAN => Kind::Booleans,
        Type::FLOAT | Type::DOUBLE => Kind::Reals { has_fractions: true },
        _ if leaf.logical_type_ref() == Some(&LogicalType::Float16) => Kind::Reals { has_fractions: true },
        _ if is_plain_integer(leaf) => Kind::Integers { counts_rows: false, is_zero: false },
        _ => return Ok(Kind::Other),
    };
    let groups = file.metadata().row_groups();
    Ok(match (leaf.max_rep_level(), groups.iter().position(|group| group.num_rows() > 0)) {
        (0, _) => single,
        (1, Some(group)) => {
            let cells = Cursor::new(file, group, at)?.numbers(BATCH_ROWS.min(groups[group].num_rows() as usize))?;
            Kind::lists(&Vec::from_iter(cells.iter().flatten().map(Vec::len)), single == Kind::Booleans)
        }
        _ => Kind::Other,
    })
}

/// One column of one row group.
struct Cursor<'a> {
    reader: ColumnReader,
    leaf: &'a ColumnDescriptor,
}

impl<'a> Cursor<'a> {
    fn new(file: &'a impl FileReader, group: usize, at: usize) -> Result<Self> {
        let reader = file.get_row_group(group).and_then(|group| group.get_column_reader(at)).map_err(damaged)?;
        Ok(Self { reader, leaf: &file.metadata().file_metadata().schema_descr().columns()[at] })
    }

    fn numbers(&mut self, count: usize) -> Result<Vec<Cell<f64>>> {
        let leaf = self.leaf;
        let half = |bytes: &[u8]| bytes.first_chunk().map_or(f64::NAN, |&bytes| f16::from_le_bytes(bytes).into());
        match &mut self.reader {
            ColumnReader::BoolColumnReader(reader) => cells(reader, leaf, count, |&value| value.into()),
            ColumnReader::FloatColumnReader(reader) => cells(reader, leaf, count, |&value| value.into()),
            ColumnReader::DoubleColumnReader(reader) => cells(reader, leaf, count, |&value| value),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                cells(reader, leaf, count, |value| half(value.data()))
            }
            _ => self.integers(count, |value| value as f64),
        }
    }

    fn texts(&mut self, count: usize) -> Result<Vec<Cell<String>>> {
        match &mut self.reader {
            _ if self.leaf.max_rep_level() > 0 => Err(malformed("a column of lists cannot be the key")),
            ColumnReader::ByteArrayColumnReader(reader) => {
                cells(reader, self.leaf, count, |value| String::from_utf8_lossy(value.data()).into())
            }
            _ => self.integers(count, |value| value.to_string()),
        }
    }

    fn integers<T>(&mut self, count: usize, convert: fn(i128) -> T) -> Result<Vec<Cell<T>>> {
        let (leaf, is_unsigned) = (self.leaf, is_unsigned(self.leaf));
        match &mut self.reader {
            ColumnReader::Int32ColumnReader(reader) => cells(reader, leaf, count, |&value| {
                convert(if is_unsigned { (value as u32).into() } else { value.into() })
            }),
            ColumnReader::Int64ColumnReader(reader) => cells(reader, leaf, count, |&value| {
                convert(if is_unsigned { (value as u64).into() } else { value.into() })
            }),
            _ => Err(malformed("a key must be text or an integer")),
        }
    }
}

/// The next `count` rows. A repetition level of 0 starts a row, and a definition level below the highest is a null.
fn cells<D: DataType, T>(
    reader: &mut ColumnReaderImpl<D>,
    leaf: &ColumnDescriptor,
    count: usize,
    convert: impl Fn(&D::T) -> T,
) -> Result<Vec<Cell<T>>> {
    let (mut definitions, mut repetitions, mut values) = (Vec::new(), Vec::new(), Vec::new());
    let (_, _, levels) =
        reader.read_records(count, Some(&mut definitions), Some(&mut repetitions), &mut values).map_err(damaged)?;
    let (mut cells, mut values) = (Vec::<Cell<T>>::new(), values.iter().map(convert));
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
