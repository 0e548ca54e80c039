//! Vamana and HNSW: each point is searched for in the graph so far, pruned, and linked both ways.
//!
//! Points go in by batches that grow with the graph and read only what earlier batches wrote, as in ParlayANN
//! (Manohar and others, 2024). So no lock is needed, and the result does not depend on the threads.

use super::progress::Phase;
use super::{BuildParams, Monitor, connect, nearest_of, nearest_scored};
use crate::error::Result;
use crate::graph::{Adjacency, Graph, Layer, Links, Slots};
use crate::prune::{Pruner, Rule};
use crate::search::{Plan, Walk};
use crate::space::parallel;
use crate::space::random::mix;
use crate::space::{PointQuery, SortKey, Space, keep_nearest};

/// A batch has one point for this many in the graph. Its points cannot see each other, so larger ones cost recall.
const POINTS_PER_INSERT: usize = 32;
/// Vamana's lists are nearly all full, so each reverse edge would cost a pruning. As in DiskANN's program, they
/// may grow to this percentage of the cap during the build.
const VAMANA_ROOM: usize = 130;

pub(super) fn build(space: &dyn Space, params: &BuildParams, root: u32, monitor: &Monitor) -> Result<Graph> {
    let mut order = Vec::from_iter(0..space.len() as u32);
    order.sort_by_cached_key(|&id| (id != root, mix(params.seed, id.into())));
    // HNSW's levels are prefixes of this random order, each 1/M of the one below.
    let upper_degree = (params.max_degree / 2).max(2);
    let smaller = |&size: &usize| Some(size / upper_degree).filter(|&size| size > 1 && params.kind.is_hnsw());
    let sizes: Vec<usize> = std::iter::successors(Some(order.len()), smaller).collect();
    let phase = monitor.phase("inserting", sizes.iter().sum())?;

    let mut graph = Graph::flat(Links::Capped(Slots::new(0, 1)), Some(root));
    for (level, &size) in sizes.iter().enumerate().rev() {
        let max_degree = if level == 0 { params.max_degree } else { upper_degree };
        let params = BuildParams { max_degree, ..params.clone() };
        graph.links = Links::Capped(Slots::new(space.len(), room(&params)));
        insert_all(space, &params, &mut graph, &order[..size], sizes.get(level + 1).copied().unwrap_or(0), &phase)?;
        if level > 0 {
            let mut members = order[..size].to_vec();
            members.sort_unstable();
            let cells = members.iter().flat_map(|&id| graph.links.neighbours(id)).copied().collect();
            graph.layers.layers.insert(0, Layer::new(&members, cells, max_degree, false));
        }
    }
    let mut slots = Slots::new(space.len(), params.max_degree);
    slots.edit_rows(
        || Chooser::new(params),
        |chooser, mut row| {
            row.set(prune_if_over(space, chooser, row.id, graph.neighbours(row.id).to_vec(), params.max_degree));
        },
    );
    connect(space, &mut slots, root);
    graph.links = Links::Capped(slots);
    Ok(graph)
}

/// Prunes as the kind of graph does.
#[derive(Clone)]
struct Chooser {
    pruner: Pruner,
    /// For Vamana, the same rule at α = 1.
    strict: Option<Pruner>,
    max_degree: usize,
}

impl Chooser {
    fn new(params: &BuildParams) -> Self {
        let strict = Rule::new(1.0, params.rule.first.tau()).and_then(|rule| Pruner::new(rule, params.max_degree));
        Self {
            pruner: params.pruner(),
            strict: strict.ok().filter(|_| params.kind.is_vamana()),
            max_degree: params.max_degree,
        }
    }

    fn choose(&mut self, space: &dyn Space, candidates: &[SortKey]) -> Vec<u32> {
        let kept = Vec::from_iter(self.pruner.prune_ids(space, candidates));
        let Some(strict) = self.strict.as_mut().filter(|_| kept.len() == self.max_degree) else { return kept };
        // The cap has cut off the long edges. As in DiskANN's program, those that α = 1 keeps come first.
        let first = Vec::from_iter(strict.prune_ids(space, candidates));
        let others = kept.into_iter().filter(|id| !first.contains(id));
        first.iter().copied().chain(others).take(self.max_degree).collect()
    }
}

/// How long a list may grow during the build.
fn room(params: &BuildParams) -> usize {
    if params.kind.is_vamana() { params.max_degree * VAMANA_ROOM / 100 } else { params.max_degree }
}

fn prune_if_over(space: &dyn Space, chooser: &mut Chooser, point: u32, mut ids: Vec<u32>, most: usize) -> Vec<u32> {
    if ids.len() <= most {
        return ids;
    }
    chooser.choose(space, &nearest_of(space, point, &mut ids, usize::MAX))
}

/// Fills the graph's lowest level. The layers above it can lead a search once their `above` members are in.
fn insert_all(
    space: &dyn Space,
    params: &BuildParams,
    graph: &mut Graph,
    order: &[u32],
    above: usize,
    phase: &Phase,
) -> Result<()> {
    let mut done = 1;
    while done < order.len() {
        let batch = &order[done..order.len().min(done + done.div_ceil(POINTS_PER_INSERT))];
        let scratch = || (Walk::default(), Chooser::new(params), Vec::new());
        let choose = |(walk, chooser, candidates): &mut (Walk, Chooser, Vec<_>), at: usize| {
            let point = batch[at];
            let query = &mut PointQuery(space, point);
            walk.start(space.len(), Plan { beam: params.beam, ..walk.plan() });
            if done >= above {
                walk.enter(graph, query, None);
            } else {
                walk.find(&graph.layers.entries);
                walk.score(query, None);
            }
            if params.kind.is_vamana() {
                // Its candidates are the points expanded: the beam, and the long way there.
                candidates.clear();
                while let Some((_, next)) = walk.next_point() {
                    candidates.push(next);
                    walk.expand(&graph.links);
                    walk.score(query, None);
                }
                keep_nearest(candidates, params.candidates);
            } else {
                walk.finish(&graph.links, query);
                nearest_scored(walk, point, params.candidates, candidates);
            }
            (point, chooser.choose(space, candidates))
        };
        let lists: Vec<(u32, Vec<u32>)> = parallel::map_with(batch.len(), 4, scratch, choose);

        let mut reverse: Vec<[u32; 2]> =
            lists.iter().flat_map(|(from, list)| list.iter().map(|&to| [to, *from])).collect();
        parallel::sort_pairs(&mut reverse);
        let by_point = Vec::from_iter(reverse.chunk_by(|a, b| a[0] == b[0]));
        let merge = |chooser: &mut Chooser, at: usize| {
            let (point, edges) = (by_point[at][0][0], by_point[at]);
            let ids = graph.neighbours(point).iter().copied().chain(edges.iter().map(|edge| edge[1])).collect();
            (point, prune_if_over(space, chooser, point, ids, room(params)))
        };
        let merged = parallel::map_with(by_point.len(), 16, || Chooser::new(params), merge);
        if let Some(slots) = graph.slots_mut() {
            lists.into_iter().chain(merged).for_each(|(point, list)| slots.set(point, list));
        }
        done += batch.len();
        phase.advance(batch.len())?;
    }
    Ok(())
}
