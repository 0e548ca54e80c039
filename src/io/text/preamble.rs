//! The rows before the first vector: titles, comments and headers.

use super::cell::{count_numbers, counts_up, is_empty, is_integer, is_missing, is_word, number};
use crate::error::Result;
use crate::io::columns::is_name_of_label;

pub(super) type Row<'a> = Vec<&'a str>;

/// word2vec starts with the number of rows and their width, and then gives each row a label.
pub(super) fn word2vec_rows(rows: &[Row], delimiter: u8, columns: usize) -> Option<usize> {
    let [count, width] = rows.first()?.as_slice() else { return None };
    let is_header = delimiter == b' '
        && width.parse() == Ok(columns.checked_sub(1)?)
        && (columns != 2 || is_word(rows.get(1)?.first()?));
    count.parse().ok().filter(|_| is_header)
}

fn starts_with_word(row: &Row) -> bool {
    row.first().is_some_and(|first| is_word(first))
}

/// Whether a row of words names the columns. A spreadsheet pads a title to the same width, with empty cells.
fn names_columns(row: &Row, columns: usize) -> bool {
    (columns.saturating_sub(1)..=columns).contains(&row.len())
        && (row.len() == 1 || row.iter().skip(1).any(|cell| is_word(cell)))
}

/// How many rows are titles, comments and column names. To skip a vector whose values are missing would shift
/// every id, so a row that may be one is left to be refused.
fn wordy_rows(rows: &[Row], columns: usize) -> usize {
    let has_number = |row: &Row| row.iter().any(|cell| count_numbers(cell) > 0);
    let data = rows.iter().filter(|row| row.len() == columns && has_number(row));
    let labelled = 2 * data.clone().filter(|row| starts_with_word(row)).count() > data.count();
    let is_wordy = |row: &&Row| {
        let words = row.iter().filter(|cell| is_word(cell)).count();
        let comment = !labelled && row.first().is_some_and(|first| first.starts_with('#') && is_word(first));
        comment || is_empty(row) || (words > 0 && !has_number(row)) || (row.len() != columns && 2 * words >= row.len())
    };
    let count = rows.iter().take_while(is_wordy).count();
    let may_be_vector = match &rows[..count] {
        [.., before, last] if is_empty(last) => names_columns(before, columns),
        [.., last] if is_empty(last) => true,
        [.., last] => {
            let is_number = |row: &Row, at: usize| row.get(at).is_some_and(|cell| count_numbers(cell) > 0);
            let mut numeric = (1..columns).filter(|&at| rows[count..].iter().any(|row| is_number(row, at))).peekable();
            let lacks_numbers =
                numeric.peek().is_some() && numeric.all(|at| last.get(at).is_some_and(|it| is_missing(it)));
            (labelled || names_columns(last, columns)) && last.len() == columns && lacks_numbers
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
        let names = row.iter().copied().filter(|name| number(name).is_some());
        let has_words = rows[titles + 1..].iter().all(starts_with_word);
        let is_index = row.first()?.is_empty() || (!has_words && row.iter().any(|name| is_name_of_label(name)));
        let count = names.clone().count();
        (count > 1 && names.clone().all(is_integer) && counts_up(names.map(number))).then_some((count, is_index))
    });
    let has_fractions =
        || rows[titles + 1..].iter().flatten().any(|cell| number(cell).is_some() && cell.contains(['.', ',']));
    // So does a slice of such a table, or several side by side, with other numbers.
    let is_numbered_otherwise = rows.get(titles).filter(|_| !named).is_some_and(|row| {
        let mut rest = rows[titles + 1..].iter().flatten();
        let is_rising =
            row.iter().skip(1).map(|name| name.parse::<u32>().ok()).is_sorted_by(|a, b| a.is_some() && a < b);
        row.len() > 4 && is_rising && has_fractions() && !rest.any(|cell| is_integer(cell))
    });
    match (header, numbered) {
        (Some(false), _) => Ok(titles),
        (Some(true), _) => Ok(if named { titles } else { titles + 1 }),
        (None, None) if !is_numbered_otherwise => Ok(titles),
        (None, Some((count, unnamed_index))) if unnamed_index || (count >= 4 && has_fractions()) => Ok(titles + 1),
        _ => {
            refuse!("the first row counts up, so it may be column numbers or a vector; say --header yes or --header no")
        }
    }
}
