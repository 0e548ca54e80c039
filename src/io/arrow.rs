//! Arrow's two forms. A stream is a schema and then messages. A file, or Feather, lists its messages in a footer.

use super::batches::Batches;
use super::input::{Input, check_expansion};
use super::sink::Sink;
use super::{Format, malformed};
use crate::error::{Error, Result};
use arrow_ipc::reader::{FileDecoder, read_footer_length};
use arrow_ipc::{Block, MetadataVersion, Schema, convert::try_fb_to_schema, root_as_footer, root_as_message};
use std::io::{Cursor, Read, Seek, SeekFrom};

fn damaged(cause: impl std::fmt::Display) -> Error {
    malformed(format!("cannot read it as Arrow: {cause}"))
}

pub(super) fn read(mut input: Input, sink: &mut Sink) -> Result<()> {
    ensure!(!input.head.bytes.starts_with(b"FEA1"), "this is Feather's first version; save it with version=2");
    if !input.head.bytes.starts_with(b"ARROW1") {
        let (_, bytes) = message(&mut input.reader)?.ok_or_else(|| damaged("it has no schema"))?;
        let schema = root_as_message(&bytes[8..]).map_err(damaged)?.header_as_schema();
        decode(schema, || message(&mut input.reader), sink)?;
        // At its end gzip also checks its checksum.
        if sink.is_full() { Ok(()) } else { input.expect_end(sink.rows) }
    } else if input.is_stream() {
        // The footer comes last, so a pipe has to be held.
        let mut bytes = Vec::new();
        input.reader.read_to_end(&mut bytes)?;
        read_file(Cursor::new(bytes), sink)
    } else {
        read_file(input.file(Format::Arrow)?, sink)
    }
}

fn read_file(mut file: impl Read + Seek, sink: &mut Sink) -> Result<()> {
    let (mut end, mut footer) = ([0; 10], Vec::new());
    file.seek(SeekFrom::End(-10)).and_then(|_| file.read_exact(&mut end)).map_err(damaged)?;
    let length = read_footer_length(end).map_err(damaged)?;
    file.seek(SeekFrom::End(-10 - length as i64)).map_err(damaged)?;
    take(&mut file, length as u64, &mut footer)?;
    let footer = root_as_footer(&footer).map_err(damaged)?;
    let mut blocks = [footer.dictionaries(), footer.recordBatches()].into_iter().flatten().flatten();
    let next = || {
        let Some(block) = blocks.next() else { return Ok(None) };
        file.seek(SeekFrom::Start(block.offset() as u64))?;
        message(&mut file)?.ok_or_else(|| damaged("its footer names a message that is not there")).map(Some)
    };
    decode(footer.schema(), next, sink)
}

/// The lengths of its parts, and its bytes.
type Message = (Block, Vec<u8>);

/// Memory grows only as bytes really arrive.
fn take(reader: &mut dyn Read, count: u64, bytes: &mut Vec<u8>) -> Result<()> {
    if reader.take(count).read_to_end(bytes)? as u64 == count { Ok(()) } else { Err(damaged("it is cut short")) }
}

/// A message is a mark, the length of its description, that description, and a body. Old writers leave out the mark.
fn message(reader: &mut dyn Read) -> Result<Option<Message>> {
    let mut bytes = vec![0xff; 4];
    if reader.take(4).read_to_end(&mut bytes)? == 0 {
        return Ok(None);
    }
    bytes.truncate(if bytes[4..] == [0xff; 4] { 4 } else { 8 });
    take(reader, 8 - bytes.len() as u64, &mut bytes)?;
    let length @ 1.. = u32::from_le_bytes(bytes.as_chunks().0[1]) else { return Ok(None) };
    take(reader, length.into(), &mut bytes)?;
    let block = Block::new(0, bytes.len() as i32, root_as_message(&bytes[8..]).map_err(damaged)?.bodyLength());
    take(reader, block.bodyLength() as u64, &mut bytes).map(|()| Some((block, bytes)))
}

fn decode(schema: Option<Schema>, mut next: impl FnMut() -> Result<Option<Message>>, sink: &mut Sink) -> Result<()> {
    let schema = schema.filter(|schema| schema.endianness().equals_to_target_endianness());
    let schema = try_fb_to_schema(schema.ok_or_else(|| damaged("it has no schema in this byte order"))?);
    // With the first version, the decoder takes messages of any.
    let (mut decoder, mut table) = (FileDecoder::new(schema.map_err(damaged)?.into(), MetadataVersion::V1), None);
    while (!sink.is_full() || table.is_none())
        && let Some((block, bytes)) = next()?
    {
        let message = root_as_message(&bytes[8..]).map_err(damaged)?;
        let dictionary = message.header_as_dictionary_batch().and_then(|dictionary| dictionary.data());
        let packed = message.header_as_record_batch().or(dictionary).filter(|batch| batch.compression().is_some());
        // A packed buffer starts with its unpacked size.
        let buffers = packed.and_then(|batch| batch.buffers()).into_iter().flatten().filter(|it| it.length() > 0);
        let body = &bytes[block.metaDataLength() as usize..];
        let sizes = buffers
            .filter_map(|buffer| Some(i64::from_le_bytes(*body.get(buffer.offset() as usize..)?.first_chunk()?)));
        check_expansion(bytes.len() as u64, sizes.map(|size| size.max(0) as u64).fold(0, u64::saturating_add))?;
        if dictionary.is_some() {
            decoder.read_dictionary(&block, &bytes.into()).map_err(damaged)?;
        } else if let Some(batch) = decoder.read_record_batch(&block, &bytes.into()).map_err(damaged)?
            && batch.num_rows() > 0
        {
            if table.is_none() {
                // In Arrow a column of records has one position, whatever its members.
                let splits_records = !sink.selection.has_positions();
                table = Some(Batches::new(&batch, batch.schema().metadata().get("pandas"), splits_records, sink)?);
            }
            table.iter().try_for_each(|table| table.read(&batch, sink))?;
        }
    }
    Ok(())
}
