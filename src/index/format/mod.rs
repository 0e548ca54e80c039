//! Saving and opening an [`Index`].

mod decode;
mod encode;
mod fields;
mod migrate;

pub(super) use decode::check_sketched_edges;

use super::Index;
use super::durable::Replayed;
use crate::error::Result;
use crate::file::container;
use crate::file::lock::Lock;
use crate::file::log::{Logged, open_pair};
use crate::file::replace::{replace, syncing_meanwhile};
use crate::space::parallel;
use std::io::{Read, Write};
use std::path::Path;

impl Index {
    /// Saves the index in one file, atomically and synced: whatever happens, `path` holds the old file or the new.
    /// The old file's log goes with it. It waits for an [`update_file`](Self::update_file) of the same file to end, and
    /// refuses one that a [`DurableWriter`](crate::DurableWriter) has open.
    ///
    /// # Errors
    /// A write, a sync or the rename fails, a durable writer has the file, or the index is mapped from a damaged file.
    ///
    /// # Examples
    /// ```
    /// # use alpha_cng::{Index, Metric, Vectors};
    /// # let line = Vec::from_iter((0..100).map(|x| x as f32));
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("line.acng");
    /// Index::build(Vectors::from_slice(&line, 1)?, Metric::Euclidean)?.save(&path)?;
    /// let id = Index::update_file(&path, |index| index.insert(&[0.5f32]))?;
    /// assert_eq!(Index::open(&path)?.get(id), Some(vec![0.5]));
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        replace(path.as_ref(), |draft| syncing_meanwhile(draft, |draft| self.write_to(draft)))
    }

    /// Writes the bytes that [`save`](Self::save) would.
    ///
    /// # Errors
    /// A write fails, or the index is mapped from a damaged file.
    pub fn write_to(&self, mut writer: impl Write) -> Result<()> {
        self.check_whole()?;
        encode::write(&self.parts, self.calibration.get(), &mut writer)
    }

    /// Reads a saved index into memory.
    ///
    /// If a [log](crate::DurableWriter) lies beside it, its updates are replayed in the current rayon pool. No file is
    /// changed.
    ///
    /// # Errors
    /// The file cannot be read, is cut short, has any byte changed or is of a later format. Or its log is damaged before
    /// its end, or is that of another index.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_and_replay(path.as_ref()).map(|(index, _)| index)
    }

    pub(super) fn open_and_replay(path: &Path) -> Result<(Self, Option<Replayed>)> {
        let (mut source, logged) = open_pair(path)?;
        let size = Some(source.metadata()?).filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
        Self::read(&mut source, size)?.with_log(logged?)
    }

    fn with_log(mut self, logged: Option<Logged>) -> Result<(Self, Option<Replayed>)> {
        let Some(logged) = logged else { return Ok((self, None)) };
        let records = logged.records()?;
        let changes = self.replay(&records.each)?;
        Ok((self, Some(Replayed { index: logged.index, len: records.end, changes })))
    }

    /// Reads a saved index, and no byte past its end.
    ///
    /// # Errors
    /// A read fails, or the bytes are cut short, damaged or of a later format.
    ///
    /// # Examples
    /// ```
    /// use alpha_cng::{Index, Metric, Vectors};
    ///
    /// let mut bytes = Vec::new();
    /// Index::build(Vectors::from_slice(&[1u8, 2, 3, 4], 2)?, Metric::Cosine)?.write_to(&mut bytes)?;
    /// assert_eq!(Index::read_from(bytes.as_slice())?.get(1), Some(vec![3.0, 4.0]));
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    pub fn read_from(mut reader: impl Read) -> Result<Self> {
        Self::read(&mut reader, None)
    }

    /// `size` is that of the file, if it is known.
    fn read(reader: &mut dyn Read, size: Option<u64>) -> Result<Self> {
        let index = decode::index(container::read(reader, size)?)?;
        check_sketched_edges(&index.parts.graph).map(|()| index)
    }

    /// Maps a saved index, and serves queries without first reading its vectors, codes and sketches.
    ///
    /// The checksums of those are put off until the index is updated or saved. Damage in them can give
    /// wrong answers, but never a read out of bounds. All else is checked now.
    ///
    /// A [log](crate::DurableWriter) is replayed as in [`open`](Self::open), which reads the whole index into memory after all.
    ///
    /// # Safety
    /// Nothing may write to the file or shorten it while the index, or a clone of it, lives.
    /// [`save`](Self::save) does neither: it puts a new file in the old one's place. On Windows it cannot, and fails.
    ///
    /// # Errors
    /// As for [`open`](Self::open), in the parts that are checked now.
    #[allow(unsafe_code)]
    pub unsafe fn open_mapped(path: impl AsRef<Path>) -> Result<Self> {
        let (file, logged) = open_pair(path.as_ref())?;
        // SAFETY: the caller keeps the file unchanged.
        let map = unsafe { memmap2::Mmap::map(&file)? };
        let (sections, unverified) = container::share(std::sync::Arc::new(map))?;
        Self { unverified, ..decode::index(sections)? }.with_log(logged?).map(|(index, _)| index)
    }

    /// Opens the index at `path`, changes it and saves it, under a lock that makes other such calls wait. If `change`
    /// fails, the file stays as it was.
    ///
    /// `change` must not wait for another thread to make one.
    ///
    /// # Errors
    /// Opening, `change` or saving fails, something else replaces the file meanwhile, or a
    /// [`DurableWriter`](crate::DurableWriter) has it open. A call from inside `change` for the same file fails too.
    pub fn update_file<T, E>(
        path: impl AsRef<Path>,
        change: impl FnOnce(&mut Self) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E>
    where
        E: From<crate::Error>,
    {
        let _lock = Lock::take(path.as_ref())?;
        // A rayon thread that waits takes up other tasks, and one of those could be waiting for this lock.
        parallel::apart(|| {
            let mut index = Self::open(&path)?;
            let outcome = change(&mut index)?;
            index.save(&path)?;
            Ok(outcome)
        })
    }
}
