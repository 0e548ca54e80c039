//! What one cell of a text file holds.

use crate::io::columns::Kind;
use crate::io::encoded::{self, Dtype, base64};

/// The letters of sixteen bytes in base64.
const FEWEST_ENCODED: usize = 24;
/// No encoding of numbers looks like prose, so its length counts this many times less.
const PROSE_DISCOUNT: usize = 16;

pub(super) fn number(cell: &str) -> Option<f64> {
    if let Ok(number) = cell.trim().parse() {
        return Some(number);
    } else if cell.contains('\u{2212}') {
        return number(&cell.replace('\u{2212}', "-"));
    }
    // A decimal comma must stand between digits.
    let (whole, fraction) = cell.split_once(',')?;
    let is_decimal = whole.ends_with(char::is_numeric) && fraction.starts_with(char::is_numeric);
    if is_decimal { format!("{whole}.{fraction}").parse().ok() } else { None }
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
    let are_plain = |items: &Vec<&str>| items.len() >= 3 && items.iter().all(|text| text.parse::<f64>().is_ok());
    let Some(items) = bracketed(cell).map(items) else { return Some(items(cell)).filter(are_plain) };
    (2 * items.iter().filter_map(|text| item(text)).count() >= items.len()).then_some(items)
}

/// Whether a cell may be a vector in base64, of any type. A long name is all letters.
fn is_encoded(cell: &str) -> bool {
    let is_name = cell.len() < 3 * FEWEST_ENCODED && cell.bytes().all(|byte| byte.is_ascii_alphabetic());
    cell.len() >= FEWEST_ENCODED && !is_name && base64(cell).is_some()
}

/// The kind of a column of text, if most of its cells are lists, or else vectors in base64.
pub(in crate::io) fn lists(cells: &[&str], dtype: Option<Dtype>) -> Option<Kind> {
    let lengths = Vec::from_iter(cells.iter().filter_map(|cell| Some(list(cell)?.len())));
    let first_item = cells.iter().find_map(|cell| list(cell)?.first().copied());
    let printed =
        (2 * lengths.len() > cells.len()).then(|| Kind::lists(&lengths, first_item.and_then(boolean).is_some()));
    printed.or_else(|| encoded::kind(&Vec::from_iter(cells.iter().map(|cell| base64(cell).unwrap_or_default())), dtype))
}

/// How many bytes of a vector each of these cells could hold.
pub(in crate::io) fn unread_bytes(cells: &[&str]) -> usize {
    let is_prose =
        |cell: &str| cell.contains(' ') && 2 * cell.matches(char::is_alphabetic).count() > cell.chars().count();
    cells.iter().map(|cell| if is_prose(cell) { cell.len() / PROSE_DISCOUNT } else { cell.len() }).min().unwrap_or(0)
}

pub(in crate::io) fn push_list(cell: &str, dtype: Option<Dtype>, out: &mut Vec<f64>) -> Option<()> {
    let Some(items) = bracketed(cell).map(items).or_else(|| list(cell)) else {
        return encoded::push(&base64(cell)?, dtype, out);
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

/// How many numbers a cell holds. Base64 is counted as `f32`.
pub(in crate::io) fn count_numbers(cell: &str) -> usize {
    let count = number(cell).or_else(|| boolean(cell)).map(|_| 1).or_else(|| Some(list(cell)?.len()));
    count.unwrap_or_else(|| if is_encoded(cell) { cell.len() * 3 / 16 } else { 0 })
}

pub(super) fn is_word(cell: &str) -> bool {
    count_numbers(cell) == 0 && !is_missing(cell)
}

/// Whether the cells' numbers count up from 0 or from 1.
pub(in crate::io) fn counts_up(cells: impl Iterator<Item = Option<f64>> + Clone) -> bool {
    (0..2).any(|start| cells.clone().zip(start..).all(|(cell, count)| cell == Some(f64::from(count))))
}

pub(super) fn is_empty(row: &[&str]) -> bool {
    row.iter().all(|cell| cell.is_empty())
}
