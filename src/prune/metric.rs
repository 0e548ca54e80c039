//! Checks that a distance is a metric, as the rule needs.

use super::check::is_distance;
use crate::graph::{Counterexample, SLACK};
use crate::space::Space;

/// Checks on all pairs and triples that a space's distance is a metric. A hundred points are plenty.
///
/// The commonest mistake is a squared distance, such as `Measure::SquaredEuclidean` or 1 − cosine. Pruning runs on it
/// without complaint, but α then acts as √α, and the proofs no longer hold.
///
/// ```
/// use alpha_cng::{graph::Counterexample, prune::check_metric, space::Points};
///
/// let line = [0.0f32, 1.0, 3.0];
/// assert_eq!(check_metric(&Points::new(&line, |a, b| (a - b).abs())), Ok(()));
/// let verdict = check_metric(&Points::new(&line, |a, b| (a - b) * (a - b)));
/// assert_eq!(verdict, Err(Counterexample::Squared { from: 0, via: 1, to: 2 }));
/// ```
pub fn check_metric(space: &impl Space) -> Result<(), Counterexample> {
    let points = || 0..space.len() as u32;
    let table = Vec::from_iter(points().map(|from| Vec::from_iter(points().map(|to| space.distance(from, to)))));
    let distance = |from: u32, to: u32| table[from as usize][to as usize];
    let pairs = || points().flat_map(|from| points().map(move |to| (from, to)));
    if let Some((from, to)) = pairs().find(|&(from, to)| !is_distance(distance(from, to))) {
        return Err(Counterexample::BadDistance { from, to });
    } else if let Some(point) = points().find(|&point| distance(point, point) != 0.0) {
        return Err(Counterexample::AwayFromItself { point });
    } else if let Some((from, to)) = pairs().find(|&(from, to)| distance(from, to) > distance(to, from) * (1.0 + SLACK))
    {
        return Err(Counterexample::Asymmetric { from, to });
    }
    let broken_triangle = |length: fn(f32) -> f32| {
        let mut triples = pairs().flat_map(|(from, to)| points().map(move |via| (from, via, to)));
        triples.find(|&(from, via, to)| {
            length(distance(from, to)) > (length(distance(from, via)) + length(distance(via, to))) * (1.0 + SLACK)
        })
    };
    match broken_triangle(std::convert::identity) {
        None => Ok(()),
        Some((from, via, to)) if broken_triangle(f32::sqrt).is_none() => Err(Counterexample::Squared { from, via, to }),
        Some((from, via, to)) => Err(Counterexample::NoTriangle { from, via, to }),
    }
}
