//! Links a new vertex into the lists of its neighbours.

use crate::build::attach;
use crate::graph::{Adjacency, Slots, SpanningTree, UNREACHED};
use crate::prune::Rule;
use crate::space::{Dense, Neighbour, measure};

pub(super) struct Linker<'a> {
    pub space: &'a Dense,
    pub rule: Rule,
    pub graph: &'a mut Slots,
    /// No edge of it is dropped, so every vertex stays reachable.
    pub tree: &'a mut SpanningTree,
}

impl Linker<'_> {
    /// Adds a vertex with these neighbours. If none of them links back, `fallback` is made to.
    /// Returns each `(vertex, slot)` that changed.
    pub fn add(mut self, neighbours: &[Neighbour], fallback: u32) -> Vec<(u32, usize)> {
        let (new, width) = (self.graph.len() as u32, self.graph.width);
        self.graph.push();
        self.graph.set(new, neighbours.iter().map(|neighbour| neighbour.id));
        self.tree.parents.push(UNREACHED);
        let mut changed =
            Vec::from_iter(neighbours.iter().filter_map(|&owner| Some((owner.id, self.link_back(owner, new)?))));
        if changed.is_empty() {
            attach(self.graph, self.tree, fallback, new);
            changed.extend((0..width).map(|slot| (fallback, slot)));
        }
        self.tree.parents[new as usize] = changed[0].0;
        changed.extend((0..width).map(|slot| (new, slot)));
        changed
    }

    /// Offers `new` to the list of `owner`, and returns the slot that took it.
    ///
    /// A full list was pruned before, so the rule is applied only to the pairs that hold `new`.
    fn link_back(&mut self, owner: Neighbour, new: u32) -> Option<usize> {
        let list = self.graph.neighbours(owner.id);
        let mut slot = list.len();
        if list.len() == self.graph.width {
            let pairs = measure(self.space, owner.id, list).into_iter().zip(measure(self.space, new, list));
            let (nearer, farther): (Vec<_>, Vec<_>) = pairs.partition(|(member, _)| member.distance <= owner.distance);
            if nearer.iter().any(|(_, to_new)| self.rule.drops(owner.distance, to_new.distance)) {
                return None;
            }
            // A member that `new` drops goes first, and otherwise the farthest.
            let spare = farther.iter().filter(|(member, _)| self.tree.parents[member.id as usize] != owner.id);
            let (evicted, _) = spare
                .max_by_key(|(member, to_new)| (self.rule.drops(member.distance, to_new.distance), member.key()))?;
            slot = list.iter().position(|&id| id == evicted.id)?;
        }
        self.graph.set_slot(owner.id, slot, new);
        Some(slot)
    }
}
