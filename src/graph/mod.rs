//! Adjacency lists, what can be reached in them, and checkers for them.
//!
//! ```
//! use alpha_cng::graph::{Adjacency, Csr, Statistics};
//!
//! let graph = Csr::from_lists([vec![1, 2], vec![2], vec![]])?;
//! assert_eq!(graph.neighbours(0), [1, 2]);
//! assert_eq!(Statistics::of(&graph, 1).unreachable, 1);
//! # Ok::<(), alpha_cng::Error>(())
//! ```

mod built;
mod check;
mod csr;
mod layers;
mod reach;
mod seeds;
mod slots;

// The layers that this one uses. Every path is relative, so that a copy works anywhere.
use super::{counterexample, error, kernel, limits, space};

pub use super::counterexample::Counterexample;
pub use built::Graph;
pub(crate) use built::Links;
pub use check::{check_shortcuts, check_validity};
pub use csr::Csr;
pub(crate) use layers::{Layer, Layers};
pub use reach::Statistics;
pub(crate) use reach::{SpanningTree, UNREACHED};
pub(crate) use seeds::{SeedPlace, Seeds};
pub(crate) use slots::Slots;

/// A directed graph over points numbered from 0.
///
/// Like a slice, a graph may panic when asked for the neighbours of an id that is not below its length.
pub trait Adjacency {
    /// The number of points.
    fn len(&self) -> usize;

    /// The points that `id` has an edge to.
    fn neighbours(&self, id: u32) -> &[u32];

    /// Whether there are no points.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// A hint that the neighbours of `id` are about to be read.
    fn prefetch(&self, _id: u32) {}
}

impl<L: AsRef<[u32]>> Adjacency for Vec<L> {
    fn len(&self) -> usize {
        self.as_slice().len()
    }

    fn neighbours(&self, id: u32) -> &[u32] {
        self[id as usize].as_ref()
    }
}
