//! Checks that a distance is a metric, as the rule needs.

use super::counterexample::{Counterexample, SLACK};
use super::rule::is_distance;

/// Distances from a point to itself of up to this share of the longest are taken for rounding errors.
const MOST_ROUNDING: f32 = 1e-2;

/// Points numbered from 0, with all their distances: any `Space`, or a count paired with a closure.
pub trait DistanceTable {
    /// A row for each point, with its distance to each point.
    fn distance_table(&self) -> Vec<Vec<f32>>;
}

impl<F: Fn(u32, u32) -> f32> DistanceTable for (usize, F) {
    fn distance_table(&self) -> Vec<Vec<f32>> {
        let points = || 0..self.0 as u32;
        points().map(|from| points().map(|to| self.1(from, to)).collect()).collect()
    }
}

/// Checks on all pairs and triples that a space's distance is a metric. A hundred points are plenty.
///
/// The commonest mistake is a squared distance, such as `Measure::SquaredEuclidean` or 1 − cosine. Pruning runs on it
/// without complaint, but α then acts as √α, and the proofs no longer hold. A fault that rounding can explain is reported
/// only if there is no larger one.
///
/// # Errors
/// The first counterexample.
///
/// # Examples
/// ```
/// use alpha_cng::{graph::Counterexample, prune::check_metric, space::Points};
///
/// let line = [0.0f32, 1.0, 3.0];
/// assert_eq!(check_metric(&Points::new(&line, |a, b| (a - b).abs())), Ok(()));
/// let verdict = check_metric(&Points::new(&line, |a, b| (a - b) * (a - b)));
/// assert_eq!(verdict, Err(Counterexample::Squared { from: 0, via: 1, to: 2 }));
/// ```
pub fn check_metric(space: &impl DistanceTable) -> Result<(), Counterexample> {
    let table = space.distance_table();
    let longest = table.iter().flatten().copied().filter(|distance| distance.is_finite()).fold(0.0, f32::max);
    let to_itself = table.iter().enumerate().filter_map(|(at, row)| row.get(at)).map(|distance| distance.abs());
    let rounding = (4.0 * to_itself.fold(0.0, f32::max)).min(MOST_ROUNDING * longest);
    check_within(&table, rounding.max(SLACK * longest)).and_then(|()| check_within(&table, 0.0))
}

/// Each distance may be off by `error`.
fn check_within(table: &[Vec<f32>], error: f32) -> Result<(), Counterexample> {
    let points = || 0..table.len() as u32;
    let distance = |from: u32, to: u32| table[from as usize].get(to as usize).copied().unwrap_or(f32::NAN);
    let (least, most) = (|from, to| (distance(from, to) - error).max(0.0), |from, to| distance(from, to) + error);
    let pairs = || points().flat_map(|from| points().map(move |to| (from, to)));
    if let Some((from, to)) = pairs().find(|&(from, to)| !is_distance(most(from, to))) {
        return Err(Counterexample::BadDistance { from, to });
    } else if let Some(point) = points().find(|&point| least(point, point) != 0.0) {
        return Err(Counterexample::AwayFromItself { point });
    } else if let Some((from, to)) = pairs().find(|&(from, to)| least(from, to) > most(to, from) * (1.0 + SLACK)) {
        return Err(Counterexample::Asymmetric { from, to });
    }
    let broken_triangle = |length: fn(f32) -> f32| {
        let mut triples = pairs().flat_map(|(from, to)| points().map(move |via| (from, via, to)));
        triples.find(|&(from, via, to)| {
            length(least(from, to)) > (length(most(from, via)) + length(most(via, to))) * (1.0 + SLACK)
        })
    };
    match broken_triangle(std::convert::identity) {
        None => Ok(()),
        Some((from, via, to)) if broken_triangle(f32::sqrt).is_none() => Err(Counterexample::Squared { from, via, to }),
        Some((from, via, to)) => Err(Counterexample::NoTriangle { from, via, to }),
    }
}
