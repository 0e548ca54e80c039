//! The *gate*: a routing test, as in FINGER and PEOs. It spares a search the scores of most of a vertex's neighbours.
//!
//! To score a neighbour is to load its row from anywhere in memory. The gate instead estimates each score from the edge's
//! sketch, which lies beside the list and so is loaded already. Only a neighbour that may enter the beam passes.

/// Slots that one call tests.
pub(crate) const GATE_WIDTH: usize = u64::BITS as usize;

/// The pieces in which one point's edges are loaded.
pub(crate) const PREFETCH_PARTS: usize = 3;

/// A graph whose edges can be tested against one query.
pub(crate) trait Gate {
    /// May include `id` itself.
    fn edges(&self, id: u32) -> &[u32];

    /// For the `group`-th [`GATE_WIDTH`] slots of `id`, whose own score is `score`: a bit for each edge that
    /// may lead to a score within `bound`.
    fn passing(&self, id: u32, group: usize, score: f32, bound: f32) -> u64;

    /// A hint that the edges of `id` are about to be tested. It loads one of [`PREFETCH_PARTS`].
    fn prefetch(&self, id: u32, part: usize);
}

/// A list of leaves that can be tested against one query.
pub(crate) trait LeafGate {
    /// For the `group`-th [`GATE_WIDTH`] leaves: a bit for each whose score may be within `bound`.
    fn passing(&self, group: usize, bound: f32) -> u64;
}
