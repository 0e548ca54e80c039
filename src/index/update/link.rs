//! Edits to the graph that keep every live vertex reachable.

use crate::graph::{Adjacency, Slots, SpanningTree, UNREACHED};
use crate::prune::Rule;
use crate::space::parallel;
use crate::space::{Dense, Neighbour, Space, measure};
use std::collections::BTreeMap;

/// Fewer lists are not worth waking another thread for. One insert changes fewer.
const FEWEST_LISTS_PER_TASK: usize = 128;
/// A vertex's parent is the shallowest of this many, which keeps the way to the root short.
const PARENTS_TRIED: usize = 3;

/// A list up to this full gets a new edge for a lost one. Refilling longer ones leaves inserts too few edges to them,
/// and refilling none lets the graph thin out.
const SHORT_LIST_PERCENT: usize = 75;

pub(super) struct Linker<'a> {
    pub space: &'a Dense,
    pub rule: Rule,
    pub graph: &'a mut Slots,
    /// No edge of it is dropped.
    pub tree: &'a mut SpanningTree,
    /// The slots of each vertex that has changed, as they were. One that has a new vector had none.
    pub before: BTreeMap<u32, Vec<u32>>,
}

/// A new vertex, and its neighbours. They are in the graph, or are earlier newcomers.
pub(super) struct Newcomer {
    pub vertex: u32,
    pub neighbours: Vec<Neighbour>,
    /// A vertex of the tree, to be made to lead to it if no neighbour does.
    pub fallback: u32,
}

