//! A layer with one *representative* of each group of near copies, where a trial shows that it pays.
//!
//! From outside, a group's members all have about the same distance. They fill each other's candidate lists, and
//! then a search's beam, which leaves it few distinct places to go on from. So a search explores this layer with its
//! whole beam before it enters any group.

use super::error::Result;
use super::graph::{Graph, Layer};
use super::search::{Plan, Walk};
use super::space::parallel;
use super::space::random::sample;
use super::space::{Dense, Nearest, PointQuery, Query, Space, positions};
use super::{BuildParams, BuildSpace, Monitor, cng};

/// Groups may lie within groups, to this depth.
const MOST_NESTED: usize = 3;
/// Each query of the trial costs a scan.
const QUERIES: usize = 96;
const DEPTH: usize = 10;
/// The layer about doubles a search's work, so the graph alone gets twice this beam.
const BEAM: usize = 24;
/// The layer is kept if it spares at least a hundredth of the neighbours from being missed.
const FEWEST_SPARED: usize = QUERIES * DEPTH / 100;

/// `groups` has the lowest point of each point's group. The graph has its seeds.
pub(super) fn try_representatives(
    points: BuildSpace,
    params: &BuildParams,
    graph: &mut Graph,
    mut groups: Vec<u32>,
) -> Result<()> {
    let layer = layer_of_outermost(points, params, &mut groups)?;
    let trial = Trial::new(points.space(params), &groups, params.seed);
    let (missed_without, seeds) = (trial.misses(graph, 2 * BEAM), graph.seeds.clone());
    graph.seeds.lists.iter_mut().flatten().for_each(|seed| *seed = groups[*seed as usize]);
    graph.layers.layers = vec![layer];
    let missed_with = trial.misses(graph, BEAM);
    if missed_with + FEWEST_SPARED > missed_without {
        graph.seeds = seeds;
        graph.layers.layers.clear();
    }
    Ok(())
}

/// The layer over the groups' lowest points. Where those form groups in turn, it merges them first.
fn layer_of_outermost(points: BuildSpace, params: &BuildParams, groups: &mut [u32]) -> Result<Layer> {
    let mut depth = 1;
    loop {
        let members = Vec::from_iter((0..groups.len() as u32).filter(|&point| groups[point as usize] == point));
        let build = |points: BuildSpace| cng::build(points, params, 0, &Monitor::default());
        let (slots, outer) =
            points.on_subset(&members, params.seed, build).map_err(|error| error.renumbered(|at| members[at]))?;
        let Some(outer) = outer.filter(|_| depth < MOST_NESTED) else {
            let cells =
                (0..members.len() as u32).flat_map(|at| slots.padded(at)).map(|&at| members[at as usize]).collect();
            return Ok(Layer::new(&members, cells, slots.width, true));
        };
        let positions = positions(&members, groups.len());
        groups.iter_mut().for_each(|group| *group = members[outer[positions[*group as usize] as usize] as usize]);
        depth += 1;
    }
}

/// Sampled points as queries from outside: each searches as if its own group were not there.
struct Trial<'a> {
    /// Each with the distance of its true `DEPTH`-th neighbour.
    queries: Vec<(Outsider<'a>, f32)>,
}

#[derive(Clone, Copy)]
struct Outsider<'a> {
    space: &'a dyn Space,
    point: u32,
    groups: &'a [u32],
}

impl<'a> Trial<'a> {
    fn new(space: &'a dyn Space, groups: &'a [u32], seed: u64) -> Self {
        const BLOCK: usize = 256;
        let all = Vec::from_iter(0..space.len() as u32);
        let with_truth = |point: u32| {
            let (mut query, mut nearest, mut scores) = (
                Outsider { space, point, groups },
                Nearest::new(space.dense().map_or_else(Default::default, Dense::cpu), DEPTH),
                [0.0; BLOCK],
            );
            for ids in all.chunks(BLOCK) {
                query.score(ids, &[], &mut scores[..ids.len()]);
                nearest.offer(ids, &scores[..ids.len()]);
            }
            (query, nearest.sorted().last().map_or(0.0, |key| key.score()))
        };
        Self { queries: parallel::each(sample(space.len(), QUERIES, seed), with_truth) }
    }

    fn misses(&self, graph: &Graph, beam: usize) -> usize {
        let misses = |walk: &mut Walk, at: usize| {
            let (mut query, farthest) = self.queries[at];
            walk.start(query.space.len(), Plan { beam, ..walk.plan() });
            walk.enter(graph, &mut query, None);
            walk.finish(&graph.links, &mut query);
            DEPTH - walk.beam().take(DEPTH).filter(|key| key.score() <= farthest).count()
        };
        parallel::map_with(self.queries.len(), 8, Walk::default, misses).iter().sum()
    }
}

impl Query for Outsider<'_> {
    fn score(&mut self, ids: &[u32], ahead: &[u32], out: &mut [f32]) {
        PointQuery(self.space, self.point).score(ids, ahead, out);
        let own =
            out.iter_mut().zip(ids).filter(|&(_, &id)| self.groups[id as usize] == self.groups[self.point as usize]);
        own.for_each(|(out, _)| *out = f32::INFINITY);
    }
}
