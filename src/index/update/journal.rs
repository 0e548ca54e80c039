//! What updates have touched, so that a copy of the index can catch up without doing their work again.

use super::distinct;
use crate::index::Parts;
use crate::space::Space;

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
        self.copy_rows(source, copy);
        self.copy_lists(source, copy);
        copy.ids.grow(source.ids.vertices());
        for id in distinct(&self.ids) {
            copy.ids.remove(id);
            source.ids.vertex(id).into_iter().for_each(|vertex| copy.ids.assign(id, vertex));
            copy.keys.set(id, source.keys.key(id).cloned());
        }
        if self.way_in_changed {
            copy.graph.seeds.clone_from(&source.graph.seeds);
            copy.codes.seeds.clone_from(&source.codes.seeds);
            copy.hubs.clone_from(&source.hubs);
        }
        copy.ids.next = source.ids.next;
        copy.wear = source.wear;
        copy.tuning = source.tuning;
        copy.space.set_cpu(source.space.cpu());
    }

    fn copy_rows(&self, source: &Parts, copy: &mut Parts) {
        for vertex in distinct(&self.rows) {
            copy.space.push(&source.space, vertex as usize).expect("the source had room for the row");
            copy.space.move_last_to(vertex as usize);
            copy.cells.place(vertex, source.cells.cell_of[vertex as usize]);
            if let Some((copy, source)) = copy.codes.rows.as_mut().zip(source.codes.rows.as_ref()) {
                copy.bytes.copy_row(&source.bytes, source.quantizer.stride(), vertex);
            }
        }
        debug_assert_eq!(copy.space.len(), source.space.len());
    }

    fn copy_lists(&self, source: &Parts, copy: &mut Parts) {
        if let Some((copy, source)) = copy.graph.slots_mut().zip(source.graph.slots()) {
            for vertex in distinct(&self.lists) {
                copy.cells.copy_row(&source.cells, source.stride, vertex);
            }
        }
    }
}
