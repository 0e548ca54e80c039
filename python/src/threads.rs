//! Thread pools, and long work that Ctrl-C can end.

use crate::callback;
use alpha_cng::build::Progress;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

const MOST_THREADS: usize = 1024;
pub const SIGNAL_CHECK: Duration = Duration::from_millis(50);
/// A call waits behind the others in its pool, so it gets one that is idle. Past this many, calls share them.
const MOST_POOLS: usize = 4;
/// Rows of the first step of a batch. Each is this many times the last, until one takes a signal check's time.
const FIRST_STEP: usize = 16;
const STEP_GROWTH: usize = 4;

/// No search shares a pool with a build.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    Search,
    Build,
}

/// A pool of this many threads, or of one for each core. A forked process has none of its parent's threads, so it
/// gets pools of its own. The table is locked only under the interpreter's lock, and so never across a fork.
pub fn pool(_: Python, purpose: Purpose, threads: Option<usize>) -> PyResult<Arc<ThreadPool>> {
    type ProcessAndKind = (u32, Purpose, Option<usize>);
    static POOLS: Mutex<BTreeMap<ProcessAndKind, Vec<Arc<ThreadPool>>>> = Mutex::new(BTreeMap::new());
    if threads.is_some_and(|threads| !(1..=MOST_THREADS).contains(&threads)) {
        return Err(PyValueError::new_err(format!("threads must be from 1 to {MOST_THREADS}")));
    }
    let mut all = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    let pools = all.entry((std::process::id(), purpose, threads)).or_default();
    let is_full = || pools.len() >= MOST_POOLS.max(threads.map_or(0, |threads| cores() / threads));
    let least_busy = pools.iter().min_by_key(|pool| Arc::strong_count(pool));
    if let Some(pool) = least_busy.filter(|pool| Arc::strong_count(pool) == 1 || is_full()) {
        return Ok(pool.clone());
    }
    let pool = ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    pools.push(Arc::new(pool.map_err(|error| PyRuntimeError::new_err(error.to_string()))?));
    Ok(pools[pools.len() - 1].clone())
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// What the working threads and the calling thread tell each other.
#[derive(Clone, Default)]
pub struct Watch(Arc<(AtomicBool, Mutex<Option<Progress>>)>);

impl Watch {
    /// For the library's `on_progress`.
    pub fn callback(&self) -> impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static {
        let shared = self.0.clone();
        move |progress| {
            *shared.1.lock().unwrap_or_else(PoisonError::into_inner) = Some(progress);
            if shared.0.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        }
    }

    /// Runs `work` in `pool`, while this thread watches for signals and calls `progress`. If either raises, it cancels
    /// the work and waits for its end.
    pub fn run<T: Send>(
        &self,
        py: Python,
        pool: &ThreadPool,
        progress: Option<&Bound<PyAny>>,
        work: impl FnOnce() -> T + Send,
    ) -> PyResult<T> {
        pool.in_place_scope(|scope| {
            let ((done, mut outcome), mut verdict) = (channel(), Ok(()));
            scope.spawn(move |_| drop(done.send(work())));
            loop {
                let received = py.detach({
                    let outcome = &mut outcome;
                    move || outcome.recv_timeout(SIGNAL_CHECK)
                });
                verdict = verdict.and_then(|()| py.check_signals()).and_then(|()| self.report(progress));
                self.0.0.store(verdict.is_err(), Ordering::Relaxed);
                match received {
                    Ok(value) => return verdict.map(|()| value),
                    Err(RecvTimeoutError::Disconnected) => return Err(PyRuntimeError::new_err("the work panicked")),
                    Err(RecvTimeoutError::Timeout) => {}
                }
            }
        })
    }

    fn report(&self, progress: Option<&Bound<PyAny>>) -> PyResult<()> {
        let latest = self.0.1.lock().unwrap_or_else(PoisonError::into_inner).take();
        progress
            .zip(latest)
            .map_or(Ok(()), |(report, at)| callback::call(report, (at.phase, at.done, at.total)).map(drop))
    }
}

/// Does `work` on the rows below `count`, in steps that are short enough for Ctrl-C.
pub fn in_steps<T>(
    py: Python,
    count: usize,
    mut work: impl FnMut(Range<usize>) -> PyResult<Vec<T>>,
) -> PyResult<Vec<T>> {
    let (mut results, mut step) = (Vec::new(), FIRST_STEP);
    loop {
        let start = Instant::now();
        results.extend(work(results.len()..count.min(results.len() + step))?);
        if results.len() >= count {
            return Ok(results);
        }
        py.check_signals()?;
        step *= if start.elapsed() < SIGNAL_CHECK { STEP_GROWTH } else { 1 };
    }
}
