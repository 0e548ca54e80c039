//! Measures the true neighbours that a store's codes lose, however wide the search.

use crate::error::Result;
use crate::query::calibration::{CodeMisses, DEPTHS};
use crate::space::{Dense, ExactQuery, Metric, Nearest, Query, Space, parallel};
use std::f32::consts::SQRT_2;

/// Each costs a scan of the vectors. These give the share of misses to about a tenth of itself.
pub(crate) const TRIALS: usize = 256;
/// The true neighbours that are ranked again by their codes. Hardly any from farther away gets among the first hundred.
pub(crate) const RANKED: usize = 200;
const TRIALS_PER_SCAN: usize = 12;
const BLOCK: usize = 128;

/// One query, against vectors and against their codes.
pub(crate) struct Trial {
    exact: ExactQuery,
    /// Whether the nearest vector is the query itself.
    finds_itself: bool,
    /// The exact score and the estimate of the nearest so far, ascending.
    nearest: Vec<[f32; 2]>,
}

impl Trial {
    /// `is_own` says that the query is among the vectors that will be offered.
    pub fn new(plain: &Dense, query: &[f32], is_own: bool) -> Result<Self> {
        let finds_itself = is_own && plain.metric != Metric::InnerProduct;
        let mut exact = ExactQuery::default();
        exact.set(plain, query, 0).map(|()| Self { exact, finds_itself, nearest: Vec::new() })
    }

    /// `coded` has the codes of `plain`, row for row.
    pub fn offer(trials: &mut [Self], plain: &Dense, coded: &Dense) {
        let rows = Vec::from_iter(0..plain.len() as u32);
        parallel::each(trials.chunks_mut(TRIALS_PER_SCAN), |trials| {
            let mut lists = Vec::from_iter(trials.iter().map(|_| Nearest::new(plain.cpu(), RANKED)));
            let mut scores = [0.0; BLOCK];
            for block in rows.chunks(BLOCK) {
                for (trial, list) in trials.iter().zip(&mut lists) {
                    trial.exact.against(plain).score(block, &[], &mut scores);
                    list.offer(block, &scores[..block.len()]);
                }
            }
            trials.iter_mut().zip(lists).for_each(|(trial, list)| trial.keep(list, coded));
        });
    }

    fn keep(&mut self, mut list: Nearest, coded: &Dense) {
        let (bound, mut estimate) = (self.nearest.get(RANKED - 1).map_or(f32::INFINITY, |last| last[0]), [0.0]);
        let mut query = ExactQuery::default();
        query.set_like(coded, &self.exact);
        for key in list.sorted().iter().take_while(|key| key.score() < bound) {
            query.against(coded).score(&[key.id()], &[], &mut estimate);
            self.nearest.push([key.score(), estimate[0]]);
        }
        self.nearest.sort_by(|a, b| a[0].total_cmp(&b[0]));
        self.nearest.truncate(RANKED);
    }

    /// Misses are rare, and each depth has others. So the share for k is the mean over the depths from k / √2 to k · √2.
    pub fn misses(trials: &[Self]) -> CodeMisses {
        let mut counts = [[0; 2]; DEPTHS.len()];
        for Self { finds_itself, nearest, .. } in trials {
            let truth = nearest.get(usize::from(*finds_itself)..).unwrap_or_default();
            let mut found = truth.to_vec();
            // Ties fall by id, and so by chance. Here they fall the worse way.
            found.sort_by(|a, b| a[1].total_cmp(&b[1]).then(b[0].total_cmp(&a[0])));
            for ([missed, wanted], k) in counts.iter_mut().zip(DEPTHS.map(|k| k as f32)) {
                for depth in (k / SQRT_2).ceil() as usize..=truth.len().min((k * SQRT_2) as usize) {
                    *missed += found[..depth].iter().filter(|found| found[0] > truth[depth - 1][0]).count();
                    *wanted += depth;
                }
            }
        }
        // A smaller k has too few misses to count, and a stored vector's near copies make it look easy. It is taken to be
        // no easier than a larger one.
        let mut shares = counts.map(|[missed, wanted]| missed as f32 / wanted.max(1) as f32);
        (1..shares.len()).rev().for_each(|at| shares[at - 1] = shares[at - 1].max(shares[at]));
        shares
    }
}
