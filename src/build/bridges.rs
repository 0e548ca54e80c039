//! Long edges, where lists of near neighbours lead nowhere: between clusters, and between groups of near copies.
//!
//! The paper gets them by searching for every point from the entry. That is most of a build's time, and on usual data
//! adds little. So here points are searched for from random starts, as many as a sample shows the need for, and a
//! search that gets stuck leaves edges both ways between the point and the places that it got to.

use super::error::Result;
use super::graph::{Adjacency, Slots};
use super::misses::Seeker;
use super::prune::{Pruner, Rule};
use super::space::Space;
use super::space::parallel;
use super::space::random::{mix, sample};
use super::{Monitor, nearest_of, nearest_scored};

/// Searches that measure the share that gets stuck.
const PROBES: usize = 512;
/// Narrow, so that a weak spot shows.
const BEAM: usize = 2;
/// The rule chooses among this many of the points that a stuck search scored.
const CANDIDATES: usize = 128;
const MOST_ROUNDS: u64 = 8;
/// The rounds go on while each leaves at most this share of the searches stuck that were before.
const WORTHWHILE: f32 = 0.75;
/// One in this many of a point's slots may hold a bridge.
const SLOTS_PER_BRIDGE: usize = 4;

pub(crate) fn add_bridges(space: &dyn Space, graph: &mut Slots, seed: u64, monitor: &Monitor) -> Result<()> {
    let points = space.len();
    let Ok(pruner) = Pruner::new(Rule::new(1.0, 0.0)?, graph.width / SLOTS_PER_BRIDGE) else { return Ok(()) };
    let phase = monitor.phase("long edges", MOST_ROUNDS as usize)?;
    let (mut counts, mut stuck_before) = (vec![0; points], f32::INFINITY);
    for round in 0..MOST_ROUNDS {
        // The probes leave no edges. A few would let every search through, and yet be too few for a query to find.
        let probes = PROBES.min(points);
        let stuck = stuck_searches(space, graph, &pruner, probes, mix(seed, 2 * round)).len() as f32 / probes as f32;
        if stuck == 0.0 || stuck > WORTHWHILE * stuck_before {
            break;
        }
        stuck_before = stuck;
        let found = stuck_searches(space, graph, &pruner, (stuck * points as f32) as usize, mix(seed, 2 * round + 1));
        let both_ways =
            |(point, ends): (u32, Vec<u32>)| ends.into_iter().flat_map(move |to| [[point, to], [to, point]]);
        let mut edges = Vec::from_iter(found.into_iter().flat_map(both_ways));
        parallel::sort_pairs(&mut edges);
        let by_point = Vec::from_iter(edges.chunk_by(|a, b| a[0] == b[0]));
        let lists = parallel::map_with(
            by_point.len(),
            16,
            || pruner.clone(),
            |pruner, at| {
                let from = by_point[at][0][0];
                with_bridges(space, graph, pruner, from, counts[from as usize], by_point[at])
            },
        );
        for (edges, (count, list)) in by_point.into_iter().zip(lists) {
            counts[edges[0][0] as usize] = count;
            graph.set(edges[0][0], list);
        }
        phase.advance(1)?;
    }
    Ok(())
}

/// The list of `from` with `edges` among its bridges, which come first and were `count`. It also returns their new count.
fn with_bridges(
    space: &dyn Space,
    graph: &Slots,
    pruner: &mut Pruner,
    from: u32,
    count: usize,
    edges: &[[u32; 2]],
) -> (usize, Vec<u32>) {
    let (bridges, near) = graph.neighbours(from).split_at(count);
    let new = edges.iter().map(|&[_, to]| to).filter(|to| !near.contains(to));
    let candidates = nearest_of(space, from, &mut bridges.iter().copied().chain(new).collect(), usize::MAX);
    let mut list = Vec::from_iter(candidates.iter().map(|key| key.id()));
    if list.len() > graph.width / SLOTS_PER_BRIDGE {
        list = pruner.prune_ids(space, &candidates).collect();
    }
    let count = list.len();
    list.extend(nearest_of(space, from, &mut near.to_vec(), graph.width - count).iter().map(|key| key.id()));
    (count, list)
}

/// Searches for `count` points, and returns each that was not found with the places that its search got to.
fn stuck_searches(space: &dyn Space, graph: &Slots, pruner: &Pruner, count: usize, seed: u64) -> Vec<(u32, Vec<u32>)> {
    let sought = Vec::from_iter(sample(space.len(), count, seed));
    let search = |(seeker, pruner, ends): &mut (Seeker, Pruner, Vec<_>), at: usize| {
        let point = sought[at];
        let start = (mix(!seed, point.into()) % space.len() as u64) as u32;
        nearest_scored(seeker.stuck_from(space, graph, start, point)?, point, CANDIDATES, ends);
        Some((point, pruner.prune_ids(space, ends).collect()))
    };
    let scratch = || (Seeker::new(BEAM), pruner.clone(), Vec::new());
    parallel::map_with(sought.len(), 16, scratch, search).into_iter().flatten().collect()
}
