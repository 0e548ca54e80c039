//! Rows of neighbours, in the format that the output's name asks for.

use crate::files::InFile;
use alpha_cng::io::{Format, write_ids};
use alpha_cng::{Answer, Key};
use anyhow::Result;
use serde_json::Value;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

/// A spreadsheet keeps an integer of up to this many digits as it is.
const EXACT_DIGITS: usize = 15;

/// One query's neighbours. There is a key for each, or none.
pub struct Row {
    pub ids: Vec<u32>,
    pub keys: Vec<Key>,
}

impl From<&Answer> for Row {
    fn from(answer: &Answer) -> Self {
        Self { ids: answer.ids().collect(), keys: answer.keys.clone() }
    }
}

/// Text and JSON hold the keys of an index that `has_keys`. Every other format holds ids.
pub fn write_neighbours(path: &Path, rows: &[Row], width: usize, has_keys: bool) -> Result<()> {
    let write = || -> Result<()> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let (mut out, ids) =
            (BufWriter::new(File::create(path)?), || Vec::from_iter(rows.iter().map(|row| row.ids.clone())));
        match extension.parse() {
            Ok(Format::Text) => {
                write_text(&mut out, rows, width, has_keys, if extension == "csv" { ',' } else { '\t' })?
            }
            Ok(Format::JsonLines) if extension == "json" => {
                writeln!(out, "{}", Value::from_iter(rows.iter().map(json_row)))?
            }
            Ok(Format::JsonLines) => rows.iter().try_for_each(|row| writeln!(out, "{}", json_row(row)))?,
            Ok(format @ (Format::Npy | Format::Ibin)) => write_ids(&mut out, format, &ids(), width)?,
            _ => write_ids(&mut out, Format::Ivecs, &ids(), width)?,
        }
        Ok(out.flush()?)
    };
    write().in_file(path)
}

fn json_row(row: &Row) -> Value {
    let json_key = |key: &Key| match *key {
        Key::Number(number) => Value::from(number),
        Key::Negative(number) => number.into(),
        _ => key.to_string().into(),
    };
    if row.keys.is_empty() { row.ids.clone().into() } else { row.keys.iter().map(json_key).collect() }
}

fn write_text(
    out: &mut impl Write,
    rows: &[Row],
    width: usize,
    has_keys: bool,
    delimiter: char,
) -> std::io::Result<()> {
    for row in rows {
        for at in 0..width {
            let cell = if has_keys {
                row.keys.get(at).map(text_cell).unwrap_or_default()
            } else {
                row.ids.get(at).map_or("-1".into(), u32::to_string)
            };
            write!(out, "{cell}{}", if at + 1 == width { '\n' } else { delimiter })?;
        }
    }
    Ok(())
}

/// A spreadsheet would run `=A1`, and turn `007` or `1-2` into a number or a date. An apostrophe keeps them text.
/// A key that starts with one gets another, so that taking one away always gives the key back.
fn text_cell(key: &Key) -> String {
    let text = key.to_string();
    let is_plain_integer =
        text.len() <= EXACT_DIGITS && text.parse::<u64>().is_ok_and(|number| number.to_string() == text);
    let is_numeric = text.contains(|letter: char| letter.is_ascii_digit())
        && text.chars().all(|letter| letter.is_ascii_digit() || "eE.,-+/:%$() ".contains(letter));
    // It reads an ISO date as the same day in any country, and leaves a UUID alone.
    let runs = Vec::from_iter(text.split('-').map(str::len));
    let is_date_or_uuid = runs == [4, 2, 2] || runs == [8, 4, 4, 4, 12];
    let is_active = text.starts_with(['\'', '\t', '\r', '\n']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    let mark = if is_active || (is_numeric && !is_plain_integer && !is_date_or_uuid) { "'" } else { "" };
    if text.contains([',', ';', '"', '\n', '\r', '\t']) {
        format!("\"{mark}{}\"", text.replace('"', "\"\""))
    } else {
        format!("{mark}{text}")
    }
}
