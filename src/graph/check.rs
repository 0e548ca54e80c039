//! Checkers for property tests. Each returns a counter-example.

use super::counterexample::{Counterexample, SLACK};
use super::space::Space;
use super::{Adjacency, SpanningTree};
use std::collections::HashSet;

/// Checks that degrees are at most `max_degree`, that no edge is a loop, a double or a stray, and that
/// `entry` reaches every point.
///
/// # Errors
/// The first counterexample.
///
/// # Examples
/// ```
/// use alpha_cng::graph::{Counterexample, check_validity};
/// let graph = vec![vec![1], vec![0], vec![0]];
/// assert_eq!(check_validity(&graph, 0, 4), Err(Counterexample::Unreachable { point: 2 }));
/// ```
pub fn check_validity(graph: &(impl Adjacency + ?Sized), entry: u32, max_degree: usize) -> Result<(), Counterexample> {
    check_lists(graph, max_degree)?;
    let tree = SpanningTree::new(graph, entry);
    (0..graph.len() as u32)
        .find(|&id| !tree.reaches(id))
        .map_or(Ok(()), |point| Err(Counterexample::Unreachable { point }))
}

fn check_lists(graph: &(impl Adjacency + ?Sized), max_degree: usize) -> Result<(), Counterexample> {
    let mut seen = HashSet::new();
    for from in 0..graph.len() as u32 {
        let neighbours = graph.neighbours(from);
        if neighbours.len() > max_degree {
            return Err(Counterexample::TooManyNeighbours { point: from, degree: neighbours.len() });
        }
        seen.clear();
        for &to in neighbours {
            if to == from {
                return Err(Counterexample::SelfEdge { point: from });
            } else if to as usize >= graph.len() {
                return Err(Counterexample::StrayEdge { from, to });
            } else if !seen.insert(to) {
                return Err(Counterexample::DoubleEdge { from, to });
            }
        }
    }
    Ok(())
}

/// Checks α-shortcut reachability: every point has an edge to each other point, or to one `alpha` times
/// closer to that other. It takes up to n² · degree distances.
///
/// # Errors
/// The first counterexample.
///
/// # Examples
/// ```
/// use alpha_cng::graph::{Counterexample, Csr, check_shortcuts};
/// use alpha_cng::space::Points;
///
/// let line = Points::new(&[0u32, 1, 3], |a, b| a.abs_diff(*b) as f32);
/// let path = Csr::from_lists([vec![1], vec![0, 2], vec![1]])?;
/// assert_eq!(check_shortcuts(&path, &line, 1.2), Ok(()));
/// assert_eq!(check_shortcuts(&path, &line, 2.0), Err(Counterexample::NoShortcut { from: 0, to: 2 }));
/// # Ok::<(), alpha_cng::Error>(())
/// ```
pub fn check_shortcuts(
    graph: &(impl Adjacency + ?Sized),
    space: &impl Space,
    alpha: f32,
) -> Result<(), Counterexample> {
    if graph.len() != space.len() {
        return Err(Counterexample::SizesDiffer { graph: graph.len(), space: space.len() });
    }
    check_lists(graph, usize::MAX)?;
    for from in 0..graph.len() as u32 {
        for to in (0..graph.len() as u32).filter(|&to| to != from) {
            let reach = space.distance(from, to) / alpha * (1.0 + SLACK);
            if !graph.neighbours(from).iter().any(|&via| via == to || space.distance(via, to) <= reach) {
                return Err(Counterexample::NoShortcut { from, to });
            }
        }
    }
    Ok(())
}
