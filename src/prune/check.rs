//! The pruning invariant, as a checker for property tests.

use super::Rule;
use crate::graph::{Counterexample, SLACK};
use crate::space::Neighbour;

/// Checks one pruned list: no kept point is dropped by a nearer kept one, and every dropped point has
/// such a witness, or else lies beyond a list that is full at `max_degree`.
///
/// Equally distant candidates may be taken in any order, and a ratio within 10⁻⁵ of α may go either way.
///
/// ```
/// use alpha_cng::{Neighbour, graph::Counterexample, prune::{Rule, check_pruning}};
///
/// let candidates = [10, 11].map(|id| Neighbour { id, distance: id as f32 });
/// let verdict = check_pruning(Rule::new(1.2, 0.0)?, 8, &candidates, &[10, 11], |u, v| u.abs_diff(v) as f32);
/// assert_eq!(verdict, Err(Counterexample::WronglyKept { kept: 11, witness: 10 }));
/// # Ok::<(), alpha_cng::Error>(())
/// ```
pub fn check_pruning(
    rule: Rule,
    max_degree: usize,
    candidates: &[Neighbour],
    kept: &[u32],
    mut distance: impl FnMut(u32, u32) -> f32,
) -> Result<(), Counterexample> {
    let mut neighbours: Vec<Neighbour> = Vec::new();
    for (at, &id) in kept.iter().enumerate() {
        let candidate = candidates.iter().find(|candidate| candidate.id == id && !kept[..at].contains(&id));
        neighbours.push(*candidate.ok_or(Counterexample::NotACandidate { kept: id })?);
    }
    neighbours.sort_by_key(Neighbour::key);
    if let Some(extra) = neighbours.get(max_degree) {
        return Err(Counterexample::OverTheCap { kept: extra.id });
    }
    let mut drops =
        |v: &Neighbour, u: &Neighbour, lean: f32| rule.drops(u.distance * lean, distance(u.id, v.id) / lean);
    for (at, u) in neighbours.iter().enumerate() {
        if let Some(v) = neighbours[..at].iter().find(|v| drops(v, u, 1.0 - SLACK)) {
            return Err(Counterexample::WronglyKept { kept: u.id, witness: v.id });
        }
    }
    for u in candidates.iter().filter(|u| !kept.contains(&u.id)) {
        let nearer = &neighbours[..neighbours.partition_point(|v| v.distance <= u.distance)];
        if nearer.len() < max_degree && !nearer.iter().any(|v| drops(v, u, 1.0 + SLACK)) {
            return Err(Counterexample::WronglyDropped { dropped: u.id });
        }
    }
    Ok(())
}
