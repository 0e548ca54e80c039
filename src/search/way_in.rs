//! How a walk gets its first points: from a graph's seeds, or down through its layers.

use super::Walk;
use super::graph::{Graph, Layers, Seeds};
use super::kernel::LANES;
use super::space::Query;

/// A search scans the lists of at most this many leaders.
const LEADERS_FOLLOWED: usize = 3;
/// A layer has about one in this many points of the one below, so that share of the beam reaches as far.
const LAYER_RATIO: usize = 32;
/// A wide layer is left once the next score is the beam to this power, times the best.
const WIDE_REACH_POWER: f32 = 0.2;

/// Picks the most promising of one list of seeds, for less than it costs to score them.
pub(crate) trait Shortlist {
    /// Their positions, some of which may lie past the list's end.
    fn best(&self, list: usize) -> [u32; LANES];
}

impl Walk {
    /// Gives a walk that has just started its first points. Without a `shortlist`, each seed of a list is scored.
    pub fn enter(&mut self, graph: &Graph, query: &mut dyn Query, shortlist: Option<&dyn Shortlist>) {
        self.find(&graph.layers.entries);
        self.find_seeds(&graph.seeds, 0, shortlist);
        self.score(query, None);
        if !graph.seeds.leaders().is_empty() {
            let mut lists = self.beam().filter_map(|key| graph.seeds.list_of(key.id()));
            let followed: [_; LEADERS_FOLLOWED] = std::array::from_fn(|_| lists.next());
            drop(lists);
            followed.into_iter().flatten().for_each(|list| self.find_seeds(&graph.seeds, list, shortlist));
            self.score(query, None);
        }
        self.descend(&graph.layers, query);
    }

    fn find_seeds(&mut self, seeds: &Seeds, list: usize, shortlist: Option<&dyn Shortlist>) {
        let Some(seeds) = seeds.lists.get(list) else { return };
        match shortlist.filter(|_| seeds.len() > LANES) {
            Some(shortlist) => self.find(&shortlist.best(list).map(|at| seeds[(at as usize).min(seeds.len() - 1)])),
            None => self.find(seeds),
        }
    }

    /// The beam and the visited set carry over from each layer to the one below.
    fn descend(&mut self, Layers { layers, widest_beam, .. }: &Layers, query: &mut dyn Query) {
        let plan = self.plan();
        for layer in layers.iter().rev() {
            let width = (plan.beam / LAYER_RATIO).clamp(1, *widest_beam);
            let reach = plan.early_stop.map(|_| (plan.beam as f32).powf(WIDE_REACH_POWER));
            while let Some((position, next)) = self.next_point() {
                let best = self.beam().next().unwrap_or(next).score();
                let is_near = layer.is_wide && reach.is_none_or(|reach| next.score() <= reach * best);
                if !(position < width || is_near) || !self.expand(layer) {
                    break;
                }
                self.score(query, None);
            }
            self.reopen();
        }
    }
}
