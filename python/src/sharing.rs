//! One index for many threads. A search takes no lock, so it waits for nothing and is safe in a forked child.

use crate::durable::Durable;
use crate::errors::OrRaise;
use crate::threads::{Purpose, SIGNAL_CHECK, Watch, pool};
use alpha_cng::kernel::ElementType;
use alpha_cng::{DurableWriter, Index, IndexWriter};
use arc_swap::ArcSwap;
use pyo3::exceptions::PyUserWarning;
use pyo3::prelude::*;
use std::ffi::CString;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

const NAP: Duration = Duration::from_micros(50);
/// A writer frees the patches of a large update once nothing holds the state before it, which `published` does until the
/// update has returned. So after one that took longer than this, the writer gets another chance for each of its copies.
const LONG_UPDATE: Duration = Duration::from_millis(20);
const COPIES: usize = 2;
const NOBODY: u32 = 0;

pub struct Shared {
    /// The writer's own index, once there is a writer.
    published: ArcSwap<Index>,
    /// An update takes it out, and puts it back. Both happen under the interpreter's lock.
    writer: Mutex<Option<IndexWriter>>,
    /// Where there is one, it takes that writer's place.
    durable: Option<Durable>,
    /// The process that is updating. A forked child finds its parent here, and starts a writer of its own.
    updating: AtomicU32,
}

/// The right to update.
struct Turn<'a>(&'a AtomicU32);

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.store(NOBODY, Ordering::Release);
    }
}

impl Shared {
    pub fn new(index: Index) -> Self {
        Self {
            published: ArcSwap::from_pointee(index),
            writer: Mutex::default(),
            durable: None,
            updating: NOBODY.into(),
        }
    }

    pub fn durable(index: Arc<Index>, durable: Durable) -> Self {
        Self {
            published: ArcSwap::new(index),
            writer: Mutex::default(),
            durable: Some(durable),
            updating: NOBODY.into(),
        }
    }

    /// The index as the last finished update left it.
    pub fn snapshot(&self) -> Arc<Index> {
        self.published.load_full()
    }

    /// Makes a change as one, and does the upkeep that is due. An exception leaves the index as it was, unless it is a
    /// warning that a filter has made an error, or Ctrl-C came just as the change was logged.
    pub fn update<T: Send>(
        &self,
        py: Python,
        threads: Option<usize>,
        progress: Option<&Bound<PyAny>>,
        change: impl FnOnce(&mut Index) -> alpha_cng::Result<T> + Send,
    ) -> PyResult<T> {
        let mut before = None;
        let change = |index: &mut Index, watch: &Watch| {
            before = held_type(index);
            index.on_progress(watch.callback());
            change(index)
        };
        let outcome = if self.durable.is_some() {
            self.write_durably(py, threads, progress, |writer, watch| writer.update(|index| change(index, watch)))?
        } else {
            self.update_in_memory(py, threads, progress, change)?
        };
        // A warning can run any code, even another update, so the turn must be over.
        let after = self.snapshot();
        warn_of_widening(py, before.filter(|_| !after.is_empty()), &after).map(|()| outcome)
    }

    /// Lends `work` the durable writer. The upkeep that is then due goes to other threads.
    pub fn write_durably<T: Send>(
        &self,
        py: Python,
        threads: Option<usize>,
        progress: Option<&Bound<PyAny>>,
        work: impl FnOnce(&mut DurableWriter, &Watch) -> alpha_cng::Result<T> + Send,
    ) -> PyResult<T> {
        let (_turn, own_pool, watch) = (self.wait_for_turn(py)?, pool(py, Purpose::Build, threads)?, Watch::default());
        let durable = self.durable.as_ref().ok_or_else(Durable::refusal)?;
        let mut writer = durable.writer().ok_or_else(Durable::refusal)?;
        let writer = writer.as_mut().ok_or_else(Durable::refusal)?;
        let start = Instant::now();
        let outcome = watch.run(py, &own_pool, progress, || work(writer, &watch));
        // What is logged cannot be taken back, whatever was raised meanwhile.
        self.published.store(writer.shared().snapshot());
        if start.elapsed() > LONG_UPDATE {
            py.detach(|| {
                for _ in 0..COPIES {
                    let _ = own_pool.install(|| writer.update(no_change));
                    self.published.store(writer.shared().snapshot());
                }
            });
        }
        if let Some(upkeep) = writer.maintenance() {
            // The pool counts as busy while the work holds it. Upkeep that fails comes due again.
            let busy = pool(py, Purpose::Build, threads)?;
            busy.clone().spawn(move || drop((upkeep.run(), busy)));
        }
        outcome?.or_raise_about(&durable.path)
    }

