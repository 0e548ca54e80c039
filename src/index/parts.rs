//! What an index is made of, and a file holds.

use super::{Ids, Navigator};
use crate::build::BuildParams;
use crate::codes::IndexCodes;
use crate::graph::Graph;
use crate::space::{Codes, Dense};

#[derive(Clone, Debug)]
pub(super) struct Parts {
    /// One row for each vertex. Equal vectors share one.
    pub space: Dense,
    pub graph: Graph,
    pub codes: IndexCodes,
    pub ids: Ids,
    pub settings: Settings,
    /// Vertices that may still be added before the codes and the layers are chosen afresh.
    pub until_refresh: usize,
}

/// What a build was asked for. Updates and rebuilds keep to it.
#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub params: BuildParams,
    pub codes: Codes,
    pub compact: bool,
    pub sketches: bool,
}

/// Vectors with their ids: all that a build needs besides its settings.
pub(crate) struct Contents {
    pub space: Dense,
    /// Ascending, with one for each row.
    pub ids: Vec<u32>,
    pub next_id: u32,
}

impl Parts {
    pub fn navigator(&self) -> Navigator<'_> {
        Navigator { space: &self.space, graph: &self.graph, codes: &self.codes }
    }

    /// A copy of the live vectors.
    pub fn contents(&self) -> Contents {
        let (ids, vertices): (Vec<u32>, Vec<u32>) = self.ids.live().unzip();
        Contents { space: self.space.select(&vertices), ids, next_id: self.ids.next }
    }
}

/// Growing by half between refreshes keeps their cost constant for each insert.
pub(super) fn inserts_between_refreshes(vertices: usize) -> usize {
    vertices / 2
}
