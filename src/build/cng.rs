//! Algorithm 3: the α-CNG. With one α it also gives NSG and τ-MNG.

use super::{Ground, Monitor, Plan, connect, descent, nearest_of, tiles};
use crate::error::Result;
use crate::graph::{Adjacency, Csr, Slots};
use crate::search::{Flat, Walk};
use crate::space::{Key, Member, Neighbour, Space, keep_nearest, measure};
use rayon::prelude::*;

/// The paper's K is `knn_degree`, L is `beam`, C is `candidates` and M is `max_degree`.
pub(super) fn build(ground: Ground, plan: &Plan, root: u32, monitor: &Monitor) -> Result<Slots> {
    let space = ground.space();
    let knn = match ground {
        Ground::Sketched(sketch, clusters) => tiles::knn_graph(sketch, clusters, plan.knn_degree, monitor)?,
        Ground::Plain(space) => descent::knn_graph(space, plan.knn_degree, plan.seed, monitor)?,
    };
    let mut graph = choose_neighbours(space, plan, knn, root, monitor)?;
    add_reverse_edges(space, plan, &mut graph, monitor)?;
    monitor.phase("connecting", 1)?;
    connect(space, &mut graph, root);
    Ok(graph)
}

/// Phase 2: prunes the nearest of each point's K-NN list and of all that a search for it from the entry scored.
///
/// That search supplies the long edges. With entry layers they are not needed, and a beam of 0 skips it.
fn choose_neighbours(space: &dyn Space, plan: &Plan, knn: Slots, root: u32, monitor: &Monitor) -> Result<Slots> {
    let phase = monitor.phase("pruning", space.len())?;
    let mut graph = Slots::new(space.len(), plan.max_degree);
    let scratch = || (Walk::default(), plan.pruner(), Vec::new());
    graph.rows().with_min_len(64).try_for_each_init(scratch, |(walk, pruner, candidates), mut row| {
        candidates.clear();
        if plan.beam > 0 {
            walk.run(&Flat(&knn), &[root], &mut Member(space, row.id), plan.beam);
            nearest_scored(walk, row.id, plan.candidates, candidates);
        }
        candidates.extend(measure(space, row.id, knn.neighbours(row.id)).iter().map(Neighbour::key));
        candidates.sort_unstable();
        candidates.dedup_by_key(|key| key.id());
        candidates.truncate(plan.candidates);
        row.set(pruner.prune_ids(space, candidates));
        phase.tick(row.id)
    })?;
    Ok(graph)
}

/// The `count` nearest of the points that a walk towards `point` scored, without the point itself.
pub(crate) fn nearest_scored(walk: &Walk, point: u32, count: usize, out: &mut Vec<Key>) {
    out.clear();
    let scored = walk.ids().iter().zip(walk.scores());
    out.extend(scored.filter(|&(&id, _)| id != point).map(|(&id, &score)| Key::new(score, id)));
    keep_nearest(out, count);
}

/// Phase 3, with lazy pruning: adds every reverse edge first, and then prunes each overfull list once.
pub(crate) fn add_reverse_edges(space: &dyn Space, plan: &Plan, graph: &mut Slots, monitor: &Monitor) -> Result<()> {
    let phase = monitor.phase("reverse edges", space.len())?;
    let reversed = Csr::reversed(graph);
    graph.rows().with_min_len(64).try_for_each_with(plan.reverse_pruner(), |pruner, mut row| {
        let mut ids = [row.neighbours(), reversed.neighbours(row.id)].concat();
        ids.sort_unstable();
        ids.dedup();
        if ids.len() <= plan.max_degree {
            row.set(ids);
        } else {
            let candidates = nearest_of(space, row.id, &mut ids, plan.candidates.max(plan.max_degree));
            row.set(pruner.prune_ids(space, &candidates));
        }
        phase.tick(row.id)
    })
}
