//! Beam search over any graph, towards any query.
//!
//! ```
//! use alpha_cng::search::BeamSearch;
//!
//! let (line, graph) = ([0.0f32, 1.0, 2.0, 3.0], vec![vec![1], vec![0, 2], vec![1, 3], vec![2]]);
//! let mut search = BeamSearch::new();
//! let found = search.search(&graph, &[0], |id: u32| (line[id as usize] - 2.9).abs(), 2)?;
//! assert_eq!(found[0].id, 3);
//! assert_eq!((search.cost().distances, search.cost().hops), (4, 4));
//! # Ok::<(), alpha_cng::Error>(())
//! ```

mod gate;
mod queue;
mod visited;
mod walk;
mod way_in;

// The layers that this one uses. Every path is relative, so that a copy works anywhere.
use super::{graph, kernel, space, steps};

pub(crate) use gate::{GATE_WIDTH, Gate, LeafGate, PREFETCH_PARTS};
pub use visited::Visited;
pub(crate) use walk::{EarlyStop, Plan, Walk};
pub(crate) use way_in::Shortlist;

use super::error::{Error, Result, check_range};
use super::graph::{Adjacency, Graph};
use super::limits::{MAX_BEAM, MAX_POINTS};
use super::space::{Neighbour, Query};

/// The work that a search did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cost {
    /// Distances computed, of every precision. The paper's NDC.
    pub distances: u64,
    /// Points whose neighbours were read.
    pub hops: u64,
    /// Edges tested on a sketch. They are no distances, and each costs a small part of one.
    pub sketched_edges: u64,
    /// Pages of 4 KiB that an index on disk read, not counting those that its cache held.
    pub pages: u64,
}

impl std::ops::AddAssign for Cost {
    fn add_assign(&mut self, other: Self) {
        self.distances += other.distances;
        self.hops += other.hops;
        self.sketched_edges += other.sketched_edges;
        self.pages += other.pages;
    }
}

/// Algorithm 1. It keeps its memory, so once warm it allocates nothing.
#[derive(Debug, Default)]
pub struct BeamSearch {
    walk: Walk,
    found: Vec<Neighbour>,
}

impl BeamSearch {
    /// A search that has not yet allocated anything.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts at `entries`, and returns the `beam` nearest points that it finds, nearest first, with the
    /// query's scores. `beam` is the paper's L, and 1 is greedy routing.
    ///
    /// # Errors
    /// An entry or an edge leads out of the graph, a score is NaN, or `beam` is 0.
    pub fn search(
        &mut self,
        graph: &(impl Adjacency + ?Sized),
        entries: &[u32],
        mut query: impl Query,
        beam: usize,
    ) -> Result<&[Neighbour]> {
        self.start(graph.len(), beam)?;
        self.walk.find(entries);
        self.finish(&Borrowed(graph), &mut query)
    }

    /// Searches a built graph from its own seeds, or through its layers.
    ///
    /// # Errors
    /// As for [`search`](Self::search).
    pub fn search_graph(&mut self, graph: &Graph, mut query: impl Query, beam: usize) -> Result<&[Neighbour]> {
        self.start(graph.len(), beam)?;
        self.walk.enter(graph, &mut query, None);
        self.finish(&graph.links, &mut query)
    }

    fn start(&mut self, points: usize, beam: usize) -> Result<()> {
        check_range("beam", beam, 1..=MAX_BEAM)?;
        check_range("the number of points", points, 0..=MAX_POINTS)?;
        self.walk.start(points, Plan { beam, ..self.walk.plan() });
        Ok(())
    }

    fn finish(&mut self, graph: &dyn Adjacency, query: &mut dyn Query) -> Result<&[Neighbour]> {
        self.walk.finish(graph, query);
        if let Some(id) = self.walk.stray() {
            return Err(Error::UnknownId(id));
        }
        if self.walk.scores().iter().any(|score| score.is_nan()) {
            return Err(Error::BadDistance(f32::NAN));
        }
        self.found.clear();
        self.found.extend(self.walk.beam().map(|key| key.neighbour()));
        Ok(&self.found)
    }

    /// The work that the last search did.
    pub fn cost(&self) -> Cost {
        self.walk.cost()
    }
}

/// Gives any graph a size, which `dyn` needs.
struct Borrowed<'a, G: ?Sized>(&'a G);

impl<G: Adjacency + ?Sized> Adjacency for Borrowed<'_, G> {
    fn len(&self) -> usize {
        self.0.len()
    }

    fn neighbours(&self, id: u32) -> &[u32] {
        self.0.neighbours(id)
    }

    fn prefetch(&self, id: u32) {
        self.0.prefetch(id);
    }
}
