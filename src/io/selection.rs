//! Which columns or arrays of a file to read.

use super::columns::positions_of;
use super::listed;
use crate::error::Result;

/// Which columns of a table hold the vector and the key, or which array of a file to read.
///
/// By default the reader finds the vector by itself, and there are no keys.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Selection {
    pub(super) role: Role,
    pub(super) columns: Vec<String>,
    pub(super) key_column: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Role {
    #[default]
    Base,
    Queries,
    SampleQueries,
    Truth,
}

impl Role {
    /// Its array in the files of ann-benchmarks and VIBE.
    pub fn array(self) -> &'static str {
        match self {
            Self::Base => "train",
            Self::Queries => "test",
            Self::SampleQueries => "learn",
            Self::Truth => "neighbors",
        }
    }
}

impl Selection {
    /// The vectors to index. In a benchmark's HDF5 file they are `train`.
    pub fn new() -> Self {
        Self::default()
    }

    /// The vectors to search for. In a benchmark's HDF5 file they are `test`.
    pub fn queries() -> Self {
        Self { role: Role::Queries, ..Self::new() }
    }

    /// Adds to the vector's columns: a name, a position from 0, or a range `FIRST:LAST` of either. A range includes
    /// its ends, and may leave one out. In a file of several arrays, it names the array.
    pub fn column(mut self, column: impl ToString) -> Self {
        self.columns.push(column.to_string());
        self
    }

    /// The column of the keys, by name or position.
    pub fn key_column(self, column: impl ToString) -> Self {
        Self { key_column: Some(column.to_string()), ..self }
    }

    #[cfg(feature = "arrow")]
    pub(super) fn has_positions(&self) -> bool {
        let mut names = self.columns.iter().chain(&self.key_column).flat_map(|range| range.split(':'));
        names.any(|name| name.parse::<usize>().is_ok())
    }

    /// The position of the array to read. Each comes with its shape.
    pub(super) fn array(&self, arrays: &[(String, Vec<u64>)]) -> Result<usize> {
        let describe = |&at: &usize| format!("{:?} {:?}", arrays[at].0, arrays[at].1);
        let mut by_size = Vec::from_iter(0..arrays.len());
        by_size.sort_by_key(|&at| std::cmp::Reverse(arrays[at].1.iter().copied().fold(1, u64::saturating_mul)));
        let all = || listed(by_size.iter().map(describe));
        ensure!(self.columns.len() < 2, "only one array can be read");
        if let Some(name) = self.columns.first() {
            let named = positions_of(name, arrays.iter().map(|(name, _)| Some(name.as_str())));
            ensure!(named.len() == 1, "it has no array {name:?}, only {}", all());
            return Ok(named[0]);
        }
        // One row or one column is more likely a bias or a list of ids, unless there is nothing else.
        let is_table =
            |&at: &usize| matches!(arrays[at].1[..], [rows, width] if rows > 1 && width > 1) || arrays.len() == 1;
        let mut tables = Vec::from_iter(by_size.iter().copied().filter(is_table));
        if tables.is_empty() {
            tables.extend(by_size.iter().filter(|&&at| arrays[at].1.len() == 2));
        }
        ensure!(!tables.is_empty(), "it has no table of numbers, only [{}]", all());
        let several = listed(tables.iter().map(describe));
        ensure!(tables.len() == 1, "it has several arrays; choose one with --column: {several}");
        Ok(tables[0])
    }
}
