//! What updates have touched, so that a copy of the index can catch up without doing their work again.

use super::change::distinct;
use super::slots;
use crate::graph::Adjacency;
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
    /// Vertices whose list in some layer changed.
    pub(super) layer_lists: Vec<u32>,
}

impl Journal {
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
        if copy.hubs.ids.len() != source.hubs.ids.len() {
            copy.hubs.clone_from(&source.hubs);
        }
        copy.ids.next = source.ids.next;
        copy.until_refresh = source.until_refresh;
        copy.space.set_cpu(source.space.cpu());
    }

    fn copy_rows(&self, source: &Parts, copy: &mut Parts) {
        for vertex in distinct(&self.rows) {
            copy.space.push(&source.space, vertex as usize).expect("the source had room for the row");
            copy.space.move_last_to(vertex as usize);
            if let Some((copy, source)) = copy.codes.rows.as_mut().zip(source.codes.rows.as_ref()) {
                copy.rows.codes.copy_row(&source.rows.codes, source.rows.stride, vertex);
                copy.rows.factors.copy_row(&source.rows.factors, 1, vertex);
            }
        }
        debug_assert_eq!(copy.space.len(), source.space.len());
    }

    fn copy_lists(&self, source: &Parts, copy: &mut Parts) {
        let graph = slots(&mut copy.graph);
        (graph.len()..source.graph.len()).for_each(|_| graph.push());
        for vertex in distinct(&self.lists) {
            graph.set(vertex, source.graph.neighbours(vertex).iter().copied());
            if let Some((copy, source)) = copy.codes.edges.as_mut().zip(source.codes.edges.as_ref()) {
                copy.blocks.copy_row(&source.blocks, source.stride, vertex);
            }
        }
        for (copy, source) in copy.graph.layers.iter_mut().zip(&source.graph.layers) {
            for &vertex in self.layer_lists.iter().filter(|&&vertex| source.contains(vertex)) {
                copy.set(vertex, source.padded(vertex).iter().copied());
            }
        }
    }
}
