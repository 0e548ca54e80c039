//! What an index is made of, and a file holds.

use super::{Cells, Ids, Key, Keys, Storage, Tuning, Wear};
use crate::build::{BuildParams, GraphKind, Hubs};
use crate::codes::IndexCodes;
use crate::error::{Error, Result, check_memory};
use crate::graph::Graph;
use crate::space::{Codes, Dense, QuerySource, Space, Table, Vectors};

/// Fewer changes than this are over before a copy of even a small graph would pay.
const FEWEST_BULK_CHANGES: usize = 64;

#[derive(Clone, Debug)]
pub(crate) struct Parts {
    /// One row for each vertex. Equal vectors share one.
    pub space: Dense,
    pub graph: Graph,
    /// Vertices that have no edges, and that every search looks at.
    pub hubs: Hubs,
    pub codes: IndexCodes,
    pub cells: Cells,
    pub ids: Ids,
    pub keys: Keys,
    pub settings: Settings,
    pub tuning: Tuning,
    pub wear: Wear,
}

/// What a build was asked for. Updates and rebuilds keep to it.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub params: BuildParams,
    pub codes: Codes,
    pub compact: bool,
    pub store: Option<Storage>,
    /// Whether any vector may have been rounded, here or in an index that was merged into this one.
    pub has_rounded_rows: bool,
    pub sketches: bool,
    /// The user's sample of the queries to come. It has at least one.
    pub sample_queries: Option<Vectors>,
}

impl Settings {
    /// Whether the edges came from a user's rule or graph. Updates decide edge by edge with the α rule, and a file
    /// cannot hold another, so such edges never change.
    pub fn has_custom_graph(&self) -> bool {
        self.params.kind == GraphKind::Custom
    }

    /// For work that changes edges.
    pub fn refuse_custom_graph(&self) -> Result<()> {
        const PROBLEM: &str = "can only hide removed vectors, since any new edge would be the α rule's; build it again";
        if self.has_custom_graph() { Err(Error::parameter("an index with a custom graph", PROBLEM)) } else { Ok(()) }
    }
}

/// Vectors with their ids and keys: all that a build needs besides its settings, or that an update adds.
pub(crate) struct Contents {
    pub space: Dense,
    /// One for each row.
    pub ids: Vec<u32>,
    /// One for each row, or none.
    pub keys: Vec<Key>,
    /// No id has been this large.
    pub next_id: u32,
}

impl Contents {
    /// Under their row numbers.
    pub fn of_rows(space: Dense, keys: Vec<Key>) -> Self {
        let next_id = space.len() as u32;
        Self { space, ids: (0..next_id).collect(), keys, next_id }
    }

    pub(super) fn append(&mut self, other: &Self) -> Result<()> {
        // All at once, rounding uses the whole pool.
        let store = self.space.vectors.store().filter(|&store| other.space.vectors.store() != Some(store));
        let encoded = store.map(|store| other.space.encoded(store)).transpose()?;
        let rows = encoded.as_ref().unwrap_or(&other.space);
        (0..rows.len()).try_for_each(|row| self.space.push(rows, row))?;
        self.space.accepts_zero |= other.space.accepts_zero;
        self.ids.extend(&other.ids);
        self.keys.extend_from_slice(&other.keys);
        self.next_id = self.next_id.max(other.next_id);
        Ok(())
    }
}

impl Parts {
    /// A copy of some live vectors, each given as `(id, vertex)`.
    pub fn contents(&self, entries: impl IntoIterator<Item = (u32, u32)>) -> Contents {
        let (ids, vertices): (Vec<u32>, Vec<u32>) = entries.into_iter().unzip();
        let keys = ids.iter().filter_map(|&id| self.keys.key(id)).cloned().collect();
        Contents { space: self.space.select(&vertices), ids, keys, next_id: self.ids.next }
    }

    /// An update may change the hubs, and so leave their sketches behind.
    pub fn has_hubs_as_built(&self) -> bool {
        self.wear.inserted == 0 && self.ids.dead_vertices == 0
    }

    /// For [`Wanted`](crate::codes::Wanted).
    pub fn coarseness(&self) -> usize {
        self.space.vectors.store().map_or(1, |store| 4 / store.coarse_bits() as usize)
    }

    pub fn query_source(&self) -> QuerySource<'_> {
        QuerySource { space: &self.space, samples: self.settings.sample_queries.as_ref() }
    }

    /// Makes room for so many vertices in all. If the system refuses the memory, nothing that a user sees has changed.
    pub fn reserve(&mut self, vertices: usize) -> Result<()> {
        self.space.make_room(vertices)?;
        self.tables_mut().try_for_each(|table| table.make_room(vertices))
    }

    /// Readies a shared graph for so many inserts and removals, unless the system refuses the memory. If they would patch
    /// most of its lists, a copy takes no more room and is faster to search.
    pub fn make_room_for_patches(&mut self, changes: usize) -> Result<()> {
        let Some(slots) = self.graph.slots_mut().filter(|slots| slots.rows.is_shared()) else { return Ok(()) };
        let lists = changes.saturating_mul(slots.width);
        let is_bulk = changes >= FEWEST_BULK_CHANGES && lists >= slots.rows.len();
        if is_bulk { slots.rows.unshare() } else { check_memory(lists.saturating_mul(slots.rows.stride())) }
    }

    /// Refuses work that needs so many more copies of the index, if the system would not give their memory.
    pub fn check_room_for(&self, copies: usize) -> Result<()> {
        check_memory(copies.saturating_mul(self.table_bytes()))
    }

    pub fn table_bytes(&self) -> usize {
        self.tables().map(Table::bytes).sum()
    }

    /// The vectors, the lists and the codes, which are nearly all of the memory. Each has a row for every vertex.
    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        let (lists, codes) = (self.graph.slots(), self.codes.rows.as_ref());
        [Some(&self.space.vectors.rows), lists.map(|it| &it.rows), codes.map(|it| &it.table)].into_iter().flatten()
    }

    pub fn tables_mut(&mut self) -> impl Iterator<Item = &mut Table> {
        let (vectors, lists, codes) = (&mut self.space.vectors, self.graph.slots_mut(), self.codes.rows.as_mut());
        [Some(&mut vectors.rows), lists.map(|it| &mut it.rows), codes.map(|it| &mut it.table)].into_iter().flatten()
    }
}
