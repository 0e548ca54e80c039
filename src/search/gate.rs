//! A cheap test of a point's edges, which spares a walk the scores of most neighbours.

/// Slots that one call tests.
pub(crate) const GATE_WIDTH: usize = u64::BITS as usize;

/// The pieces in which one point's edges are loaded.
pub(crate) const PREFETCH_PARTS: usize = 3;

/// Tests the edges of level 0 against one query.
pub(crate) trait Gate {
    /// For the `group`-th [`GATE_WIDTH`] slots of `id`, whose own score is `score`: a bit for each edge that
    /// may lead to a score within `bound`.
    fn passing(&self, id: u32, group: usize, score: f32, bound: f32) -> u64;

    /// A hint that the edges of `id` are about to be tested. It loads one of [`PREFETCH_PARTS`].
    fn prefetch(&self, id: u32, part: usize);
}

/// The type of the gate that a plain walk does not have.
pub(crate) enum NoGate {}

impl Gate for NoGate {
    fn passing(&self, _: u32, _: usize, _: f32, _: f32) -> u64 {
        match *self {}
    }

    fn prefetch(&self, _: u32, _: usize) {}
}
