//! One logged update of a file, for a program that then ends.

use super::{Replayed, record};
use crate::error::{Error, Result};
use crate::file::behind_links;
use crate::file::lock::Lock;
use crate::file::log::{Log, open_pair};
use crate::index::Index;
use crate::index::update::{Journal, Recording};
use crate::space::parallel;
use std::path::Path;

/// To replay one change takes about as long as to save this many vectors.
const SAVES_PER_REPLAY: usize = 128;

impl Replayed {
    /// Whether the files are as they were read. A change may have saved over them itself.
    fn is_current(&self, path: &Path) -> bool {
        let Ok((_, Ok(Some(logged)))) = open_pair(path) else { return false };
        logged.index == self.index && logged.records().is_ok_and(|records| records.end == self.len)
    }
}

impl Index {
    /// Like [`update_file`](Self::update_file), but it appends the change to the log beside the file, where that is cheaper
    /// than saving. That is while the log has under one change for every 128 vectors, and the change brings no upkeep.
    ///
    /// When it does save after a removal, it [reclaims](Self::reclaim) first. It also returns whether it saved.
    ///
    /// # Errors
    /// As for `update_file`.
    pub fn append_to_file<T, E: From<Error>>(
        path: impl AsRef<Path>,
        change: impl FnOnce(&mut Self) -> std::result::Result<T, E>,
    ) -> std::result::Result<(T, bool), E> {
        let (path, lock) = (path.as_ref(), Lock::take(path.as_ref())?);
        // As in `update_file`.
        parallel::apart(|| {
            let (mut index, replayed) = Self::open_for_updates(path)?;
            let len_before = index.len();
            index.recording = Recording(Some(Journal::without_writer()));
            let outcome = change(&mut index)?;
            let changed = index.recording.0.take().map(|journal| journal.ids);
            let is_cheap = |ids: &Vec<u32>| SAVES_PER_REPLAY * (replayed.changes + ids.len()) < index.len();
            match changed.filter(is_cheap).filter(|_| replayed.is_current(path)) {
                Some(changed) => index.append(path, &lock, replayed, &changed).map(|()| (outcome, false)),
                None => index.save_whole(path, index.len() < len_before).map(|()| (outcome, true)),
            }
            .map_err(Into::into)
        })
    }

    pub(super) fn open_for_updates(path: &Path) -> Result<(Self, Replayed)> {
        let (index, replayed) = Self::open_and_replay(path)?;
        Ok((index, replayed.ok_or_else(|| Error::parameter("the index", "must be a regular file to have a log"))?))
    }

    fn append(&self, path: &Path, lock: &Lock, replayed: Replayed, changed: &[u32]) -> Result<()> {
        self.check_whole().and_then(|()| lock.check())?;
        if changed.is_empty() {
            return Ok(());
        }
        let mut log = Log::resume(&behind_links(path)?, replayed.index, replayed.len)?;
        Ok(log.append(&record::encode(&self.parts, changed), 1)?)
    }

    fn save_whole(&mut self, path: &Path, reclaims: bool) -> Result<()> {
        if reclaims && !self.parts.settings.has_custom_graph() {
            self.reclaim()?;
        }
        self.save(path)
    }
}
