//! Re-ranking: from a search on quantised codes to the nearest points by exact score.
//!
//! An exact score loads a whole row, so as few as possible are computed. The first few show how far this query's estimates
//! err. Only a point whose estimate lies within that error of the k-th result can still change the answer.

use super::search::{Plan, Walk};
use super::space::{Metric, Query, SortKey, keep_nearest, score_all};

/// Fewer exact scores than this say too little about the codes' error.
pub(crate) const FEWEST_CHECKED: usize = 6;
/// Codes whose error is over this share of the last result's score have led the walk blindly.
const BLIND_ERROR: f32 = 1.0 / 8.0;
/// So have codes that put this many points for each result, and a surplus, within one error of the last result.
/// Neither test depends on the beam, or a wider one could lose the exact walk that a narrower one gets.
const BLIND_TIES: usize = 4;
const BLIND_SURPLUS: usize = 64;
/// The far end of the beam is one sample, and a bias may be harmless, so each counts as this many errors.
const FAR_END_ERRORS: f64 = 2.0;
const BIAS_ERRORS: f64 = 3.0;

/// The band of points that are checked is this many errors wide at k = 1, and narrows with √k, as the error is
/// measured better. A wider band costs exact rows, and a narrower one loses results that the walk had found.
const BAND_FOR_ONE: f32 = 4.0;
/// A wider beam asks for more recall, so each doubling adds this many errors.
const BAND_PER_DOUBLING: f32 = 0.75;
/// A normal error is larger than this once in 30,000 times.
const WIDEST_BAND: f32 = 4.0;
/// Many rows lie in the band of coarse codes, so only its best are checked: one for this many that the walk scored. More
/// would win no more recall than the same time spent on the walk.
const ROWS_PER_CHECK: usize = 32;
/// A band that holds more than one in this many of those rows is checked whole. Among near copies its order means little.
const ROWS_PER_BAND_ROW: usize = 4;

/// What to re-rank for.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    /// How many of the nearest accepted points.
    pub depth: usize,
    /// The beam that was asked for, for each of them.
    pub width: f32,
    /// Whether to search again without codes if their error dwarfs the gaps between results. Such codes can lead a graph
    /// walk astray. A scan has seen every point, so it only re-ranks more of them.
    pub may_walk_again: bool,
    /// It is 4 for a walk on one bit, which is known to err that much more, and otherwise 1.
    pub coarseness: usize,
}

/// What to re-rank by.
pub(crate) struct Scores<'a> {
    pub metric: Metric,
    pub exact: &'a mut dyn Query,
    /// Cheaper lower bounds, which spare most points their exact score.
    pub floors: Option<&'a mut dyn Query>,
}

/// Reusable room for re-ranking.
#[derive(Default)]
pub(crate) struct Reranker {
    estimates: Vec<SortKey>,
    ids: Vec<u32>,
}

impl Reranker {
    /// Fills `nearest` with accepted points and their exact scores, among them the nearest that a walk on codes can
    /// offer. It returns the score of the last that is wanted, unless the codes were blind, and the distances that it took.
    ///
    /// No depth of re-ranking suits every query. So the best estimates are checked first, which shows how
    /// wrong the codes are here, and then whatever lies within that error of the last result.
    pub fn rerank(
        &mut self,
        walk: &Walk,
        Scores { metric, exact: query, floors }: Scores,
        Wanted { depth, width, may_walk_again, coarseness }: Wanted,
        accepts: impl Fn(u32) -> bool,
        nearest: &mut Vec<SortKey>,
    ) -> (Option<f32>, u64) {
        nearest.clear();
        self.estimates.clear();
        self.estimates.extend(walk.beam().filter(|key| accepts(key.id())).take(depth.max(FEWEST_CHECKED)));
        // A filter that changes its mind may now accept fewer than it did a moment ago.
        let Some(&last_checked) = self.estimates.last() else { return (None, 0) };
        let depth = depth.min(self.estimates.len());
        self.estimates.extend(walk.beam().next_back());
        self.check_estimates(query, nearest);
        let (bias, error) = bias_and_error(&self.estimates, nearest);
        let mut checked = nearest.len();
        nearest.pop();

        let last_result = nearest.select_nth_unstable(depth - 1).1.score();
        // An inner product has no natural zero to set the error against.
        let too_noisy = metric != Metric::InnerProduct && error > last_result * BLIND_ERROR * coarseness as f32;
        let count_ties = |scores: &[f32]| scores.iter().filter(|&&score| score <= last_result + bias + error).count();
        let ties: usize = walk.walked().map(|run| count_ties(&walk.scores()[run])).sum();
        let is_blind = too_noisy || ties > coarseness * (BLIND_TIES * depth + BLIND_SURPLUS);
        let walks_again = is_blind && may_walk_again;
        // An exact walk finds the others again, but not the leaves.
        if !walks_again || !walk.leaves().is_empty() {
            let band = if is_blind && !may_walk_again { WIDEST_BAND } else { band(width, depth) };
            self.estimates.clear();
            walk.collect_within(last_result + bias + band * error, &mut self.estimates);
            self.estimates.retain(|&key| key > last_checked && accepts(key.id()));
            let (scored, in_band) = (walk.scores().len(), self.estimates.len());
            let (most_others, is_ordered) = (depth + scored / ROWS_PER_CHECK, in_band * ROWS_PER_BAND_ROW <= scored);
            if coarseness > 1 && may_walk_again && walk.leaves().is_empty() && is_ordered && in_band > most_others {
                self.estimates.select_nth_unstable(most_others);
                self.estimates.truncate(most_others);
            }
            checked += self.estimates.len();
            match floors {
                Some(floors) => self.check_above_floors(query, floors, depth, nearest),
                None => self.check_estimates(query, nearest),
            }
        }
        ((!walks_again).then(|| nearest.select_nth_unstable(depth - 1).1.score()), checked as u64)
    }

