//! Rows of neighbours, in the format that the output's name asks for.

use crate::files::InFile;
use alpha_cng::io::{Format, write_ids};
use alpha_cng::{Index, Key};
use anyhow::Result;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

/// A spreadsheet keeps an integer of up to this many digits as it is.
const EXACT_DIGITS: usize = 15;

/// Text holds the keys of an `index` that has them. Every other format holds ids.
pub fn write_neighbours(path: &Path, rows: &[Vec<u32>], width: usize, index: Option<&Index>) -> Result<()> {
    let write = || -> Result<()> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let file = File::create(path)?;
        match extension.parse() {
            Ok(Format::Text) => {
                write_text(file, rows, width, index.filter(|index| index.has_keys()), extension == "csv")
            }
            Ok(format @ (Format::Npy | Format::Ibin)) => Ok(write_ids(file, format, rows, width)?),
            _ => Ok(write_ids(file, Format::Ivecs, rows, width)?),
        }
    };
    write().in_file(path)
}

fn write_text(file: File, rows: &[Vec<u32>], width: usize, keyed: Option<&Index>, is_csv: bool) -> Result<()> {
    let cell = |id: Option<&u32>| match (keyed, id) {
        (None, id) => id.map_or("-1".into(), u32::to_string),
        (Some(_), None) => String::new(),
        (Some(index), Some(&id)) if is_csv => index.key_of(id).map(csv_cell).unwrap_or_default(),
        (Some(index), Some(&id)) => crate::keys::label(index, id),
    };
    let mut out = BufWriter::new(file);
    for row in rows {
        for at in 0..width {
            let end = if at + 1 == width {
                '\n'
            } else if is_csv {
                ','
            } else {
                '\t'
            };
            write!(out, "{}{end}", cell(row.get(at)))?;
        }
    }
    Ok(out.flush()?)
}

/// A spreadsheet would run `=A1`, and turn `007` or `1-2` into a number or a date. An apostrophe keeps them text.
/// A key that starts with one gets another, so that taking one away always gives the key back.
fn csv_cell(key: &Key) -> String {
    let text = key.to_string();
    let is_plain_integer =
        text.len() <= EXACT_DIGITS && text.parse::<u64>().is_ok_and(|number| number.to_string() == text);
    let is_numeric = text.contains(|letter: char| letter.is_ascii_digit())
        && text.chars().all(|letter| letter.is_ascii_digit() || "eE.,-+/:%$() ".contains(letter));
    let is_active = text.starts_with(['\'', '\t', '\r', '\n']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    let mark = if is_active || (is_numeric && !is_plain_integer) { "'" } else { "" };
    if text.contains([',', ';', '"', '\n', '\r', '\t']) {
        format!("\"{mark}{}\"", text.replace('"', "\"\""))
    } else {
        format!("{mark}{text}")
    }
}
