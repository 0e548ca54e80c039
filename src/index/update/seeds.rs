//! Keeps the seeds spread over the live vertices.

use super::Journal;
use crate::build::{add_seed, seed_count};
use crate::graph::Adjacency;
use crate::index::Parts;
use crate::space::random::mix;

/// Whether a new vertex is to be a seed by chance, as often as in a build.
pub(super) fn is_drawn(Parts { graph, ids, settings, wear, .. }: &Parts, vertex: u32) -> bool {
    // The counts differ each time that a vertex is reused.
    let throw = mix(settings.params.seed ^ u64::from(wear.inserted) ^ u64::from(ids.next) << 32, vertex.into());
    throw % (graph.len() as u64) < seed_count(graph.len()) as u64
}

pub(super) fn sow(parts: &mut Parts, vertex: u32, journal: &mut Journal) {
    let Parts { space, graph, codes, settings, .. } = parts;
    // A descent through sparse layers cannot start from a vertex that is in none.
    if settings.params.aids.seeds && graph.layers.layers.iter().all(|layer| layer.is_wide) {
        let place = add_seed(space, &mut graph.seeds, vertex);
        codes.follow_seed(space, &graph.seeds, place);
        journal.way_in_changed = true;
    }
}

/// Takes a dead vertex off the lists of seeds and of hubs.
pub(super) fn retire(parts: &mut Parts, dead: u32, journal: &mut Journal) {
    let Parts { space, graph, hubs, codes, ids, .. } = parts;
    while let Some(place) = graph.seeds.find(dead) {
        if graph.seeds.leaders().contains(&dead) {
            // Its list needs a leader. The root is never reused, and so is never retired.
            let heir = graph.neighbours(dead).iter().copied().find(|&neighbour| ids.is_live(neighbour));
            graph.seeds.lists[place.list][place.position] = heir.unwrap_or(graph.layers.entries[0]);
        } else {
            graph.seeds.lists[place.list].swap_remove(place.position);
        }
        codes.follow_seed(space, &graph.seeds, place);
        journal.way_in_changed = true;
    }
    if let Ok(at) = hubs.ids.binary_search(&dead) {
        hubs.ids.remove(at);
        journal.way_in_changed = true;
    }
}
