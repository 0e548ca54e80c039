//! Works out a text file's header and columns from its first records, and then reads each record by them.

use super::cell::{self, boolean, counts_up, is_empty, is_integer, is_missing, is_word, number};
use super::preamble::{Row, leading_rows, word2vec_rows};
use super::records::Record;
use super::totals::has_totals_label;
use crate::error::Result;
use crate::io::Dtype;
use crate::io::columns::{Choice, Column, Kind, Parsed, commonest};
use crate::io::sink::Sink;

pub(super) struct Layout {
    /// Whether blanks are the delimiter.
    pub is_spaced: bool,
    /// Whether lines end with a delimiter.
    trailing: bool,
    pub choice: Choice,
    /// Records before the first vector.
    pub skipped: usize,
    /// From a word2vec header.
    pub promised_rows: Option<usize>,
    /// Whether the file has used points or commas.
    decimal_mark: Option<char>,
}

impl Layout {
    pub fn sniff(mut rows: Vec<Row>, delimiter: u8, sink: &mut Sink) -> Result<Self> {
        let body = &rows[rows.len() / 2..];
        let ends_empty = |row: &Row| row.len() > 1 && row[row.len() - 1].is_empty();
        let width = commonest(body.iter().map(Vec::len));
        let trailing = body.iter().any(ends_empty) && rows.iter().filter(|row| row.len() == width).all(ends_empty);
        for row in rows.iter_mut().filter(|row| trailing && row.len() >= width && ends_empty(row)) {
            row.pop();
        }
        let width = width - usize::from(trailing);

        let promised_rows = word2vec_rows(&rows, delimiter, width).filter(|_| sink.reader.header != Some(false));
        let skipped = if promised_rows.is_some() { 1 } else { leading_rows(&rows, width, sink.reader.header)? };
        let (preamble, data) = rows.split_at(skipped.min(rows.len()));
        let data = Vec::from_iter(data.iter().filter(|row| row.len() == width && !is_empty(row)));
        ensure!(!data.is_empty(), "the file holds no row of numbers");
        let names = preamble.last().filter(|_| promised_rows.is_none()).and_then(|header| names(header, width));
        match preamble.len() {
            0 => {}
            1 => sink.left_out.push(if names.is_some() { "the header" } else { "1 row of titles or names" }.into()),
            count => sink.left_out.push(format!("{count} rows of titles or names")),
        }
        // A totals row has a word where the others may have a number.
        let count = data.len() - usize::from(data.len() > 1 && has_totals_label(data[data.len() - 1]));
        let dtype = sink.reader.dtype;
        let column = |at: usize| {
            let cells = Vec::from_iter(data[..count].iter().map(|row| row[at]));
            let present = Vec::from_iter(cells.iter().copied().filter(|cell| !is_missing(cell)));
            let (name, kind) = (names.as_ref().map(|names| names[at].into()), kind(&cells, &present, at, dtype));
            Column { name, kind, unread_bytes: if kind == Kind::Other { cell::unread_bytes(&present) } else { 0 } }
        };
        let mut columns = Vec::from_iter((0..width).map(column));
        match sink.reader.labels {
            None if promised_rows.is_some() => columns[0] = Column { name: None, kind: Kind::Other, unread_bytes: 0 },
            Some(false) if columns[0].kind == Kind::Other => columns[0].kind = Kind::Reals { has_fractions: false },
            _ => {}
        }
        let choice = Choice::new(columns, sink)?;
        Ok(Self { is_spaced: delimiter == b' ', trailing, choice, skipped, promised_rows, decimal_mark: None })
    }

    fn has_labels(&self) -> bool {
        self.choice.columns[0].kind == Kind::Other
    }

    /// NumPy starts a comment so. In a file with labels, `#` may be one of them.
    pub fn is_comment(&self, row: &Row) -> bool {
        !self.has_labels() && row.first().is_some_and(|first| *first == "#" || first.starts_with("# "))
    }

    pub fn equals_header(&self, row: &Row) -> bool {
        self.choice.columns.iter().map(|column| column.name.as_deref()).eq(row.iter().map(|&cell| Some(cell)))
    }

