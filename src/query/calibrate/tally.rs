//! The misses of many queries over a ladder of beams, and the curve through them.

use crate::error::Result;
use crate::query::calibration::{AIM, RUNGS};

/// A figure that rests on fewer failed queries is mostly chance, so the curve is continued instead.
const FEWEST_FAILURES: u32 = 8;
/// Misses fall as a power of the beam. It is taken from this many rungs, and kept in a range that real data shows.
const FITTED_RUNGS: usize = 3;
const SLOWEST_FALL: f32 = 0.85;
const FASTEST_FALL: f32 = 0.45;
/// An asked recall allows for a sample that was lucky by this many standard errors.
const LUCK: f32 = 2.0;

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

    /// The curve for an asked recall. Its aim leaves room for the luck of a usual sample, and a share that rests on too few
    /// failed queries for that is raised. A share that is continued rests on the last that was measured.
    pub fn cautious_curve(&self, measured: usize) -> [f32; RUNGS] {
        let (mut curve, mut most) = (self.curve(measured), 1.0f32);
        for (rung, share) in curve.iter_mut().enumerate() {
            let failures = self.failures[rung.min(measured.saturating_sub(1))].max(FEWEST_FAILURES);
            let room = 1.0 + LUCK / (failures as f32).sqrt();
            most = most.min(*share * (AIM * room).max(1.0));
            *share = most;
        }
        curve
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

#[test]
fn only_a_share_that_rests_on_few_queries_is_raised() {
    let mut tally = Tally { wanted: 1000, ..Tally::default() };
    tally.missed[..4].copy_from_slice(&[400, 100, 36, 16]);
    tally.failures = tally.missed;
    let (plain, cautious) = (tally.curve(4), tally.cautious_curve(4));
    assert!((0..3).all(|rung| (cautious[rung] - plain[rung]).abs() < 1e-6));
    assert!((cautious[3] - 0.018).abs() < 1e-6, "{cautious:?}");
    assert!((tally.cautious_curve(2)[9] / tally.curve(2)[9] - 1.0).abs() < 1e-6);
    assert!(cautious.is_sorted_by(|narrower, wider| narrower >= wider));
}
