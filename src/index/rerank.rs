//! From a finished walk to the nearest vertices by exact score.

use super::Index;
use super::query::{Scratch, score_exactly};
use crate::search::{Flat, Walk};
use crate::space::{Key, Metric};

/// Fewer exact scores than this say too little about the codes' error.
const FEWEST_CHECKED: usize = 6;

impl Index {
    /// Fills `scratch.nearest` with accepted vertices, among them the `depth` nearest that the walk can offer.
    ///
    /// No depth of re-ranking suits every query. So the best estimates are checked first, which shows how
    /// wrong the codes are here, and then whatever lies within that error of the last result.
    pub(super) fn rerank(&self, scratch: &mut Scratch, depth: usize, beam: usize, accepts: impl Fn(u32) -> bool) {
        let Scratch { exact, walk, cost, nearest, estimates, vertices, .. } = scratch;
        nearest.clear();
        if self.codes.is_none() {
            return take_nearest(walk, depth, accepts, nearest);
        }
        let mut query = exact.against(&self.space);
        estimates.clear();
        estimates.extend(walk.beam().filter(|key| accepts(key.id())).take(depth.max(FEWEST_CHECKED)));
        // A filter that changes its mind may now accept fewer than it did a moment ago.
        let (Some(&last_checked), depth) = (estimates.last(), depth.min(estimates.len())) else { return };
        estimates.extend(walk.beam().next_back());
        vertices.clear();
        vertices.extend(estimates.iter().map(|key| key.id()));
        score_exactly(&mut query, vertices, nearest);
        cost.distances += vertices.len() as u64;
        let (bias, error) = bias_and_error(estimates, nearest);
        nearest.pop();

        let last_result = nearest.select_nth_unstable(depth - 1).1.score();
        estimates.clear();
        walk.collect_within(last_result + bias + margin(beam, depth) * error, estimates);
        estimates.retain(|&key| key > last_checked && accepts(key.id()));

        let too_noisy = self.metric() != Metric::InnerProduct && error > last_result / 8.0;
        if too_noisy || estimates.len() > 2 * beam + 32 {
            // The error dwarfs the gaps between the results, so the codes also led the walk blindly.
            // It goes on without them.
            walk.run(&Flat(&self.graph), vertices, &mut query, beam);
            *cost += walk.cost();
            nearest.clear();
            return take_nearest(walk, depth, accepts, nearest);
        }
        vertices.clear();
        vertices.extend(estimates.iter().map(|key| key.id()));
        score_exactly(&mut query, vertices, nearest);
        cost.distances += vertices.len() as u64;
    }
}

/// The mean amount by which the best estimates exceed their exact scores, and the size of the errors around it.
///
/// The last pair is the far end of the beam. Where noise alone chose the best estimates they all err alike,
/// and only that pair, or the bias itself, shows by how much.
fn bias_and_error(estimates: &[Key], exact: &[Key]) -> (f32, f32) {
    let mut errors = estimates.iter().zip(exact).map(|(estimate, exact)| f64::from(estimate.score() - exact.score()));
    let (far_end, count) = (errors.next_back().unwrap_or(0.0), errors.len() as f64);
    let bias = errors.clone().sum::<f64>() / count;
    let spread = (errors.map(|error| (error - bias).powi(2)).sum::<f64>() / count).sqrt();
    (bias as f32, spread.max((far_end - bias).abs() / 2.0).max(bias.abs() / 3.0) as f32)
}

/// How many errors wide the band is. A wider beam asks for more recall, and gets more.
fn margin(beam: usize, depth: usize) -> f32 {
    // Few checks give a poor measure of the error, so a small k gets a wider band.
    (4.0 / (depth as f32).sqrt() + 0.75 * (beam as f32 / depth as f32).log2()).min(4.0)
}

/// The `depth` nearest accepted vertices of an exact walk, and any that tie with the last.
fn take_nearest(walk: &Walk, depth: usize, accepts: impl Fn(u32) -> bool, out: &mut Vec<Key>) {
    let last = walk.beam().filter(|key| accepts(key.id())).nth(depth - 1);
    walk.collect_within(last.map_or(f32::INFINITY, Key::score), out);
    out.retain(|key| accepts(key.id()));
}
