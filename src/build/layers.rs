//! Sparse layers and spread-out entry points, which bring a search near its query in few distances.

use super::entries::{choose_entries, own_winners};
use super::groups::before_last_gap;
use super::{BuildParams, BuildSpace, Monitor, cng, nearest_of, nearest_scored};
use crate::error::Result;
use crate::graph::{Adjacency, Graph, LAYER_RATIO, Layer, Slots};
use crate::search::{Levels, Walk};
use crate::space::random::sample;
use crate::space::{PointQuery, Space};
use rayon::prelude::*;

/// A graph or a layer of up to this many points needs no layer above it: the entry points cover it.
const SMALL_GRAPH: usize = 512;
const SMALL_LAYER: usize = 4096;
/// A layer only has to bring a search near, so its lists are one cache line and are chosen with little care.
const DEGREE: usize = 16;
const CANDIDATES: usize = 64;
const INSERT_BEAM: usize = 32;
const WIDE_INSERT_BEAM: usize = 128;
/// Groups may lie within groups, but each such layer can be nearly as large as the one below.
const MOST_WIDE_LAYERS: usize = 3;
/// Covering adds at most one in this many points, so every layer is much smaller than the last, whatever the graph.
const POINTS_PER_EXTRA: usize = 8;

fn layer_params(params: &BuildParams) -> BuildParams {
    BuildParams {
        max_degree: DEGREE,
        reverse_target: DEGREE,
        beam: 0,
        candidates: CANDIDATES,
        knn_degree: CANDIDATES,
        ..params.clone()
    }
}

/// A layer of representatives is searched as widely as the graph, so it is built as carefully.
fn wide_layer_params(params: &BuildParams) -> BuildParams {
    BuildParams { beam: 0, ..params.clone() }
}

/// Replaces the graph's layers and entry points. `representatives` are those of the graph's groups of near copies.
pub(crate) fn add_layers(
    points: BuildSpace,
    params: &BuildParams,
    graph: &mut Graph,
    mut representatives: Option<Vec<u32>>,
    monitor: &Monitor,
) -> Result<()> {
    let Some(root) = graph.entry() else { return Ok(()) };
    monitor.phase("entry layers", 1)?;
    let (space, seed) = (points.space(params), params.seed);
    let (mut members, mut layers) = (Vec::from_iter(0..space.len() as u32), Vec::<Layer>::new());
    graph.entries = [root].into_iter().chain(own_winners(space, seed)).collect();
    let mut below: Option<Slots> = None;
    while representatives.is_some() || members.len() > if layers.is_empty() { SMALL_GRAPH } else { SMALL_LAYER } {
        let is_wide = representatives.is_some();
        let params = if is_wide { wide_layer_params(params) } else { layer_params(params) };
        let mut chosen = below.as_ref().map_or_else(|| cover(graph, seed), |below| cover(below, seed));
        chosen.extend(representatives.into_iter().flatten());
        members = chosen.into_iter().map(|at| members[at as usize]).chain(graph.entries.iter().copied()).collect();
        members.sort_unstable();
        members.dedup();
        let root_at = members.partition_point(|&id| id < root) as u32;
        let (slots, groups) =
            points.on_subset(&members, seed, |points| cng::build(points, &params, root_at, &Monitor::default()))?;
        let mut layer = Layer::new(params.max_degree, is_wide);
        for (at, &id) in (0..).zip(&members) {
            layer.set(id, slots.neighbours(at).iter().map(|&to| members[to as usize]));
        }
        layers.push(layer);
        representatives = groups.filter(|_| layers.iter().filter(|layer| layer.is_wide).count() < MOST_WIDE_LAYERS);
        below = Some(slots);
    }
    (graph.layers, graph.layer_beam) = (layers, usize::MAX);
    choose_entries(space, graph, &members, seed);
    Ok(())
}

/// A sample of the points, and one more for each part of the graph that is over two hops from the sample.
fn cover(graph: &(impl Adjacency + Sync), seed: u64) -> Vec<u32> {
    let points = 0..graph.len() as u32;
    let mut chosen = vec![false; graph.len()];
    sample(graph.len(), graph.len() / LAYER_RATIO, seed).for_each(|id| chosen[id as usize] = true);
    let within_a_hop = |id: u32, of: &[bool]| of[id as usize] || graph.neighbours(id).iter().any(|&to| of[to as usize]);
    let mut covered: Vec<bool> = points.clone().into_par_iter().map(|id| within_a_hop(id, &chosen)).collect();
    let mut budget = graph.len() / POINTS_PER_EXTRA;
    for id in points.clone() {
        if budget > 0 && !within_a_hop(id, &covered) {
            (chosen[id as usize], covered[id as usize], budget) = (true, true, budget - 1);
            graph.neighbours(id).iter().for_each(|&to| covered[to as usize] = true);
        }
    }
    points.filter(|&id| chosen[id as usize]).collect()
}

/// Puts a new point into as many layers as chance decides, and into each layer of representatives where it has none.
/// `dice` is any random number. It returns the points whose lists changed.
pub(crate) fn insert_into_layers(
    space: &dyn Space,
    params: &BuildParams,
    graph: &mut Graph,
    walk: &mut Walk,
    point: u32,
    dice: u64,
) -> Vec<u32> {
    let height = (dice.trailing_zeros() / LAYER_RATIO.ilog2()) as usize;
    let mut changed = Vec::new();
    let mut candidates = Vec::new();
    for (level, layer) in graph.layers.iter_mut().enumerate() {
        if level >= height && !layer.is_wide {
            break;
        }
        let (params, beam) = if layer.is_wide {
            (wide_layer_params(params), WIDE_INSERT_BEAM)
        } else {
            (layer_params(params), INSERT_BEAM)
        };
        walk.run(&OneLayer(layer, space.len()), &graph.entries, &mut PointQuery(space, point), beam);
        nearest_scored(walk, point, params.candidates, &mut candidates);
        if level >= height && before_last_gap(&candidates).is_some() {
            break;
        }
        let own: Vec<u32> = params.pruner().prune_ids(space, &candidates).collect();
        let members = Vec::from_iter(own.iter().copied().filter(|&id| layer.contains(id)));
        for &neighbour in &members {
            let mut list = Vec::from_iter(layer.padded(neighbour).iter().copied().filter(|&id| id != neighbour));
            list.push(point);
            if list.len() > params.max_degree {
                let candidates = nearest_of(space, neighbour, &mut list, usize::MAX);
                list = params.reverse_pruner().prune_ids(space, &candidates).collect();
            }
            layer.set(neighbour, list);
        }
        layer.set(point, own);
        changed.extend(members.into_iter().chain([point]));
    }
    changed
}

/// A layer by itself, with the number of points in the whole graph.
struct OneLayer<'a>(&'a Layer, usize);

impl Levels for OneLayer<'_> {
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
