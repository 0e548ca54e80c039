//! Which columns of a table are the vector. Every kind of table decides it here.

use super::folders::in_natural_order;
use super::sink::Sink;
use super::{listed, malformed};
use crate::error::Result;

/// The columns are worked out from this many rows, or in text and JSON from fewer if they fill this many bytes.
pub(super) const SNIFFED_ROWS: usize = 64;
pub(super) const SNIFFED_BYTES: usize = 1 << 22;
/// A column that we cannot read may be the vector if it has this many bytes, and as many for each number that we
/// would take in its place. Names, dates and most hashes fall short of that.
const LEAST_VECTOR_BYTES: usize = 32;
pub(super) const BYTES_A_NUMBER: usize = 8;
pub(super) const CHOOSE: &str = "choose the vector's columns with --column";
const NAME_THE_TYPE: &str = "for raw bytes or base64, name their type with --dtype";

/// The error says what is wrong with a row. The reader adds which row it is.
pub(super) type Parsed<T = ()> = std::result::Result<T, String>;

/// What a column's first rows hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    /// Text, dates, or nothing at all.
    Other,
    /// Lists of lists, or of records.
    Nested,
    /// True or false.
    Booleans,
    /// Numbers written as integers. Only a column that may be the first is said to count the rows.
    Integers { counts_rows: bool, is_zero: bool },
    /// Other numbers, and whether nearly all are written with a fraction.
    Reals { has_fractions: bool },
    /// Lists of numbers, and their length if they all have the same.
    Lists { len: Option<usize>, of_booleans: bool, are_encoded: bool },
}

pub(super) struct Column {
    pub name: Option<String>,
    pub kind: Kind,
    /// The least bytes in a cell, if the cells are not read as numbers.
    pub unread_bytes: usize,
}

/// A table's columns, and the positions of those that are read.
pub(super) struct Choice {
    pub columns: Vec<Column>,
    pub vector: Vec<usize>,
    pub key: Option<usize>,
}

impl Kind {
    /// Lists of these lengths. If most agree the others are faults, which are reported at their rows.
    pub fn lists(lengths: &[usize], of_booleans: bool) -> Self {
        let usual = commonest(lengths.iter().copied());
        let agreeing = lengths.iter().filter(|&&len| len == usual).count();
        Self::Lists { len: (2 * agreeing > lengths.len()).then_some(usual), of_booleans, are_encoded: false }
    }

    fn width(self) -> usize {
        if let Self::Lists { len, .. } = self { len.unwrap_or(0) } else { 1 }
    }
}

impl Choice {
    /// Chooses, and tells `sink` the shape and what was left out.
    pub fn new(columns: Vec<Column>, sink: &mut Sink) -> Result<Self> {
        let key = sink.selection.key_column.as_ref().map(|name| find_key(&columns, name)).transpose()?;
        let vector = match sink.selection.columns.as_slice() {
            [] => check_guess(&columns, guess(&columns, key, sink)?, key, sink)?,
            names => names.iter().map(|name| find_range(&columns, name)).collect::<Result<Vec<_>>>()?.concat(),
        };
        if let Some(&at) = vector.iter().find(|&&at| columns[at].kind.width() == 0) {
            refuse!("the lists in {} are empty or differ in length", title(&columns, at));
        }
        if let Some(&at) = vector.iter().find(|&&at| columns[at].unread_bytes > 0) {
            refuse!("{} holds no numbers that can be read; {NAME_THE_TYPE}", title(&columns, at));
        }
        let is_boolean =
            |&at: &usize| matches!(columns[at].kind, Kind::Booleans | Kind::Lists { of_booleans: true, .. });
        sink.shape(0, vector.iter().map(|&at| columns[at].kind.width()).sum(), vector.iter().all(is_boolean))?;
        let names = Vec::from_iter(vector.iter().map(|&at| columns[at].name.clone()));
        sink.columns(names, describe(&columns, &vector))?;
        let is_encoded = |&at: &usize| matches!(columns[at].kind, Kind::Lists { are_encoded: true, .. });
        if sink.reader.dtype.is_some() && !vector.iter().any(is_encoded) {
            sink.left_out.push("--dtype, as the vector is neither raw bytes nor base64".into());
        }
        let mut is_used = vec![false; columns.len()];
        vector.iter().chain(&key).for_each(|&at| is_used[at] = true);
        sink.left_out.extend((0..columns.len()).filter(|&at| !is_used[at]).map(|at| title(&columns, at)));
        Ok(Self { columns, vector, key })
    }

