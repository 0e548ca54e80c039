//! The points where every search starts.

use crate::graph::Graph;
use crate::search::Walk;
use crate::space::random::{mix, sample};
use crate::space::{Dense, ExactQuery, Key, Member, Metric, Query, Space, measure};

const USUAL_ENTRIES: usize = 16;
const MOST_ENTRIES: usize = 1024;
const TRIAL_BEAM: usize = 16;
const TRIAL_POINTS: usize = 256;

/// Adds entries to the root. They come from `members`, the points of the top level.
pub(super) fn choose_entries(space: &dyn Space, graph: &mut Graph, members: &[u32], seed: u64) {
    graph.entries.truncate(1);
    spread_out(space, members, &mut graph.entries, seed);
    if let Some(dense) = space.dense().filter(|dense| dense.metric == Metric::InnerProduct) {
        add_winners(dense, members, &mut graph.entries, seed);
    }

    // Between well-separated clusters no edge points the way, so each that searches miss needs its own entry.
    let (usual, mut walk) = (graph.entries.len(), Walk::default());
    let mut misses = |graph: &Graph, point: u32| {
        walk.run(graph, &graph.entries, &mut Member(space, point), TRIAL_BEAM);
        !walk.ids().contains(&point)
    };
    let trial = sample(space.len(), TRIAL_POINTS, !seed);
    let (before, worthwhile) = (trial.clone().filter(|&point| misses(graph, point)).count(), TRIAL_POINTS / 32);
    if before >= worthwhile {
        for &member in members {
            if graph.entries.len() < MOST_ENTRIES.min(space.len() / 16) && misses(graph, member) {
                graph.entries.push(member);
            }
        }
        if trial.filter(|&point| misses(graph, point)).count() + worthwhile > before {
            graph.entries.truncate(usual);
        }
    }
}

/// Draws members as k-means++ does: the farther from every entry so far, the likelier.
fn spread_out(space: &dyn Space, members: &[u32], entries: &mut Vec<u32>, seed: u64) {
    let mut weights = vec![f64::INFINITY; members.len()];
    while entries.len() < USUAL_ENTRIES.min(space.len() / 16) {
        for (weight, to) in weights.iter_mut().zip(measure(space, entries[entries.len() - 1], members)) {
            *weight = weight.min(f64::from(to.distance.min(f32::MAX)).powi(2));
        }
        let mut left = weights.iter().sum::<f64>() * (mix(seed, entries.len() as u64) as f64 / u64::MAX as f64);
        let drawn = weights.iter().position(|weight| {
            left -= weight;
            left < 0.0
        });
        let Some(at) = drawn else { break };
        entries.push(members[at]);
    }
}

/// Under inner product a few long vectors answer most queries, however far from them they lie.
fn add_winners(dense: &Dense, members: &[u32], entries: &mut Vec<u32>, seed: u64) {
    let (mut query, mut scores) = (ExactQuery::default(), vec![0.0; members.len()]);
    for row in sample(dense.len(), 2 * USUAL_ENTRIES, seed) {
        if query.set_row(dense, &dense.vectors, row as usize).is_ok() {
            query.against(dense).score(members, &[], &mut scores);
            let winner = members.iter().zip(&scores).map(|(&id, &score)| Key::new(score, id)).min().map(Key::id);
            entries.extend(winner.filter(|winner| !entries.contains(winner)));
        }
    }
}
