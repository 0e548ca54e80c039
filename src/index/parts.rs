//! What an index is made of, and a file holds.

use super::{Cells, Ids, Keys, Navigator, Tuning};
use crate::build::{BuildParams, Hubs};
use crate::codes::IndexCodes;
use crate::graph::Graph;
use crate::kernel::ElementType;
use crate::space::{Codes, Dense, QuerySource, Vectors};

#[derive(Clone, Debug)]
pub(super) struct Parts {
    /// One row for each vertex. Equal vectors share one.
    pub space: Dense,
    pub graph: Graph,
    /// Vertices that have no edges, and that every search scores.
    pub hubs: Hubs,
    pub codes: IndexCodes,
    pub cells: Cells,
    pub ids: Ids,
    pub keys: Keys,
    pub settings: Settings,
    pub tuning: Tuning,
    /// Vertices that may still be added before the index is built afresh.
    pub until_refresh: usize,
}

/// What a build was asked for. Updates and rebuilds keep to it.
#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub params: BuildParams,
    pub codes: Codes,
    pub compact: bool,
    pub sketches: bool,
    /// The user's sample of the queries to come. It has at least one.
    pub sample_queries: Option<Vectors>,
}

/// Vectors with their ids: all that a build needs besides its settings.
pub(crate) struct Contents {
    pub space: Dense,
    /// One for each row.
    pub ids: Vec<u32>,
    pub next_id: u32,
}

impl Settings {
    /// Whether the stored vectors may differ from the user's.
    pub fn is_rounded(&self, space: &Dense) -> bool {
        self.compact
            && space.vectors.element_type() != ElementType::U8
            && space.vectors.element_type() != ElementType::I8
    }
}

impl Parts {
    pub fn navigator(&self) -> Navigator<'_> {
        Navigator { space: &self.space, graph: &self.graph, hubs: &self.hubs.ids, codes: &self.codes }
    }

    pub fn query_source(&self) -> QuerySource<'_> {
        QuerySource { space: &self.space, samples: self.settings.sample_queries.as_ref() }
    }

    /// Makes room to double, so that no insert has to move a large table.
    pub fn reserve_double(&mut self) {
        self.space.vectors.bytes.reserve_double();
        self.space.inverse_lengths.reserve_double();
        self.graph.slots_mut().into_iter().for_each(|slots| slots.cells.reserve_double());
        self.codes.rows.iter_mut().for_each(|rows| rows.bytes.reserve_double());
    }

    /// A copy of the live vectors.
    pub fn contents(&self) -> Contents {
        let (ids, vertices): (Vec<u32>, Vec<u32>) = self.ids.live().unzip();
        Contents { space: self.space.select(&vertices), ids, next_id: self.ids.next }
    }
}

/// Growing by half between builds keeps their cost constant for each insert.
pub(super) fn inserts_between_builds(vertices: usize) -> usize {
    vertices / 2
}
