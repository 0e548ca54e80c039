//! Text in any usual encoding, as lines of a bounded length.

use crate::error::Result;
use crate::io::input::{Input, as_text};
use crate::limits::MAX_RECORD_BYTES;
use encoding_rs_io::DecodeReaderBytesBuilder;
use std::io::{BufRead, BufReader, Read};

/// A line's number from 1, and its text without its end.
pub(super) type Line = (usize, String);

/// The text as UTF-8.
pub(in crate::io) fn decoded(Input { reader, head, .. }: Input) -> Result<impl BufRead> {
    // UTF-16 that lacks a byte-order mark is given one.
    let mark: &[u8] = match head.bytes[..] {
        [1..0x80, 0, 1..=0xff, 0, ..] => &[0xff, 0xfe],
        [0, 1..0x80, 0, 1..=0xff, ..] => &[0xfe, 0xff],
        _ => &[],
    };
    let decoded = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(mark.chain(reader));
    let (mut decoded, mut start) = (BufReader::new(decoded), Vec::new());
    decoded.by_ref().take(head.bytes.len() as u64).read_to_end(&mut start)?;
    if start.contains(&0) {
        return Err(head.mismatch("the file is not text: it holds a NUL byte"));
    }
    Ok(std::io::Cursor::new(start).chain(decoded))
}

pub(super) fn lines(mut reader: impl BufRead) -> impl Iterator<Item = Result<Line>> {
    (1..).map_while(move |number| read_line(&mut reader, number).transpose())
}

/// It ends with a newline, a carriage return, or both.
fn read_line(reader: &mut impl BufRead, number: usize) -> Result<Option<Line>> {
    let (mut line, mut ending) = (Vec::new(), None);
    while ending.is_none()
        && let buffer @ [_, ..] = reader.fill_buf()?
    {
        let len = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r')).unwrap_or(buffer.len());
        line.extend(&buffer[..len]);
        ensure!(line.len() <= MAX_RECORD_BYTES, "line {number} is longer than {MAX_RECORD_BYTES} bytes");
        ending = buffer.get(len).copied();
        reader.consume(len + usize::from(ending.is_some()));
    }
    if ending == Some(b'\r') && reader.fill_buf()?.starts_with(b"\n") {
        reader.consume(1);
    }
    // Labels may be in any encoding.
    let text = String::from_utf8(line).unwrap_or_else(|error| as_text(error.as_bytes()));
    Ok((ending.is_some() || !text.is_empty()).then_some((number, text)))
}