impl Linker<'_> {
    /// Empties the list of a vertex that has a new vector, and may lie one past the last.
    pub fn reset(&mut self, vertex: u32) {
        if vertex as usize == self.graph.len() {
            self.graph.push();
            self.tree.parents.push(UNREACHED);
        }
        self.graph.set(vertex, []);
        self.before.insert(vertex, Vec::new());
    }

    pub fn add(&mut self, newcomers: &[Newcomer]) {
        let mut offers = Vec::new();
        for Newcomer { vertex, neighbours, .. } in newcomers {
            self.set_list(*vertex, &Vec::from_iter(neighbours.iter().map(|neighbour| neighbour.id)));
            offers.extend(neighbours.iter().map(|owner| (owner.id, Neighbour { id: *vertex, ..*owner })));
        }
        offers.sort_by_key(|&(owner, _)| owner);
        let take_offers = |offers: &[(u32, Neighbour)]| {
            let (owner, mut list) = (offers[0].0, self.graph.neighbours(offers[0].0).to_vec());
            offers.iter().for_each(|&(_, new)| self.offer(owner, &mut list, new));
            (owner, list)
        };
        let by_owner = Vec::from_iter(offers.chunk_by(|a, b| a.0 == b.0));
        let lists = parallel::map(by_owner.len(), FEWEST_LISTS_PER_TASK, |at| take_offers(by_owner[at]));
        lists.into_iter().for_each(|(owner, list)| self.set_list(owner, &list));
        newcomers.iter().for_each(|new| self.find_parent(new.vertex, new.fallback));
    }

    /// A full list was pruned before, so the rule is applied only to the pairs that hold `new`.
    fn offer(&self, owner: u32, list: &mut Vec<u32>, new: Neighbour) {
        if list.len() < self.graph.width {
            return list.push(new.id);
        }
        let from_owner = measure(self.space, owner, list);
        if from_owner.iter().all(|member| member.distance <= new.distance) {
            return;
        }
        let mut from_new = vec![0.0; list.len()];
        self.space.distances(new.id, list, &mut from_new);
        let pairs = from_owner.into_iter().zip(from_new);
        let (nearer, farther): (Vec<_>, Vec<_>) = pairs.partition(|(member, _)| member.distance <= new.distance);
        if nearer.iter().any(|(_, to_new)| self.rule.drops(new.distance, *to_new)) {
            return;
        }
        // A member that `new` drops goes first, and otherwise the farthest.
        let spare = farther.iter().filter(|(member, _)| !self.is_child(owner, member.id));
        let evicted = spare.max_by_key(|(member, to_new)| (self.rule.drops(member.distance, *to_new), member.key()));
        if let Some(slot) = evicted.and_then(|(evicted, _)| list.iter_mut().find(|id| **id == evicted.id)) {
            *slot = new.id;
        }
    }

    /// Takes a dead vertex out of the tree, and out of its neighbours' lists. It keeps its own, since others may still
    /// lead to it.
    pub fn unlink(&mut self, dead: u32) {
        let parent = std::mem::replace(&mut self.tree.parents[dead as usize], UNREACHED);
        if parent == UNREACHED {
            return;
        }
        let neighbours = self.graph.neighbours(dead).to_vec();
        neighbours.iter().for_each(|&neighbour| self.graph.prefetch(neighbour));
        for &neighbour in &neighbours {
            if self.tree.reaches(neighbour) && self.graph.padded(neighbour).contains(&dead) {
                self.bypass(neighbour, dead);
            }
        }
        for &child in &neighbours {
            if self.is_child(dead, child) {
                self.find_parent(child, parent);
            }
        }
    }

    /// Takes every unlinked vertex out of one list.
    pub fn sweep(&mut self, vertex: u32) {
        if self.tree.reaches(vertex) {
            while let Some(&dead) = self.graph.padded(vertex).iter().find(|&&to| !self.tree.reaches(to)) {
                self.bypass(vertex, dead);
            }
        }
    }

    /// Drops an edge to a dead vertex. A short list gets another in its place, and so does one that has no other way to
    /// that side. Any other keeps the slot for an insert.
    fn bypass(&mut self, owner: u32, dead: u32) {
        let mut list = self.graph.neighbours(owner).to_vec();
        // A forged file may have free slots in the middle of a list, which hide what follows them.
        if let Some(slot) = list.iter().position(|&id| id == dead) {
            let is_bridge = || !self.graph.neighbours(dead).iter().any(|beyond| list.contains(beyond));
            if 100 * list.len() <= SHORT_LIST_PERCENT * self.graph.width || is_bridge() {
                list.extend(self.replacement(owner, &list, dead));
            }
            list.swap_remove(slot);
        }
        self.set_list(owner, &list);
    }

    /// The nearest of a dead vertex's neighbours that the rule allows.
    fn replacement(&self, owner: u32, list: &[u32], dead: u32) -> Option<u32> {
        let beyond = self.graph.neighbours(dead).iter().copied().filter(|&id| id != owner && self.tree.reaches(id));
        // Only the members that lie the same way are likely to drop a candidate, and they are in the cache.
        let (shared, others): (Vec<u32>, Vec<u32>) = beyond.partition(|id| list.contains(id));
        let (shared_from_owner, mut candidates) =
            (measure(self.space, owner, &shared), measure(self.space, owner, &others));
        candidates.sort_unstable_by_key(Neighbour::key);
        let is_allowed = |candidate: &Neighbour| {
            let mut pairs = shared_from_owner.iter().zip(measure(self.space, candidate.id, &shared));
            !pairs.any(|(member, between)| {
                member.distance <= candidate.distance && self.rule.drops(candidate.distance, between.distance)
            })
        };
        candidates.into_iter().find(is_allowed).map(|candidate| candidate.id)
    }

    /// Hangs a vertex, with all that hangs under it, in the tree. `fallback` has a way to the root.
    fn find_parent(&mut self, vertex: u32, fallback: u32) {
        self.tree.parents[vertex as usize] = UNREACHED;
        let neighbours = self.graph.neighbours(vertex).iter().copied();
        let leading_back = neighbours.clone().filter(|&id| self.graph.padded(id).contains(&vertex));
        let rooted = leading_back.filter_map(|id| Some((self.tree.depth(id)?, id)));
        self.tree.parents[vertex as usize] = match rooted.take(PARENTS_TRIED).min() {
            Some((_, parent)) => parent,
            None => {
                let near = { neighbours }.find(|&id| self.tree.depth(id).is_some());
                self.force_edge(near.unwrap_or(fallback), vertex)
            }
        };
    }

    /// Adds an edge to `vertex` from `parent`, and returns that. If the tree needs its whole list, a child takes its place.
    fn force_edge(&mut self, mut parent: u32, vertex: u32) -> u32 {
        loop {
            let mut list = self.graph.neighbours(parent).to_vec();
            let spare = list.iter().rposition(|&id| id == parent || !self.is_child(parent, id));
            match spare {
                _ if list.contains(&vertex) => return parent,
                _ if list.len() < self.graph.width => list.push(vertex),
                Some(slot) => list[slot] = vertex,
                None => {
                    parent = list[0];
                    continue;
                }
            }
            self.set_list(parent, &list);
            return parent;
        }
    }

    fn is_child(&self, parent: u32, vertex: u32) -> bool {
        self.tree.parents[vertex as usize] == parent
    }

    fn set_list(&mut self, vertex: u32, list: &[u32]) {
        if self.graph.neighbours(vertex) != list
            || self.graph.padded(vertex)[list.len()..].iter().any(|&id| id != vertex)
        {
            self.before.entry(vertex).or_insert_with(|| self.graph.padded(vertex).to_vec());
            self.graph.set(vertex, list.iter().copied());
        }
    }
}
