//! Progress reports, and cancelling.

use super::error::{Error, Result};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// How far a build has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What the build is doing, in words for people.
    pub phase: &'static str,
    /// Steps done in this phase.
    pub done: usize,
    /// Steps in this phase.
    pub total: usize,
}

#[derive(Clone)]
pub(crate) struct Callback(pub Arc<dyn Fn(Progress) -> ControlFlow<()> + Send + Sync>);

impl std::fmt::Debug for Callback {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Callback")
    }
}

/// The default reports to nobody.
#[derive(Default)]
pub(crate) struct Monitor {
    callback: Option<Callback>,
    cancelled: AtomicBool,
    is_frugal: bool,
}

pub(crate) struct Phase<'a> {
    monitor: &'a Monitor,
    name: &'static str,
    done: AtomicUsize,
    total: usize,
}

impl Monitor {
    pub fn new(callback: Option<Callback>) -> Self {
        Self { callback, ..Self::default() }
    }

    /// Under a limit of memory, what one phase has freed must not count against the next.
    #[cfg(feature = "disk")]
    pub fn frugal(self, is_frugal: bool) -> Self {
        Self { is_frugal, ..self }
    }

    pub fn phase(&self, name: &'static str, total: usize) -> Result<Phase<'_>> {
        if self.is_frugal {
            super::steps::release_freed_pages();
        }
        let phase = Phase { monitor: self, name, done: AtomicUsize::new(0), total };
        phase.advance(0).map(|()| phase)
    }
}

impl Phase<'_> {
    pub fn advance(&self, steps: usize) -> Result<()> {
        let Some(Callback(report)) = &self.monitor.callback else { return Ok(()) };
        let done = (self.done.fetch_add(steps, Relaxed) + steps).min(self.total);
        if self.monitor.cancelled.load(Relaxed)
            || report(Progress { phase: self.name, done, total: self.total }).is_break()
        {
            self.monitor.cancelled.store(true, Relaxed);
            return Err(Error::Cancelled);
        }
        Ok(())
    }

    /// Counts one point of a pass over all of them. Only some calls touch the shared counter.
    pub fn tick(&self, id: u32) -> Result<()> {
        const STRIDE: u32 = 64;
        if id.is_multiple_of(STRIDE) { self.advance(STRIDE as usize) } else { Ok(()) }
    }
}
