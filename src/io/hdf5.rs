//! The HDF5 files of ann-benchmarks.

use super::binary::misfit;
use super::malformed;
use super::number::{Class, Decoder, Number};
use super::sink::Sink;
use crate::error::Result;
use crate::space::Metric;
use hdf5_pure::{Datatype, DatatypeByteOrder, File};
use std::path::Path;

const BLOCK_BYTES: u64 = 1 << 24;
/// A little more than deflate can ever compress.
const BEST_COMPRESSION: u128 = 1100;

fn open(path: &Path) -> Result<File> {
    File::open_streaming(path).map_err(|error| misfit(path, format!("cannot read it as HDF5: {error}")))
}

pub(super) fn metric(path: &Path) -> Result<Option<Metric>> {
    let attributes = open(path)?.root().attrs().map_err(malformed)?;
    let Some(name) = attributes.get("distance") else { return Ok(None) };
    match name.as_str().unwrap_or_default().to_lowercase().as_str() {
        "euclidean" | "l2" => Ok(Some(Metric::Euclidean)),
        "angular" | "cosine" => Ok(Some(Metric::Cosine)),
        "dot" | "ip" => Ok(Some(Metric::InnerProduct)),
        "hamming" => Ok(Some(Metric::Hamming)),
        other => Err(malformed(format!("its distance, {other:?}, is none of euclidean, angular, dot and hamming"))),
    }
}

pub(super) fn read<S: Sink>(path: &Path, name: &str, sink: &mut S) -> Result<()> {
    let file = open(path)?;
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
    // h5py writes booleans as an enumeration, and ann-benchmarks holds a bit in each.
    let is_bits =
        matches!(datatype, Datatype::Enumeration { size: 1, .. }) && matches!(metric(path), Ok(Some(Metric::Hamming)));
    sink.shape(rows as usize, if is_bits { width.div_ceil(8) } else { width } as usize)?;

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
            if is_bits { sink.row(&pack_bits(row))? } else { decoder.feed(row, sink)? }
        }
    }
    Ok(())
}

/// First bit highest, as `numpy.packbits` has it.
fn pack_bits(bits: &[u8]) -> Vec<u8> {
    bits.chunks(8).map(|bits| bits.iter().enumerate().map(|(at, &bit)| u8::from(bit != 0) << (7 - at)).sum()).collect()
}

fn number(datatype: &Datatype) -> Option<Number> {
    let (class, size, order) = match datatype {
        Datatype::FloatingPoint { size, byte_order, layout, .. }
            if matches!((size, layout.exponent_size), (2, 5) | (4, 8) | (8, 11)) =>
        {
            (Class::Float, size, byte_order)
        }
        Datatype::FixedPoint { size, byte_order, layout, .. } => {
            (if layout.signed { Class::Signed } else { Class::Unsigned }, size, byte_order)
        }
        Datatype::Enumeration { base_type, .. } => return number(base_type),
        _ => return None,
    };
    Number::new(class, *size as usize, *order == DatatypeByteOrder::BigEndian)
}
