//! Paths: naming them in errors, opening an index, and checking an output.

use crate::args::{Common, ReadingArgs};
use crate::progress::note;
use alpha_cng::disk::{DiskIndex, DiskOptions};
use alpha_cng::io::is_hdf5;
use alpha_cng::{AnyIndex, Error, Index};
use anyhow::{Context, Result, bail, ensure};

use std::path::Path;

pub trait InFile<T> {
    /// Names `path` in the error.
    fn in_file(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<anyhow::Error>> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(Into::into).with_context(|| path.display().to_string())
    }
}

/// Names `path` only if the error is about its vectors, and not about a setting.
pub fn blame<T>(outcome: alpha_cng::Result<T>, path: &Path) -> Result<T> {
    match outcome {
        Err(Error::Row { .. } | Error::Dimension { .. }) => outcome.in_file(path),
        _ => Ok(outcome?),
    }
}

impl Common {
    pub fn open(&self, path: &Path, mapped: bool) -> Result<Index> {
        #[allow(unsafe_code)]
        // SAFETY: this program only ever replaces an index file, and `--mmap` is the user's word for the others.
        let mut index = if mapped { unsafe { Index::open_mapped(path) } } else { Index::open(path) }.in_file(path)?;
        self.backend.map(|backend| index.set_backend(backend)).transpose()?;
        Ok(index)
    }

    /// An index of either kind, told by its header.
    pub fn open_any(&self, path: &Path, mapped: bool, reading: &ReadingArgs) -> Result<Box<dyn AnyIndex>> {
        if !DiskIndex::is_one(path) {
            reading.note_unused(path);
            return Ok(Box::new(self.open(path, mapped)?));
        } else if mapped {
            note(format_args!("{}: this index is read page by page, and is not mapped", path.display()));
        }
        let options = DiskOptions::new().cache(reading.cache).plain_reads(reading.plain_reads);
        let mut index = options.open(path).in_file(path)?;
        self.backend.map(|backend| index.set_backend(backend)).transpose()?;
        Ok(Box::new(index))
    }
}

impl ReadingArgs {
    /// Scripts serve both kinds of index, so an option for the other is no error.
    pub fn note_unused(&self, index: &Path) {
        if *self != Self::default() {
            note(format_args!("{}: this index is held in memory, so it has no cache and no reads", index.display()));
        }
    }
}

/// The queries' file, which an HDF5 base may be itself.
pub fn queries_path<'a>(queries: Option<&'a Path>, base: &'a Path) -> &'a Path {
    queries.or(Some(base).filter(|path| is_hdf5(path))).unwrap_or_else(|| {
        let message = "<QUERIES> is needed, unless the first file is HDF5\n";
        clap::Error::raw(clap::error::ErrorKind::MissingRequiredArgument, message).exit()
    })
}

/// Refuses an output that could not be written or would destroy an input, before any long work.
pub fn check_output(output: &Path, inputs: &[&Path]) -> Result<()> {
    let folder = output.parent().filter(|folder| !folder.as_os_str().is_empty());
    ensure!(folder.is_none_or(Path::is_dir), "{}: its folder does not exist", output.display());
    ensure!(!output.is_dir(), "{}: this is a folder", output.display());
    if output.canonicalize().is_ok_and(|output| {
        inputs
            .iter()
            .any(|input| input.canonicalize().is_ok_and(|input| input == output || output.parent() == Some(&input)))
    }) {
        bail!("{}: this is an input, and would be overwritten", output.display());
    }
    Ok(())
}
