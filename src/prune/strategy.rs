//! Strategies for property tests of pruning, with the feature `proptest`.
//!
//! They favour what breaks pruning: ties, copies, collinear points, ratios of exactly α, and wide ranges of scale.
//!
//! ```
//! use alpha_cng::prune::{Pruner, strategy::cases};
//!
//! proptest::proptest!(|(case in cases())| {
//!     let mut pruner = Pruner::new(case.rule, case.max_degree)?;
//!     let kept = pruner.prune(&case.candidates(), |u, v| case.distance(u, v))?;
//!     case.check(&Vec::from_iter(kept.iter().map(|kept| kept.id)))?;
//! });
//! ```

use super::{Adaptive, Counterexample, Neighbour, Prune, Rule, check_backfilled, check_pruning, check_rule};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use std::collections::BTreeSet;

/// Enough to fill a small list several times over, and few enough to shrink quickly.
const MOST_POINTS: usize = 24;
const MOST_DIMENSIONS: usize = 4;
const MOST_DEGREE: usize = 12;
/// A longer list takes too long to check.
const MOST_FILLED: usize = 256;

/// One list to prune: the candidates of a point at the origin, under Euclidean distance.
///
/// It prints as the expression that makes it, to paste into a test.
#[derive(Clone, PartialEq)]
#[non_exhaustive]
pub struct Case {
    /// The candidates' coordinates. An id is a position here.
    pub points: Vec<Vec<f32>>,
    /// The rule.
    pub rule: Rule,
    /// M.
    pub max_degree: usize,
}

impl Case {
    /// A case as it prints.
    pub fn new(points: &[&[f32]], rule: Rule, max_degree: usize) -> Self {
        Self { points: points.iter().map(|point| point.to_vec()).collect(), rule, max_degree }
    }

    /// A case of many dimensions as it prints. Each point lies on an axis, and is given as that axis and its place on it.
    pub fn on_axes(points: &[(u16, f32)], rule: Rule, max_degree: usize) -> Self {
        let axes = BTreeSet::from_iter(points.iter().map(|&(axis, _)| axis));
        let place =
            |&(own, value): &(u16, f32)| axes.iter().map(|&axis| if axis == own { value } else { 0.0 }).collect();
        Self { points: points.iter().map(place).collect(), rule, max_degree }
    }

    /// What [`on_axes`](Self::on_axes) would make these points from, if anything.
    fn axes(&self) -> Option<Vec<(u16, f32)>> {
        let on_axis = |point: &Vec<f32>| (0..=u16::MAX).zip(point.iter().copied()).find(|&(_, value)| value != 0.0);
        let axes = self.points.iter().map(on_axis).collect::<Option<Vec<_>>>()?;
        (Self::on_axes(&axes, self.rule, self.max_degree) == *self).then_some(axes)
    }

    /// Each candidate with its distance from the origin, by id.
    pub fn candidates(&self) -> Vec<Neighbour> {
        let from_origin = |point: &[f32]| length(point.iter().copied().map(f64::from));
        (0..).zip(&self.points).map(|(id, point)| Neighbour { id, distance: from_origin(point) }).collect()
    }

    /// The distance between two candidates. Like a slice, it panics on an id that is out of range.
    pub fn distance(&self, u: u32, v: u32) -> f32 {
        length(self.points[u as usize].iter().zip(&self.points[v as usize]).map(|(&a, &b)| f64::from(a) - f64::from(b)))
    }

    /// [`check_pruning`] for this case.
    ///
    /// # Errors
    /// The first counterexample.
    pub fn check(&self, kept: &[u32]) -> Result<(), Counterexample> {
        check_pruning(self.rule, self.max_degree, &self.candidates(), kept, |u, v| self.distance(u, v))
    }

    /// [`check_rule`] for this case, with a rule of your own in place of the case's.
    ///
    /// # Errors
    /// The first counterexample.
    pub fn check_rule(&self, rule: &mut impl Prune) -> Result<Vec<u32>, Counterexample> {
        check_rule(rule, self.max_degree, &self.candidates(), |u, v| self.distance(u, v))
    }

    /// [`check_backfilled`] for this case.
    ///
    /// # Errors
    /// The first counterexample.
    pub fn check_backfilled(&self, kept: &[u32]) -> Result<(), Counterexample> {
        check_backfilled(self.rule, self.max_degree, &self.candidates(), kept, |u, v| self.distance(u, v))
    }
}

