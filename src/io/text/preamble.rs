//! The rows before the first vector: titles, comments and headers.

use super::fields::{Row, counts_up, is_empty, is_missing, is_word, number, starts_with_words};
use crate::error::Result;
use crate::io::malformed;

/// word2vec starts with the number of rows and their width, and then gives each row a label.
pub(super) fn word2vec_rows(rows: &[Row], delimiter: char, columns: usize) -> Option<usize> {
    let [count, width] = rows.first()?.as_slice() else { return None };
    let is_header = delimiter == ' '
        && width.parse() == Ok(columns.checked_sub(1)?)
        && (columns != 2 || is_word(rows.get(1)?.first()?));
    count.parse().ok().filter(|_| is_header)
}

/// Whether a row of words names the columns. A spreadsheet pads a title to the same width, with empty fields.
fn names_columns(row: &Row, columns: usize) -> bool {
    (columns.saturating_sub(1)..=columns).contains(&row.len())
        && (row.len() == 1 || row.iter().skip(1).any(|field| is_word(field)))
}

/// How many rows are titles, comments and column names. To skip a vector whose values are missing would shift
/// every id, so a row that may be one is left to be refused.
fn wordy_rows(rows: &[Row], columns: usize) -> usize {
    let has_number = |row: &Row| row.iter().any(|field| number(field).is_some());
    let labelled = starts_with_words(rows.iter().filter(|row| row.len() == columns && has_number(row)));
    let is_wordy = |row: &&Row| {
        let words = row.iter().filter(|field| is_word(field)).count();
        let comment = !labelled && row.first().is_some_and(|first| first.starts_with('#') && is_word(first));
        comment || is_empty(row) || (words > 0 && !has_number(row)) || (row.len() != columns && 2 * words >= row.len())
    };
    let count = rows.iter().take_while(is_wordy).count();
    let may_be_vector = match &rows[..count] {
        [.., before, last] if is_empty(last) => names_columns(before, columns),
        [.., last] if is_empty(last) => true,
        [.., last] => {
            labelled && last.len() == columns && columns > 1 && last[1..].iter().all(|field| is_missing(field))
        }
        [] => false,
    };
    count - usize::from(may_be_vector)
}

/// How many rows come before the first vector.
pub(super) fn leading_rows(rows: &[Row], columns: usize, header: Option<bool>) -> Result<usize> {
    let titles = wordy_rows(rows, columns);
    let named = titles > 0 && names_columns(&rows[titles - 1], columns);
    // pandas numbers the columns that have no names.
    let numbered = rows.get(titles).filter(|_| !named).and_then(|row| {
        let names = &row[usize::from(number(row.first()?).is_none())..];
        (names.len() > 1 && counts_up(names.iter().map(|name| &**name))).then_some((names.len(), row[0].is_empty()))
    });
    let has_fractions =
        || rows[titles + 1..].iter().flatten().any(|field| number(field).is_some() && field.contains(['.', ',']));
    match (header, numbered) {
        (Some(false), _) => Ok(titles),
        (Some(true), _) => Ok(if named { titles } else { titles + 1 }),
        (None, None) => Ok(titles),
        (None, Some((count, unnamed_index))) if unnamed_index || (count >= 4 && has_fractions()) => Ok(titles + 1),
        (None, Some(_)) => Err(malformed(
            "the first row counts up, so it may be column numbers or a vector; say --header yes or --header no",
        )),
    }
}
