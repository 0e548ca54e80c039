//! The pruning invariant for a list whose free slots were filled with dropped candidates.

use super::check::{Checker, witness};
use super::counterexample::{Counterexample, SLACK};
use super::neighbour::Neighbour;
use super::{Rule, check_pruning};

/// Like [`check_pruning`], for HNSW's `keepPrunedConnections`: `kept` holds what the rule keeps, and then the nearest
/// of the other candidates until it has `max_degree`. It may list the rule's own first, or be sorted by distance.
///
/// # Errors
/// The first counterexample.
///
/// # Examples
/// ```
/// use alpha_cng::prune::{Counterexample, Neighbour, Rule, check_backfilled};
///
/// let candidates = [10, 11, 12].map(|id| Neighbour { id, distance: id as f32 });
/// let rule = Rule::new(1.0, 0.0)?;
/// let check = |kept| check_backfilled(rule, 2, &candidates, kept, |u, v| u.abs_diff(v) as f32);
/// assert_eq!(check(&[10, 11]), Ok(()));
/// assert_eq!(check(&[10, 12]), Err(Counterexample::NotBackfilled { dropped: 11 }));
/// # Ok::<(), alpha_cng::Error>(())
/// ```
pub fn check_backfilled(
    rule: Rule,
    max_degree: usize,
    candidates: &[Neighbour],
    kept: &[u32],
    mut distance: impl FnMut(u32, u32) -> f32,
) -> Result<(), Counterexample> {
    let Checker { candidates, kept: sorted, .. } = Checker::new(max_degree, candidates, kept, &mut distance)?;
    // Ties and close calls leave open which of the list the rule itself kept, so any likely reading may pass.
    let in_order = Vec::from_iter(kept.iter().filter_map(|&id| sorted.iter().find(|point| point.id == id).copied()));
    let mut readings = Vec::new();
    for (list, lean) in
        [&sorted, &in_order].into_iter().flat_map(|list| [1.0, 1.0 - SLACK, 1.0 + SLACK].map(|lean| (list, lean)))
    {
        let mut own: Vec<Neighbour> = Vec::new();
        for point in list {
            let nearer = Vec::from_iter(own.iter().copied().filter(|other| other.distance <= point.distance));
            own.extend(witness(rule, &nearer, point, lean, &mut distance)?.is_none().then_some(point));
        }
        readings.push(Vec::from_iter(own.iter().map(|point| point.id)));
    }
    let mut first_fault = None;
    for own in readings.iter().map(Vec::as_slice).chain((0..=kept.len()).map(|count| &kept[..count])) {
        let verdict = check_pruning(rule, max_degree, &candidates, own, &mut distance).and_then(|()| {
            let farthest = sorted.iter().rfind(|point| !own.contains(&point.id));
            let is_due =
                |left: &Neighbour| kept.len() < max_degree || farthest.is_some_and(|far| left.distance < far.distance);
            let nearest_left = candidates.iter().find(|point| !kept.contains(&point.id));
            nearest_left
                .filter(|left| is_due(left))
                .map_or(Ok(()), |left| Err(Counterexample::NotBackfilled { dropped: left.id }))
        });
        match verdict {
            Ok(()) => return Ok(()),
            Err(fault) => first_fault = first_fault.or(Some(fault)),
        }
    }
    first_fault.map_or(Ok(()), Err)
}
