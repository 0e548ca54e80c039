//! Removing vectors, and reclaiming their space.

use super::builder::positions;
use super::{Ids, Index};
use crate::build::{Monitor, add_reverse_edges, connect, nearest_of, root};
use crate::error::{Error, Result};
use crate::graph::{Adjacency, Graph, Links, Slots};
use crate::prune::Pruner;
use crate::space::Space;
use rayon::prelude::*;

impl Index {
    /// Removes vectors. If any id is not in the index, none is removed.
    ///
    /// No search returns them again. They still guide searches until they are an eighth of the index,
    /// and then the call goes on to [`reclaim`](Self::reclaim) their space.
    pub fn remove(&mut self, ids: &[u32]) -> Result<()> {
        self.check_updatable()?;
        if let Some(&id) = ids.iter().find(|&&id| self.ids.vertex(id).is_none()) {
            return Err(Error::UnknownId(id));
        }
        ids.iter().for_each(|&id| self.ids.remove(id));
        if 8 * self.ids.dead_vertices > self.space.len() || self.ids.removed() > self.len() {
            self.reclaim()?;
        }
        Ok(())
    }

    /// Erases the removed vectors now, and repairs the lists that led to them. It reads the whole index.
    pub fn reclaim(&mut self) -> Result<()> {
        if self.ids.removed() == 0 && self.ids.dead_vertices == 0 {
            return Ok(());
        }
        self.check_updatable()?;
        if 3 * self.ids.dead_vertices >= self.space.len() {
            // Too little of the graph is left to mend.
            let (ids, space) = self.contents();
            return self.rebuild(space, ids, self.ids.next);
        }
        let live: Vec<u32> = (0..self.space.len() as u32).filter(|&vertex| self.ids.is_live(vertex)).collect();
        let (renumbered, plan) = (positions(&live, self.space.len()), &self.settings.plan);
        let mut slots = Slots::new(live.len(), plan.max_degree);
        slots.rows().with_min_len(64).for_each_with(plan.pruner(), |pruner, mut row| {
            let list = self.repaired_list(live[row.id as usize], pruner);
            row.set(list.into_iter().map(|vertex| renumbered[vertex as usize]));
        });
        self.space = self.space.select(&live);
        add_reverse_edges(&self.space, plan, &mut slots, &Monitor::default())?;
        let entry = root(&self.space, plan.seed);
        entry.inspect(|&entry| connect(&self.space, &mut slots, entry));
        (self.graph, self.tree) = (Graph::flat(Links::Capped(slots), entry), None);
        let entries = self.ids.live().map(|(id, vertex)| (id, renumbered[vertex as usize]));
        self.ids = Ids::new(entries, live.len(), self.ids.next);
        self.refresh()
    }

    /// A list that led to dead vertices is pruned afresh, from what it held and what those led to.
    fn repaired_list(&self, vertex: u32, pruner: &mut Pruner) -> Vec<u32> {
        let is_live = |vertex: &u32| self.ids.is_live(*vertex);
        let before = self.graph.neighbours(vertex).iter().copied();
        let (mut list, dead): (Vec<u32>, Vec<u32>) = before.filter(|&to| to != vertex).partition(is_live);
        if dead.is_empty() {
            return list;
        }
        list.extend(dead.iter().flat_map(|&dead| self.graph.neighbours(dead)).copied().filter(is_live));
        pruner
            .prune_ids(&self.space, &nearest_of(&self.space, vertex, &mut list, self.settings.plan.candidates))
            .collect()
    }
}
