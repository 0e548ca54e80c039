//! A model's tensors: the length of a JSON header, the header, and then the values.

use super::input::Input;
use super::number::{Class, Number};
use super::sink::Sink;
use super::{malformed, npy::rows_and_width};
use crate::error::Result;
use crate::limits::MAX_RECORD_BYTES;
use safetensors::tensor::{Dtype, Metadata, TensorInfo};
use std::collections::BTreeMap;
use std::io::Read;

pub(super) fn read(mut input: Input, sink: &mut Sink) -> Result<()> {
    let length = input.head.bytes.first_chunk().map_or(u64::MAX, |&bytes| u64::from_le_bytes(bytes));
    if length > MAX_RECORD_BYTES as u64 {
        let problem = format!("it does not start with a safetensors header of up to {MAX_RECORD_BYTES} bytes");
        return Err(input.head.mismatch(problem));
    }
    let mut header = Vec::new();
    input.read_row(0, 8 + length as usize, &mut header).map_err(|_| malformed("its header is cut short"))?;
    let metadata: Metadata =
        serde_json::from_slice(&header[8..]).map_err(|error| malformed(format!("its header is damaged: {error}")))?;
    let expected = (metadata.data_len() as u64).saturating_add(header.len() as u64);
    if let Some(found) = input.head.size.filter(|&size| size != expected) {
        refuse!("expected {expected} bytes for safetensors, found {found}");
    }
    let tensors = Vec::from_iter(BTreeMap::from_iter(metadata.tensors()));
    let shape = |axes: &[usize]| Vec::from_iter(axes.iter().map(|&axis| axis as u64));
    let arrays = Vec::from_iter(tensors.iter().map(|(name, tensor)| (name.clone(), shape(&tensor.shape))));
    let (name, tensor @ TensorInfo { dtype, .. }) = &tensors[sink.array(&arrays)?];
    let Some(number) = number(*dtype) else { refuse!("{name:?} has the type {dtype:?}, which cannot be read") };
    let [rows, width] = rows_and_width(&shape(&tensor.shape))?.map(|axis| axis as usize);
    std::io::copy(&mut input.reader.by_ref().take(tensor.data_offsets.0 as u64), &mut std::io::sink())?;
    if number.feed_rows(&mut input, rows, width, sink)? && input.is_stream() {
        // gzip's checksum is at the end.
        std::io::copy(&mut input.reader, &mut std::io::sink())?;
    }
    Ok(())
}

fn number(dtype: Dtype) -> Option<Number> {
    let class = match dtype {
        Dtype::BOOL => Class::Boolean,
        Dtype::BF16 => Class::Brain,
        Dtype::F16 | Dtype::F32 | Dtype::F64 => Class::Float,
        Dtype::I8 | Dtype::I16 | Dtype::I32 | Dtype::I64 => Class::Signed,
        Dtype::U8 | Dtype::U16 | Dtype::U32 | Dtype::U64 => Class::Unsigned,
        _ => return None,
    };
    Number::new(class, dtype.bitsize() / 8, false)
}
