//! HDF5: the files of ann-benchmarks and VIBE, and any other table of numbers.

use super::input::Input;
use super::malformed;
use super::number::{Class, Decoder, Number};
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
        .or_else(|error| Err(Input::open(path)?.head.misfit(format!("cannot read it as HDF5: {error}"))))
}

pub(super) fn has_sample_queries(path: &Path) -> Result<bool> {
    Ok(open(path)?.dataset(Role::SampleQueries.array()).is_ok())
}

/// The name of the data set to read.
fn choose(file: &File, sink: &mut Sink) -> Result<String> {
    let role = sink.selection.role;
    match sink.selection.columns.as_slice() {
        [] if [role, Role::Base].iter().any(|role| file.dataset(role.array()).is_ok()) => {
            return Ok(role.array().into());
        }
        [name] if file.dataset(name).is_ok() => return Ok(name.clone()),
        // The parser does not see soft links, so what is left of a benchmark's file would pass for its base.
        [] if role == Role::Base && file.dataset(Role::Queries.array()).is_ok() => {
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
    match name.as_str().unwrap_or_default() {
        // VIBE's name for unit vectors.
        "normalized" => Ok(Some(Metric::Cosine)),
        name => name.parse().map(Some).map_err(|_| {
            malformed(format!("its distance, {name:?}, is none of euclidean, angular, normalized, dot and hamming"))
        }),
    }
}

pub(super) fn read(path: &Path, sink: &mut Sink) -> Result<()> {
    let file = open(path)?;
    let name = &choose(&file, sink)?;
    let about = |problem: &dyn std::fmt::Display| malformed(format!("data set {name:?}: {problem}"));
    let dataset = file.dataset(name).map_err(|error| about(&error))?;
    let datatype = dataset.datatype().map_err(|error| about(&error))?;
    let number = number(&datatype).ok_or_else(|| about(&"its type is not a real number of up to 64 bits"))?;
    let &[rows, width] = dataset.shape().map_err(|error| about(&error))?.as_slice() else {
        return Err(about(&"expected two axes"));
    };
    let size = std::fs::metadata(path)?.len();
    if u128::from(rows.max(1)) * u128::from(width) > BEST_COMPRESSION * u128::from(size) / number.size as u128 {
        return Err(about(&format!("{rows} rows of {width} dimensions cannot fit in the file's {size} bytes")));
    }
    sink.packs_booleans |= matches!(metric(path), Ok(Some(Metric::Hamming)));
    sink.shape(rows as usize, width as usize, number.is_boolean())?;
    let rows = sink.wanted(rows as usize) as u64;

    let (row_bytes, mut decoder) = (width * number.size as u64, Decoder::new(number));
    let block_rows = BLOCK_BYTES.div_ceil(row_bytes);
    for first in (0..rows).step_by(block_rows as usize) {
        let count = block_rows.min(rows - first);
        let block = dataset.read_raw_rows(first, count).map_err(|error| about(&error))?;
        if block.len() as u64 != count * row_bytes {
            return Err(about(&format!(
                "expected {} bytes from row {first}, found {}",
                count * row_bytes,
                block.len()
            )));
        }
        for row in block.chunks(row_bytes as usize) {
            decoder.feed(row, sink)?;
        }
    }
    Ok(())
}

fn number(datatype: &Datatype) -> Option<Number> {
    let (class, size, order) = match datatype {
        Datatype::FloatingPoint { size, byte_order, layout, .. }
            if matches!((size, layout.exponent_size, layout.bit_precision), (2, 5, 16) | (4, 8, 32) | (8, 11, 64)) =>
        {
            (Class::Float, size, byte_order)
        }
        Datatype::FixedPoint { size, byte_order, layout, .. } => {
            let class = if layout.signed { Class::Signed } else { Class::Unsigned };
            let number = Number::new(class, *size as usize, *byte_order == DatatypeByteOrder::BigEndian)?;
            return number.in_bits(layout.bit_offset.into(), layout.bit_precision.into());
        }
        // That is how h5py writes booleans.
        Datatype::Enumeration { size: 1, members, .. } if members.len() == 2 => {
            return Number::new(Class::Boolean, 1, false);
        }
        Datatype::Enumeration { base_type, .. } => return number(base_type),
        _ => return None,
    };
    Number::new(class, *size as usize, *order == DatatypeByteOrder::BigEndian)
}
