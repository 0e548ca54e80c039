//! Where the readers put their rows, and what they have left out.

use super::input::NO_TEXT;
use super::selection::Role;
use super::{Reader, Selection, Table, listed};
use crate::error::{Error, Result, check_range};
use crate::index::Key;
use crate::kernel::Element;
use crate::limits::MAX_POINTS;
use crate::space::Vectors;

/// Rows of an unknown number gather in blocks of this size. One growing array would be held twice whenever it moved.
const BLOCK_BYTES: usize = 1 << 25;
const STREAMED_BYTES: usize = 1 << 22;

/// Takes each block as it fills, with its keys.
type Stream<'a> = &'a mut dyn FnMut(Table, usize) -> Result<()>;

#[derive(Default)]
pub(super) struct Sink<'a> {
    pub reader: Reader,
    pub selection: Selection,
    /// The rows, if they are true neighbours.
    pub ids: Vec<Vec<u32>>,
    blocks: Vec<Vectors>,
    /// Rows that the last block still has room for.
    room: usize,
    /// So far, in all files.
    pub rows: usize,
    /// Values in a row of the files.
    pub width: Option<usize>,
    is_packing: bool,
    keys: Vec<Key>,
    /// Of the last block. Long keys end a streamed one early.
    key_bytes: usize,
    /// The first file's columns, by name and for people.
    columns: Option<(Vec<Option<String>>, String)>,
    pub left_out: Vec<String>,
    stream: Option<Stream<'a>>,
    streamed: usize,
    promised: usize,
}

impl<'a> Sink<'a> {
    pub fn new(&reader: &Reader, selection: &Selection, stream: Option<Stream<'a>>) -> Self {
        Self { reader, selection: selection.clone(), stream, ..Self::default() }
    }

    pub fn holds_ids(&self) -> bool {
        self.selection.role == Role::Truth
    }

    /// An error about the row that comes next.
    pub fn fault(&self, problem: impl Into<String>) -> Error {
        Error::row(self.rows, problem)
    }

    /// How many of a file's `rows` are still wanted.
    pub fn wanted(&self, rows: usize) -> usize {
        self.reader.rows.map_or(rows, |most| rows.min(most - self.rows))
    }

    pub fn is_full(&self) -> bool {
        self.wanted(1) == 0
    }

    /// Comes before a file's rows. `rows` has been checked against the file's size, or is 0.
    pub fn shape(&mut self, rows: usize, width: usize, of_booleans: bool) -> Result<()> {
        let is_packing = of_booleans && self.reader.packs_booleans;
        match self.width {
            None => (self.width, self.is_packing) = (Some(width), is_packing),
            Some(had) => ensure!(had == width, "expected {had} dimensions, like the files before it, found {width}"),
        }
        ensure!(self.is_packing == is_packing, "some of the files hold booleans, and some numbers");
        if self.holds_ids() {
            return check_range("the number of ids in a row", width, 1..=MAX_POINTS);
        }
        self.promised = self.rows + self.wanted(rows);
        self.add_block(self.wanted(rows))
    }

    fn add_block(&mut self, mut rows: usize) -> Result<()> {
        let width = self.width.expect("the shape comes first");
        if let Some(take) = &mut self.stream {
            rows = rows.min(STREAMED_BYTES.div_ceil(size_of::<f32>() * width.max(1)));
            if let Some(vectors) = self.blocks.pop_if(|last| !last.is_empty()) {
                // The key of the next row may have come already.
                let keys = self.keys.drain(..vectors.len().min(self.keys.len())).collect();
                self.streamed += vectors.len();
                take(Table { vectors, keys, note: None }, if self.promised > self.rows { self.promised } else { 0 })?;
            }
        }
        let mut block = Vectors::new(if self.is_packing { width.div_ceil(8) } else { width })?;
        block.reserve(rows)?;
        self.blocks.pop_if(|last| last.is_empty());
        self.blocks.push(block);
        (self.room, self.key_bytes) = (rows, 0);
        Ok(())
    }

    /// Notes where a file's vectors come from. Every file must agree with the first.
    pub fn columns(&mut self, names: Vec<Option<String>>, description: String) -> Result<()> {
        let (first_names, first) = self.columns.get_or_insert_with(|| (names.clone(), description.clone()));
        let differ = |a: &String, b: &String| a != b && (names.len() > 1 || a.to_lowercase() != b.to_lowercase());
        let agree = !first_names.iter().zip(&names).any(|pair| matches!(pair, (Some(a), Some(b)) if differ(a, b)));
        ensure!(agree, "its columns, {description}, are not those of the first file, {first}, in order");
        Ok(())
    }

