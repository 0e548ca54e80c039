//! Timing a short piece of work on a noisy machine.

use crate::error::Result;
use std::time::{Duration, Instant};

pub(super) const STEADY_SPREAD: f64 = 0.1;
/// Long beside a reading of the clock, and short beside the gap between two interrupts.
const ROUND: Duration = Duration::from_micros(500);

/// Times rounds of calls. Noise only ever slows one down, so the fastest counts.
pub(super) struct Timer {
    /// Calls in a round.
    calls: usize,
    /// The seconds for one call in each round, ascending.
    seconds: Vec<f64>,
}

impl Timer {
    pub fn new() -> Self {
        Self { calls: 1, seconds: Vec::new() }
    }

    /// Other work ran meanwhile, so a first call brings code and rows back into the caches.
    pub fn round(&mut self, work: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        work()?;
        loop {
            let start = Instant::now();
            (0..self.calls).try_for_each(|_| work())?;
            let elapsed = start.elapsed();
            if elapsed >= ROUND {
                self.record(elapsed.as_secs_f64() / self.calls as f64);
                return Ok(());
            }
            self.calls *= 2;
        }
    }

    fn record(&mut self, seconds: f64) {
        self.seconds.insert(self.seconds.partition_point(|&other| other < seconds), seconds);
    }

    pub fn rounds(&self) -> usize {
        self.seconds.len()
    }

    /// There has been a round.
    pub fn fastest(&self) -> f64 {
        self.seconds[0]
    }

    /// How much slower than the fastest the last round of the fastest quarter is.
    pub fn spread(&self) -> f64 {
        self.seconds[self.rounds().div_ceil(4).min(self.rounds() - 1)] / self.fastest() - 1.0
    }
}

#[cfg(test)]
#[test]
fn slow_rounds_do_not_count_and_a_lucky_one_is_in_doubt() {
    let spread = |rounds: [f64; 8]| {
        let mut timer = Timer::new();
        rounds.into_iter().for_each(|seconds| timer.record(seconds));
        (timer.fastest(), timer.spread())
    };
    assert_eq!(spread([9.0, 2.0, 7.0, 2.0, 2.0, 5.0, 6.0, 3.0]), (2.0, 0.0));
    assert_eq!(spread([3.0, 3.0, 3.0, 2.0, 3.0, 3.0, 3.0, 3.0]), (2.0, 0.5));
}
