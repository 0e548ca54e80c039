//! Adding vectors.

use super::Index;
use super::link::Linker;
use super::query::Scratch;
use crate::build::{insert_into_layers, nearest_of, nearest_scored};
use crate::error::{Result, check_dimension, check_range};
use crate::graph::SpanningTree;
use crate::kernel::Element;
use crate::limits::MAX_POINTS;
use crate::space::{Dense, Key, Member, Metric, Space, Vectors};
use std::ops::Range;

/// An insert has no K-NN graph to start from. With a narrower beam its edges are worse than a build's.
const NARROWEST_BEAM: usize = 160;

impl Index {
    /// Adds a vector, and returns its id.
    ///
    /// Each time that the index has grown by half, one insert also chooses the codes and the entry layers afresh.
    pub fn insert<T: Element>(&mut self, vector: &[T]) -> Result<u32> {
        let mut vectors = Vectors::new(self.dimension())?;
        vectors.push(vector)?;
        self.insert_batch(vectors).map(|ids| ids.start)
    }

    /// Adds vectors, and returns their ids. If any is refused, none is added.
    ///
    /// A batch as large as the index is cheaper to build in than to insert, so the index is then rebuilt.
    pub fn insert_batch(&mut self, vectors: Vectors) -> Result<Range<u32>> {
        self.check_updatable()?;
        check_dimension(self.dimension(), vectors.dimension())?;
        let first_id = self.ids.next;
        check_range("the number of ids", first_id as usize + vectors.len(), 0..=MAX_POINTS)?;
        let added = Dense::addition(if self.settings.compact { vectors.halved()? } else { vectors }, self.metric())?;
        let new_ids = first_id..first_id + added.len() as u32;
        if added.len() >= self.len().max(1) {
            let (mut ids, mut space) = self.contents();
            space.vectors.reserve(added.len())?;
            (0..added.len()).try_for_each(|row| space.push(&added, row))?;
            drop(added);
            space.check_scale()?;
            ids.extend(new_ids.clone());
            self.rebuild(space, ids, new_ids.end)?;
        } else {
            let mut scratch = self.scratch.take();
            (0..added.len()).try_for_each(|row| self.insert_row(&added, row, &mut scratch))?;
            self.scratch.put_back(scratch);
        }
        Ok(new_ids)
    }

    /// The candidates of the newest row, nearest first. The graph does not hold it yet.
    fn candidates(&self, vertex: u32, scratch: &mut Scratch) -> Result<Vec<Key>> {
        let plan = &self.settings.plan;
        let beam = plan.beam.max(NARROWEST_BEAM);
        scratch.exact.set_row(&self.space, &self.space.vectors, vertex as usize)?;
        self.encode_query(scratch);
        scratch.walk.horizon = None;
        if self.metric() == Metric::InnerProduct {
            // Here the graph's distance is not the one that searches use.
            scratch.walk.run(&self.graph, &self.graph.entries, &mut Member(&self.space, vertex), beam);
            nearest_scored(&scratch.walk, vertex, plan.candidates, &mut scratch.nearest);
        } else {
            self.walk(scratch, beam);
            self.rerank(scratch, plan.candidates.min(beam), beam, |_| true);
        }
        Ok(nearest_of(&self.space, vertex, &mut scratch.nearest.iter().map(|key| key.id()).collect(), plan.candidates))
    }

    fn insert_row(&mut self, added: &Dense, row: usize, scratch: &mut Scratch) -> Result<()> {
        let vertex = self.space.len() as u32;
        self.space.push(added, row)?;
        let mut nearest = self.candidates(vertex, scratch).inspect_err(|_| self.space.pop())?;
        let (plan, bytes) = (&self.settings.plan, |vertex: u32| self.space.vectors.padded_row(vertex as usize));
        if let Some(twin) =
            nearest.iter().take_while(|key| key.score() == 0.0).find(|key| bytes(key.id()) == bytes(vertex))
        {
            self.space.pop();
            self.ids.push(twin.id());
            return Ok(());
        }
        let root = self.graph.entry().unwrap_or(0);
        let closest = nearest.first().map_or(root, |key| key.id());
        nearest.retain(|key| self.ids.is_live(key.id()));
        let mut pruner = plan.pruner();
        let kept = pruner.prune_in(&self.space, &nearest);

        let graph = self.graph.slots_mut().expect("only the exact α-CG has no slots");
        let tree = self.tree.get_or_insert_with(|| SpanningTree::new(graph, root));
        Linker { space: &self.space, rule: plan.rule.loosest(), graph, tree }.add(kept, closest);
        insert_into_layers(&self.space, plan, &mut self.graph, &mut scratch.walk, vertex);
        self.ids.push(vertex);
        if let Some(table) = &mut self.codes {
            table.push(&self.space, vertex);
        }
        match self.until_refresh.checked_sub(1) {
            Some(left) => self.until_refresh = left,
            None => self.refresh()?,
        }
        Ok(())
    }
}
