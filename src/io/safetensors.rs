//! A model's tensors: the length of a JSON header, the header, and then the values.

use super::input::Input;
use super::malformed;
use super::number::{Class, Decoder, Number};
use super::sink::Sink;
use crate::error::Result;
use crate::limits::MAX_RECORD_BYTES;
use safetensors::tensor::{Dtype, Metadata};
use std::io::Read;

pub(super) fn read(mut input: Input, sink: &mut Sink) -> Result<()> {
    let length = input.head.bytes.first_chunk().map_or(u64::MAX, |&bytes| u64::from_le_bytes(bytes));
    if length > MAX_RECORD_BYTES as u64 {
        return Err(input
            .head
            .misfit(format!("it does not start with a safetensors header of up to {MAX_RECORD_BYTES} bytes")));
    }
    let mut header = Vec::new();
    input.read_row(0, 8 + length as usize, &mut header).map_err(|_| malformed("its header is cut short"))?;
    let metadata: Metadata =
        serde_json::from_slice(&header[8..]).map_err(|error| malformed(format!("its header is damaged: {error}")))?;
    let expected = (metadata.data_len() as u64).saturating_add(header.len() as u64);
    if let Some(found) = input.head.size.filter(|&found| found != expected) {
        refuse!("expected {expected} bytes for safetensors, found {found}");
    }
    let mut tensors = Vec::from_iter(metadata.tensors());
    tensors.sort_by(|a, b| a.0.cmp(&b.0));
    let arrays = Vec::from_iter(
        tensors.iter().map(|(name, info)| (name.clone(), info.shape.iter().map(|&axis| axis as u64).collect())),
    );
    let (name, tensor) = &tensors[sink.array(&arrays)?];
    let number = number(tensor.dtype)
        .ok_or_else(|| malformed(format!("{name:?} has the type {:?}, which cannot be read", tensor.dtype)))?;
    let (rows, width) = match tensor.shape[..] {
        [width] => (1, width),
        [rows, width] => (rows, width),
        _ => refuse!("expected one or two axes, found the shape {:?}", tensor.shape),
    };
    std::io::copy(&mut input.reader.by_ref().take(tensor.data_offsets.0 as u64), &mut std::io::sink())?;
    if Decoder::new(number).feed_rows(&mut input, rows, width, sink)? && input.is_stream() {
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
