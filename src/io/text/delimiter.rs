//! Which delimiter a text file has.

use super::cell::{count_numbers, is_word, number};
use super::lines::Line;
use super::records::{Record, records};
use crate::io::columns::{SNIFFED_ROWS, commonest};

/// In order of preference. A space stands for any run of blanks.
const DELIMITERS: [u8; 5] = *b"\t;,| ";

/// The delimiter that a spreadsheet's `sep=` line names.
pub(super) fn declared(line: &str) -> Option<u8> {
    match line.trim_matches('"').as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter, ..] => Some(*delimiter).filter(u8::is_ascii),
        _ => None,
    }
}

/// The delimiter that leaves the most numbers, and then the fewest words.
pub(super) fn likeliest(lines: &[Line]) -> u8 {
    let mut scores = DELIMITERS.map(|delimiter| (delimiter, score(lines, delimiter)));
    if scores[0].1.0 > 0 {
        // Labels between tabs may hold spaces and numbers.
        scores[DELIMITERS.len() - 1].1 = (0, isize::MIN);
    }
    scores.into_iter().rev().max_by_key(|&(_, score)| score).map_or(b' ', |(delimiter, _)| delimiter)
}

fn score(lines: &[Line], delimiter: u8) -> (usize, isize) {
    let records = records(lines.iter().cloned().map(Ok), delimiter);
    let records = Vec::from_iter(records.map_while(Result::ok).take(SNIFFED_ROWS));
    // Titles and headers are in the first half.
    let rows = Vec::from_iter(records[records.len() / 2..].iter().map(Record::cells));
    let width = commonest(rows.iter().map(Vec::len));
    let cells = rows.iter().filter(|row| row.len() == width).flatten();
    // A whole line of numbers is no list, but a row that this delimiter has failed to split.
    let may_be_list = |cell: &str| width > 1 || cell.starts_with(['[', '{']);
    let count = |cell: &&str| if may_be_list(cell) { count_numbers(cell) } else { usize::from(number(cell).is_some()) };
    (cells.clone().map(count).sum(), -(cells.filter(|cell| is_word(cell)).count() as isize))
}
