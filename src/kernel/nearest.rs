//! Picking the few smallest of many scores.
//!
//! Once a few points are known, nearly every score is too large to matter. So sixteen are compared with the bound at once,
//! and only the set bits of the result are visited. The usual score then costs no branch.

use super::error::{Error, Result, check_memory, check_range};
use super::limits::MAX_POINTS;
use super::neighbour::{Neighbour, SortKey};
use super::{Cpu, LANES, Simd, with_simd};

/// Scores that are offered between two chances to tighten the bound.
const RUN: usize = 128;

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

impl Cpu {
    /// Visits the positions whose score is at most `bound`.
    #[inline]
    pub fn for_each_within(self, scores: &[f32], bound: f32, visit: impl FnMut(usize)) {
        with_simd!(self, Floats, |v| for_each_within(v, scores, bound, visit));
    }
}

#[inline(always)]
pub(crate) fn for_each_within<V: Simd>(v: V, scores: &[f32], bound: f32, visit: impl FnMut(usize)) {
    for_each_passing(
        scores,
        #[inline(always)]
        |scores| v.at_most(scores, bound),
        visit,
    );
}

/// `test` gives a bit for each of sixteen scores. Few pass, so four such masks share one hard branch.
#[inline(always)]
fn for_each_passing(scores: &[f32], test: impl Fn([f32; LANES]) -> u32, mut visit: impl FnMut(usize)) {
    for (number, scores) in scores.chunks(4 * LANES).enumerate() {
        let (whole, rest) = scores.as_chunks::<LANES>();
        let mut passing = 0;
        for (at, &chunk) in whole.iter().enumerate() {
            passing |= u64::from(test(chunk)) << (at * LANES);
        }
        match scores.last_chunk() {
            _ if rest.is_empty() => {}
            Some(&last) => passing |= u64::from(test(last)) << (scores.len() - LANES),
            None => {
                let padded = std::array::from_fn(|at| rest[at.min(rest.len() - 1)]);
                passing = u64::from(test(padded)) & ((1 << rest.len()) - 1);
            }
        }
        while passing != 0 {
            visit(number * 4 * LANES + passing.trailing_zeros() as usize);
            passing &= passing - 1;
        }
    }
}

/// The `count` nearest of a stream of points.
///
/// A heap would pay for every point that enters. This only appends those within a bound, and when it holds twice the
/// count, one selection halves them and tightens the bound.
#[derive(Clone)]
pub(crate) struct Nearest {
    cpu: Cpu,
    keys: Vec<SortKey>,
    count: usize,
    bound: f32,
}

impl Nearest {
    /// With a `count` of 0, nothing may be offered.
    pub fn new(cpu: Cpu, count: usize) -> Self {
        Self { cpu, keys: Vec::new(), count, bound: f32::INFINITY }
    }

    pub fn offer(&mut self, ids: &[u32], scores: &[f32]) {
        with_simd!(self.cpu, Floats, |v| {
            for (ids, scores) in ids.chunks(RUN).zip(scores.chunks(RUN)) {
                for_each_within(v, scores, self.bound, |at| self.keys.push(SortKey::new(scores[at], ids[at])));
                self.trim();
            }
        });
    }

    /// No score above this can enter.
    pub fn bound(&self) -> f32 {
        self.bound
    }

    /// Makes the bound as low as the points so far allow.
    pub fn tighten(&mut self) {
        if self.keys.len() > self.count {
            self.bound = self.keys.select_nth_unstable(self.count - 1).1.score();
            self.keys.truncate(self.count);
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.keys.extend(other.keys);
        self.trim();
    }

    #[inline(always)]
    fn trim(&mut self) {
        if self.keys.len() / 2 >= self.count {
            self.tighten();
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

/// [`Nearest`] for rows that come in the order of their ids, and whose scores may be NaN.
#[derive(Clone)]
pub(crate) struct NearestRows {
    /// Its bound is NaN until it holds enough rows, so that every score passes.
    nearest: Nearest,
    first_nan: Option<u32>,
}

impl NearestRows {
    /// One for each query.
    pub fn for_queries(cpu: Cpu, queries: usize, k: usize, rows: usize) -> Result<Vec<Self>> {
        check_range("the number of rows", rows, 0..=MAX_POINTS)?;
        check_memory(queries.saturating_mul(k.min(rows)).saturating_mul(2 * size_of::<SortKey>()))?;
        Ok(vec![Self { nearest: Nearest { bound: f32::NAN, ..Nearest::new(cpu, k) }, first_nan: None }; queries])
    }

    pub fn bound(&self) -> f32 {
        self.nearest.bound
    }

    /// `scores` are those of the rows from `first` on. A later row loses a tie, so it need not even enter.
    pub fn offer(&mut self, first: u32, scores: &[f32]) {
        let Self { nearest, first_nan } = self;
        with_simd!(nearest.cpu, Floats, |v| {
            for (first, scores) in (first..).step_by(RUN).zip(scores.chunks(RUN)) {
                let bound = nearest.bound;
                for_each_passing(
                    scores,
                    // Those that are not at least the bound: the nearer ones, and NaN.
                    #[inline(always)]
                    |mut scores| {
                        scores.iter_mut().for_each(|score| *score = -*score);
                        v.at_most(scores, -bound) ^ 0xffff
                    },
                    |at| match first + at as u32 {
                        id if scores[at].is_nan() => *first_nan = first_nan.or(Some(id)),
                        id => nearest.keys.push(SortKey::new(scores[at], id)),
                    },
                );
                nearest.trim();
            }
        });
    }

    /// Nearest first. `query` names the query in an error.
    pub fn finish(mut self, query: usize) -> Result<Vec<Neighbour>> {
        match self.first_nan {
            Some(id) => Err(Error::row(id as usize, format!("its distance from query {query} is not a number"))),
            None => Ok(self.nearest.sorted().iter().map(|key| key.neighbour()).collect()),
        }
    }
}
