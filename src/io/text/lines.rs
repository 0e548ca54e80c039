//! Text in any usual encoding, as lines of a bounded length.

use crate::error::Result;
use crate::io::input::{Input, as_text};
use crate::limits::MAX_RECORD_BYTES;
use encoding_rs_io::DecodeReaderBytesBuilder;
use std::io::{BufRead, BufReader, Read};

/// A line's number from 1, and its text without its end.
pub(super) type Line = (usize, String);

pub(in crate::io) struct Lines<'a> {
    pub reader: Box<dyn BufRead + 'a>,
    number: usize,
    /// Whether the last line ended in a carriage return, which a newline may still follow.
    after_return: bool,
}

impl<'a> Lines<'a> {
    pub fn new(Input { reader, head, .. }: Input<'a>) -> Result<Self> {
        // UTF-16 that lacks a byte-order mark is given one.
        let mark: &[u8] = match head.bytes[..] {
            [1..0x80, 0, 1..=0xff, 0, ..] => &[0xff, 0xfe],
            [0, 1..0x80, 0, 1..=0xff, ..] => &[0xfe, 0xff],
            _ => &[],
        };
        let decoded = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(mark.chain(reader));
        let mut start = Vec::new();
        let mut decoded = BufReader::new(decoded);
        decoded.by_ref().take(head.bytes.len() as u64).read_to_end(&mut start)?;
        if start.contains(&0) {
            return Err(head.misfit("the file is not text: it holds a NUL byte"));
        }
        Ok(Self { reader: Box::new(std::io::Cursor::new(start).chain(decoded)), number: 0, after_return: false })
    }

    fn read(&mut self) -> Result<Option<Line>> {
        if std::mem::take(&mut self.after_return) && self.reader.fill_buf()?.starts_with(b"\n") {
            self.reader.consume(1);
        }
        self.number += 1;
        let mut line = Vec::new();
        loop {
            let buffer = self.reader.fill_buf()?;
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            line.extend(&buffer[..end.unwrap_or(buffer.len())]);
            ensure!(line.len() <= MAX_RECORD_BYTES, "line {} is longer than {MAX_RECORD_BYTES} bytes", self.number);
            if buffer.is_empty() && line.is_empty() {
                return Ok(None);
            }
            let (is_whole, used) = (end.is_some() || buffer.is_empty(), end.map_or(buffer.len(), |end| end + 1));
            self.after_return = end.is_some_and(|end| buffer[end] == b'\r');
            self.reader.consume(used);
            if is_whole {
                // Labels may be in any encoding.
                let text = String::from_utf8(line).unwrap_or_else(|error| as_text(error.as_bytes()));
                return Ok(Some((self.number, text)));
            }
        }
    }
}

impl Iterator for Lines<'_> {
    type Item = Result<Line>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}
