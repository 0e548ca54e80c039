//! The pruning invariant, as a checker for property tests.

use super::counterexample::{Counterexample, SLACK};
use super::neighbour::Neighbour;
use super::pruner::sorted_and_distinct;
use super::rule::is_distance;
use super::{Adaptive, Rule};

/// Checks one pruned list: no kept point is dropped by a nearer kept one, and every dropped point has
/// such a witness, or else lies beyond a list that is full at `max_degree`.
///
/// For an [`Adaptive`] rule that must hold at the first α that keeps enough, or at the last.
/// Equally distant candidates may be taken in any order, and a ratio within 10⁻⁵ of α may go either way. But a copy of
/// the point, at distance 0, gets no such slack to drop others at α = 1: code that lets it leaves the point one neighbour.
/// A distance that is negative or NaN is a counter-example too.
///
/// # Errors
/// The first counterexample.
///
/// # Examples
/// ```
/// use alpha_cng::{Neighbour, graph::Counterexample, prune::{Rule, check_pruning}};
///
/// let candidates = [10, 11].map(|id| Neighbour { id, distance: id as f32 });
/// let verdict = check_pruning(Rule::new(1.2, 0.0)?, 8, &candidates, &[10, 11], |u, v| u.abs_diff(v) as f32);
/// assert_eq!(verdict, Err(Counterexample::WronglyKept { kept: 11, witness: 10 }));
/// # Ok::<(), alpha_cng::Error>(())
/// ```
pub fn check_pruning(
    rule: impl Into<Adaptive>,
    max_degree: usize,
    candidates: &[Neighbour],
    kept: &[u32],
    distance: impl FnMut(u32, u32) -> f32,
) -> Result<(), Counterexample> {
    let rule = rule.into();
    let mut checker = Checker::new(max_degree, candidates, kept, distance)?;
    let enough = rule.enough(max_degree.div_ceil(2), max_degree, checker.candidates.len());
    let mut first_fault = None;
    for (pass, at_alpha) in rule.rules().enumerate() {
        let is_last = pass + 1 == rule.passes;
        match checker.check_one_pass(at_alpha) {
            Ok(()) if is_last || kept.len() >= enough => return Ok(()),
            Ok(()) => first_fault = Some(Counterexample::StoppedTooSoon { kept: kept.len() }),
            Err(fault @ Counterexample::BadDistance { .. }) => return Err(fault),
            Err(fault) if is_last => return Err(first_fault.unwrap_or(fault)),
            Err(fault) if checker.surely_keeps(at_alpha, enough)? => {
                let fits_later = rule.rules().skip(pass + 1).any(|later| checker.check_one_pass(later).is_ok());
                return Err(if fits_later { Counterexample::StoppedTooLate { pass } } else { fault });
            }
            Err(_) => {}
        }
    }
    unreachable!("the last pass always decides")
}

pub(super) struct Checker<F> {
    max_degree: usize,
    /// Both are nearest first, without repeats.
    pub candidates: Vec<Neighbour>,
    pub kept: Vec<Neighbour>,
    distance: F,
}

impl<F: FnMut(u32, u32) -> f32> Checker<F> {
    pub fn new(max_degree: usize, candidates: &[Neighbour], kept: &[u32], distance: F) -> Result<Self, Counterexample> {
        if let Some(bad) = candidates.iter().find(|candidate| !is_distance(candidate.distance)) {
            return Err(Counterexample::BadCandidate { candidate: bad.id });
        }
        let candidates = Vec::from_iter(sorted_and_distinct(candidates).into_iter().map(|key| key.neighbour()));
        let mut neighbours: Vec<Neighbour> = Vec::new();
        for (at, &id) in kept.iter().enumerate() {
            let candidate = candidates.iter().find(|candidate| candidate.id == id && !kept[..at].contains(&id));
            neighbours.push(*candidate.ok_or(Counterexample::NotACandidate { kept: id })?);
        }
        neighbours.sort_by_key(Neighbour::key);
        match neighbours.get(max_degree) {
            Some(extra) => Err(Counterexample::OverTheCap { kept: extra.id }),
            None => Ok(Self { max_degree, candidates, kept: neighbours, distance }),
        }
    }

    fn check_one_pass(&mut self, rule: Rule) -> Result<(), Counterexample> {
        for (at, u) in self.kept.iter().enumerate() {
            if let Some(v) = witness(rule, &self.kept[..at], u, 1.0 - SLACK, &mut self.distance)? {
                return Err(Counterexample::WronglyKept { kept: u.id, witness: v });
            }
        }
        for u in self.candidates.iter().filter(|u| !self.kept.contains(u)) {
            let nearer = &self.kept[..self.kept.partition_point(|v| v.distance <= u.distance)];
            if nearer.len() < self.max_degree && witness(rule, nearer, u, 1.0 + SLACK, &mut self.distance)?.is_none() {
                return Err(Counterexample::WronglyDropped { dropped: u.id });
            }
        }
        Ok(())
    }

    /// Whether a pass keeps `count`, however it orders ties and rounds ratios.
    fn surely_keeps(&mut self, rule: Rule, count: usize) -> Result<bool, Counterexample> {
        let mut kept: Vec<Neighbour> = Vec::new();
        for u in &self.candidates {
            if kept.len() >= count {
                break;
            }
            let nearer = &kept[..kept.partition_point(|v| v.distance < u.distance)];
            if witness(rule, &kept, u, 1.0 + SLACK, &mut self.distance)?.is_none() {
                kept.push(*u);
            } else if witness(rule, nearer, u, 1.0 - SLACK, &mut self.distance)?.is_none() {
                // Only a tie or a close call drops it.
                return Ok(false);
            }
        }
        Ok(kept.len() >= count)
    }
}

/// One of `others` that drops `u`. A `lean` above 1 favours dropping.
pub(super) fn witness(
    rule: Rule,
    others: &[Neighbour],
    u: &Neighbour,
    lean: f32,
    distance: &mut impl FnMut(u32, u32) -> f32,
) -> Result<Option<u32>, Counterexample> {
    for v in others {
        let between = distance(u.id, v.id);
        // A copy of the point is as far from `u` as the point is, so a ratio of 1 is no rounding error.
        let lean = if v.distance == 0.0 && rule.alpha() >= 1.0 { lean.min(1.0) } else { lean };
        if !is_distance(between) {
            return Err(Counterexample::BadDistance { from: u.id, to: v.id });
        } else if rule.drops(u.distance * lean, between / lean) {
            return Ok(Some(v.id));
        }
    }
    Ok(None)
}