fn length(values: impl Iterator<Item = f64>) -> f32 {
    values.fold(0.0, |sum, value| sum + value * value).sqrt() as f32
}

impl std::fmt::Debug for Case {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.axes().filter(|_| self.points.iter().any(|point| point.len() > MOST_DIMENSIONS)) {
            Some(axes) => write!(f, "Case::on_axes(&{axes:?}")?,
            None => {
                let points = Vec::from_iter(self.points.iter().map(|point| format!("&{point:?}")));
                write!(f, "Case::new(&[{}]", points.join(", "))?;
            }
        }
        write!(f, ", Rule::new({:?}, {:?}).unwrap(), {})", self.rule.alpha(), self.rule.tau(), self.max_degree)
    }
}

/// Points of one dimension. They shrink to few points, with small whole coordinates on a line.
pub fn point_sets() -> impl Strategy<Value = Vec<Vec<f32>>> {
    // On a small grid there are ties and copies, and ratios hit a round α exactly.
    let on_grid = || (-4i8..=4).prop_map(f32::from);
    let of_any_scale = (on_grid(), -20i32..=20).prop_map(|(value, power)| value * 2f32.powi(power));
    let all_of = |coordinate: BoxedStrategy<f32>| vec(vec(coordinate, MOST_DIMENSIONS), 0..=MOST_POINTS);
    let points = prop_oneof![3 => all_of(on_grid().boxed()), 1 => all_of((-4f32..4.0).boxed()), 1 => all_of(of_any_scale.boxed())];
    (1..=MOST_DIMENSIONS, points)
        .prop_map(|(dimension, points)| points.iter().map(|point| point[..dimension].to_vec()).collect())
}

/// Rules, with α and τ often round and τ often 0.
pub fn rules() -> impl Strategy<Value = Rule> {
    let alpha = prop_oneof![3 => select(&[1.0f32, 2.0, 1.5, 0.75][..]), 1 => 0.5f32..3.0];
    let tau = prop_oneof![2 => Just(0.0f32), 1 => select(&[1.0f32, 0.5, 0.25][..]), 1 => 0.0f32..1.0];
    (alpha, tau).prop_map(|(alpha, tau)| Rule::new(alpha, tau).expect("both are in range"))
}

/// Adaptive rules of up to six passes. Some stop at a count of their own.
pub fn adaptive_rules() -> impl Strategy<Value = Adaptive> {
    let enough = proptest::option::of(1..=MOST_DEGREE);
    (rules(), select(&[0.25f32, 0.05][..]), 1usize..=6, enough).prop_map(|(first, step, passes, enough)| Adaptive {
        first,
        step,
        passes,
        enough,
    })
}

/// Candidate lists, each with a rule and a cap on degree.
pub fn cases() -> impl Strategy<Value = Case> {
    // The parts shrink in this order, and a smaller cap lets fewer points show a bug.
    (1..=MOST_DEGREE, point_sets(), rules()).prop_map(|(max_degree, points, rule)| Case { points, rule, max_degree })
}

/// Candidate lists for code whose rule and cap are fixed, as a real index has them.
///
/// Half of them have points in so many directions that the rule keeps most, and so often fill a list of up to 256.
/// A failing case shrinks to as few points as show the fault.
pub fn cases_for(rule: Rule, max_degree: usize) -> impl Strategy<Value = Case> {
    // A point is a direction along an axis, and a length. Shrinking only deletes points: had it changed one, others
    // might have become needless too late to be deleted.
    let filled = max_degree.clamp(1, MOST_FILLED);
    let in_many_directions = vec((0..4 * filled, 1u8..=4).no_shrink(), 0..=3 * filled).prop_map(move |points| {
        let place = |&(direction, length): &(usize, u8)| {
            ((direction / 2) as u16, if direction % 2 == 0 { f32::from(length) } else { -f32::from(length) })
        };
        Case::on_axes(&Vec::from_iter(points.iter().map(place)), rule, max_degree).points
    });
    // τ must be neither lost among the distances nor larger than all of them.
    let unit = if rule.tau() > 0.0 { 2f32.powi(rule.tau().log2().clamp(-100.0, 100.0).ceil() as i32) } else { 1.0 };
    prop_oneof![point_sets(), in_many_directions].prop_map(move |mut points: Vec<Vec<f32>>| {
        points.iter_mut().flatten().for_each(|value| *value *= unit);
        Case { points, rule, max_degree }
    })
}
