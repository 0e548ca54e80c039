//! word2vec's binary form: a line with two counts, and then each word, a space and its `f32` values.

use super::columns::{Choice, Column, Kind};
use super::head::word2vec_shape;
use super::input::{Input, as_text};
use super::number::Number;
use super::sink::Sink;
use crate::error::Result;
use crate::limits::MAX_KEY_BYTES;
use std::io::{BufRead, Read};

pub(super) fn read(mut input: Input, sink: &mut Sink) -> Result<()> {
    let [rows, width] =
        word2vec_shape(&input.head.bytes).ok_or_else(|| input.head.mismatch("it does not start with two counts"))?;
    let column = |name: &str, kind| Column { name: Some(name.into()), kind, unread_bytes: 0 };
    let choice = Choice::new(vec![column("word", Kind::Other), column("vector", Kind::lists(&[width], false))], sink)?;
    let is_possible = choice.vector == [1] && choice.key != Some(1);
    ensure!(is_possible, "its columns are \"word\", which can be the key, and \"vector\"");
    input.reader.skip_until(b'\n')?;
    let (wanted, mut word, mut bytes) = (sink.wanted(rows), Vec::new(), Vec::new());
    for row in 0..wanted {
        word.clear();
        input.reader.by_ref().take(MAX_KEY_BYTES as u64).read_until(b' ', &mut word)?;
        ensure!(word.pop() == Some(b' '), "expected the {rows} rows that its first line promises, found {row}");
        if choice.key.is_some() {
            // Some writers end each row with a newline.
            sink.key(as_text(&word).trim_start_matches('\n'))?;
        }
        input.read_row(row, 4 * width, &mut bytes)?;
        let is_text = row == 0 && width > 2 && bytes.iter().all(|byte| b"0123456789+-.e ".contains(byte));
        ensure!(!is_text, "its numbers are text; say --format text");
        Number::F32.feed(&bytes, sink)?;
    }
    if input.reader.fill_buf()?.starts_with(b"\n") {
        input.reader.consume(1);
    }
    if wanted == rows { input.expect_end(rows) } else { Ok(()) }
}
