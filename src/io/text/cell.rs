//! What one cell of a text file holds.

use crate::io::columns::Kind;
use base64::Engine;

/// Base64 is taken for floats only if it gives this many, all of these sizes. A hash all but never does.
const FEWEST_ENCODED: usize = 8;
const ENCODED_SIZES: std::ops::Range<f32> = 1e-12..1e6;
/// No encoding of numbers looks like prose, so its length counts this many times less.
const PROSE_DISCOUNT: usize = 16;

pub(super) fn number(cell: &str) -> Option<f64> {
    cell.trim().parse().ok().or_else(|| {
        if cell.contains('\u{2212}') {
            return number(&cell.replace('\u{2212}', "-"));
        }
        // A decimal comma must stand between digits.
        let (whole, fraction) = cell.split_once(',')?;
        let is_digit = |letter: char| letter.is_ascii_digit();
        (whole.ends_with(is_digit) && fraction.starts_with(is_digit))
            .then(|| format!("{whole}.{fraction}").parse().ok())?
    })
}

pub(super) fn boolean(cell: &str) -> Option<f64> {
    ["false", "true"].iter().position(|word| word.eq_ignore_ascii_case(cell)).map(|bit| bit as f64)
}

pub(super) fn is_integer(cell: &str) -> bool {
    let digits = cell.trim_start_matches(['-', '+', '\u{2212}']);
    !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())
}

/// What lies between the brackets of a list, as Python, NumPy, PyTorch and PostgreSQL print one.
fn bracketed(cell: &str) -> Option<&str> {
    let call = ["array(", "tensor("].iter().find_map(|name| cell.strip_prefix(name));
    let list = call.and_then(|call| call.split_inclusive(']').next()).unwrap_or(cell);
    let inner = [('[', ']'), ('{', '}'), ('(', ')')]
        .iter()
        .find_map(|&(open, close)| list.strip_prefix(open)?.strip_suffix(close))?;
    // A batch of one.
    Some(inner.strip_prefix('[').and_then(|inner| inner.strip_suffix(']')).unwrap_or(inner))
}

fn items(list: &str) -> Vec<&str> {
    match [',', '|'].into_iter().find(|&mark| list.contains(mark)) {
        Some(mark) => list.split(mark).map(str::trim).collect(),
        None => list.split_whitespace().collect(),
    }
}

fn item(text: &str) -> Option<f64> {
    // NumPy 2 prints a scalar with its type.
    let typed = || text.strip_prefix("np.")?.split_once('(')?.1.strip_suffix(')')?.parse().ok();
    number(text).or_else(|| boolean(text)).or_else(typed)
}

/// The items of a list that is mostly numbers. Without brackets it needs three, since two could be a decimal comma.
pub(super) fn list(cell: &str) -> Option<Vec<&str>> {
    match bracketed(cell).map(items) {
        Some(items) => (2 * items.iter().filter_map(|text| item(text)).count() >= items.len()).then_some(items),
        None => {
            Some(items(cell)).filter(|items| items.len() >= 3 && items.iter().all(|text| text.parse::<f64>().is_ok()))
        }
    }
}

/// Little-endian `f32` in base64, as embedding services return it.
fn encoded(cell: &str) -> Option<Vec<f32>> {
    let bytes = base64::engine::general_purpose::STANDARD.decode(cell).ok()?;
    let (floats @ [_, ..], []) = bytes.as_chunks() else { return None };
    Some(floats.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect())
}

fn encoded_len(cell: &str) -> Option<usize> {
    let is_usual = |value: &f32| *value == 0.0 || ENCODED_SIZES.contains(&value.abs());
    encoded(cell)
        .filter(|floats| floats.len() >= FEWEST_ENCODED && floats.iter().all(is_usual))
        .map(|floats| floats.len())
}

/// The kind of a column of text, if most of its cells are lists.
pub(in crate::io) fn lists(cells: &[&str]) -> Option<Kind> {
    let lengths = Vec::from_iter(
        cells.iter().filter_map(|cell| list(cell).map(|items| items.len()).or_else(|| encoded_len(cell))),
    );
    let first_item = cells.iter().find_map(|cell| list(cell)?.first().copied());
    (2 * lengths.len() > cells.len()).then(|| Kind::lists(&lengths, first_item.and_then(boolean).is_some()))
}

/// How many bytes of a vector each of these cells could hold.
pub(in crate::io) fn unread_bytes(cells: &[&str]) -> usize {
    let is_prose =
        |cell: &str| cell.contains(' ') && 2 * cell.matches(char::is_alphabetic).count() > cell.chars().count();
    cells.iter().map(|cell| if is_prose(cell) { cell.len() / PROSE_DISCOUNT } else { cell.len() }).min().unwrap_or(0)
}

pub(in crate::io) fn push_list(cell: &str, out: &mut Vec<f64>) -> Option<()> {
    let Some(items) = bracketed(cell).map(items).or_else(|| list(cell)) else {
        return encoded(cell).map(|floats| out.extend(floats.into_iter().map(f64::from)));
    };
    items.into_iter().try_for_each(|text| item(text).map(|value| out.push(value)))
}

/// Whether a cell is empty, or is what a program writes in place of a number that it lacks.
pub(super) fn is_missing(cell: &str) -> bool {
    let marks = ["", "na", "n/a", "#n/a", "null", "none", "<na>", "?", "\\n"];
    let is_spreadsheet_error = cell.starts_with('#') && cell.ends_with(['!', '?']) && !cell.contains(' ');
    is_spreadsheet_error || marks.iter().any(|mark| mark.eq_ignore_ascii_case(cell))
}

/// Whether a cell is a number as a spreadsheet dresses one, such as `$1,234.50`, `12%` or `(3.5)`.
/// Its column is refused, not skipped as text.
pub(super) fn is_dressed_number(cell: &str) -> bool {
    let is_dress = |letter: char| letter.is_whitespace() || "$€£¥%()'’,=\"+-−–".contains(letter);
    let is_date = cell.matches('-').count() > 1 || (cell.matches('.').count() > 1 && !cell.contains(','));
    let is_digits = cell.contains(|letter: char| letter.is_ascii_digit())
        && cell.chars().all(|letter| letter.is_ascii_digit() || letter == '.' || is_dress(letter));
    is_digits && !is_date && cell.contains(['.', ',', '%', '$', '€', '£'])
}

/// How many numbers a cell holds.
pub(super) fn count_numbers(cell: &str) -> usize {
    if number(cell).or_else(|| boolean(cell)).is_some() {
        1
    } else {
        list(cell).map(|items| items.len()).or_else(|| encoded_len(cell)).unwrap_or(0)
    }
}

pub(super) fn is_word(cell: &str) -> bool {
    count_numbers(cell) == 0 && !is_missing(cell)
}

/// Whether the cells count up from 0 or from 1.
pub(super) fn counts_up<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> bool {
    (0..2).any(|start| cells.clone().zip(start..).all(|(cell, count)| cell.parse() == Ok(f64::from(count))))
}

pub(super) fn is_empty(row: &[&str]) -> bool {
    row.iter().all(|cell| cell.is_empty())
}
