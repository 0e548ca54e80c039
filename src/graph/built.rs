//! A finished graph, with the way into it.

use super::{Adjacency, Csr, Layers, Seeds, Slots};

/// What a build returns: a graph over all points, and a way into it.
///
/// As an [`Adjacency`] it is the graph over all points. Every point can be reached from [`entry`](Self::entry).
#[derive(Clone, Debug)]
pub struct Graph {
    pub(crate) links: Links,
    pub(crate) seeds: Seeds,
    pub(crate) layers: Layers,
}

#[derive(Clone, Debug)]
pub(crate) enum Links {
    Capped(Slots),
    Uncapped(Csr),
}

impl Graph {
    pub(crate) fn flat(links: Links, entry: Option<u32>) -> Self {
        Self { links, seeds: Seeds::default(), layers: Layers::only_root(entry) }
    }

    /// The point from which all others can be reached, unless there are no points.
    pub fn entry(&self) -> Option<u32> {
        self.layers.entries.first().copied()
    }

    /// The graph over all points, in compressed sparse rows.
    pub fn to_csr(&self) -> Csr {
        Csr::from_lists((0..self.len() as u32).map(|id| self.neighbours(id))).expect("a built graph has no stray edge")
    }

    /// The lists, unless the graph has no cap on degree and so cannot change.
    pub(crate) fn slots(&self) -> Option<&Slots> {
        match &self.links {
            Links::Capped(slots) => Some(slots),
            Links::Uncapped(_) => None,
        }
    }

    pub(crate) fn slots_mut(&mut self) -> Option<&mut Slots> {
        match &mut self.links {
            Links::Capped(slots) => Some(slots),
            Links::Uncapped(_) => None,
        }
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        let links = match &self.links {
            Links::Capped(slots) => slots.rows.memory_bytes(),
            Links::Uncapped(csr) => csr.offsets.memory_bytes() + csr.targets.memory_bytes(),
        };
        links + self.seeds.len() * size_of::<u32>() + self.layers.memory_bytes()
    }
}

impl Adjacency for Graph {
    fn len(&self) -> usize {
        self.links.len()
    }

    fn neighbours(&self, id: u32) -> &[u32] {
        match &self.links {
            Links::Capped(slots) => slots.neighbours(id),
            Links::Uncapped(csr) => csr.neighbours(id),
        }
    }

    #[inline(always)]
    fn prefetch(&self, id: u32) {
        self.links.prefetch(id);
    }
}

/// The lists as a walk reads them, with their free slots.
impl Adjacency for Links {
    fn len(&self) -> usize {
        match self {
            Self::Capped(slots) => slots.len(),
            Self::Uncapped(csr) => csr.len(),
        }
    }

    fn neighbours(&self, id: u32) -> &[u32] {
        match self {
            Self::Capped(slots) => slots.padded(id),
            Self::Uncapped(csr) => csr.neighbours(id),
        }
    }

    #[inline(always)]
    fn prefetch(&self, id: u32) {
        match self {
            Self::Capped(slots) => slots.prefetch(id),
            Self::Uncapped(csr) => csr.prefetch(id),
        }
    }
}
