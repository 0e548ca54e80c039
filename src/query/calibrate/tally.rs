//! The misses of many queries over a ladder of beams, and the curve through them.

use crate::error::Result;
use crate::query::calibration::RUNGS;

/// A figure that rests on fewer failed queries is mostly chance, so the curve is continued instead.
const FEWEST_FAILURES: u32 = 8;
/// Misses fall as a power of the beam. It is taken from this many rungs, and kept in a range that real data shows.
const FITTED_RUNGS: usize = 3;
const SLOWEST_FALL: f32 = 0.85;
const FASTEST_FALL: f32 = 0.45;

/// For each rung, the neighbours missed and the queries that missed any.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    missed: [u32; RUNGS],
    failures: [u32; RUNGS],
    wanted: u32,
}

impl Tally {
    /// Climbs the ladder until the query misses nothing, which for most is soon.
    pub fn of_one(k: usize, rungs: usize, mut misses_at: impl FnMut(usize) -> Result<usize>) -> Result<Self> {
        let mut tally = Self { wanted: k as u32, ..Self::default() };
        for rung in 0..rungs {
            tally.missed[rung] = misses_at(rung)? as u32;
            if tally.missed[rung] == 0 {
                break;
            }
            tally.failures[rung] = 1;
        }
        Ok(tally)
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            missed: std::array::from_fn(|rung| self.missed[rung] + other.missed[rung]),
            failures: std::array::from_fn(|rung| self.failures[rung] + other.failures[rung]),
            wanted: self.wanted + other.wanted,
        }
    }

    /// The share missed at every rung: as measured while that is reliable, and then continued. It is never zero.
    pub fn curve(&self, measured: usize) -> [f32; RUNGS] {
        let reliable = (0..measured).take_while(|&rung| self.failures[rung] >= FEWEST_FAILURES).count();
        // Where few misses were seen, one more stands for those that were not.
        let share = |rung: usize, unseen: u32| (self.missed[rung] + unseen) as f32 / self.wanted.max(1) as f32;
        let mut curve = [share(0, 1).min(1.0); RUNGS];
        for rung in 1..RUNGS {
            curve[rung] = if rung < reliable {
                share(rung, 0).min(curve[rung - 1])
            } else {
                let (last, first) = (reliable.saturating_sub(1), reliable.saturating_sub(1 + FITTED_RUNGS));
                let fall = if first < last {
                    (curve[last] / curve[first]).powf(1.0 / (last - first) as f32)
                } else {
                    SLOWEST_FALL
                };
                let continued = curve[rung - 1] * fall.clamp(FASTEST_FALL, SLOWEST_FALL);
                if rung == reliable && rung < measured {
                    (continued * share(rung, 1)).sqrt().min(curve[rung - 1])
                } else {
                    continued
                }
            };
        }
        curve
    }
}