    /// Chooses among a file's arrays, and notes the others.
    pub fn array(&mut self, arrays: &[(String, Vec<u64>)]) -> Result<usize> {
        let chosen = self.selection.array(arrays)?;
        let title = |at: usize| format!("array {:?}", arrays[at].0);
        self.left_out.extend((0..arrays.len()).filter(|&at| at != chosen).map(title));
        self.columns(Vec::new(), title(chosen)).map(|()| chosen)
    }

    /// The key of the row that comes next.
    pub fn key(&mut self, key: &str) -> Result<()> {
        if key.is_empty() || key.contains(NO_TEXT) {
            return Err(self.fault("its key is missing, or is not UTF-8"));
        }
        self.keys.push(key.into());
        self.key_bytes += key.len();
        if self.stream.is_some() && self.key_bytes > STREAMED_BYTES {
            self.room = 0;
        }
        Ok(())
    }

    pub fn row<T: Element>(&mut self, values: &[T]) -> Result<()> {
        if self.holds_ids() {
            return self.wide_row(&Vec::from_iter(values.iter().map(|value| f64::from(value.widen()))), false);
        }
        let nonzero = || values.iter().map(|value| value.widen()).filter(|&value| value != 0.0);
        if self.rows == 0 && nonzero().count() > 0 && nonzero().all(f32::is_subnormal) {
            return Err(self.fault("its values are all below 1e-38; are they integers, as in ivecs or ibin?"));
        } else if let Some(width) = self.width.filter(|&width| width != values.len()) {
            return Err(self.fault(format!("expected {width} numbers, found {}", values.len())));
        } else if self.room == 0 {
            // Small files stay small.
            self.add_block(self.rows.clamp(1, BLOCK_BYTES.div_ceil(size_of::<f32>() * values.len())))?;
        }
        let block = self.blocks.last_mut().expect("the shape comes first");
        if self.is_packing {
            let bits = pack_bits(values).ok_or_else(|| Error::row(self.rows, "it has a number among its booleans"))?;
            block.push(&bits)?;
        } else {
            block.push(values)?;
        }
        self.room -= 1;
        self.rows += 1;
        Ok(())
    }

    /// `integers` says that the file's type is an integer type.
    pub fn wide_row(&mut self, values: &[f64], integers: bool) -> Result<()> {
        if self.holds_ids() {
            return self.id_row(values);
        }
        let floats: Vec<f32> = values.iter().map(|&value| value as f32).collect();
        let lost = |(&wide, &float): (&f64, &f32)| {
            if integers { f64::from(float) != wide } else { wide.is_finite() && float.is_infinite() }
        };
        match values.iter().zip(&floats).position(lost) {
            None => self.row(&floats),
            Some(at) => Err(self.fault(format!("column {at} is {:e}, which f32 cannot hold", values[at]))),
        }
    }

    fn id_row(&mut self, values: &[f64]) -> Result<()> {
        let ids = &values[..values.iter().rposition(|&value| value != -1.0).map_or(0, |last| last + 1)];
        if let Some(at) = ids.iter().position(|&value| f64::from(value as u32) != value) {
            return Err(self.fault(format!("column {at} is {}, which is no id", ids[at])));
        }
        self.ids.push(ids.iter().map(|&id| id as u32).collect());
        self.rows += 1;
        Ok(())
    }

    pub fn end_file(&self) -> Result<()> {
        let lacks_keys = self.selection.key_column.is_some() && self.streamed + self.keys.len() != self.rows;
        ensure!(!lacks_keys, "this format has no column of keys; give them in a file, with --keys");
        Ok(())
    }

    pub fn into_table(mut self) -> Result<Table> {
        let mut blocks = self.blocks.into_iter();
        let Some(mut vectors) = blocks.next() else { refuse!("the file holds no vectors") };
        if blocks.len() > 0 {
            vectors.reserve(self.rows - self.streamed - vectors.len())?;
        }
        // Each block is freed as soon as it has been copied.
        blocks.try_for_each(|block| (0..block.len()).try_for_each(|row| vectors.push_row(&block, row)))?;
        let mut seen = std::collections::HashSet::new();
        self.left_out.retain(|what| seen.insert(what.clone()));
        let source = self.columns.map_or(String::new(), |(_, columns)| format!(" from {columns}"));
        let read = format!("read {} vectors of {} dimensions{source}", self.rows, vectors.dimension());
        let note = (!self.left_out.is_empty()).then(|| format!("{read}; left out {}", listed(self.left_out)));
        Ok(Table { vectors, keys: self.keys, note })
    }
}

/// First bit highest, as `numpy.packbits` has it.
fn pack_bits<T: Element>(bits: &[T]) -> Option<Vec<u8>> {
    let bit = |(at, value): (usize, &T)| [0.0, 1.0].contains(&value.widen()).then(|| (value.widen() as u8) << (7 - at));
    bits.chunks(8).map(|bits| bits.iter().enumerate().map(bit).sum()).collect()
}
