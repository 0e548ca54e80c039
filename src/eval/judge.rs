//! Recall and cost, at one beam or over many.

use super::{AsAnyIndex, exact_neighbours};
use crate::error::{Error, Result, check_dimension, check_range};
use crate::index::{Answer, AnyIndex, Originals, Search};
use crate::kernel::ElementType;
use crate::limits::{MAX_BEAM, MAX_K};
use crate::space::{ExactQuery, MOST_ROUNDING, Metric, Query, Vectors};
use std::borrow::Cow;
use std::panic::AssertUnwindSafe;
use std::time::{Duration, Instant};

/// Queries with their right answers, to measure any index of the same vectors by.
///
/// A result counts as right when it is no farther than the true k-th neighbour, so ties cost no recall. Only an index
/// that has rounded its vectors is held to the ids of a given truth.
#[derive(Debug)]
pub struct Judge<'a> {
    queries: Cow<'a, Vectors>,
    k: usize,
    /// The distance of each query's k-th neighbour.
    cutoffs: Vec<f32>,
    /// Each query's true neighbours, ascending, if they are those of vectors that the index has rounded.
    /// Its distances then cannot say who is right.
    unrounded: Option<Vec<Vec<u32>>>,
    /// They are only read, so a panic leaves nothing half done.
    originals: AssertUnwindSafe<Option<&'a dyn Originals>>,
}

impl Clone for Judge<'_> {
    fn clone(&self) -> Self {
        let (queries, cutoffs, unrounded) = (self.queries.clone(), self.cutoffs.clone(), self.unrounded.clone());
        Self { queries, k: self.k, cutoffs, unrounded, originals: AssertUnwindSafe(*self.originals) }
    }
}

/// How an index did at one beam.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measurement {
    /// The beam.
    pub beam: usize,
    /// The share of the true neighbours that was found.
    pub recall: f64,
    /// The speed of one batch search in the current rayon pool.
    pub queries_per_second: f64,
    /// Distances per query: the paper's NDC.
    pub distances: f64,
    /// Hops per query.
    pub hops: f64,
    /// Pages that an index on disk read, per query.
    pub pages: f64,
}

/// Two sums of the same terms in `f32` may differ by this share.
const ROUNDING: f32 = 1e-6;

/// Published truth has rounding errors and a few wrong rows, so it is refused only when a search is nearer by this
/// share, on more than one in this many queries.
const PLAINLY_NEARER: f32 = 1e-3;
const QUERIES_PER_FAULT: usize = 50;
/// A sweep widens the beam by a third up to this many times k, and then doubles it.
const FINELY_SWEPT: usize = 32;

impl<'a> Judge<'a> {
    /// Finds the right answers by exact search over the index's vectors.
    ///
    /// # Errors
    /// There is no query, `k` is 0, or a query does not suit the index.
    pub fn new(index: &(impl AsAnyIndex + ?Sized), queries: &'a Vectors, k: usize) -> Result<Self> {
        let index = index.as_any_index();
        Self::unchecked(index, queries, k, &truth(index, queries, k)?)
    }

    /// Takes each query's true neighbours, nearest first.
    ///
    /// An index that is compact or has a store is held to the ids of the truth, so that what its rounding loses counts against it.
    ///
    /// # Errors
    /// The truth does not fit the queries or the index. That includes truth that a search plainly beats, since it must be
    /// for other vectors or another metric.
    pub fn with_truth(
        index: &(impl AsAnyIndex + ?Sized),
        queries: &'a Vectors,
        k: usize,
        truth: &[Vec<u32>],
    ) -> Result<Self> {
        let index = index.as_any_index();
        let mut judge = Self::unchecked(index, queries, k, truth)?;
        let sorted = |ids: &Vec<u32>| {
            let mut ids = ids[..judge.k].to_vec();
            ids.sort_unstable();
            ids
        };
        judge.unrounded = is_rounded(index).then(|| truth.iter().map(sorted).collect());
        let answers = index.search_batch(queries, judge.k)?;
        let last = answers.iter().map(|answer| answer.neighbours.last().map_or(f32::INFINITY, |last| last.distance));
        let mut beaten = 0;
        for (row, (found, cutoff)) in last.zip(&judge.cutoffs).enumerate() {
            let rounding =
                if is_rounded(index) { rounding_shift(index, queries, row, truth[row][judge.k - 1])? } else { 0.0 };
            beaten += usize::from(found < cutoff - PLAINLY_NEARER * cutoff.abs() - ROUNDING - rounding);
        }
        if beaten > queries.len() / QUERIES_PER_FAULT {
            let problem = format!(
                "is for other vectors or another metric: a search beats it on {beaten} of {} queries",
                queries.len()
            );
            return Err(Error::parameter("the truth", problem));
        }
        Ok(judge)
    }

