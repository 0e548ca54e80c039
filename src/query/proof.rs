//! Whether an answer's first result is provably the nearest of the user's own vectors, whatever was rounded.
//!
//! A method that is sure to have come to the nearest lists the *rivals*: the vertices that score within rounding error
//! of its best. They are then compared in `f64`.

use super::Scratch;
use crate::kernel::{ElementType, scalar, with_element};
use crate::space::{Dense, ExactQuery, Metric};

/// The best score and a rival's may each be off, and the proof allows for two errors again.
const ERRORS_IN_DOUBT: f32 = 4.0;

/// No vertex with a higher score is a rival of one with `score`. The error is that in the kernels' documentation.
pub fn rival_bound(space: &Dense, query: &ExactQuery, score: f32) -> f32 {
    let unit = (space.vectors.dimension() + 4) as f32 * f32::EPSILON;
    let error = match space.metric {
        Metric::Cosine => 2.0 * unit,
        Metric::InnerProduct => unit * query.squared_length.sqrt() * space.longest_length(),
        // Squares too small for `f32` vanish.
        _ => unit * score + space.vectors.dimension() as f32 * f32::MIN_POSITIVE,
    };
    score + ERRORS_IN_DOUBT * error
}

/// Adds the rivals among `nearest`, and keeps the best first.
pub(super) fn note_rivals(space: &Dense, Scratch { query, nearest, rivals, .. }: &mut Scratch) {
    let Some(&best) = nearest.iter().chain(rivals.first()).min() else { return };
    let bound = rival_bound(space, query, best.score());
    if rivals.first() != Some(&best) {
        rivals.retain(|rival| rival.score() <= bound);
        rivals.insert(0, best);
    }
    rivals.extend(nearest.iter().filter(|&&key| key != best && key.score() <= bound));
}

pub(super) fn is_nearest(space: &Dense, vertex: u32, Scratch { query, rivals, .. }: &Scratch) -> bool {
    let ((query, element), vectors) = (query.bytes(space), &space.vectors);
    let precise_score = |vertex: u32| {
        with_element!(element, Q => with_element!(vectors.element_type(), R => {
            scalar::in_f64::<Q, R>(space.metric.measure(), bytemuck::cast_slice(query), vectors.row(vertex as usize))
        }))
    };
    let score = precise_score(vertex);
    rivals.iter().all(|rival| rival.id() == vertex || precise_score(rival.id()) >= score)
}
