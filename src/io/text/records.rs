//! Lines as records. A quoted cell may hold delimiters and line ends.

use super::cell::count_numbers;
use super::lines::Line;
use crate::error::Result;
use crate::io::malformed;
use crate::limits::{MAX_DIMENSION, MAX_RECORD_BYTES};
use csv_core::{ReadFieldResult, Reader, ReaderBuilder};
use std::ops::Range;

/// The widest vector, and as many other columns again.
const MOST_CELLS: usize = 2 * MAX_DIMENSION;

pub(super) struct Record {
    /// Where it starts.
    pub line: usize,
    text: String,
    cells: Vec<Range<usize>>,
}

impl Record {
    pub fn cells(&self) -> Vec<&str> {
        (0..self.cells.len()).map(|at| self.untrimmed(at).trim_ascii()).collect()
    }

    pub fn untrimmed(&self, at: usize) -> &str {
        &self.text[self.cells[at].clone()]
    }

    pub fn is_empty(&self) -> bool {
        self.cells.iter().all(|range| self.text[range.clone()].trim().is_empty())
    }

    /// Without regard to quotes. A space stands for any run of blanks, and a list in square brackets stays whole.
    fn split((line, text): Line, delimiter: u8) -> Self {
        let is_delimiter = |byte: u8| if delimiter == b' ' { byte.is_ascii_whitespace() } else { byte == delimiter };
        let (mut cells, mut start, mut list_start) = (Vec::<Range<usize>>::new(), 0, None);
        for cell in text.as_bytes().split(|&byte| is_delimiter(byte)) {
            if cells.len() > MOST_CELLS {
                break;
            }
            let (range, trimmed) = (start..start + cell.len(), cell.trim_ascii());
            start = range.end + 1;
            if delimiter == b' ' && cell.is_empty() {
                continue;
            } else if matches!(trimmed, [b'[', b'0'..=b'9' | b'-' | b'.', ..]) && !cell.contains(&b']') {
                list_start = Some(cells.len());
            }
            cells.push(range.clone());
            if let Some(first) = list_start.take_if(|_| trimmed.ends_with(b"]")) {
                cells.truncate(first + 1);
                cells[first].end = range.end;
            }
        }
        Self { line, text, cells }
    }
}

pub(super) fn records(
    lines: impl Iterator<Item = Result<Line>>,
    delimiter: u8,
) -> impl Iterator<Item = Result<Record>> {
    let parser = ReaderBuilder::new().delimiter(delimiter).build();
    let mut records = Records { lines, delimiter, parser, width: None, has_quotes: None };
    std::iter::from_fn(move || records.read().transpose())
}

struct Records<I> {
    lines: I,
    delimiter: u8,
    parser: Reader,
    /// Cells in the last record.
    width: Option<usize>,
    has_quotes: Option<bool>,
}

impl<I: Iterator<Item = Result<Line>>> Records<I> {
    fn read(&mut self) -> Result<Option<Record>> {
        // DOS ends a file with the one, and PostgreSQL with the other.
        let is_space = |byte: u8| byte.is_ascii_whitespace() && (byte != self.delimiter || byte == b' ');
        let is_blank = |(_, text): &Line| text.bytes().all(|byte| byte == 0x1a || is_space(byte)) || text == "\\.";
        let Some(line) = self.lines.find(|line| !line.as_ref().is_ok_and(is_blank)).transpose()? else {
            return Ok(None);
        };
        let mut record = Record::split(line, self.delimiter);
        // R quotes every name, also between spaces. A vocabulary has only the odd word that starts with a quote.
        let starts_quoted =
            matches!(record.text.as_bytes(), [b'"', b'!' | b'#'.., ..]) && record.text[1..].contains('"');
        if *self.has_quotes.get_or_insert(self.delimiter != b' ' || starts_quoted)
            && record.text.contains('"')
            && !self.has_stray_quote(&record)
        {
            record = self.parse_quoted(record.line, record.text)?;
        }
        ensure!(record.cells.len() <= MOST_CELLS, "line {} has more than {MOST_CELLS} cells", record.line);
        self.width = Some(record.cells.len());
        Ok(Some(record))
    }

    /// Vocabularies and PostgreSQL leave `"` unescaped. Such a line is a whole record as it stands.
    fn has_stray_quote(&self, record: &Record) -> bool {
        if record.text.matches('"').count().is_multiple_of(2) {
            return false;
        }
        let cells = record.cells().into_iter().rev();
        let numbers_after = cells.clone().take_while(|cell| count_numbers(cell) > 0).count();
        let is_last_quote = cells.clone().nth(numbers_after).is_some_and(|it| it.contains('"') && !it.contains('['));
        is_last_quote && self.width.map_or(numbers_after >= 2, |width| width == record.cells.len() && numbers_after > 0)
    }

    fn parse_quoted(&mut self, line: usize, mut text: String) -> Result<Record> {
        let (mut out, mut written, mut cells) = (Vec::new(), 0, Vec::<Range<usize>>::new());
        self.parser.reset();
        loop {
            text.push('\n');
            out.resize(written + text.len(), 0);
            let mut input = text.as_bytes();
            while !input.is_empty() && cells.len() <= MOST_CELLS {
                let (outcome, used, count) = self.parser.read_field(input, &mut out[written..]);
                input = &input[used..];
                written += count;
                if let ReadFieldResult::Field { record_end } = outcome {
                    cells.push(cells.last().map_or(0, |last| last.end)..written);
                    if record_end {
                        out.truncate(written);
                        return Ok(Record { line, text: String::from_utf8(out).map_err(malformed)?, cells });
                    }
                }
            }
            text = match self.lines.next().transpose()? {
                Some((_, next)) if written <= MAX_RECORD_BYTES && cells.len() <= MOST_CELLS => next,
                _ => refuse!("a quote on line {line} is not closed within {MAX_RECORD_BYTES} bytes"),
            };
        }
    }
}
