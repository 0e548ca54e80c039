//! The records that a search has heard of and not yet read, best first.
//!
//! Several pages give an estimate of one record, each with an error of its own. So it is ranked by their mean, each
//! weighted by the inverse of its variance. That takes fewer reads than ranking by the least.

use crate::space::SortKey;
use foldhash::fast::FixedState;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

#[derive(Clone, Copy, Default)]
struct Estimate {
    mean: f32,
    /// Infinite for an exact score.
    weight: f32,
    is_taken: bool,
}

#[derive(Default)]
pub(super) struct Frontier {
    /// The standard hasher would take a good part of the time between two reads.
    estimates: HashMap<u32, Estimate, FixedState>,
    /// An entry whose record's mean has changed since is passed over.
    best: BinaryHeap<Reverse<SortKey>>,
}

impl Frontier {
    /// Records that are `left_out` are never taken.
    pub fn reset(&mut self, left_out: impl Iterator<Item = u32>) {
        self.estimates.clear();
        self.best.clear();
        self.estimates.extend(left_out.map(|record| (record, Estimate { is_taken: true, ..Estimate::default() })));
    }

    /// Lets a search go on under a higher limit.
    pub fn reopen(&mut self) {
        let open = self.estimates.iter().filter(|(_, known)| !known.is_taken);
        self.best = open.map(|(&record, known)| Reverse(SortKey::new(known.mean, record))).collect();
    }

    /// No record whose mean stays above `limit` is taken, until it is reopened.
    #[inline]
    pub fn offer(&mut self, record: u32, score: f32, weight: f32, limit: f32) {
        let known = self.estimates.entry(record).or_default();
        if known.is_taken || known.weight == f32::INFINITY {
            return;
        }
        known.weight += weight;
        let share = if known.weight.is_finite() { weight / known.weight } else { 1.0 };
        known.mean += share * (score - known.mean);
        if known.mean <= limit {
            self.best.push(Reverse(SortKey::new(known.mean, record)));
        }
    }

    pub fn is_taken(&self, record: u32) -> bool {
        self.estimates.get(&record).is_some_and(|known| known.is_taken)
    }

    /// The best record, unless its mean is above `limit`.
    pub fn take(&mut self, limit: f32) -> Option<u32> {
        loop {
            let Reverse(key) = *self.best.peek().filter(|best| best.0.score() <= limit)?;
            self.best.pop();
            let known = self.estimates.get_mut(&key.id())?;
            if !known.is_taken && known.mean == key.score() {
                known.is_taken = true;
                return Some(key.id());
            }
        }
    }
}
