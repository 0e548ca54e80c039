//! Erasing all the dead vertices at once, so that the index shrinks.

use crate::build::{Monitor, add_bridges, add_reverse_edges, add_seeds, connect, entry_point, nearest_of};
use crate::codes::{DataSample, IndexCodes, quantizer_for_search, sketcher};
use crate::error::Result;
use crate::graph::{Adjacency, Graph, Links, Slots};
use crate::index::{Cells, Ids, Parts, Wear};
use crate::prune::Pruner;
use crate::space::{Space, positions};

/// Hubs, groups of near copies and a shaped graph are found only by a build.
pub(super) fn can_be_mended(Parts { graph, hubs, settings, .. }: &Parts) -> bool {
    hubs.ids.is_empty() && !graph.layers.layers.iter().any(|layer| layer.is_wide) && settings.sample_queries.is_none()
}

/// Erases the dead vertices, and repairs the lists that led to them.
pub(super) fn mend(parts: &mut Parts) -> Result<()> {
    let live: Vec<u32> = (0..parts.space.len() as u32).filter(|&vertex| parts.ids.is_live(vertex)).collect();
    let (renumbered, params) = (positions(&live, parts.space.len()), &parts.settings.params);
    let mut slots = Slots::new(live.len(), params.max_degree);
    slots.edit_rows(
        || params.pruner(),
        |pruner, mut row| {
            let list = repaired_list(parts, live[row.id as usize], pruner);
            row.set(list.into_iter().map(|vertex| renumbered[vertex as usize]));
        },
    );
    parts.space = parts.space.select(&live);
    add_reverse_edges(&parts.space, params, &mut slots, &Monitor::default())?;
    if params.aids.seeds {
        add_bridges(&parts.space, &mut slots, params.seed, &Monitor::default())?;
    }
    let entry = entry_point(&parts.space, params.seed);
    if let Some(entry) = entry {
        connect(&parts.space, &mut slots, entry);
    }
    parts.graph = Graph::flat(Links::Capped(slots), entry);
    let entries = parts.ids.live().map(|(id, vertex)| (id, renumbered[vertex as usize]));
    parts.ids = Ids::new(entries, live.len(), parts.ids.next);
    refresh(parts)?;
    // The codes and the seeds are fresh, and the lists are not.
    parts.wear = Wear { inserted: parts.wear.inserted.min(live.len() as u32), ..Wear::of_build(live.len()) };
    let cell_of = live.iter().map(|&vertex| parts.cells.cell_of[vertex as usize]).collect();
    parts.cells = Cells::around_means(&parts.space, &parts.codes, cell_of);
    Ok(())
}

/// Chooses τ, the seeds and the codes afresh.
fn refresh(Parts { space, graph, codes, settings, .. }: &mut Parts) -> Result<()> {
    let params = &mut settings.params;
    params.rescale_tau(space)?;
    let sample = DataSample::new(space, None);
    let quantizer = quantizer_for_search(&sample, settings.codes);
    let sketcher = settings.sketches.then(|| sketcher(&sample, quantizer.as_ref(), params.max_degree)).flatten();
    if params.aids.seeds || params.kind.is_hnsw() {
        add_seeds(space, graph, params.seed);
    }
    *codes = IndexCodes::new(quantizer, sketcher, space, graph);
    Ok(())
}

/// A list that led to dead vertices is pruned afresh, from what it held and what those led to.
fn repaired_list(Parts { space, graph, ids, settings, .. }: &Parts, vertex: u32, pruner: &mut Pruner) -> Vec<u32> {
    let is_live = |vertex: &u32| ids.is_live(*vertex);
    let before = graph.neighbours(vertex).iter().copied();
    let (mut list, dead): (Vec<u32>, Vec<u32>) = before.filter(|&to| to != vertex).partition(is_live);
    if dead.is_empty() {
        return list;
    }
    list.extend(dead.iter().flat_map(|&dead| graph.neighbours(dead)).copied().filter(is_live));
    pruner.prune_ids(space, &nearest_of(space, vertex, &mut list, settings.params.candidates)).collect()
}
