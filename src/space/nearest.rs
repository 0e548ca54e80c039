//! Picking the few smallest of many scores.

use super::SortKey;
use crate::kernel::LANES;
use crate::steps::Lanes;

/// Keeps the `count` smallest keys, sorted.
pub(crate) fn keep_nearest(keys: &mut Vec<SortKey>, count: usize) {
    /// So few are sorted sooner than they are split.
    const FEW: usize = 20;
    if keys.len() > count.max(FEW) {
        keys.select_nth_unstable(count);
        keys.truncate(count);
    }
    keys.sort_unstable();
    keys.truncate(count);
}

/// Visits the positions whose score is at most `bound`.
#[inline(always)]
pub(crate) fn for_each_within(scores: &[f32], bound: f32, mut visit: impl FnMut(usize)) {
    for (number, scores) in scores.chunks(4 * LANES).enumerate() {
        let (whole, rest) = scores.as_chunks::<LANES>();
        let mut near = 0;
        for (at, chunk) in whole.iter().enumerate() {
            near |= u64::from(Lanes::default().at_most(chunk, bound)) << (at * LANES);
        }
        match scores.last_chunk() {
            Some(last) => near |= u64::from(Lanes::default().at_most(last, bound)) << (scores.len() - LANES),
            None => rest.iter().enumerate().for_each(|(at, &score)| near |= u64::from(score <= bound) << at),
        }
        while near != 0 {
            visit(number * 4 * LANES + near.trailing_zeros() as usize);
            near &= near - 1;
        }
    }
}

/// The `count` nearest of a stream of points. It sorts nothing until it must.
#[derive(Clone)]
pub(crate) struct Nearest {
    keys: Vec<SortKey>,
    count: usize,
    bound: f32,
}

impl Nearest {
    /// `count` is at least 1.
    pub fn new(count: usize) -> Self {
        Self { keys: Vec::new(), count, bound: f32::INFINITY }
    }

    #[inline(always)]
    pub fn offer(&mut self, ids: &[u32], scores: &[f32]) {
        /// Scores offered between two chances to tighten the bound.
        const RUN: usize = 128;
        for (ids, scores) in ids.chunks(RUN).zip(scores.chunks(RUN)) {
            for_each_within(scores, self.bound, |at| self.keys.push(SortKey::new(scores[at], ids[at])));
            self.trim();
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.keys.extend(other.keys);
        self.trim();
    }

    #[inline(always)]
    fn trim(&mut self) {
        if self.keys.len() >= 2 * self.count {
            self.bound = self.keys.select_nth_unstable(self.count - 1).1.score();
            self.keys.truncate(self.count);
        }
    }

    /// Nearest first.
    pub fn sorted(&mut self) -> &[SortKey] {
        keep_nearest(&mut self.keys, self.count);
        &self.keys
    }

    pub fn clear(&mut self) {
        self.keys.clear();
        self.bound = f32::INFINITY;
    }
}
