//! A finished graph, with the sparse layers and entry points that lead a search into it.

use super::{Adjacency, Csr, Layer, Slots};

/// What a build returns: a graph over all points, and a way into it.
///
/// As an [`Adjacency`] it is the graph over all points. Every point can be reached from [`entry`](Self::entry).
#[derive(Clone, Debug)]
pub struct Graph {
    pub(crate) links: Links,
    /// Graphs over ever fewer points, lowest first.
    pub(crate) layers: Vec<Layer>,
    /// Where a search starts. The first is the root, from which every point can be reached.
    pub(crate) entries: Vec<u32>,
    /// The widest beam that a search uses in the layers.
    pub(crate) layer_beam: usize,
}

#[derive(Clone, Debug)]
pub(crate) enum Links {
    Capped(Slots),
    Uncapped(Csr),
}

impl Graph {
    pub(crate) fn flat(links: Links, entry: Option<u32>) -> Self {
        Self { links, layers: Vec::new(), entries: entry.into_iter().collect(), layer_beam: 1 }
    }

    /// The point from which all others can be reached, unless there are no points.
    pub fn entry(&self) -> Option<u32> {
        self.entries.first().copied()
    }

    /// The graph over all points, in compressed sparse rows.
    pub fn to_csr(&self) -> Csr {
        Csr::from_lists((0..self.len() as u32).map(|id| self.neighbours(id))).expect("a built graph has no stray edge")
    }

    /// The lists, unless the graph has no cap on degree and so cannot change.
    pub(crate) fn slots_mut(&mut self) -> Option<&mut Slots> {
        match &mut self.links {
            Links::Capped(slots) => Some(slots),
            Links::Uncapped(_) => None,
        }
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        let links = match &self.links {
            Links::Capped(slots) => slots.cells.memory_bytes(),
            Links::Uncapped(csr) => csr.offsets.memory_bytes() + csr.targets.memory_bytes(),
        };
        links + self.layers.iter().map(Layer::memory_bytes).sum::<usize>()
    }
}

impl Adjacency for Graph {
    fn len(&self) -> usize {
        match &self.links {
            Links::Capped(slots) => slots.len(),
            Links::Uncapped(csr) => csr.len(),
        }
    }

    fn neighbours(&self, id: u32) -> &[u32] {
        match &self.links {
            Links::Capped(slots) => slots.neighbours(id),
            Links::Uncapped(csr) => csr.neighbours(id),
        }
    }

    #[inline(always)]
    fn prefetch(&self, id: u32) {
        match &self.links {
            Links::Capped(slots) => slots.prefetch(id),
            Links::Uncapped(csr) => csr.prefetch(id),
        }
    }
}