    fn unchecked(index: &dyn AnyIndex, queries: &'a Vectors, k: usize, truth: &[Vec<u32>]) -> Result<Self> {
        check_range("k", k, 1..=MAX_K)?;
        check_dimension(index.dimension(), queries.dimension())?;
        if index.is_empty() || queries.is_empty() {
            return Err(Error::parameter("recall", "needs at least one vector and one query"));
        } else if truth.len() != queries.len() {
            return Err(Error::parameter(
                "the truth",
                format!("has {} rows for {} queries", truth.len(), queries.len()),
            ));
        }
        let k = k.min(index.len());
        let cutoff = |(row, ids): (usize, &Vec<u32>)| {
            let &id = ids
                .get(k - 1)
                .ok_or_else(|| Error::row(row, format!("the truth has {} neighbours, and k is {k}", ids.len())))?;
            distance(index, queries, row, id)
        };
        let cutoffs = truth.iter().enumerate().map(cutoff).collect::<Result<_>>()?;
        Ok(Self { queries: Cow::Borrowed(queries), k, unrounded: None, cutoffs, originals: AssertUnwindSafe(None) })
    }

    /// Measures searches that [re-rank](Search::rerank) on the original vectors. An index that has rounded its vectors then
    /// needs a judge [`with_truth`](Self::with_truth), since its own exact search does not know the right answers.
    #[must_use]
    pub fn rerank(self, originals: &'a dyn Originals) -> Self {
        Self { originals: AssertUnwindSafe(Some(originals)), ..self }
    }

    fn search(&self, index: &dyn AnyIndex, beam: usize) -> Result<Vec<Answer>> {
        if self.originals.is_some() && self.unrounded.is_none() && is_rounded(index) {
            return Err(Error::parameter("re-ranking", "needs the truth among the original vectors to be judged by"));
        }
        let search = Search::nearest(self.k).beam(beam);
        index.search_batch(&self.queries, self.originals.map_or(search, |originals| search.rerank(originals)))
    }

    /// Judges of the even and the odd queries: tune on one, and measure on the other.
    ///
    /// # Errors
    /// There is only one query.
    pub fn halves(&self) -> Result<[Self; 2]> {
        if self.queries.len() < 2 {
            return Err(Error::parameter("tuning", "needs at least two queries"));
        }
        Ok([0, 1].map(|first| Self {
            queries: Cow::Owned(
                self.queries.select(&Vec::from_iter((first as u32..self.queries.len() as u32).step_by(2))),
            ),
            k: self.k,
            cutoffs: self.cutoffs[first..].iter().step_by(2).copied().collect(),
            unrounded: self.unrounded.as_ref().map(|truth| truth[first..].iter().step_by(2).cloned().collect()),
            originals: AssertUnwindSafe(*self.originals),
        }))
    }

    /// Searches for every query with one beam.
    ///
    /// # Errors
    /// A search fails.
    pub fn measure(&self, index: &(impl AsAnyIndex + ?Sized), beam: usize) -> Result<Measurement> {
        let start = Instant::now();
        let answers = self.search(index.as_any_index(), beam)?;
        let (seconds, count) = (start.elapsed().as_secs_f64(), answers.len() as f64);
        let (mut right, mut cost) = (0, crate::search::Cost::default());
        for (row, (answer, cutoff)) in answers.iter().zip(&self.cutoffs).enumerate() {
            right += match &self.unrounded {
                Some(truth) => answer.ids().filter(|id| truth[row].binary_search(id).is_ok()).count(),
                None => {
                    answer.neighbours.iter().filter(|found| found.distance <= cutoff + ROUNDING * cutoff.abs()).count()
                }
            };
            cost += answer.cost;
        }
        Ok(Measurement {
            beam,
            recall: right as f64 / (count * self.k as f64),
            queries_per_second: count / seconds,
            distances: cost.distances as f64 / count,
            hops: cost.hops as f64 / count,
            pages: cost.pages as f64 / count,
        })
    }

    /// Queries per second at one beam, steadier than [`measure`](Self::measure)'s. It warms up, repeats the batch at
    /// least three times and for a fifth of a second, and takes the fastest run, since noise only ever slows one down.
    ///
    /// # Errors
    /// A search fails.
    pub fn steady_speed(&self, index: &(impl AsAnyIndex + ?Sized), beam: usize) -> Result<f64> {
        const FEWEST_RUNS: usize = 3;
        const LEAST_TIME: Duration = Duration::from_millis(200);
        let run = || -> Result<Duration> {
            let start = Instant::now();
            self.search(index.as_any_index(), beam).map(|_| start.elapsed())
        };
        let (mut fastest, mut runs, start) = (run()?, 0, Instant::now());
        while runs < FEWEST_RUNS || start.elapsed() < LEAST_TIME {
            fastest = fastest.min(run()?);
            runs += 1;
        }
        Ok(self.queries.len() as f64 / fastest.as_secs_f64())
    }

