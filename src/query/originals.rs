//! Re-ranking on the original vectors, which the user keeps outside the index.
//!
//! The index's own search names candidates, by its estimates. The first k are read and scored exactly, which also shows
//! how far the estimates err for this query. Then every candidate within that error of the last result is read too.

use super::{Budget, Scratch, Search, Searcher};
use crate::codes::FEWEST_CHECKED;
use crate::error::{Error, Result};
use crate::limits::MAX_K;
use crate::space::{Dense, ExactQuery, MOST_ROUNDING, Metric, SortKey, Vectors, score_all};
use std::collections::HashSet;

/// A candidate is read if its estimate lies within this many standard errors of the last result.
const BAND: f32 = 4.0;
/// The most rows that one call asks for.
const MOST_READ: usize = 256;

/// The vectors that an index was given, for [`Search::rerank`]. A closure like `read` is one, and so is `io::VectorFile`.
pub trait Originals: Sync {
    /// Writes the vectors with these ids into `out`, end to end. It has room for exactly those.
    ///
    /// # Errors
    /// Any error ends the search, which returns it. [`std::io::Error::other`] wraps one of your own.
    fn read(&self, ids: &[u32], out: &mut [f32]) -> Result<()>;
}

impl<F: Fn(&[u32], &mut [f32]) -> Result<()> + Sync> Originals for F {
    fn read(&self, ids: &[u32], out: &mut [f32]) -> Result<()> {
        self(ids, out)
    }
}

impl std::fmt::Debug for dyn Originals + '_ {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Originals")
    }
}

/// How many candidates a search for k results starts with. That is enough for most queries on codes of 4 bits.
pub(super) fn candidates_for(k: usize) -> usize {
    if k == 0 { 0 } else { k.saturating_add(k / 2).saturating_add(FEWEST_CHECKED).min(MAX_K) }
}

/// The vectors with these ids, as a space like `like`.
pub(super) fn read_originals(originals: &dyn Originals, like: &Dense, ids: &[u32]) -> Result<Dense> {
    // A value that is left as it was is then refused.
    let mut values = vec![f32::NAN; ids.len() * like.vectors.dimension()];
    originals.read(ids, &mut values)?;
    let vectors = Vectors::of_floats(&values, like.vectors.dimension(), like.cpu());
    like.addition(vectors).map_err(|error| match error {
        Error::Row { row, problem } => Error::parameter("the originals", format!("for id {}: {problem}", ids[row])),
        other => other,
    })
}

/// The candidates of one query that have been read.
pub(super) struct Checked<'a> {
    originals: &'a dyn Originals,
    like: &'a Dense,
    query: ExactQuery,
    ids: HashSet<u32>,
    /// Ids with their exact distances.
    pub exact: Vec<SortKey>,
    squared_errors: f64,
}

impl<'a> Checked<'a> {
    pub fn new(originals: &'a dyn Originals, like: &'a Dense) -> Self {
        let (query, ids, exact, squared_errors) = Default::default();
        Self { originals, like, query, ids, exact, squared_errors }
    }

    /// Reads the candidates that are new. Each has its estimated distance.
    pub fn add(&mut self, candidates: &[SortKey], scratch: &mut Scratch) -> Result<()> {
        let (metric, mut scores) = (self.like.metric, Vec::new());
        let new = Vec::from_iter(candidates.iter().filter(|key| self.ids.insert(key.id())));
        for new in new.chunks(MOST_READ) {
            let space = read_originals(self.originals, self.like, &Vec::from_iter(new.iter().map(|key| key.id())))?;
            self.query.set_like(&space, &scratch.query);
            scores.clear();
            score_all(&mut self.query.against(&space), &Vec::from_iter(0..new.len() as u32), &mut scores);
            for (row, (estimate, exact)) in new.iter().zip(&scores).enumerate() {
                let error = metric.score(estimate.score()) - exact.score();
                if error.abs() > self.most_error(&space, row) {
                    let problem = format!("are not this index's: id {} has another vector there", estimate.id());
                    return Err(Error::parameter("the originals", problem));
                }
                self.squared_errors += f64::from(error).powi(2);
                self.exact.push(SortKey::new(metric.distance(exact.score()), estimate.id()));
            }
        }
        scratch.cost.distances += new.len() as u64;
        Ok(())
    }

    /// No rounding moves the score of a row by more, so a larger error shows a wrong row.
    fn most_error(&self, space: &Dense, row: usize) -> f32 {
        let (cpu, store) = (space.cpu(), self.like.vectors.store());
        let share = store.map_or(4.0 * MOST_ROUNDING as f32, |store| store.most_rounding());
        let (query, vector) = (self.query.floats(), space.vectors.get(row).unwrap_or_default());
        let square = |values: &[f32]| match store {
            Some(store) => cpu.squared_distance(&values[..vector.len()], store.centre()),
            None => cpu.squared_length(values),
        };
        match space.metric {
            Metric::Cosine => 2.0 * share,
            Metric::InnerProduct => {
                share * self.query.squared_length.sqrt() * (square(&vector).sqrt() + cpu.squared_length(&vector).sqrt())
            }
            _ => share * (square(query) + square(&vector)) + f32::MIN_POSITIVE,
        }
    }

    fn standard_error(&self) -> f32 {
        (self.squared_errors / self.exact.len().max(1) as f64).sqrt() as f32
    }
}

impl Searcher<'_> {
    /// Like `run_rounds`, with exact distances. The radius and the groups count only on those.
    pub(super) fn rerank(
        &self,
        originals: &dyn Originals,
        mut budget: Budget,
        scratch: &mut Scratch,
    ) -> Result<Budget> {
        let Search { k, recall, .. } = self.search;
        if k == 0 {
            return self.scan(std::slice::from_mut(scratch)).map(|()| budget);
        }
        let (metric, reads_all) = (self.outline.like.metric, recall == Some(1.0));
        let mut checked = Checked::new(originals, self.outline.like);
        let mut search = Search { radius: None, groups: None, per_group: 1, originals: None, ..self.search };
        search.k = if reads_all { MAX_K } else { budget.depth };
        loop {
            budget = Searcher { search, ..*self }.run_rounds(budget, scratch)?;
            let candidates = std::mem::take(&mut scratch.results);
            let (mut start, mut end) = (0, candidates.len().min(if reads_all { MAX_K } else { k.max(FEWEST_CHECKED) }));
            while start < end {
                checked.add(&candidates[start..end], scratch)?;
                scratch.results.clear();
                scratch.results.extend(checked.exact.iter().filter(|key| key.score() <= self.search.bound()));
                self.keep_nearest(scratch);
                let last = scratch.results.get(k - 1).map_or(self.search.bound(), |last| last.score());
                let limit = metric.score(last) + BAND * checked.standard_error();
                (start, end) = (end, candidates.partition_point(|key| metric.score(key.score()) <= limit));
            }
            if end < candidates.len() || candidates.len() < search.k {
                scratch.rivals.clear();
                return Ok(budget);
            }
            search.k = search.k.saturating_mul(2).min(MAX_K);
            budget = budget.at_depth(&Searcher { search, ..*self }, search.k.max(budget.depth));
        }
    }
}
