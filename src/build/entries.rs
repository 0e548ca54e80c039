//! The points where every search starts.

use crate::graph::Graph;
use crate::search::Walk;
use crate::space::random::{mix, sample};
use crate::space::{Metric, PointQuery, QuerySource, Space, measure};

/// Every search scores every entry, so they are few unless a test shows that more are needed.
const USUAL_ENTRIES: usize = 16;
const MOST_ENTRIES: usize = 1024;
/// In a small graph more entries than one for this many points would be a scan.
const POINTS_PER_ENTRY: usize = 16;
/// The test searches for this many points, with a narrow beam so that a weak start shows.
const TEST_POINTS: usize = 256;
const TEST_BEAM: usize = 16;
/// More entries are kept if they find this many more of the test's points.
const WORTHWHILE: usize = 4;
/// Under inner product, this many sampled queries each name their best few, and the most named become entries.
const VOTERS: usize = 64;
const VOTES: usize = 10;
const MOST_WINNERS: usize = 48;

/// Adds more entries. They come from `members`, the points of the top level.
pub(super) fn choose_entries(space: &dyn Space, graph: &mut Graph, members: &[u32], seed: u64) {
    spread_out(space, members, &mut graph.entries, seed);

    // Between well-separated clusters no edge points the way, so each that searches miss needs its own entry.
    let (usual, mut walk) = (graph.entries.len(), Walk::default());
    let mut misses = |graph: &Graph, point: u32| {
        walk.run(graph, &graph.entries, &mut PointQuery(space, point), TEST_BEAM);
        !walk.ids().contains(&point)
    };
    let tested = sample(space.len(), TEST_POINTS, !seed);
    let before = tested.clone().filter(|&point| misses(graph, point)).count();
    if before >= WORTHWHILE {
        for &member in members {
            if graph.entries.len() < MOST_ENTRIES.min(space.len() / POINTS_PER_ENTRY) && misses(graph, member) {
                graph.entries.push(member);
            }
        }
        if tested.filter(|&point| misses(graph, point)).count() + WORTHWHILE > before {
            graph.entries.truncate(usual);
        }
    }
}

/// Draws members as k-means++ does: the farther from every entry so far, the likelier.
fn spread_out(space: &dyn Space, members: &[u32], entries: &mut Vec<u32>, seed: u64) {
    let mut weights = vec![f64::INFINITY; members.len()];
    for _ in 1..USUAL_ENTRIES.min(space.len() / POINTS_PER_ENTRY) {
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
pub(super) fn own_winners(space: &dyn Space, seed: u64) -> Vec<u32> {
    let dense = space.dense().filter(|dense| dense.metric == Metric::InnerProduct);
    dense.map_or(Vec::new(), |space| frequent_winners(QuerySource { space, samples: None }, seed))
}

/// The points that are among the best for several queries.
pub(crate) fn frequent_winners(source: QuerySource, seed: u64) -> Vec<u32> {
    let neighbourhoods = source.neighbourhoods(VOTERS, VOTES, seed);
    let mut winners = Vec::from_iter(neighbourhoods.iter().flat_map(|(_, best)| best).map(|key| key.id()));
    winners.sort_unstable();
    let mut repeats = Vec::from_iter(winners.chunk_by(u32::eq).filter(|wins| wins.len() > 1));
    repeats.sort_by_key(|wins| std::cmp::Reverse(wins.len()));
    repeats.iter().take(MOST_WINNERS).map(|wins| wins[0]).collect()
}
