//! Saving and opening an [`Index`].

mod decode;
mod encode;
mod fields;
mod migrate;

pub(super) use decode::check_sketched_edges;

use super::Index;
use crate::error::Result;
use crate::file::container;
use crate::file::lock::Lock;
use crate::file::replace::{replace, syncing_meanwhile};
use crate::space::parallel;
use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

impl Index {
    /// Saves the index in one file, atomically and synced: whatever happens, `path` holds the old file or the new.
    /// It waits for an [`update_file`](Self::update_file) of the same file to end.
    ///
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
    pub fn write_to(&self, mut writer: impl Write) -> Result<()> {
        self.check_whole()?;
        encode::write(&self.parts, self.calibration.get(), &mut writer)
    }

    /// Reads a saved index into memory. A file that is cut short or has any byte changed is an error.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let mut source = File::open(path)?;
        let size = Some(source.metadata()?).filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
        Self::read(&mut source, size)
    }

    /// Reads a saved index, and no byte past its end.
    ///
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
    /// # Safety
    /// Nothing may write to the file or shorten it while the index, or a clone of it, lives.
    /// [`save`](Self::save) does neither: it puts a new file in the old one's place. On Windows it cannot, and fails.
    #[allow(unsafe_code)]
    pub unsafe fn open_mapped(path: impl AsRef<Path>) -> Result<Self> {
        // SAFETY: the caller keeps the file unchanged.
        let map = unsafe { memmap2::Mmap::map(&File::open(path)?)? };
        let (sections, unverified) = container::share(std::sync::Arc::new(map))?;
        Ok(Self { unverified, ..decode::index(sections)? })
    }

    /// Opens the index at `path`, changes it and saves it, under a lock that makes other such calls wait.
    /// If `change` fails, the file stays as it was. It is an error if something else replaces the file meanwhile.
    ///
    /// A call from inside `change` for the same file is an error. `change` must not wait for another thread to make one.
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
