//! Thread pools, and long work that Ctrl-C can end.

use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

const MOST_THREADS: usize = 1024;
const SIGNAL_CHECK: Duration = Duration::from_millis(50);

/// A pool of this many threads, or of one for each core. A forked process has none of its parent's threads, so it
/// gets pools of its own.
pub fn pool(threads: Option<usize>) -> PyResult<Arc<ThreadPool>> {
    type ProcessAndThreads = (u32, Option<usize>);
    static POOLS: Mutex<BTreeMap<ProcessAndThreads, Arc<ThreadPool>>> = Mutex::new(BTreeMap::new());
    if threads.is_some_and(|threads| !(1..=MOST_THREADS).contains(&threads)) {
        return Err(PyValueError::new_err(format!("threads must be from 1 to {MOST_THREADS}")));
    }
    let (mut pools, key) = (POOLS.lock().unwrap_or_else(PoisonError::into_inner), (std::process::id(), threads));
    if let Some(pool) = pools.get(&key) {
        return Ok(pool.clone());
    }
    let pool = ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    let pool = Arc::new(pool.map_err(|error| PyRuntimeError::new_err(error.to_string()))?);
    Ok(pools.entry(key).or_insert(pool).clone())
}

/// Runs `work` in `pool`, while this thread watches for signals. If one raises, it sets `cancelled` and waits for the end.
pub fn interruptible<T: Send>(
    py: Python,
    pool: &ThreadPool,
    cancelled: &AtomicBool,
    work: impl FnOnce() -> T + Send,
) -> PyResult<T> {
    py.detach(|| {
        pool.in_place_scope(|scope| {
            let (done, outcome) = channel();
            scope.spawn(move |_| drop(done.send(work())));
            loop {
                match outcome.recv_timeout(SIGNAL_CHECK) {
                    Ok(value) => return Ok(value),
                    Err(RecvTimeoutError::Disconnected) => return Err(PyRuntimeError::new_err("the work panicked")),
                    Err(RecvTimeoutError::Timeout) => {
                        Python::attach(|py| py.check_signals())
                            .inspect_err(|_| cancelled.store(true, Ordering::Relaxed))?;
                    }
                }
            }
        })
    })
}
