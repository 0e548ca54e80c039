//! Changing an index in place.

mod calls;
mod change;
mod insert;
mod journal;
mod link;
mod mend;
mod recycle;
mod seeds;

pub(super) use calls::{Recording, VERTICES_PER_BULK_CHANGE};
pub(super) use change::{Change, distinct};
pub(super) use journal::Journal;

use super::{Parts, wear};
use crate::build::Monitor;
use crate::codes::QueryShape;
use crate::error::Result;
use crate::graph::{Graph, Slots, SpanningTree};
use crate::kernel::ElementType;
use crate::query::{Pool, Scratch};
use crate::space::{Dense, Space};
use link::Linker;
use recycle::Recycler;
use std::collections::BTreeMap;

/// What only updates need. The first one makes it.
#[derive(Clone, Debug)]
pub(super) struct Updater {
    /// Edges that must be kept, so that every live vertex stays reachable.
    tree: SpanningTree,
    /// The vertices as the graph sees them, if sample queries shaped it.
    shaped: Option<(QueryShape, Dense)>,
    recycler: Recycler,
    /// Not the searches' pool, so that none of them waits for an update.
    scratch: Pool<Scratch>,
}

impl Updater {
    pub fn new(parts: &Parts) -> Result<Self> {
        let Parts { space, graph, settings, .. } = parts;
        let shaped = match QueryShape::new(space, settings.sample_queries.as_ref()) {
            // In `f32` they would be half of an index again.
            Some(shape) => Some((shape.clone(), shape.apply(space, ElementType::F16)?)),
            None => None,
        };
        let tree = SpanningTree::new(graph, graph.entry().unwrap_or(0));
        Ok(Self { tree, shaped, recycler: Recycler::new(&parts.ids), scratch: Pool::default() })
    }

    /// Makes the change, and notes in `journal` what it touched.
    pub fn apply(
        &mut self,
        parts: &mut Parts,
        Change { removed, added, .. }: &Change,
        journal: &mut Journal,
        monitor: &Monitor,
    ) -> Result<()> {
        for &id in removed {
            self.recycler.dead.extend(parts.ids.remove(id));
            parts.keys.set(id, None);
        }
        added.ids.iter().zip(&added.keys).for_each(|(&id, key)| parts.keys.set(id, Some(key.clone())));
        journal.ids.extend(removed.iter().chain(&added.ids));
        wear::count(&mut parts.wear.unmeasured[0], added.ids.len());
        wear::count(&mut parts.wear.unmeasured[1], removed.len());
        if parts.settings.has_custom_graph() {
            return Ok(());
        }
        self.recycle(parts, removed.len() + added.ids.len(), journal);
        self.insert(parts, &added.space, &added.ids, journal, monitor)
    }

    /// Makes room for new vectors, so that a change cannot run out of memory halfway.
    pub fn reserve(&mut self, parts: &mut Parts, added: &Dense) -> Result<()> {
        if added.is_empty() {
            return Ok(());
        }
        parts.space.widen_for(added)?;
        // A row passes through the place behind the last on its way into a free one.
        let vertices = parts.space.len() + added.len().saturating_sub(self.recycler.free.len()) + 1;
        self.shaped.as_mut().map(|(_, shaped)| shaped.make_room(vertices)).transpose()?;
        parts.reserve(vertices)
    }

    pub fn reserve_double(&mut self) -> Result<()> {
        self.shaped.as_mut().map_or(Ok(()), |(_, shaped)| shaped.make_room(2 * shaped.len()))
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<u32>() * self.tree.parents.capacity()
            + self.shaped.as_ref().map_or(0, |(_, space)| space.memory_bytes())
    }

    /// Runs `edit` on the graph, and then sketches the slots that it changed.
    fn edit_graph(&mut self, parts: &mut Parts, journal: &mut Journal, edit: impl FnOnce(&mut Linker, &mut Recycler)) {
        let Parts { space, graph, codes, settings, .. } = parts;
        let mut linker = Linker {
            space: self.shaped.as_ref().map_or(&*space, |(_, shaped)| shaped),
            rule: settings.params.rule.loosest(),
            graph: slots(graph),
            tree: &mut self.tree,
            before: BTreeMap::new(),
        };
        edit(&mut linker, &mut self.recycler);
        let Linker { graph, before, .. } = linker;
        journal.lists.extend(before.keys());
        codes.edges.iter().for_each(|sketcher| sketcher.update(space, graph, &before));
    }
}

fn slots(graph: &mut Graph) -> &mut Slots {
    graph.slots_mut().expect("only the exact α-CG has no slots")
}
