//! The class `DurableIndex`, and the writer behind it.

use crate::errors::OrRaise;
use crate::index::Index;
use crate::sharing::Shared;
use crate::threads::{Purpose, pool};
use alpha_cng::DurableWriter;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// An `Index` whose updates survive a crash.
///
/// It opens a saved index, and appends each update to a log beside it, which `Index.open` replays too. It holds the
/// file's lock until `close`, or the end of a `with` block. Checkpoints and rebuilds run on other threads.
///
/// With `sync_every` above 1, a power cut can lose the updates since the last sync. The death of the process loses none.
#[pyclass(frozen, extends = Index, module = "alpha_cng")]
pub struct DurableIndex(Arc<Shared>);

#[pymethods]
impl DurableIndex {
    #[new]
    #[pyo3(signature = (path, *, sync_every = 1))]
    fn new(py: Python, path: PathBuf, sync_every: usize) -> PyResult<PyClassInitializer<Self>> {
        let pool = pool(py, Purpose::Build, None)?;
        let mut writer = py.detach(|| pool.install(|| DurableWriter::open(&path))).or_raise_about(&path)?;
        writer.sync_every(sync_every).or_raise()?;
        let snapshot = writer.shared().snapshot();
        let durable = Durable { writer: Mutex::new(Some(writer)), path, process: std::process::id() };
        let shared = Arc::new(Shared::durable(snapshot, durable));
        Ok(Index::sharing(shared.clone()).add_subclass(Self(shared)))
    }

    /// Makes every update so far survive a power cut, and puts a finished rebuild into effect. Call it when updates pause.
    fn sync(&self, py: Python) -> PyResult<()> {
        self.0.write_durably(py, None, None, |writer, _| writer.sync().map(|()| writer.finish_maintenance()))
    }

    /// Saves the index now, and removes the log. Until the next update, that one file holds everything.
    fn checkpoint(&self, py: Python) -> PyResult<()> {
        self.0.write_durably(py, None, None, |writer, _| writer.checkpoint())
    }

    /// Syncs, and gives up the lock. The index can still be searched. A second call does nothing.
    fn close(&self, py: Python) -> PyResult<()> {
        self.0.close(py)
    }

    fn __enter__(this: Py<Self>) -> Py<Self> {
        this
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(&self, py: Python, _exception: &Bound<PyTuple>) -> PyResult<()> {
        self.close(py)
    }
}

/// A writer that belongs to one process.
pub struct Durable {
    /// There is none once it is closed.
    writer: Mutex<Option<DurableWriter>>,
    pub path: PathBuf,
    process: u32,
}

impl Durable {
    /// Nothing, in a forked child. The caller has the turn to update.
    pub fn writer(&self) -> Option<MutexGuard<'_, Option<DurableWriter>>> {
        (self.process == std::process::id()).then(|| self.writer.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn refusal() -> PyErr {
        PyValueError::new_err("this index is closed, or was opened by another process, so it takes no updates")
    }
}

impl Drop for Durable {
    /// A forked child must leave its parent's log and lock alone.
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(std::mem::take(&mut self.writer));
        }
    }
}
