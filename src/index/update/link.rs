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
    pub fn add(mut self, neighbours: &[Neighbour], fallback: u32) {
        let (new, mut parent) = (self.graph.len() as u32, None);
        self.graph.push();
        self.graph.set(new, neighbours.iter().map(|neighbour| neighbour.id));
        self.tree.parents.push(UNREACHED);
        for &neighbour in neighbours {
            if self.link_back(neighbour, new) {
                parent.get_or_insert(neighbour.id);
            }
        }
        if parent.is_none() {
            attach(self.graph, self.tree, fallback, new);
        }
        self.tree.parents[new as usize] = parent.unwrap_or(fallback);
    }

    /// Offers `new` to the list of `owner`, and says whether it was taken.
    ///
    /// A full list was pruned before, so the rule is applied only to the pairs that hold `new`.
    fn link_back(&mut self, owner: Neighbour, new: u32) -> bool {
        let mut list = self.graph.neighbours(owner.id).to_vec();
        if list.len() == self.graph.width {
            let pairs = measure(self.space, owner.id, &list).into_iter().zip(measure(self.space, new, &list));
            let (nearer, farther): (Vec<_>, Vec<_>) = pairs.partition(|(member, _)| member.distance <= owner.distance);
            if nearer.iter().any(|(_, to_new)| self.rule.drops(owner.distance, to_new.distance)) {
                return false;
            }
            // A member that `new` drops goes first, and otherwise the farthest.
            let spare = farther.iter().filter(|(member, _)| self.tree.parents[member.id as usize] != owner.id);
            let evicted =
                spare.max_by_key(|(member, to_new)| (self.rule.drops(member.distance, to_new.distance), member.key()));
            let Some((evicted, _)) = evicted else { return false };
            list.retain(|&id| id != evicted.id);
        }
        self.graph.set(owner.id, list.into_iter().chain([new]));
        true
    }
}
