//! Adding vectors.

use super::Updater;
use super::link::Linker;
use crate::build::{insert_into_layers, nearest_of, nearest_scored};
use crate::error::{Result, check_dimension, check_range};
use crate::graph::SpanningTree;
use crate::index::{Contents, Parts, Scratch};
use crate::limits::MAX_POINTS;
use crate::space::{Dense, Key, Metric, PointQuery, Space, Vectors};

/// An insert has no K-NN graph to start from. With a narrower beam its edges are worse than a build's.
const NARROWEST_BEAM: usize = 160;

/// In standard errors. The beam is far wider than the list that is kept, so the gate needs little benefit of doubt.
const GATE_MARGIN: f32 = 0.5;

/// The vectors as the index would store them, unless it must refuse one.
pub(in crate::index) fn check_addition(parts: &Parts, vectors: Vectors) -> Result<Dense> {
    check_dimension(parts.space.vectors.dimension(), vectors.dimension())?;
    check_range("the number of ids", parts.ids.next as usize + vectors.len(), 0..=MAX_POINTS)?;
    Dense::addition(if parts.settings.compact { vectors.halved()? } else { vectors }, parts.space.metric)
}

/// The live vectors, and then `added` under the next ids.
pub(in crate::index) fn contents_with(parts: &Parts, added: Dense) -> Result<Contents> {
    let Contents { mut space, mut ids, next_id: first_id } = parts.contents();
    space.vectors.reserve(added.len())?;
    (0..added.len()).try_for_each(|row| space.push(&added, row))?;
    space.check_scale()?;
    let next_id = first_id + added.len() as u32;
    ids.extend(first_id..next_id);
    Ok(Contents { space, ids, next_id })
}

impl Updater<'_> {
    pub fn insert(&mut self, added: &Dense, row: usize, scratch: &mut Scratch) -> Result<()> {
        let vertex = self.parts.space.len() as u32;
        self.parts.space.push(added, row)?;
        let mut nearest = self.candidates(vertex, scratch);

        let Parts { space, graph, codes, ids, settings, until_refresh } = self.parts;
        let (params, bytes) = (&settings.params, |vertex: u32| space.vectors.padded_row(vertex as usize));
        let mut touching = nearest.iter().take_while(|key| key.score() == 0.0);
        if let Some(twin) = touching.find(|key| bytes(key.id()) == bytes(vertex)) {
            space.pop();
            ids.push(twin.id());
            return Ok(());
        }
        let root = graph.entry().unwrap_or(0);
        let closest = nearest.first().map_or(root, |key| key.id());
        nearest.retain(|key| ids.is_live(key.id()));
        let mut pruner = params.pruner();
        let kept = pruner.prune_in(space, &nearest);

        let slots = graph.slots_mut().expect("only the exact α-CG has no slots");
        let tree = self.tree.get_or_insert_with(|| SpanningTree::new(slots, root));
        let changed = Linker { space, rule: params.rule.loosest(), graph: slots, tree }.add(kept, closest);
        if let Some(edges) = &mut codes.edges {
            edges.update(space, slots, &changed);
        }
        insert_into_layers(space, params, graph, &mut scratch.walk, vertex);
        ids.push(vertex);
        if let Some(rows) = &mut codes.rows {
            rows.push(space, vertex);
        }
        if *until_refresh == 0 {
            return self.refresh();
        }
        *until_refresh -= 1;
        Ok(())
    }

    /// The candidates of the newest row, nearest first. The graph does not hold it yet.
    fn candidates(&self, vertex: u32, scratch: &mut Scratch) -> Vec<Key> {
        let Parts { space, graph, settings, .. } = &*self.parts;
        let (navigator, count) = (self.parts.navigator(), settings.params.candidates);
        let beam = settings.params.beam.max(NARROWEST_BEAM);
        scratch.exact.set_row(space, &space.vectors, vertex as usize).expect("the row was checked");
        navigator.prepare(scratch, None, GATE_MARGIN);
        if space.metric == Metric::InnerProduct {
            // Here the graph's distance is not the one that searches use.
            scratch.walk.run(graph, &graph.entries, &mut PointQuery(space, vertex), beam);
            nearest_scored(&scratch.walk, vertex, count, &mut scratch.reranker.nearest);
        } else {
            navigator.walk(scratch, beam);
            navigator.rerank(scratch, count.min(beam), |_| true);
        }
        nearest_of(space, vertex, &mut scratch.reranker.nearest.iter().map(|key| key.id()).collect(), count)
    }
}