    /// Fills `out` with a row's vector. `push` adds the numbers in one column, or says what its cell is instead.
    pub fn gather(&self, out: &mut Vec<f64>, mut push: impl FnMut(usize, &mut Vec<f64>) -> Parsed) -> Parsed {
        out.clear();
        for &at in &self.vector {
            let before = out.len();
            push(at, out).map_err(|problem| format!("{} {problem}", title(&self.columns, at)))?;
            let (expected, found) = (self.columns[at].kind.width(), out.len() - before);
            if found != expected {
                return Err(format!("expected {expected} numbers in {}, found {found}", title(&self.columns, at)));
            }
        }
        Ok(())
    }
}

pub(super) fn commonest(counts: impl Iterator<Item = usize> + Clone) -> usize {
    counts.clone().max_by_key(|&count| counts.clone().filter(|&other| other == count).count()).unwrap_or(0)
}

fn title(columns: &[Column], at: usize) -> String {
    match columns[at].name.as_deref() {
        None | Some("") => format!("column {at}"),
        Some(name) => format!("column {name:.60?}"),
    }
}

fn titles(columns: &[Column], chosen: impl IntoIterator<Item = usize>) -> String {
    listed(chosen.into_iter().map(|at| title(columns, at)))
}

fn describe(columns: &[Column], chosen: &[usize]) -> String {
    let run = |run: &[usize]| match *run {
        [first, .., last] => format!("{} to {}", title(columns, first), title(columns, last)),
        _ => title(columns, run[0]),
    };
    listed(chosen.chunk_by(|a, b| a + 1 == *b).map(run))
}

/// The positions of `name`, in any letter case unless it is there as it stands.
pub(super) fn positions_of<'a>(name: &str, names: impl Iterator<Item = Option<&'a str>> + Clone) -> Vec<usize> {
    let is_exact = names.clone().any(|known| known == Some(name));
    let matches = |known: &str| known == name || (!is_exact && known.to_lowercase() == name.to_lowercase());
    names.enumerate().filter(|(_, known)| known.is_some_and(matches)).map(|(at, _)| at).collect()
}

/// A name comes before a position, since pandas names its columns 0, 1 and so on.
fn find(columns: &[Column], name: &str) -> Result<usize> {
    let named = positions_of(name, columns.iter().map(|column| column.name.as_deref()));
    ensure!(named.len() < 2, "several columns are named {name:?}; choose by position");
    let found = named.first().copied().or(name.parse().ok().filter(|&at| at < columns.len()));
    found.ok_or_else(|| malformed(format!("it has no column {name:?}, only {}", titles(columns, 0..columns.len()))))
}

/// Fractions are no keys, so `0` then means the first column, and not the one that pandas named so.
fn find_key(columns: &[Column], name: &str) -> Result<usize> {
    let named = find(columns, name)?;
    let is_fractions = columns[named].kind == Kind::Reals { has_fractions: true };
    Ok(name.parse().ok().filter(|&at| is_fractions && at < columns.len()).unwrap_or(named))
}

fn find_range(columns: &[Column], name: &str) -> Result<Vec<usize>> {
    let Some((first, last)) = name.split_once(':').filter(|_| find(columns, name).is_err()) else {
        return find(columns, name).map(|at| vec![at]);
    };
    let first = if first.is_empty() { 0 } else { find(columns, first)? };
    let end = if last.is_empty() { columns.len() } else { find(columns, last)? + 1 };
    ensure!(first < end, "the range {name:?} has no column");
    Ok(Vec::from_iter(first..end))
}

fn guess(columns: &[Column], key: Option<usize>, sink: &Sink) -> Result<Vec<usize>> {
    let labels = sink.reader.labels;
    let candidates = (usize::from(labels == Some(true))..columns.len()).filter(|&at| Some(at) != key);
    let of_kind =
        |is_wanted: fn(Kind) -> bool| Vec::from_iter(candidates.clone().filter(|&at| is_wanted(columns[at].kind)));
    let is_kept = |at: usize| at == 0 && labels == Some(false);
    let mut numbers = of_kind(|kind| matches!(kind, Kind::Integers { .. } | Kind::Reals { .. }));
    numbers.retain(|&at| is_kept(at) || !is_label(columns, at));

    let reals = of_kind(|kind| matches!(kind, Kind::Reals { .. })).len();
    let mut lists = of_kind(|kind| matches!(kind, Kind::Lists { len: Some(1..), .. }));
    if lists.is_empty() {
        lists = of_kind(|kind| matches!(kind, Kind::Lists { .. }));
    }
    match lists[..] {
        [] => {}
        [at] if reals < columns[at].kind.width().max(2) => return Ok(lists),
        [at] => refuse!("the vector may be {} or {}; {CHOOSE}", title(columns, at), describe(columns, &numbers)),
        _ => refuse!("the vector may be any of {}; {CHOOSE}", titles(columns, lists)),
    }
    let booleans = of_kind(|kind| kind == Kind::Booleans);
    if booleans.len() > numbers.len() && reals == 0 {
        return Ok(booleans);
    } else if numbers.is_empty() {
        let all = titles(columns, 0..columns.len());
        refuse!("the file holds no row of numbers that can be read, only {all}; {NAME_THE_TYPE}");
    }
    let stem = common_stem(columns, &numbers);
    let fractional = of_kind(|kind| kind == Kind::Reals { has_fractions: true }).len();
    let among_reals = fractional == reals && fractional >= 2 && 2 * fractional >= numbers.len();
    for &at in numbers.iter().filter(|&&at| !is_kept(at) && !sink.holds_ids() && numbers.len() > 1) {
        let is_in_family = stem.map(|stem| name_stem(&columns[at]) == Some(stem));
        let cause = match (columns[at].kind, is_in_family) {
            (_, Some(true)) => continue,
            (Kind::Integers { counts_rows: true, .. }, _) => "counts the rows, like an index",
            (_, Some(false)) => "is named unlike the other numbers",
            (Kind::Integers { is_zero: false, .. }, _) if among_reals => "holds only integers, like an id or a class",
            _ => continue,
        };
        let flag = if at == 0 { "; or say --labels yes to skip it, or --labels no to keep it" } else { "" };
        refuse!("{} {cause}; {CHOOSE}{flag}", title(columns, at));
    }
    Ok(numbers)
}

