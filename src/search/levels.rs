//! What a walk needs from a graph, which may have layers above it.

use crate::graph::{Adjacency, Graph, LAYER_RATIO, Links};

/// Level 0 holds every point.
pub(crate) trait Levels {
    fn points(&self) -> usize;
    /// May include `id` itself.
    fn edges(&self, level: usize, id: u32) -> &[u32];
    fn prefetch_edges(&self, level: usize, id: u32);

    fn top_level(&self) -> usize {
        0
    }

    /// Whether a level above 0 is searched with the whole beam.
    fn is_wide(&self, _level: usize) -> bool {
        false
    }

    /// The beam above level 0, given the beam in it.
    fn layer_beam(&self, _beam: usize) -> usize {
        1
    }
}

/// A graph with no layers.
pub(crate) struct Flat<'a, G: ?Sized>(pub &'a G);

impl<G: Adjacency + ?Sized> Levels for Flat<'_, G> {
    fn points(&self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    fn edges(&self, _: usize, id: u32) -> &[u32] {
        self.0.neighbours(id)
    }

    #[inline(always)]
    fn prefetch_edges(&self, _: usize, id: u32) {
        self.0.prefetch(id);
    }
}

impl Levels for Graph {
    fn points(&self) -> usize {
        self.len()
    }

    #[inline(always)]
    fn edges(&self, level: usize, id: u32) -> &[u32] {
        match (level, &self.links) {
            (0, Links::Capped(slots)) => slots.padded(id),
            (0, Links::Uncapped(csr)) => csr.neighbours(id),
            _ => self.layers[level - 1].padded(id),
        }
    }

    #[inline(always)]
    fn prefetch_edges(&self, level: usize, id: u32) {
        match level {
            0 => self.prefetch(id),
            _ => self.layers[level - 1].prefetch(id),
        }
    }

    fn top_level(&self) -> usize {
        self.layers.len()
    }

    fn is_wide(&self, level: usize) -> bool {
        // Below a wide layer, the next groups must get more than one member into the beam before the best one fills it.
        self.layers[level - 1..].iter().any(|layer| layer.is_wide)
    }

    fn layer_beam(&self, beam: usize) -> usize {
        // A layer has about that share of the points, so this beam reaches as far as the one below.
        (beam / LAYER_RATIO).clamp(1, self.layer_beam)
    }
}
