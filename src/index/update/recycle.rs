//! Reusing the vertices of removed vectors, a little at every update.
//!
//! ```text
//! dead ──unlink──▶ unlinked ──a lap begins──▶ in the lap ──it ends──▶ free ──an insert──▶ live
//! ```
//!
//! Most edges to a vertex come from its own neighbours, and are repaired at once. A sweep over all the lists finds the
//! others. Once it has gone all the way round, nothing leads to the vertex.

use super::{Journal, Updater, seeds};
use crate::graph::Adjacency;
use crate::index::{Ids, Parts};
use std::collections::BTreeSet;

/// Lists that each removal or insert sweeps. More frees vertices sooner, and reads each list more often.
const LISTS_PER_CHANGE: usize = 32;

#[derive(Clone, Debug, Default)]
pub(super) struct Recycler {
    pub dead: BTreeSet<u32>,
    unlinked: Vec<u32>,
    in_lap: Vec<u32>,
    pub free: Vec<u32>,
    /// The lists below this are still to be swept in this lap.
    unswept: u32,
}

impl Recycler {
    pub fn new(ids: &Ids) -> Self {
        Self { dead: (0..ids.vertices() as u32).filter(|&vertex| !ids.is_live(vertex)).collect(), ..Self::default() }
    }
}

impl Updater {
    /// Does the share of `changes` updates.
    pub(super) fn recycle(&mut self, parts: &mut Parts, changes: usize, journal: &mut Journal) {
        // A reopened index may have many dead, which are spread over the updates too.
        let mut dead = Vec::from_iter(std::iter::from_fn(|| self.recycler.dead.pop_last()).take(changes));
        // The root and the members of layers stay in place until the index is built afresh.
        dead.retain(|&vertex| !parts.ids.is_live(vertex) && !parts.graph.layers.contains(vertex));
        dead.iter().for_each(|&vertex| seeds::retire(parts, vertex, journal));
        self.edit_graph(parts, journal, |linker, Recycler { unlinked, in_lap, free, unswept, .. }| {
            dead.iter().for_each(|&vertex| linker.unlink(vertex));
            unlinked.extend(dead);
            let mut budget = LISTS_PER_CHANGE * changes;
            while budget > 0 && !(in_lap.is_empty() && unlinked.is_empty()) {
                if in_lap.is_empty() {
                    in_lap.append(unlinked);
                    *unswept = linker.graph.len() as u32;
                }
                let count = budget.min(*unswept as usize);
                budget -= count;
                *unswept -= count as u32;
                (*unswept..).take(count).for_each(|vertex| linker.sweep(vertex));
                if *unswept == 0 {
                    free.append(in_lap);
                }
            }
        });
    }
}