    /// Checks the points whose floor lies within the last result. The lowest come first, since they bring that nearer.
    fn check_above_floors(
        &mut self,
        exact: &mut dyn Query,
        floors: &mut dyn Query,
        depth: usize,
        nearest: &mut Vec<SortKey>,
    ) {
        self.ids.clear();
        self.ids.extend(self.estimates.drain(..).map(SortKey::id));
        score_all(floors, &self.ids, &mut self.estimates);
        for most in [depth.div_ceil(2), usize::MAX] {
            let last_result = nearest.select_nth_unstable(depth - 1).1.score();
            self.estimates.retain(|floor| floor.score() <= last_result);
            let count = most.min(self.estimates.len());
            if count < self.estimates.len() {
                self.estimates.select_nth_unstable(count);
            }
            self.ids.clear();
            self.ids.extend(self.estimates.drain(..count).map(SortKey::id));
            score_all(exact, &self.ids, nearest);
        }
    }

    /// Starts the walk again from the best points so far, to go on without codes.
    pub fn start_over(&mut self, walk: &mut Walk, plan: Plan, depth: usize, nearest: &mut Vec<SortKey>) {
        keep_nearest(nearest, depth.max(FEWEST_CHECKED));
        self.ids.clear();
        self.ids.extend(nearest.iter().map(|key| key.id()));
        // The best may all be leaves.
        let on_foot = walk.walked().flatten().filter(|&at| !walk.scores()[at].is_nan());
        self.ids.extend(on_foot.map(|at| SortKey::new(walk.scores()[at], walk.ids()[at])).min().map(SortKey::id));
        walk.start_over(plan);
        walk.find(&self.ids);
    }

    fn check_estimates(&mut self, query: &mut dyn Query, nearest: &mut Vec<SortKey>) {
        self.ids.clear();
        self.ids.extend(self.estimates.iter().map(|key| key.id()));
        score_all(query, &self.ids, nearest);
    }
}

/// The mean amount by which the best estimates exceed their exact scores, and the size of the errors around it.
///
/// The last pair is the far end of the beam. Where noise alone chose the best estimates they all err alike,
/// and only that pair, or the bias itself, shows by how much.
fn bias_and_error(estimates: &[SortKey], exact: &[SortKey]) -> (f32, f32) {
    let mut errors = estimates.iter().zip(exact).map(|(estimate, exact)| f64::from(estimate.score() - exact.score()));
    let far_end = errors.next_back().unwrap_or(0.0);
    let count = errors.len() as f64;
    let bias = errors.clone().sum::<f64>() / count;
    let spread = (errors.map(|error| (error - bias).powi(2)).sum::<f64>() / count).sqrt();
    (bias as f32, spread.max((far_end - bias).abs() / FAR_END_ERRORS).max(bias.abs() / BIAS_ERRORS) as f32)
}

/// How many errors past the last result an estimate may lie, and still be checked.
fn band(width: f32, depth: usize) -> f32 {
    (BAND_FOR_ONE / (depth as f32).sqrt() + BAND_PER_DOUBLING * width.log2()).min(WIDEST_BAND)
}