/// Refuses a guess that leaves out what may be the real vector, and puts `f0`, `f1`, … in the order of their numbers.
fn check_guess(columns: &[Column], mut vector: Vec<usize>, key: Option<usize>, sink: &Sink) -> Result<Vec<usize>> {
    let (first, width) = (columns[vector[0]].kind, vector.iter().map(|&at| columns[at].kind.width()).sum::<usize>());
    let is_said_label = |at: usize| Some(at) == key || (at == 0 && sink.reader.labels == Some(true));
    let mut others = (0..columns.len()).filter(|&at| !is_said_label(at) && vector.binary_search(&at).is_err());
    let may_be_vector = |&at: &usize| {
        (columns[at].kind == Kind::Nested || !matches!(first, Kind::Lists { .. }))
            && columns[at].unread_bytes >= LEAST_VECTOR_BYTES.max(BYTES_A_NUMBER * width)
    };
    if let Some(at) = others.clone().find(may_be_vector) {
        let (unread, found) = (title(columns, at), describe(columns, &vector));
        let cause = format!("the vector may be {found}, or lie in {unread} in a form that cannot be read");
        refuse!("{cause}; {CHOOSE}; {NAME_THE_TYPE}");
    } else if matches!(first, Kind::Integers { .. }) && width == 1 && !sink.holds_ids() && others.next().is_some() {
        refuse!("{} holds one integer, like a count; {CHOOSE}", title(columns, vector[0]));
    }
    if common_stem(columns, &vector).is_some() {
        vector.sort_by_cached_key(|&at| columns[at].name.as_deref().map(in_natural_order));
    }
    Ok(vector)
}

/// Integers under a name that is no coordinate's. pandas and R leave their index without one.
fn is_label(columns: &[Column], at: usize) -> bool {
    let Column { name: Some(name), kind: Kind::Integers { .. }, .. } = &columns[at] else { return false };
    columns.len() > 1 && (is_name_of_label(name) || (name.is_empty() && at == 0))
}

pub(super) fn is_name_of_label(name: &str) -> bool {
    const WORDS: [&str; 12] =
        ["id", "idx", "index", "key", "row", "label", "class", "target", "category", "cluster", "timestamp", "unnamed"];
    let is_camel_case_id =
        name.strip_suffix("Id").or(name.strip_suffix("ID")).is_some_and(|rest| rest.ends_with(char::is_lowercase));
    let lower = name.to_lowercase();
    let last_word = lower.rsplit(|letter: char| !letter.is_alphanumeric()).find(|word| !word.is_empty());
    is_camel_case_id
        || lower.starts_with("unnamed:")
        || lower.starts_with("__index_level_")
        || last_word.is_some_and(|word| WORDS.contains(&word))
}

/// What comes before the number in a name such as `f12`.
fn name_stem(column: &Column) -> Option<&str> {
    let name = column.name.as_deref()?;
    Some(name.trim_end_matches(|letter: char| letter.is_ascii_digit())).filter(|stem| stem.len() < name.len())
}

/// The stem that most of the columns share, if there is one.
fn common_stem<'a>(columns: &'a [Column], among: &[usize]) -> Option<&'a str> {
    let mut stems = Vec::from_iter(among.iter().map(|&at| name_stem(&columns[at])));
    stems.sort_unstable();
    let middle = stems[stems.len() / 2]?;
    (2 * stems.iter().filter(|&&stem| stem == Some(middle)).count() > among.len()).then_some(middle)
}
