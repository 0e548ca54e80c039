//! Sketches of the seeds, as edges from the centre, so that one pass over them shortlists the nearest.

use super::graph::{SeedPlace, Seeds};
use super::kernel::{Cpu, LANES, SIGN_STEP, SignTables};
use super::search::Shortlist;
use super::sketch::Ends;
use super::space::{Buffer, Dense, Store};
use super::steps::sign_block_bytes;
use super::transform::Transform;

/// Up to this many seeds, one pass is quicker than two levels.
pub(crate) const MOST_IN_ONE_PASS: usize = 4096;

/// Of a store's coordinates, the seeds are sketched on at most this many. More take longer to scan than they save.
const MOST_OF_A_STORE: usize = 128;

/// The coordinates that seeds are sketched in. They are ones that a query is brought into anyway.
#[derive(Clone, Copy)]
pub(super) enum Frame<'a> {
    Transform(&'a Transform),
    Store(&'a Store),
}

impl Frame<'_> {
    #[inline(always)]
    pub fn width(self) -> usize {
        match self {
            Self::Transform(transform) => transform.padded_width(),
            Self::Store(store) => store.width().next_multiple_of(SIGN_STEP).min(MOST_OF_A_STORE),
        }
    }

    fn ends(self, space: &Dense, ids: &[u32]) -> Ends {
        match self {
            Self::Transform(transform) => Ends::new(transform, space, ids),
            Self::Store(store) => Ends::whole(self.width(), ids.len(), |at, values| {
                let rotated = store.rotated(space.cpu(), space.vectors.padded_row(ids[at] as usize));
                values.iter_mut().zip(rotated).for_each(|(value, rotated)| *value = rotated);
            }),
        }
    }
}

/// The blocks of each list of seeds. They follow from the rest of an index, and are not saved.
#[derive(Clone, Debug, Default)]
pub(crate) struct SeedSketches(Vec<Buffer<u8>>);

impl SeedSketches {
    pub(super) fn new(frame: Frame, space: &Dense, seeds: &Seeds) -> Self {
        let mut sketches = Self::default();
        for (list, points) in seeds.lists.iter().enumerate() {
            for position in (0..points.len().max(1)).step_by(LANES) {
                sketches.set(frame, space, seeds, SeedPlace { list, position });
            }
        }
        sketches
    }

    /// Fits one list's blocks to its length, and sketches the one that holds `place`.
    ///
    /// A block at a time stays on this thread, so that opening a file starts no pool.
    pub(super) fn set(&mut self, frame: Frame, space: &Dense, seeds: &Seeds, place: SeedPlace) {
        self.0.resize(seeds.lists.len(), Buffer::default());
        let (list, blocks) = (&seeds.lists[place.list], &mut self.0[place.list]);
        let (block_bytes, centre) = (sign_block_bytes(frame.width()), vec![0.0; frame.width()]);
        blocks.resize(list.len().div_ceil(LANES) * block_bytes);
        if let Some((ids, block)) = list.chunks(LANES).zip(blocks.chunks_mut(block_bytes)).nth(place.position / LANES) {
            frame.ends(space, ids).sketch_block(space.cpu(), space.metric, &centre, block);
        }
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.0.iter().map(|blocks| blocks.len()).sum()
    }
}

pub(crate) struct SeedScan<'a> {
    pub(super) sketches: &'a SeedSketches,
    pub(super) tables: &'a SignTables,
    pub(super) cpu: Cpu,
}

/// The best of every sixteenth seed takes no sorting, and near seeds lie in a row, so they seldom compete.
impl Shortlist for SeedScan<'_> {
    fn best(&self, list: usize) -> [u32; LANES] {
        self.cpu.least_signs(self.tables, self.sketches.0.get(list).map_or(&[], |blocks| blocks))
    }
}
