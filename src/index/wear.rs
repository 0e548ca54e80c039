//! An index's *wear* is the counts of its updates since the build. Like a database's count of dead rows, they decide
//! when compaction or a rebuild is due. They are saved with the index.

use super::Parts;
use bytemuck::{Pod, Zeroable};

/// An index may grow by one in this many vertices between builds, or replace them all. That keeps their cost
/// constant for each insert.
const VERTICES_PER_GROWTH: usize = 2;
/// One in this many may be a misfit or lost, and at least this many. A search near those is right, and several times slower.
const VERTICES_PER_STRANGER: u32 = 16;
const FEWEST_STRANGERS: u32 = 64;
/// One in this many may be dead before the index shrinks.
const VERTICES_PER_DEAD: usize = 4;
/// One in this many may come or go before recall is measured again. Replacements leave the size as it was, and matter less.
const VERTICES_PER_CHANGE: usize = 8;
const REPLACEMENTS_PER_CHANGE: usize = 2;

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Wear {
    /// The vertices that the build made.
    pub built: u32,
    /// Vertices that inserts have added or reused since.
    pub inserted: u32,
    /// Those of them that are misfits, as `MISFIT_LOSS` defines them.
    pub misfits: u32,
    /// Those others that a search for them did not find, and that were made seeds.
    pub lost: u32,
    /// The inserts, and the removals, since recall was measured.
    pub unmeasured: [u32; 2],
}

/// Long work that keeps an updated index as good as a fresh one. Each kind includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Upkeep {
    /// Measuring recall again.
    Calibrate,
    /// Compaction: erasing the removed vectors, and shrinking.
    Reclaim,
    /// Building the index afresh.
    Rebuild,
}

impl Wear {
    pub fn of_build(vertices: usize) -> Self {
        Self { built: vertices as u32, ..Self::default() }
    }

    /// Whether this many more inserts would make a rebuild due.
    pub fn is_used_up_by(Parts { wear, ids, .. }: &Parts, inserts: usize) -> bool {
        let (built, live) = (wear.built as usize, ids.vertices() - ids.dead_vertices);
        live + inserts > built + built / VERTICES_PER_GROWTH || wear.inserted as usize + inserts > built
    }

    pub fn upkeep_due(parts @ Parts { wear, hubs, ids, settings, .. }: &Parts) -> Option<Upkeep> {
        let strangers = wear.misfits.saturating_add(wear.lost);
        let is_estranged = strangers > (wear.built / VERTICES_PER_STRANGER).max(FEWEST_STRANGERS);
        let may_change = !settings.has_custom_graph();
        if may_change && (Self::is_used_up_by(parts, 0) || is_estranged || hubs.are_too_many()) {
            Some(Upkeep::Rebuild)
        } else if may_change && VERTICES_PER_DEAD * ids.dead_vertices > ids.vertices() {
            Some(Upkeep::Reclaim)
        } else {
            let [inserts, removals] = wear.unmeasured.map(|count| count as usize);
            let changes = inserts.abs_diff(removals) + inserts.min(removals) / REPLACEMENTS_PER_CHANGE;
            (changes > ids.len() / VERTICES_PER_CHANGE).then_some(Upkeep::Calibrate)
        }
    }
}

impl std::fmt::Display for Upkeep {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Calibrate => "calibrate",
            Self::Reclaim => "reclaim",
            Self::Rebuild => "rebuild",
        })
    }
}

/// Counts stop at their largest value, which a writer that is never maintained may reach.
pub(super) fn count(counter: &mut u32, more: usize) {
    *counter = counter.saturating_add(u32::try_from(more).unwrap_or(u32::MAX));
}