    /// Measures ever wider beams, from k until `recall` is reached or the beam covers the index. Where the index has
    /// only codes, it also ends once twice the beam finds no more.
    ///
    /// # Errors
    /// `recall` is out of range, or a search fails.
    pub fn sweep(&self, index: &(impl AsAnyIndex + ?Sized), recall: f64) -> Result<Vec<Measurement>> {
        check_range("recall", recall, 0.0..=1.0)?;
        let (len, mut curve) = (index.as_any_index().len(), vec![self.measure(index, self.k)?]);
        while let Some(last) = curve.last().filter(|last| last.recall < recall && last.beam < len) {
            let growth = if last.beam < FINELY_SWEPT * self.k { last.beam.div_ceil(3) } else { last.beam };
            let next = self.measure(index, (last.beam + growth).min(len))?;
            let has_levelled =
                index.as_any_index().store().is_some() && growth == last.beam && next.recall <= last.recall;
            curve.push(next);
            if has_levelled && next.beam > FINELY_SWEPT * self.k {
                break;
            }
        }
        Ok(curve)
    }

    /// The smallest beam that reaches `recall`, found by bisection. If none does, it is the widest of the sweep.
    ///
    /// # Errors
    /// As for [`sweep`](Self::sweep).
    pub fn smallest_beam(&self, index: &(impl AsAnyIndex + ?Sized), recall: f64) -> Result<Measurement> {
        let curve = self.sweep(index, recall)?;
        let mut enough = curve[curve.len() - 1];
        let mut too_narrow = curve.iter().rev().nth(1).map_or(self.k - 1, |point| point.beam);
        while too_narrow + 1 < enough.beam && enough.recall >= recall {
            match self.measure(index, too_narrow.midpoint(enough.beam))? {
                middle if middle.recall >= recall => enough = middle,
                middle => too_narrow = middle.beam,
            }
        }
        Ok(enough)
    }
}

/// The ids of each query's exact neighbours.
fn truth(index: &dyn AnyIndex, queries: &Vectors, k: usize) -> Result<Vec<Vec<u32>>> {
    let outline = index.outline();
    if !outline.is_in_memory() || outline.like.vectors.store().is_some() {
        let answers = index.search_batch(queries, Search::nearest(k).beam(MAX_BEAM))?;
        return Ok(answers.iter().map(|answer| answer.ids().collect()).collect());
    }
    // Where all the vectors are at hand, tiles are quicker than the index's own scan.
    let ids = Vec::from_iter(index.ids());
    let base = outline.like.select(&Vec::from_iter(ids.iter().filter_map(|&id| index.vertex_of(id))));
    let nearest = exact_neighbours(&base, queries, k)?;
    Ok(nearest.iter().map(|row| row.iter().map(|found| ids[found.id as usize]).collect()).collect())
}

/// The distance from a query to the vector with this id, as a search would give it.
fn distance(index: &dyn AnyIndex, queries: &Vectors, row: usize, id: u32) -> Result<f32> {
    let (vertex, mut query, mut score) =
        (index.vertex_of(id).ok_or(Error::UnknownId(id))?, ExactQuery::default(), [0.0]);
    query.set_row(index.outline().like, queries, row)?;
    index.with_rows(&[vertex], &mut |space, rows| query.against(space).score(rows, &[], &mut score))?;
    Ok(index.metric().distance(score[0]))
}

/// Whether the stored vectors may differ from the user's. Bytes are stored as they came.
fn is_rounded(index: &dyn AnyIndex) -> bool {
    let outline = index.outline();
    outline.has_rounded_rows && !matches!(outline.like.vectors.element_type(), ElementType::U8 | ElementType::I8)
}

/// How far rounding may move the distances of two vectors about as long as `id`'s, towards each other.
fn rounding_shift(index: &dyn AnyIndex, queries: &Vectors, row: usize, id: u32) -> Result<f32> {
    let length = |values: Option<Vec<f32>>| values.iter().flatten().map(|value| value * value).sum::<f32>().sqrt();
    let scale = match index.metric() {
        Metric::Cosine => 1.0,
        Metric::InnerProduct => length(index.get(id)?) * length(queries.get(row)),
        _ => length(index.get(id)?),
    };
    let share = index.outline().like.vectors.store().map_or(MOST_ROUNDING as f32, |store| store.most_rounding());
    Ok(2.0 * share * scale)
}

impl Measurement {
    /// A sweep's figures at exactly `recall`, interpolated on a log scale between the beams around it.
    /// If the first beam is already past it, they are that beam's.
    pub fn at_recall(curve: &[Self], recall: f64) -> Option<Self> {
        let at = curve.iter().position(|point| point.recall >= recall)?;
        let Some(&[below, above]) = at.checked_sub(1).map(|before| &curve[before..=at]) else { return Some(curve[0]) };
        let share = (recall - below.recall) / (above.recall - below.recall);
        let between = |get: fn(&Self) -> f64| get(&below).powf(1.0 - share) * get(&above).powf(share);
        Some(Self {
            beam: between(|point| point.beam as f64).ceil() as usize,
            recall,
            queries_per_second: between(|point| point.queries_per_second),
            distances: between(|point| point.distances),
            hops: between(|point| point.hops),
            pages: between(|point| point.pages),
        })
    }
}
