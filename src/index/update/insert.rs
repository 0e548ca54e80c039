//! Adding vectors.

use super::InsertState;
use super::link::Linker;
use crate::build::{insert_into_layers, nearest_of, nearest_scored};
use crate::codes::QueryShape;
use crate::error::{Result, check_dimension, check_range};
use crate::graph::{Graph, Slots, SpanningTree, UNREACHED};
use crate::index::{Contents, Parts, Scratch};
use crate::limits::MAX_POINTS;
use crate::search::Walk;
use crate::space::{Dense, Metric, PointQuery, SortKey, Space, Vectors, keep_nearest};

/// An insert has no K-NN graph to start from. With a narrower beam its edges are worse than a build's.
const NARROWEST_BEAM: usize = 160;

/// In standard errors. The beam is far wider than the list that is kept, so the gate needs little benefit of doubt.
const GATE_MARGIN: f32 = 0.5;

/// Codes may misorder the nearest hubs, so this many are measured.
const HUBS_CHECKED: usize = 8;

/// The vectors as the index would store them, unless it must refuse one.
pub(in crate::index) fn check_addition(parts: &Parts, vectors: Vectors) -> Result<Dense> {
    check_dimension(parts.space.vectors.dimension(), vectors.dimension())?;
    check_range("the number of ids", parts.ids.next as usize + vectors.len(), 0..=MAX_POINTS)?;
    Dense::addition(if parts.settings.compact { vectors.halved()? } else { vectors }, parts.space.metric)
}

/// The live vectors, and then `added` under the next ids.
pub(in crate::index) fn contents_with(parts: &Parts, added: Dense) -> Result<Contents> {
    let Contents { mut space, mut ids, next_id: first_id } = parts.contents();
    space.reserve(added.len())?;
    (0..added.len()).try_for_each(|row| space.push(&added, row))?;
    space.check_scale()?;
    let next_id = first_id + added.len() as u32;
    ids.extend(first_id..next_id);
    Ok(Contents { space, ids, next_id })
}

/// If not, the index is due to be built afresh, and the new vectors can go into that build.
pub(in crate::index) fn is_worth_inserting(parts: &Parts, count: usize) -> bool {
    count <= parts.until_refresh && count < parts.ids.len().max(1) && !parts.hubs.are_too_many()
}

impl InsertState {
    pub fn new(Parts { space, graph, settings, .. }: &Parts) -> Result<Self> {
        let shaped = match QueryShape::new(space, settings.sample_queries.as_ref()) {
            Some(shape) => Some((shape.clone(), shape.apply(space)?)),
            None => None,
        };
        Ok(Self { tree: SpanningTree::new(graph, graph.entry().unwrap_or(0)), shaped })
    }

    pub fn insert(&mut self, parts: &mut Parts, added: &Dense, row: usize, scratch: &mut Scratch) -> Result<()> {
        let vertex = parts.space.len() as u32;
        parts.space.push(added, row)?;
        if let Some((shape, shaped)) = &mut self.shaped {
            shape.extend(&parts.space, shaped)?;
        }
        let graph_space = self.shaped.as_ref().map_or(&parts.space, |(_, shaped)| shaped);
        let nearest = candidates(parts, graph_space, vertex, scratch);
        let nearest_hubs = nearest_hubs(parts, vertex, scratch);

        let bytes = |vertex: u32| parts.space.vectors.padded_row(vertex as usize);
        let mut touching = nearest.iter().chain(&nearest_hubs).filter(|key| key.score() == 0.0);
        if let Some(twin) = touching.find(|key| bytes(key.id()) == bytes(vertex)) {
            parts.space.pop();
            self.shaped.iter_mut().for_each(|(_, shaped)| shaped.pop());
            parts.ids.push(twin.id());
            return Ok(());
        }
        let changed = if nearest_hubs.first().is_some_and(|hub| hub.score() < parts.hubs.radius) {
            self.add_hub(parts, vertex)
        } else {
            self.link(parts, vertex, nearest, &mut scratch.walk)
        };
        let Parts { space, graph, codes, ids, until_refresh, .. } = parts;
        if let Some(rows) = &mut codes.rows {
            rows.push(space, vertex);
        }
        if let Some(edges) = &mut codes.edges {
            edges.update(space, slots(graph), &changed);
        }
        ids.push(vertex);
        *until_refresh -= 1;
        Ok(())
    }

    /// Returns each `(vertex, slot)` that changed.
    fn link(
        &mut self,
        Parts { space, graph, ids, settings, .. }: &mut Parts,
        vertex: u32,
        mut nearest: Vec<SortKey>,
        walk: &mut Walk,
    ) -> Vec<(u32, usize)> {
        let (params, space) = (&settings.params, self.shaped.as_ref().map_or(&*space, |(_, shaped)| shaped));
        let closest = nearest.first().map_or(graph.entry().unwrap_or(0), |key| key.id());
        nearest.retain(|key| ids.is_live(key.id()));
        let mut pruner = params.pruner();
        let linker = Linker { space, rule: params.rule.loosest(), graph: slots(graph), tree: &mut self.tree };
        let changed = linker.add(pruner.prune_in(space, &nearest), closest);
        insert_into_layers(space, params, graph, walk, vertex);
        changed
    }

    fn add_hub(&mut self, Parts { graph, hubs, .. }: &mut Parts, vertex: u32) -> Vec<(u32, usize)> {
        hubs.ids.push(vertex);
        self.tree.parents.push(UNREACHED);
        slots(graph).push();
        Vec::from_iter((0..slots(graph).width).map(|slot| (vertex, slot)))
    }
}

fn slots(graph: &mut Graph) -> &mut Slots {
    graph.slots_mut().expect("only the exact α-CG has no slots")
}

/// The candidates of the newest row, nearest first in `graph_space`. The graph does not hold it yet.
fn candidates(parts: &Parts, graph_space: &Dense, vertex: u32, scratch: &mut Scratch) -> Vec<SortKey> {
    let Parts { space, graph, settings, .. } = parts;
    let (navigator, count) = (parts.navigator(), settings.params.candidates);
    let beam = settings.params.beam.max(NARROWEST_BEAM);
    scratch.exact.set_row(space, &space.vectors, vertex as usize).expect("the row was checked");
    navigator.prepare(scratch, None, GATE_MARGIN);
    if space.metric == Metric::InnerProduct {
        // Here the graph's distance is not the one that searches use.
        scratch.walk.run(graph, &graph.entries, &mut PointQuery(graph_space, vertex), beam);
        nearest_scored(&scratch.walk, vertex, count, &mut scratch.reranker.nearest);
    } else {
        navigator.walk(scratch, beam);
        navigator.rerank(scratch, count.min(beam), |_| true);
    }
    nearest_of(graph_space, vertex, &mut scratch.reranker.nearest.iter().map(|key| key.id()).collect(), count)
}

/// A few hubs, among them the nearest to the newest row, nearest first. It follows the row's walk.
fn nearest_hubs(parts: &Parts, vertex: u32, scratch: &mut Scratch) -> Vec<SortKey> {
    let walked = scratch.walk.ids().len();
    parts.navigator().add_hubs(scratch);
    let scored = scratch.walk.ids().iter().zip(scratch.walk.scores()).skip(walked);
    let mut estimates = Vec::from_iter(scored.map(|(&id, &score)| SortKey::new(score, id)));
    keep_nearest(&mut estimates, HUBS_CHECKED);
    nearest_of(&parts.space, vertex, &mut estimates.iter().map(|key| key.id()).collect(), HUBS_CHECKED)
}
