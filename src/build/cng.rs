//! Algorithm 3: the α-CNG. With one α it also gives NSG and τ-MNG.

use super::error::Result;
use super::graph::{Adjacency, Csr, Slots};
use super::groups::{Surroundings, crowding_groups};
use super::search::Walk;
use super::space::{Neighbour, PointQuery, SortKey, Space, keep_nearest, measure};
use super::{BuildParams, BuildSpace, Monitor, add_bridges, connect, descent, nearest_of, tiles};

/// The paper's K is `knn_degree`, L is `beam`, C is `candidates` and M is `max_degree`.
///
/// If groups of near copies crowd the candidates, it also returns the lowest point of each point's group.
pub(super) fn build(
    points: BuildSpace,
    params: &BuildParams,
    root: u32,
    monitor: &Monitor,
) -> Result<(Slots, Option<Vec<u32>>)> {
    let space = points.space(params);
    // Phase 1: an approximate K-NN graph.
    let knn = match points {
        BuildSpace::Tiled(tiled, clusters) => tiles::knn_graph(tiled, clusters, params, monitor)?,
        BuildSpace::Exact(space) => descent::knn_graph(space, params.knn_degree, params.seed, monitor)?,
    };
    let degree = knn.width.max(params.knn_degree);
    // Phase 2: each point's candidates, and the pruning of those.
    let (mut graph, surroundings) = choose_neighbours(space, params, knn, root, monitor)?;
    // Phase 3: reverse edges, and lazy pruning.
    add_reverse_edges(space, params, &mut graph, monitor)?;
    if params.aids.seeds {
        // Not in the paper: the long edges that phase 2 leaves out when it does not search.
        add_bridges(space, &mut graph, params.seed, monitor)?;
    }
    // Phase 4: links to the points that the entry cannot reach.
    monitor.phase("connecting", 1)?;
    connect(space, &mut graph, root);
    Ok((graph, crowding_groups(&surroundings, degree)))
}

/// Phase 2: prunes the nearest of each point's K-NN list and of all that a search for it from the entry scored.
///
/// That search supplies the long edges. A beam of 0 skips it, and leaves them to the bridges.
fn choose_neighbours(
    space: &dyn Space,
    params: &BuildParams,
    knn: Slots,
    root: u32,
    monitor: &Monitor,
) -> Result<(Slots, Vec<Surroundings>)> {
    let phase = monitor.phase("pruning", space.len())?;
    let mut graph = Slots::new(space.len(), params.max_degree);
    let scratch = || (Walk::default(), params.chooser(), Vec::new());
    let surroundings = graph.try_edit_rows(scratch, |(walk, chooser, candidates), mut row| {
        candidates.clear();
        if params.beam > 0 {
            walk.run(&knn, &[root], &mut PointQuery(space, row.id), params.beam);
            nearest_scored(walk, row.id, params.candidates, candidates);
        }
        candidates.extend(measure(space, row.id, knn.neighbours(row.id)).iter().map(Neighbour::key));
        candidates.sort_unstable();
        candidates.dedup_by_key(|key| key.id());
        candidates.truncate(params.candidates);
        row.set(chooser.first_list(space, row.id, candidates)?);
        phase.tick(row.id).map(|()| Surroundings::new(row.id, candidates))
    })?;
    Ok((graph, surroundings))
}

/// The `count` nearest of the points that a walk towards `point` scored, without the point itself.
pub(crate) fn nearest_scored(walk: &Walk, point: u32, count: usize, out: &mut Vec<SortKey>) {
    out.clear();
    let scored = walk.ids().iter().zip(walk.scores());
    out.extend(scored.filter(|&(&id, _)| id != point).map(|(&id, &score)| SortKey::new(score, id)));
    keep_nearest(out, count);
}

/// Phase 3, with lazy pruning: adds every reverse edge first, and then prunes each overfull list once.
pub(crate) fn add_reverse_edges(
    space: &dyn Space,
    params: &BuildParams,
    graph: &mut Slots,
    monitor: &Monitor,
) -> Result<()> {
    let phase = monitor.phase("reverse edges", space.len())?;
    let reversed = Csr::reversed(graph);
    let pruned = graph.try_edit_rows(
        || params.chooser(),
        |chooser, mut row| {
            let mut ids = [row.neighbours(), reversed.neighbours(row.id)].concat();
            ids.sort_unstable();
            ids.dedup();
            if ids.len() <= params.max_degree {
                row.set(ids);
            } else {
                let candidates = nearest_of(space, row.id, &mut ids, params.candidates.max(params.max_degree));
                row.set(chooser.thinned_list(space, row.id, &candidates)?);
            }
            phase.tick(row.id)
        },
    );
    pruned.map(drop)
}
