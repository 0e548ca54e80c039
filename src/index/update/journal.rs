//! What updates have touched, so that a copy of the index can catch up without doing their work again.

use super::distinct;
use crate::index::Parts;

/// Each list may hold repeats.
#[derive(Debug, Default)]
pub(in crate::index) struct Journal {
    /// Ids that came, went or moved.
    pub ids: Vec<u32>,
    /// Vertices that got a new vector.
    pub(super) rows: Vec<u32>,
    /// Vertices whose list changed.
    pub(super) lists: Vec<u32>,
    /// Whether the seeds or the hubs changed.
    pub(super) way_in_changed: bool,
    /// Whether no writer is there to hand out the upkeep, so that the updates must do it themselves.
    pub(super) has_no_writer: bool,
}

impl Journal {
    #[cfg(feature = "persist")]
    pub fn without_writer() -> Self {
        Self { has_no_writer: true, ..Self::default() }
    }

    /// Makes `copy`, which is as `source` was before the updates, equal to it again.
    pub fn replay(&self, source: &Parts, copy: &mut Parts) {
        self.follow_tables(source, copy);
        copy.ids.grow(source.ids.vertices());
        for id in distinct(&self.ids) {
            copy.ids.remove(id);
            source.ids.vertex(id).into_iter().for_each(|vertex| copy.ids.assign(id, vertex));
        }
        copy.keys.clone_from(&source.keys);
        if self.way_in_changed {
            copy.graph.seeds.clone_from(&source.graph.seeds);
            copy.codes.seeds.clone_from(&source.codes.seeds);
            copy.hubs.clone_from(&source.hubs);
        }
        copy.ids.next = source.ids.next;
        copy.wear = source.wear;
        copy.tuning = source.tuning;
    }

    fn follow_tables(&self, source: &Parts, copy: &mut Parts) {
        let rows = distinct(&self.rows);
        copy.space.follow(&source.space, &rows);
        rows.iter().for_each(|&vertex| copy.cells.place(vertex, source.cells.cell_of[vertex as usize]));
        if let Some((copy, source)) = copy.codes.rows.as_mut().zip(source.codes.rows.as_ref()) {
            copy.table.follow(&source.table, &rows);
        }
        if let Some((copy, source)) = copy.graph.slots_mut().zip(source.graph.slots()) {
            copy.rows.follow(&source.rows, &distinct(&self.lists));
        }
    }
}
