//! Keys and ids, in files and in tables.

use crate::args::{Common, ReadingArgs};
use crate::files::InFile;
use alpha_cng::index::{Groups, IdSet};
use alpha_cng::{AnyIndex, Error, Index, Key};
use anyhow::{Context, Result, anyhow, ensure};
use std::io::{BufRead, BufReader, Write};
use std::path::Path;

/// The lines of a file in UTF-8, or in UTF-16 with a byte-order mark.
fn each_line(path: &Path) -> Result<impl Iterator<Item = std::io::Result<String>> + use<>> {
    let decoder = encoding_rs_io::DecodeReaderBytesBuilder::new()
        .utf8_passthru(true)
        .strip_bom(true)
        .build(std::fs::File::open(path)?);
    Ok(BufReader::new(decoder).lines().flat_map(|line| match line {
        Ok(line) => line.split('\r').map(|line| Ok(line.into())).collect(),
        Err(error) => vec![Err(error)],
    }))
}

fn lines(path: &Path) -> Result<Vec<String>> {
    Ok(each_line(path)?.collect::<Result<_, _>>()?)
}

/// The keys of new vectors. Spaces are part of a key.
pub struct KeyFile<'a> {
    path: &'a Path,
    lines: Box<dyn Iterator<Item = (std::io::Result<String>, usize)>>,
}

impl<'a> KeyFile<'a> {
    pub fn open(path: &'a Path) -> Result<Self> {
        Ok(Self { path, lines: Box::new(each_line(path).in_file(path)?.zip(1..)) })
    }

    pub fn all(mut self) -> Result<Vec<Key>> {
        std::iter::from_fn(|| self.next().transpose()).collect()
    }

    pub fn next(&mut self) -> Result<Option<Key>> {
        self.next_line().in_file(self.path)
    }

    fn next_line(&mut self) -> Result<Option<Key>> {
        let Some((line, number)) = self.lines.next() else { return Ok(None) };
        let line = line?;
        if line.is_empty() {
            let is_end = self.lines.all(|(line, _)| line.is_ok_and(|line| line.is_empty()));
            ensure!(is_end, "line {number} is empty, and every vector needs a key");
            return Ok(None);
        }
        ensure!(!line.contains('\t'), "line {number} has a tab, which a key may not");
        Ok(Some(line.into()))
    }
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

/// The keys that a name in a file may stand for.
pub fn spellings(name: &str) -> impl Iterator<Item = Key> + use<> {
    [Key::from(name)].into_iter().chain(Key::from(name).other_spelling())
}

/// A key from a file, as the index has it. A new one is a number only if the index's first key is.
pub fn as_known(key: Key, index: &Index) -> Key {
    let has_numbers =
        || index.ids().next().and_then(|id| index.key_of(id)).is_some_and(|first| !matches!(first, Key::Text(_)));
    let is_meant = |number: &Key| index.id_of(&key).is_none() && (index.id_of(number).is_some() || has_numbers());
    key.other_spelling().filter(is_meant).unwrap_or(key)
}

pub fn as_ids(names: &[(String, usize)]) -> Result<Vec<u32>> {
    let id = |(name, number): &(String, usize)| {
        name.trim().parse().ok().with_context(|| format!("line {number}: {name:.40?} is not an id"))
    };
    names.iter().filter(|(name, _)| !name.trim().is_empty()).map(id).collect()
}

/// The ids that a name stands for: those of its spellings if the index has keys, and otherwise its own number.
fn ids_of(name: &str, index: &dyn AnyIndex) -> Result<Vec<u32>> {
    if !index.has_keys() {
        return name.trim().parse().map(|id| vec![id]).ok().with_context(|| format!("{name:.40?} is not an id"));
    }
    Ok(spellings(name).filter_map(|key| index.id_of(&key).transpose()).collect::<Result<_, _>>()?)
}

fn id_of(name: &str, index: &dyn AnyIndex) -> Result<u32> {
    Ok(*ids_of(name, index)?.first().ok_or_else(|| Error::UnknownKey(name.into()))?)
}

/// Spaces can be a key, but no id.
fn is_name(text: &str, index: &dyn AnyIndex) -> bool {
    !if index.has_keys() { text } else { text.trim() }.is_empty()
}

/// The ids of the names in a file, which must all be known.
pub fn read_ids(path: &Path, index: &dyn AnyIndex) -> Result<Vec<u32>> {
    let names = read_names(path)?.into_iter().filter(|(name, _)| is_name(name, index));
    let id = |(name, number): (String, usize)| id_of(&name, index).with_context(|| format!("line {number}"));
    names.map(id).collect::<Result<_>>().in_file(path)
}

/// A set for each line.
pub fn read_sets(path: &Path, index: &dyn AnyIndex) -> Result<Vec<IdSet>> {
    let set = |(line, number): (&String, usize)| {
        let ids = line.split('\t').filter(|name| is_name(name, index)).map(|name| ids_of(name, index));
        let ids = ids.collect::<Result<Vec<_>>>().with_context(|| format!("line {number}"))?;
        Ok(ids.into_iter().flatten().collect())
    };
    lines(path).and_then(|lines| lines.iter().zip(1..).map(set).collect()).in_file(path)
}

/// The command `keys`.
pub fn list(path: &Path, names: &[String], common: &Common, out: &mut impl Write) -> Result<()> {
    let index = common.open_any(path, false, &ReadingArgs::default())?;
    ensure!(index.has_keys(), "{}: this index has no keys", path.display());
    if names.is_empty() {
        for (id, key) in index.ids().zip(index.keys()) {
            writeln!(out, "{id}\t{}", label(Some(&key.in_file(path)?), id))?;
        }
    }
    for name in names {
        let id = id_of(name, &*index).in_file(path)?;
        writeln!(out, "{id}\t{}", label(Some(&name.as_str().into()), id))?;
    }
    Ok(())
}

/// A vector's key or else its id, to print in a table.
pub fn label(key: Option<&Key>, id: u32) -> String {
    let escaped = |key: &Key| key.to_string().replace('\t', "\\t").replace('\n', "\\n").replace('\r', "\\r");
    key.map_or_else(|| id.to_string(), escaped)
}
