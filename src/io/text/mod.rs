//! Text: CSV, TSV and space-separated, GloVe and word2vec included. Records are parsed first, and the layout is then
//! worked out from the first of them.

pub(super) mod cell;
mod delimiter;
mod layout;
mod lines;
mod preamble;
mod records;
mod totals;

pub(super) use lines::decoded;

use super::columns::{SNIFFED_BYTES, SNIFFED_ROWS};
use super::input::Input;
use super::sink::Sink;
use crate::error::Result;
use layout::Layout;
use records::{Record, records};
use totals::{Sums, has_totals_label};

/// A printed array may have a line for every few numbers.
const SNIFFED_LINES: usize = 1 << 12;

pub(super) fn read(input: Input, sink: &mut Sink) -> Result<()> {
    let (mut lines, mut start, mut bytes) = (lines::lines(decoded(input)?), Vec::new(), 0);
    while start.len() < SNIFFED_LINES
        && (bytes < SNIFFED_BYTES || start.len() < 4)
        && let Some(line) = lines.next().transpose()?
    {
        bytes += line.1.len();
        start.push(line);
    }
    let declared = start.first().and_then(|(_, line)| delimiter::declared(line));
    start.drain(..usize::from(declared.is_some()));
    let (delimiter, last_line) =
        (declared.unwrap_or_else(|| delimiter::likeliest(&start)), start.last().map_or(0, |line| line.0));
    let mut records = without_last_empty_rows(records(start.into_iter().map(Ok).chain(lines), delimiter));
    let mut first = Vec::<Record>::new();
    while first.len() < SNIFFED_ROWS
        && first.last().is_none_or(|record| record.line < last_line)
        && let Some(record) = records.next().transpose()?
    {
        first.push(record);
    }
    let mut layout = Layout::sniff(first.iter().map(Record::cells).collect(), delimiter, sink)?;
    let rows_before = sink.rows;
    read_records(first.into_iter().skip(layout.skipped).map(Ok).chain(records), &mut layout, sink)?;
    let rows = sink.rows - rows_before;
    if let Some(promised) = layout.promised_rows.filter(|&promised| promised != rows && !sink.is_full()) {
        refuse!("expected the {promised} rows that its first line promises, found {rows}");
    }
    Ok(())
}

fn read_records(records: impl Iterator<Item = Result<Record>>, layout: &mut Layout, sink: &mut Sink) -> Result<()> {
    let (mut records, mut values) = (records.peekable(), Vec::new());
    let (mut sums, mut has_met_label) = (Sums::default(), false);
    while !sink.is_full()
        && let Some(record) = records.next().transpose()?
    {
        let (mut row, line, is_last) = (record.cells(), record.line, records.peek().is_none());
        if layout.is_comment(&row) {
            sink.left_out.push(format!("the comment on line {line}"));
            continue;
        }
        let key = layout.align(&record, &mut row);
        let parsed = key.and_then(|key| layout.parse(&row, sink.reader.dtype, &mut values).map(|()| key));
        if layout.equals_header(&row) {
            // pandas numbers its columns, and a vector may have the same numbers.
            let is_vector = parsed.is_ok() && row.iter().all(|cell| cell::number(cell).is_some());
            let remedy = if is_vector { ", or say --header yes to read it as a vector" } else { "" };
            if !is_vector || sink.reader.header != Some(true) {
                return Err(sink.fault(format!("on line {line}, the header is repeated; delete that line{remedy}")));
            }
            sink.left_out.push(format!("but not line {line}, which equals it"));
        }
        // "total" is just a word in a vocabulary, and mostly so once an earlier vector has had it.
        let is_labelled = (is_last || !has_met_label) && !layout.is_spaced && has_totals_label(&row);
        let adds_up =
            (is_labelled || is_last) && !sink.holds_ids() && parsed.is_ok() && sums.are_in(&values, is_labelled);
        let is_totals = match sink.reader.totals {
            Some(totals) if is_last || !totals => totals,
            _ if is_last && is_labelled && (adds_up || (parsed.is_err() && !has_met_label)) => true,
            _ if adds_up || (is_last && is_labelled && !has_met_label) => {
                let remedy = "say --totals no, or --totals yes if it is last";
                return Err(sink.fault(format!("on line {line}, the row may be totals or a vector; {remedy}")));
            }
            _ => false,
        };
        if is_totals {
            sink.left_out.push(format!("the totals on line {line}"));
            break;
        }
        let key = parsed.map_err(|problem| sink.fault(format!("on line {line}, {problem}")))?;
        key.iter().try_for_each(|key| sink.key(key))?;
        sink.wide_row(&values, false)?;
        sums.add(&values);
        has_met_label |= is_labelled;
    }
    Ok(())
}

/// Spreadsheets leave rows of bare delimiters under a table, and above its totals. Elsewhere, the first of a run stays.
fn without_last_empty_rows(records: impl Iterator<Item = Result<Record>>) -> impl Iterator<Item = Result<Record>> {
    let mut held = None;
    let released = records.flat_map(move |record| match record {
        Ok(record) if record.is_empty() => {
            held.get_or_insert(record);
            [None, None]
        }
        record => [
            held.take().filter(|_| !record.as_ref().is_ok_and(|record| has_totals_label(&record.cells()))).map(Ok),
            Some(record),
        ],
    });
    released.flatten()
}
