//! Cuts JSON into records, so that an array of any size is read as a stream.

use crate::error::Result;
use crate::io::input::as_text;
use crate::limits::MAX_RECORD_BYTES;
use std::io::BufRead;

/// The values of a file, or the items of the one array that it is. Each comes with the line that it starts on.
pub(super) fn records(reader: impl BufRead) -> impl Iterator<Item = Result<(usize, String)>> {
    let mut records = Records { reader, line: 1, values: 0, is_in_array: false, has_had_several_items: false };
    std::iter::from_fn(move || records.read().transpose())
}

struct Records<R> {
    reader: R,
    line: usize,
    /// Values begun at the top level.
    values: usize,
    is_in_array: bool,
    has_had_several_items: bool,
}

impl<R: BufRead> Records<R> {
    /// The next byte that is not blank. It stays unread.
    fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            let buffer = self.reader.fill_buf()?;
            let blanks = buffer.len() - buffer.trim_ascii_start().len();
            if blanks == 0 {
                return Ok(buffer.first().copied());
            }
            self.line += buffer[..blanks].iter().filter(|&&byte| byte == b'\n').count();
            self.reader.consume(blanks);
        }
    }

    fn read(&mut self) -> Result<Option<(usize, String)>> {
        if self.is_in_array {
            match self.peek()? {
                Some(b',') => self.has_had_several_items = true,
                Some(b']') => self.is_in_array = false,
                _ => refuse!("the array is cut short, or lacks a comma, on line {}", self.line),
            }
            self.reader.consume(1);
        }
        let (first, line, mut start) = (self.peek()?, self.line, Vec::new());
        if !self.is_in_array {
            let Some(first) = first else { return Ok(None) };
            self.values += 1;
            if first == b'[' {
                self.reader.consume(1);
                self.is_in_array = matches!(self.peek()?, Some(b'[' | b'{'));
                start.extend((!self.is_in_array).then_some(first));
            }
        }
        let is_one_list = !self.has_had_several_items || self.values == 1;
        ensure!(is_one_list, "line {line}: it has several arrays of rows; give each row a line of its own");
        Ok(Some((line, self.finish_value(start, line)?)))
    }

    /// Python writes `NaN` and `Infinity`, which are no JSON. They become `null`.
    fn finish_value(&mut self, mut text: Vec<u8>, line: usize) -> Result<String> {
        let (mut depth, mut is_quoted, mut is_escaped, mut is_whole) = (text.len(), false, false, false);
        while !is_whole && let buffer @ [_, ..] = self.reader.fill_buf()? {
            let mut used = 0;
            while !is_whole && let Some(&byte) = buffer.get(used) {
                used += 1;
                text.push(byte);
                match byte {
                    b'\n' => (self.line, is_whole) = (self.line + 1, is_quoted || depth == 0),
                    _ if is_escaped => is_escaped = false,
                    b'"' => is_quoted = !is_quoted,
                    _ if is_quoted => is_escaped = byte == b'\\',
                    b'[' | b'{' => depth += 1,
                    b']' | b'}' => (depth, is_whole) = (depth.saturating_sub(1), depth <= 1),
                    b'N' | b'y' => {
                        let words: [&[u8]; 3] = [b"NaN", b"-Infinity", b"Infinity"];
                        if let Some(word) = words.iter().find(|word| text.ends_with(word)) {
                            text.splice(text.len() - word.len().., *b"null");
                        }
                    }
                    _ => {}
                }
            }
            self.reader.consume(used);
            ensure!(text.len() <= MAX_RECORD_BYTES, "the value on line {line} is longer than {MAX_RECORD_BYTES} bytes");
        }
        mark_lone_surrogates(&mut text);
        Ok(as_text(&text))
    }
}

/// Text that was cut inside an emoji has half of a pair of escapes, which the parser would refuse.
fn mark_lone_surrogates(text: &mut [u8]) {
    let unit = |text: &[u8], at: usize| {
        u16::from_str_radix(str::from_utf8(text.get(at..at + 6)?.strip_prefix(b"\\u")?).ok()?, 16).ok()
    };
    let mut at = 0;
    while let Some(skipped) = text.get(at..).and_then(|rest| rest.iter().position(|&byte| byte == b'\\')) {
        at += skipped;
        match (unit(text, at), unit(text, at + 6)) {
            (Some(0xd800..0xdc00), Some(0xdc00..0xe000)) => at += 6,
            (Some(0xd800..0xe000), _) => text[at + 2..at + 6].fill(b'f'),
            _ => {}
        }
        at += 2;
    }
}
