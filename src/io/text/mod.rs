//! Text: CSV, TSV and space-separated, GloVe and word2vec included.

mod fields;
mod layout;
mod preamble;

use super::sink::Sink;
use super::{Reader, malformed};
use crate::error::{Error, Result};
use encoding_rs_io::DecodeReaderBytesBuilder;
use fields::DELIMITERS;
use layout::Layout;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

/// The layout is worked out from this many lines.
const SNIFFED_LINES: usize = 64;

/// A line that is not blank, and its number from 1.
type Line = (usize, String);

pub(super) fn read(path: &Path, options: &Reader, sink: &mut impl Sink) -> Result<()> {
    let mut lines = without_last_empty_rows(lines(path)?);
    let first: Vec<Line> = lines.by_ref().take(SNIFFED_LINES).collect::<Result<_>>()?;
    if first.iter().any(|(_, line)| line.contains('\0')) {
        return Err(super::binary::misfit(path, "the file is not text"));
    }
    let layout = Layout::sniff(&Vec::from_iter(first.iter().map(|(_, line)| line.as_str())), options)?;
    sink.shape(0, layout.width)?;
    let (mut values, mut rows, mut decimal_mark) = (Vec::new(), 0, None);
    for line in first.into_iter().skip(layout.skipped).map(Ok).chain(lines) {
        let (number, line) = line?;
        let at_line = |problem| Error::row(rows, format!("on line {number}, {problem}"));
        layout.parse(&line, &mut decimal_mark, &mut values).map_err(at_line)?;
        sink.wide_row(&values, false)?;
        rows += 1;
    }
    match layout.promised_rows {
        Some(promised) if promised != rows => {
            Err(malformed(format!("expected the {promised} rows that its first line promises, found {rows}")))
        }
        _ => Ok(()),
    }
}

/// Spreadsheets leave rows of bare delimiters under a table. Elsewhere, the first of a run of them stays.
fn without_last_empty_rows(lines: impl Iterator<Item = Result<Line>>) -> impl Iterator<Item = Result<Line>> {
    let mut held = None;
    let released = lines.flat_map(move |line| match line {
        Ok(line) if line.1.chars().all(|letter| DELIMITERS.contains(&letter)) => {
            held.get_or_insert(line);
            [None, None]
        }
        line => [held.take().map(Ok), Some(line)],
    });
    released.flatten()
}

fn lines(path: &Path) -> Result<impl Iterator<Item = Result<Line>>> {
    let mut file = BufReader::new(File::open(path)?);
    // UTF-16 that lacks a byte-order mark is given one.
    let mark: &[u8] = match file.fill_buf()? {
        [1..0x80, 0, 1..=0xff, 0, ..] => &[0xff, 0xfe],
        [0, 1..0x80, 0, 1..=0xff, ..] => &[0xfe, 0xff],
        _ => &[],
    };
    let decoded = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(mark.chain(file));
    let lines = BufReader::new(decoded).split(b'\n').zip(1..).flat_map(|(bytes, number)| match bytes {
        Err(error) => vec![Err(error.into())],
        Ok(bytes) => {
            // Labels may be in any encoding. A lone carriage return also ends a line.
            let text = String::from_utf8_lossy(&bytes);
            let is_blank = |line: &str| line.chars().all(|letter| letter.is_ascii_whitespace() || letter == '\x1a');
            text.split('\r').filter(|line| !is_blank(line)).map(|line| Ok((number, line.to_string()))).collect()
        }
    });
    Ok(lines)
}