    /// Leaves the record's row with one cell for each column, and returns its key.
    pub fn align(&self, record: &Record, row: &mut Row) -> Parsed<Option<String>> {
        let width = self.choice.columns.len();
        if self.trailing && row.len() > width {
            row.pop_if(|last| last.is_empty());
        }
        // Some of GloVe's words hold spaces.
        let surplus = row.len().saturating_sub(width);
        let mut label = None;
        if surplus > 0 && self.is_spaced && self.has_labels() && row[1..=surplus].iter().all(|cell| is_word(cell)) {
            label = Some(row[..=surplus].join(" ")).filter(|_| self.choice.key == Some(0));
            row.drain(1..=surplus);
        }
        if row.len() != width {
            let what = if self.choice.vector.len() == width { "numbers" } else { "cells" };
            return Err(format!("expected {width} {what}, found {}", row.len()));
        }
        // Blanks belong to a key, unless the numbers are padded with them too.
        let is_padded = || self.choice.vector.iter().any(|&at| record.untrimmed(at) != row[at]);
        let key = |at: usize| match row[at] {
            "\\N" => "",
            trimmed if self.is_spaced || is_padded() => trimmed,
            _ => record.untrimmed(at),
        };
        Ok(label.or_else(|| self.choice.key.map(|at| key(at).into())))
    }

    pub fn parse(&mut self, row: &Row, dtype: Option<Dtype>, out: &mut Vec<f64>) -> Parsed {
        if self.choice.vector.iter().all(|&at| row[at].is_empty()) {
            return Err("the row has no values; if it stands for no vector, delete it".into());
        }
        self.choice.gather(out, |at, out| {
            let (text, kind) = (row[at], self.choice.columns[at].kind);
            if let Kind::Lists { .. } = kind {
                let hint = if text.contains("...") { "; it was cut short when it was printed" } else { "" };
                let problem = || format!("is {text:.40?}, which is no list of numbers{hint}");
                return cell::push_list(text, dtype, out).ok_or_else(problem);
            }
            let hint = if at == 0 { "; if that column holds labels, say --labels yes" } else { "" };
            let value = if kind == Kind::Booleans { boolean(text) } else { number(text) };
            out.push(value.ok_or_else(|| format!("is {text:.40?}, which is no number{hint}"))?);
            let mark = text.chars().find(|letter| matches!(letter, '.' | ','));
            if mark.is_some_and(|mark| *self.decimal_mark.get_or_insert(mark) != mark) {
                return Err(format!("is {text:.40?}, which has another decimal mark than the numbers before it"));
            }
            Ok(())
        })
    }
}

/// A name for each column, if `header` is no mere title. R gives none to its column of row names.
fn names<'a>(header: &Row<'a>, width: usize) -> Option<Row<'a>> {
    let is_title =
        header.first().is_none_or(|first| first.starts_with('#')) || (header.len() > 1 && is_empty(&header[1..]));
    match width.checked_sub(header.len()) {
        _ if is_title || is_empty(header) => None,
        Some(0) => Some(header.clone()),
        Some(1) if width > 2 => Some([&[""], &header[..]].concat()),
        _ => None,
    }
}

fn kind(cells: &[&str], present: &[&str], at: usize, dtype: Option<Dtype>) -> Kind {
    let count = |test: fn(&str) -> bool| present.iter().filter(|cell| test(cell)).count();
    let counts_rows = at == 0 && cells.len() > 2 && counts_up(cells.iter().map(|cell| cell.parse().ok()));
    let (numbers, integers) = (count(|cell| number(cell).is_some()), count(is_integer));
    // Only the first column has words such as "1.5" among its labels. Elsewhere they mark a damaged column of numbers.
    let is_damaged = (at > 0 && count(|cell| number(cell).is_some_and(f64::is_finite)) > integers)
        || 2 * count(cell::is_dressed_number) > present.len();
    if let Some(lists) = cell::lists(present, dtype) {
        lists
    } else if 2 * count(|cell| boolean(cell).is_some()) > present.len() {
        Kind::Booleans
    } else if present.is_empty() || (2 * numbers < present.len() && !is_damaged) {
        Kind::Other
    } else if (integers == numbers && !is_damaged) || (counts_rows && cells.len() > 8) {
        Kind::Integers { counts_rows, is_zero: present.iter().all(|&cell| cell == "0") }
    } else {
        Kind::Reals { has_fractions: cells.len() > 1 && 10 * integers <= numbers }
    }
}
