//! Files with a key or an id on each line.

use crate::files::InFile;
use alpha_cng::index::Groups;
use alpha_cng::{Index, Key};
use anyhow::{Context, Result, anyhow, ensure};
use std::io::Read;
use std::path::Path;

/// The lines of a file in UTF-8, or in UTF-16 with a byte-order mark.
fn lines(path: &Path) -> Result<Vec<String>> {
    let (mut text, file) = (String::new(), std::fs::File::open(path)?);
    let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(file);
    decoder.read_to_string(&mut text)?;
    Ok(text.lines().flat_map(|line| line.split('\r')).map(String::from).collect())
}

/// The keys of new vectors. Spaces are part of a key.
pub fn read_keys(path: &Path) -> Result<Vec<Key>> {
    let mut lines = lines(path).in_file(path)?;
    while lines.pop_if(|line| line.is_empty()).is_some() {}
    let key = |(line, number): (String, usize)| {
        ensure!(!line.is_empty(), "line {number} is empty, and every vector needs a key");
        ensure!(!line.contains('\t'), "line {number} has a tab, which a key may not");
        Ok(line.into())
    };
    lines.into_iter().zip(1..).map(key).collect::<Result<_>>().in_file(path)
}

/// The group of each id. An empty line is more likely a gap than a name.
pub fn read_groups(path: &Path) -> Result<Groups> {
    let mut lines = lines(path).in_file(path)?;
    while lines.pop_if(|line| line.is_empty()).is_some() {}
    match lines.iter().position(String::is_empty) {
        Some(at) => Err(anyhow!("line {} is empty, and every id needs a group", at + 1)).in_file(path),
        None => Ok(lines.into_iter().collect()),
    }
}

/// The lines that are not empty, each with its number.
pub fn read_names(path: &Path) -> Result<Vec<(String, usize)>> {
    Ok(lines(path).in_file(path)?.into_iter().zip(1..).filter(|(line, _)| !line.is_empty()).collect())
}

/// A file cannot tell the text "7" from the number 7, so a line stands for whichever the index has.
pub fn as_keys(names: &[(String, usize)], index: &Index) -> Vec<Key> {
    let key = |(name, _): &(String, usize)| match name.parse::<u64>() {
        Ok(number) if index.id_of(name.as_str()).is_none() && number.to_string() == *name => number.into(),
        _ => name.as_str().into(),
    };
    names.iter().map(key).collect()
}

pub fn as_ids(names: &[(String, usize)]) -> Result<Vec<u32>> {
    let id = |(name, number): &(String, usize)| {
        name.trim().parse().ok().with_context(|| format!("line {number}: {name:.40?} is not an id"))
    };
    names.iter().filter(|(name, _)| !name.trim().is_empty()).map(id).collect()
}

/// A vector's key or else its id, to print in a table.
pub fn label(index: &Index, id: u32) -> String {
    let escaped = |key: &Key| key.to_string().replace('\t', "\\t").replace('\n', "\\n").replace('\r', "\\r");
    index.key_of(id).map_or_else(|| id.to_string(), escaped)
}
