//! Changing an index in place.

mod insert;
mod link;
mod remove;

pub(super) use insert::{check_addition, contents_with, is_worth_inserting};
pub(super) use remove::{is_worth_mending, is_worth_reclaiming, mend};

use crate::codes::QueryShape;
use crate::graph::SpanningTree;
use crate::space::Dense;

/// What only inserts need. The first one makes it.
#[derive(Clone, Debug)]
pub(super) struct InsertState {
    /// Edges that must be kept, so that every vertex stays reachable.
    tree: SpanningTree,
    /// The vertices as the graph sees them, if sample queries shaped it.
    shaped: Option<(QueryShape, Dense)>,
}

impl InsertState {
    pub fn memory_bytes(&self) -> usize {
        size_of::<u32>() * self.tree.parents.capacity()
            + self.shaped.as_ref().map_or(0, |(_, space)| space.memory_bytes())
    }
}
