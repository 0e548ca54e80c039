//! Loops that run in the caller's rayon pool. Results come in order, and none depends on the number of threads.
//!
//! They all go through one call to rayon, which otherwise compiles its whole machinery anew for each loop.

use super::error::Result;
use rayon::ThreadPool;
use rayon::prelude::*;
use std::cell::RefCell;
use std::sync::{Arc, Mutex, PoisonError};

/// Enough that no thread waits long for the last one.
const TASKS_PER_THREAD: usize = 32;

thread_local! {
    /// The pool that this thread's loops run in, in place of its own.
    static APART: RefCell<Option<Arc<ThreadPool>>> = const { RefCell::new(None) };
}

/// Runs `work` so that its loops never make this thread take up another task of the pool that it belongs to.
#[cfg(feature = "persist")]
pub(crate) fn apart<R>(work: impl FnOnce() -> R) -> R {
    struct Restore(Option<Arc<ThreadPool>>);
    impl Drop for Restore {
        fn drop(&mut self) {
            APART.set(self.0.take());
        }
    }
    let own_pool = |_| rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).build().ok();
    let _restore = Restore(APART.replace(rayon::current_thread_index().and_then(own_pool).map(Arc::new)));
    work()
}

fn in_pool(work: &mut (dyn FnMut() + Send)) {
    match APART.with_borrow(Clone::clone) {
        // Only a thread that is in no pool waits for one without taking up tasks.
        Some(pool) => std::thread::scope(|threads| drop(threads.spawn(|| pool.install(work)))),
        None => work(),
    }
}

fn run_tasks(count: usize, task: &(dyn Fn(usize) + Sync)) {
    if count <= 1 {
        (0..count).for_each(task);
    } else {
        in_pool(&mut || (0..count).into_par_iter().with_max_len(1).for_each(task));
    }
}

/// Does `work` on each part, as a task of its own.
pub(crate) fn each<P: Send, R: Send>(parts: impl IntoIterator<Item = P>, work: impl Fn(P) -> R + Sync) -> Vec<R> {
    let tasks = Vec::from_iter(parts.into_iter().map(|part| Mutex::new((Some(part), None))));
    run_tasks(tasks.len(), &|at| {
        let (part, result) = &mut *tasks[at].lock().unwrap_or_else(PoisonError::into_inner);
        *result = part.take().map(&work);
    });
    tasks.into_iter().filter_map(|task| task.into_inner().unwrap_or_else(PoisonError::into_inner).1).collect()
}

/// The results of `work` on each position below `count`. A task has at least `least` of them.
pub(crate) fn map<R: Send>(count: usize, least: usize, work: impl Fn(usize) -> R + Sync) -> Vec<R> {
    map_with(count, least, || (), |(), at| work(at))
}

/// Like `map`, with scratch memory for each task.
pub(crate) fn map_with<S, R: Send>(
    count: usize,
    least: usize,
    scratch: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, usize) -> R + Sync,
) -> Vec<R> {
    try_map_with(count, least, scratch, |scratch, at| Ok(work(scratch, at))).expect("none can fail")
}

/// Like `map_with`. A task ends at its first error, and the first of those is returned.
pub(crate) fn try_map_with<S, R: Send>(
    count: usize,
    least: usize,
    scratch: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, usize) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    // A table of nothing takes no memory.
    try_map_rows(&mut vec![(); count], 1, least, scratch, |scratch, at, _| work(scratch, at))
}

/// Like `map_with`, for the rows of `width` cells in a table.
pub(crate) fn map_rows<T: Send, S, R: Send>(
    table: &mut [T],
    width: usize,
    least: usize,
    scratch: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, usize, &mut [T]) -> R + Sync,
) -> Vec<R> {
    try_map_rows(table, width, least, scratch, |scratch, at, row| Ok(work(scratch, at, row))).expect("none can fail")
}

/// Like `map_rows`. A task ends at its first error, and the first of those is returned.
pub(crate) fn try_map_rows<T: Send, S, R: Send>(
    table: &mut [T],
    width: usize,
    least: usize,
    scratch: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, usize, &mut [T]) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let len = task_len(table.len() / width, least);
    let results = each(table.chunks_mut(len * width).enumerate(), |(task, rows)| {
        let (mut scratch, mut results) = (scratch(), Vec::with_capacity(len));
        for (at, row) in rows.chunks_mut(width).enumerate() {
            results.push(work(&mut scratch, task * len + at, row)?);
        }
        Ok(results)
    });
    results.into_iter().collect::<Result<_>>().map(joined)
}

pub(crate) fn sort_pairs(pairs: &mut [[u32; 2]]) {
    in_pool(&mut || pairs.par_sort_unstable_by_key(|&[first, second]| u64::from(first) << 32 | u64::from(second)));
}

pub(crate) fn joined<R>(parts: Vec<Vec<R>>) -> Vec<R> {
    let mut all = Vec::with_capacity(parts.iter().map(Vec::len).sum());
    parts.into_iter().for_each(|mut part| all.append(&mut part));
    all
}

/// The items in each task, of `count` in all.
fn task_len(count: usize, least: usize) -> usize {
    // A count that one task covers is not worth starting the pool for.
    if count < 2 * least {
        count.max(1)
    } else {
        (count / (TASKS_PER_THREAD * rayon::current_num_threads())).max(least)
    }
}