    pub fn close(&self, py: Python) -> PyResult<()> {
        let (_turn, Some(durable)) = (self.wait_for_turn(py)?, &self.durable) else { return Ok(()) };
        let writer = durable.writer().and_then(|mut writer| writer.take());
        py.detach(|| writer.map_or(Ok(()), |mut writer| writer.sync())).or_raise_about(&durable.path)
    }

    fn update_in_memory<T: Send>(
        &self,
        py: Python,
        threads: Option<usize>,
        progress: Option<&Bound<PyAny>>,
        change: impl FnOnce(&mut Index, &Watch) -> alpha_cng::Result<T> + Send,
    ) -> PyResult<T> {
        let (_turn, pool, watch) = (self.wait_for_turn(py)?, pool(py, Purpose::Build, threads)?, Watch::default());
        let mut writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner).take();
        let work = || {
            let writer = match &mut writer {
                Some(writer) => writer,
                none => none.insert(IndexWriter::new(self.snapshot().try_clone()?)?),
            };
            let outcome = writer.update(|index| change(index, &watch));
            // The change is made. Upkeep that fails stays due.
            let has_upkeep = outcome.is_ok() && writer.maintenance().is_some_and(|upkeep| upkeep.run().is_ok());
            outcome.map(|outcome| (outcome, has_upkeep))
        };
        // Ctrl-C drops the writer with its change, so no search may see that change before this has returned.
        let start = Instant::now();
        let outcome = watch.run(py, &pool, progress, work)?;
        if let Some(writer) = &mut writer {
            self.published.store(writer.shared().snapshot());
            if matches!(outcome, Ok((_, true))) || start.elapsed() > LONG_UPDATE {
                py.detach(|| {
                    for _ in 0..COPIES {
                        pool.install(|| writer.finish_maintenance());
                        self.published.store(writer.shared().snapshot());
                    }
                    // What is due now is to free the index that a rebuild replaced.
                    drop(writer.maintenance());
                });
            }
        }
        *self.writer.lock().unwrap_or_else(PoisonError::into_inner) = writer;
        outcome.map(|(outcome, _)| outcome).or_raise()
    }

    fn wait_for_turn(&self, py: Python) -> PyResult<Turn<'_>> {
        let process = std::process::id();
        let take = || self.updating.swap(process, Ordering::AcqRel) != process;
        let wait = || {
            let start = Instant::now();
            (0..).take_while(|_| start.elapsed() < SIGNAL_CHECK).inspect(|_| std::thread::sleep(NAP)).any(|_| take())
        };
        while !take() && !py.detach(wait) {
            py.check_signals()?;
        }
        Ok(Turn(&self.updating))
    }
}

fn no_change(_: &mut Index) -> alpha_cng::Result<()> {
    Ok(())
}

/// An empty index has no type yet.
pub fn held_type(index: &Index) -> Option<ElementType> {
    index.element_type().filter(|_| !index.is_empty())
}

pub fn warn_of_widening(py: Python, before: Option<ElementType>, index: &Index) -> PyResult<()> {
    let change = match (before, index.element_type()) {
        (Some(before), Some(now)) if before != now => format!(
            "the new vectors do not fit {before}, so the index now holds all its vectors as {now}, and is larger; see `store`"
        ),
        (Some(before @ (ElementType::U8 | ElementType::I8)), None) => {
            format!("the index held exact {before} vectors, and its store has now made codes of them all")
        }
        _ => return Ok(()),
    };
    PyErr::warn(py, &py.get_type::<PyUserWarning>(), &CString::new(change)?, 1)
}
