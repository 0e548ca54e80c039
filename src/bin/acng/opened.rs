//! An index of either kind, told by its header.

use crate::args::{Common, ReadingArgs};
use crate::files::InFile;
use alpha_cng::disk::{DiskIndex, DiskOptions};
use alpha_cng::index::IdSet;
use alpha_cng::{Answer, Index, Key, Metric, Search, Vectors};
use anyhow::Result;
use std::path::Path;

pub enum Opened {
    InMemory(Box<Index>),
    OnDisk(Box<DiskIndex>),
}

/// Runs the same call on either.
macro_rules! on_either {
    ($opened:expr, $index:ident => $call:expr) => {
        match $opened {
            Opened::InMemory($index) => $call,
            Opened::OnDisk($index) => $call,
        }
    };
}

impl ReadingArgs {
    pub fn open(&self, path: &Path) -> Result<DiskIndex> {
        DiskOptions::new().cache(self.cache).plain_reads(self.plain_reads).open(path).in_file(path)
    }
}

impl Opened {
    pub fn new(path: &Path, mapped: bool, reading: &ReadingArgs, common: &Common) -> Result<Self> {
        Ok(if DiskIndex::is_one(path) {
            Self::OnDisk(reading.open(path)?.into())
        } else {
            Self::InMemory(common.open(path, mapped)?.into())
        })
    }

    pub fn shape(&self) -> (usize, Metric) {
        on_either!(self, index => (index.dimension(), index.metric()))
    }

    pub fn has_keys(&self) -> bool {
        on_either!(self, index => index.has_keys())
    }

    pub fn ids_of(&self, keys: Vec<Key>) -> Result<IdSet> {
        Ok(match self {
            Self::InMemory(index) => index.ids_of(keys),
            Self::OnDisk(index) => index.ids_of(keys)?,
        })
    }

    pub fn search(&self, query: &[f32], search: Search) -> alpha_cng::Result<Answer> {
        on_either!(self, index => index.search(query, search))
    }

    pub fn search_batch(&self, queries: &Vectors, search: Search) -> alpha_cng::Result<Vec<Answer>> {
        on_either!(self, index => index.search_batch(queries, search))
    }
}
