//! HDF5: the files of ann-benchmarks and VIBE, and any other table of numbers.

use super::input::Input;
use super::malformed;
use super::number::{Class, Number};
use super::selection::Role;
use super::sink::Sink;
use crate::error::Result;
use crate::space::Metric;
use hdf5_pure::{Datatype, DatatypeByteOrder, File};
use std::path::Path;

const BLOCK_BYTES: u64 = 1 << 24;
/// A little more than deflate can ever compress.
const BEST_COMPRESSION: u128 = 1100;

fn open(path: &Path) -> Result<File> {
    File::open_streaming(path)
        .or_else(|error| Err(Input::open(path)?.head.mismatch(format!("cannot read it as HDF5: {error}"))))
}

pub(super) fn has_sample_queries(path: &Path) -> Result<bool> {
    Ok(open(path)?.dataset(Role::SampleQueries.array()).is_ok())
}

/// The name of the data set to read.
fn choose(file: &File, sink: &mut Sink) -> Result<String> {
    let role = sink.selection.role;
    let has = |name: &str| file.dataset(name).is_ok();
    match sink.selection.columns.as_slice() {
        [] if has(role.array()) || has(Role::Base.array()) => return Ok(role.array().into()),
        [name] if has(name) => return Ok(name.clone()),
        // The parser does not see soft links, so what is left of a benchmark's file would pass for its base.
        [] if role == Role::Base && has(Role::Queries.array()) => {
            refuse!("it has \"test\" but no \"train\"; if that is a link, name its target with --column");
        }
        _ => {}
    }
    // Groups may hold each other, so only the first two levels are listed.
    let mut names = file.root().datasets().map_err(malformed)?;
    for group in file.root().groups().map_err(malformed)? {
        let members = file.group(&group).and_then(|group| group.datasets()).map_err(malformed)?;
        names.extend(members.iter().map(|name| format!("{group}/{name}")));
    }
    let shape = |name: &str| file.dataset(name).and_then(|dataset| dataset.shape()).unwrap_or_default();
    let arrays = Vec::from_iter(names.iter().map(|name| (name.clone(), shape(name))));
    Ok(names.swap_remove(sink.array(&arrays)?))
}

pub(super) fn metric(path: &Path) -> Result<Option<Metric>> {
    let attributes = open(path)?.root().attrs().map_err(malformed)?;
    let Some(name) = attributes.get("distance") else { return Ok(None) };
    let name = name.as_str().unwrap_or_default();
    // That is VIBE's name for unit vectors.
    let metric = if name == "normalized" { Some(Metric::Cosine) } else { name.parse().ok() };
    ensure!(metric.is_some(), "its distance, {name:?}, is none of euclidean, angular, normalized, dot and hamming");
    Ok(metric)
}

pub(super) fn read(path: &Path, sink: &mut Sink) -> Result<()> {
    let file = open(path)?;
    let name = &choose(&file, sink)?;
    let damaged = |error| malformed(format!("data set {name:?}: {error}"));
    let dataset = file.dataset(name).map_err(damaged)?;
    let (number, shape) = (number(&dataset.datatype().map_err(damaged)?), dataset.shape().map_err(damaged)?);
    let Some(number) = number else { refuse!("data set {name:?}: its type is not a real number of up to 64 bits") };
    let [rows, width] = shape[..] else { refuse!("data set {name:?}: expected two axes") };
    let size = std::fs::metadata(path)?.len();
    let fits = u128::from(rows.max(1)) * u128::from(width) <= BEST_COMPRESSION * u128::from(size) / number.size as u128;
    ensure!(fits, "data set {name:?}: {rows} rows of {width} dimensions cannot fit in the file's {size} bytes");
    sink.reader.packs_booleans |= matches!(metric(path), Ok(Some(Metric::Hamming)));
    sink.shape(rows as usize, width as usize, number.is_boolean())?;

    let (rows, row_bytes) = (sink.wanted(rows as usize) as u64, width * number.size as u64);
    let block_rows = BLOCK_BYTES.div_ceil(row_bytes);
    for first in (0..rows).step_by(block_rows as usize) {
        let count = block_rows.min(rows - first);
        let block = dataset.read_raw_rows(first, count).map_err(damaged)?;
        let (expected, found) = (count * row_bytes, block.len() as u64);
        ensure!(found == expected, "data set {name:?}: expected {expected} bytes from row {first}, found {found}");
        block.chunks(row_bytes as usize).try_for_each(|row| number.feed(row, sink))?;
    }
    Ok(())
}

fn number(datatype: &Datatype) -> Option<Number> {
    let is_big = |order: &DatatypeByteOrder| *order == DatatypeByteOrder::BigEndian;
    match datatype {
        Datatype::FloatingPoint { size, byte_order, layout, .. } => {
            let is_ieee =
                [(2, 5, 16), (4, 8, 32), (8, 11, 64)].contains(&(*size, layout.exponent_size, layout.bit_precision));
            Number::new(Class::Float, *size as usize, is_big(byte_order)).filter(|_| is_ieee)
        }
        Datatype::FixedPoint { size, byte_order, layout, .. } => {
            let class = if layout.signed { Class::Signed } else { Class::Unsigned };
            let number = Number::new(class, *size as usize, is_big(byte_order))?;
            number.in_bits(layout.bit_offset.into(), layout.bit_precision.into())
        }
        // That is how h5py writes booleans.
        Datatype::Enumeration { size: 1, members, .. } if members.len() == 2 => Number::new(Class::Boolean, 1, false),
        Datatype::Enumeration { base_type, .. } => number(base_type),
        _ => None,
    }
}
