//! A line as fields, and a field as a number.

use std::borrow::Cow;

pub(super) type Row<'a> = Vec<Cow<'a, str>>;

/// In order of preference. A space stands for any run of blanks.
pub(super) const DELIMITERS: [char; 4] = ['\t', ';', ',', ' '];

pub(super) fn split(line: &str, delimiter: char) -> Row<'_> {
    if delimiter == ' ' {
        return line.split_ascii_whitespace().map(Cow::from).collect();
    }
    if !line.contains('"') {
        return line.split(delimiter).map(|field| field.trim().into()).collect();
    }
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .delimiter(delimiter as u8)
        .buffer_capacity(256)
        .from_reader(line.as_bytes());
    let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
    if line.matches('"').count() % 2 == 1 {
        // A stray quote is part of a label.
        return line.split(delimiter).map(|field| field.trim().into()).collect();
    }
    record.iter().map(|field| field.trim().to_string().into()).collect()
}

/// A decimal comma must stand between digits.
pub(super) fn number(field: &str) -> Option<f64> {
    field.parse().ok().or_else(|| {
        let (whole, fraction) = field.split_once(',')?;
        let is_digit = |letter: char| letter.is_ascii_digit();
        (whole.ends_with(is_digit) && fraction.starts_with(is_digit))
            .then(|| format!("{whole}.{fraction}").parse().ok())?
    })
}

/// Whether a field is empty, or is what a program writes in place of a number that it lacks.
pub(super) fn is_missing(field: &str) -> bool {
    let marks = ["", "na", "n/a", "#n/a", "null", "none", "<na>", "?"];
    let is_spreadsheet_error = field.starts_with('#') && field.ends_with(['!', '?']) && !field.contains(' ');
    is_spreadsheet_error || marks.iter().any(|mark| mark.eq_ignore_ascii_case(field))
}

/// Whether a field is a name.
pub(super) fn is_word(field: &str) -> bool {
    number(field).is_none() && !is_missing(field)
}

/// Whether the fields are plain integers that count up from 0 or from 1.
pub(super) fn counts_up<'a>(fields: impl Iterator<Item = &'a str> + Clone) -> bool {
    (0..2).any(|start| fields.clone().zip(start..).all(|(field, count)| field.parse() == Ok::<usize, _>(count)))
}

pub(super) fn is_empty(fields: &[Cow<str>]) -> bool {
    fields.iter().all(|field| field.is_empty())
}

/// Whether most of the rows start with a word.
pub(super) fn starts_with_words<'a>(rows: impl IntoIterator<Item = &'a Row<'a>>) -> bool {
    rows.into_iter().map(|row| if row.first().is_some_and(|first| is_word(first)) { 1 } else { -1 }).sum::<i64>() > 0
}
