//! Vamana and HNSW: each point is searched for in the graph so far, pruned, and linked both ways.
//!
//! Points go in by batches that grow with the graph and read only what earlier batches wrote, as in ParlayANN
//! (Manohar and others, 2024). So no lock is needed, and the result does not depend on the threads.

use super::error::Result;
use super::graph::{Adjacency, Graph, Layer, Links, Slots};
use super::progress::Phase;
use super::prune::{Candidates, Prune, Pruner, Rule};
use super::pruning::Chooser;
use super::search::{Plan, Walk};
use super::space::parallel;
use super::space::random::mix;
use super::space::{PointQuery, Space, keep_nearest};
use super::{BuildParams, Monitor, connect, nearest_of, nearest_scored};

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
    slots.try_edit_rows(
        || chooser(params),
        |chooser, mut row| {
            let list = graph.neighbours(row.id).to_vec();
            prune_if_over(space, chooser, row.id, list, params.max_degree).map(|list| row.set(list))
        },
    )?;
    connect(space, &mut slots, root);
    graph.links = Links::Capped(slots);
    Ok(graph)
}

fn chooser(params: &BuildParams) -> Chooser {
    let strict = Rule::new(1.0, params.rule.first.tau()).and_then(|rule| Pruner::new(rule, params.max_degree));
    match strict.ok().filter(|_| params.kind.is_vamana() && params.own_rule.is_none()) {
        Some(strict) => Chooser { rule: Box::new(VamanaRule { loose: params.pruner(), strict }), ..params.chooser() },
        None => params.chooser(),
    }
}

/// The α rule, as DiskANN's program has it: where the cap would cut off the long edges, those that α = 1 keeps come first.
struct VamanaRule {
    loose: Pruner,
    strict: Pruner,
}

impl Prune for VamanaRule {
    fn choose(&mut self, candidates: &Candidates<'_>) -> Vec<usize> {
        let kept = self.loose.choose(candidates);
        if kept.len() < candidates.max_degree() {
            return kept;
        }
        let first = self.strict.choose(candidates);
        let others = kept.into_iter().filter(|position| !first.contains(position));
        first.iter().copied().chain(others).take(candidates.max_degree()).collect()
    }
}

/// How long a list may grow during the build.
fn room(params: &BuildParams) -> usize {
    if params.kind.is_vamana() { params.max_degree * VAMANA_ROOM / 100 } else { params.max_degree }
}

fn prune_if_over(
    space: &dyn Space,
    chooser: &mut Chooser,
    point: u32,
    mut ids: Vec<u32>,
    most: usize,
) -> Result<Vec<u32>> {
    if ids.len() <= most {
        return Ok(ids);
    }
    chooser.thinned_list(space, point, &nearest_of(space, point, &mut ids, usize::MAX))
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
        let scratch = || (Walk::default(), chooser(params), Vec::new());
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
            Ok((point, chooser.first_list(space, point, candidates)?))
        };
        let lists: Vec<(u32, Vec<u32>)> = parallel::try_map_with(batch.len(), 4, scratch, choose)?;

        let mut reverse: Vec<[u32; 2]> =
            lists.iter().flat_map(|(from, list)| list.iter().map(|&to| [to, *from])).collect();
        parallel::sort_pairs(&mut reverse);
        let by_point = Vec::from_iter(reverse.chunk_by(|a, b| a[0] == b[0]));
        let merge = |chooser: &mut Chooser, at: usize| {
            let (point, edges) = (by_point[at][0][0], by_point[at]);
            let ids = graph.neighbours(point).iter().copied().chain(edges.iter().map(|edge| edge[1])).collect();
            Ok((point, prune_if_over(space, chooser, point, ids, room(params))?))
        };
        let merged = parallel::try_map_with(by_point.len(), 16, || chooser(params), merge)?;
        if let Some(slots) = graph.slots_mut() {
            lists.into_iter().chain(merged).for_each(|(point, list)| slots.set(point, list));
        }
        done += batch.len();
        phase.advance(batch.len())?;
    }
    Ok(())
}
