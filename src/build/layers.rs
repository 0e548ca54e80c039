//! Sparse layers and spread-out entry points, which bring a search near its query in few distances.

use super::entries::{choose_entries, frequent_winners};
use super::{Ground, Monitor, Plan, cng, nearest_of, nearest_scored};
use crate::error::Result;
use crate::graph::{Adjacency, Graph, Layer, Slots};
use crate::search::{Route, Walk};
use crate::space::random::{mix, sample};
use crate::space::{Member, Space};
use rayon::prelude::*;

/// A layer holds about one in this many points of the layer below.
const LAYER_RATIO: usize = 32;
/// A graph or a layer of up to this many points needs no layer above it: the entry points cover it.
const SMALL_GRAPH: usize = 512;
const SMALL_LAYER: usize = 4096;
const INSERT_BEAM: usize = 32;

fn layer_plan(plan: &Plan) -> Plan {
    Plan { max_degree: 16, reverse_target: 16, beam: 0, candidates: 64, knn_degree: 64, ..plan.clone() }
}

/// Replaces the graph's layers and entry points.
pub(crate) fn add_layers(ground: Ground, plan: &Plan, graph: &mut Graph, monitor: &Monitor) -> Result<()> {
    let Some(root) = graph.entry() else { return Ok(()) };
    monitor.phase("entry layers", 1)?;
    let (space, plan) = (ground.space(), layer_plan(plan));
    let (mut members, mut layers) = (Vec::from_iter(0..space.len() as u32), Vec::new());
    graph.entries = [root].into_iter().chain(frequent_winners(space, plan.seed)).collect();
    let mut below: Option<Slots> = None;
    while members.len() > if layers.is_empty() { SMALL_GRAPH } else { SMALL_LAYER } {
        let chosen = below.as_ref().map_or_else(|| cover(graph, plan.seed), |below| cover(below, plan.seed));
        members = chosen.into_iter().map(|at| members[at as usize]).chain(graph.entries.iter().copied()).collect();
        members.sort_unstable();
        members.dedup();
        let root_at = members.partition_point(|&id| id < root);
        let layer = ground
            .on_subset(&members, plan.seed, |ground| cng::build(ground, &plan, root_at as u32, &Monitor::default()))?;
        let mut sparse = Layer::new(plan.max_degree);
        for (at, &id) in (0..).zip(&members) {
            sparse.push(id, layer.neighbours(at).iter().map(|&to| members[to as usize]));
        }
        layers.push(sparse);
        below = Some(layer);
    }
    (graph.layers, graph.layer_beam) = (layers, usize::MAX);
    choose_entries(space, graph, &members, plan.seed);
    Ok(())
}

/// A sample of the points, and one more for each part of the graph that is over two hops from the sample.
fn cover(graph: &(impl Adjacency + Sync), seed: u64) -> Vec<u32> {
    let points = 0..graph.len() as u32;
    let mut chosen = vec![false; graph.len()];
    sample(graph.len(), graph.len() / LAYER_RATIO, seed).for_each(|id| chosen[id as usize] = true);
    let within_a_hop = |id: u32, of: &[bool]| of[id as usize] || graph.neighbours(id).iter().any(|&to| of[to as usize]);
    let mut covered: Vec<bool> = points.clone().into_par_iter().map(|id| within_a_hop(id, &chosen)).collect();
    // The budget makes every layer much smaller than the last, whatever the graph.
    let mut budget = graph.len() / 8;
    for id in points.clone() {
        if budget > 0 && !within_a_hop(id, &covered) {
            (chosen[id as usize], covered[id as usize], budget) = (true, true, budget - 1);
            graph.neighbours(id).iter().for_each(|&to| covered[to as usize] = true);
        }
    }
    points.filter(|&id| chosen[id as usize]).collect()
}

/// Puts a new point into as many layers as chance decides.
pub(crate) fn insert_into_layers(space: &dyn Space, plan: &Plan, graph: &mut Graph, walk: &mut Walk, point: u32) {
    let height = (mix(plan.seed, point.into()).trailing_zeros() / LAYER_RATIO.ilog2()) as usize;
    let (plan, mut candidates) = (layer_plan(plan), Vec::new());
    for layer in graph.layers.iter_mut().take(height) {
        walk.run(&OneLayer(layer, space.len()), &graph.entries, &mut Member(space, point), INSERT_BEAM);
        nearest_scored(walk, point, plan.candidates, &mut candidates);
        let own: Vec<u32> = plan.pruner().prune_ids(space, &candidates).collect();
        for &neighbour in &own {
            let mut list = Vec::from_iter(layer.padded(neighbour).iter().copied().filter(|&id| id != neighbour));
            list.push(point);
            if list.len() > plan.max_degree {
                let candidates = nearest_of(space, neighbour, &mut list, usize::MAX);
                list = plan.reverse_pruner().prune_ids(space, &candidates).collect();
            }
            layer.set(neighbour, list);
        }
        layer.push(point, own);
    }
}

/// A layer by itself, with the number of points in the whole graph.
struct OneLayer<'a>(&'a Layer, usize);

impl Route for OneLayer<'_> {
    fn points(&self) -> usize {
        self.1
    }

    fn edges(&self, _: usize, id: u32) -> &[u32] {
        self.0.padded(id)
    }

    fn prefetch_edges(&self, _: usize, id: u32) {
        self.0.prefetch(id);
    }
}
