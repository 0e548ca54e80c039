//! Sketches of the seeds, as edges from the centre, so that one pass over them shortlists the nearest.

use super::graph::{SeedPlace, Seeds};
use super::kernel::{Cpu, LANES, Portable, SignTables};
use super::search::Shortlist;
use super::sketch::{End, Ends, free, sketch_edge, slot};
use super::space::{Buffer, Dense};
use super::steps::sign_block_bytes;
use super::transform::Transform;

/// Up to this many seeds, one pass is quicker than two levels.
pub(crate) const MOST_IN_ONE_PASS: usize = 4096;

/// The blocks of each list of seeds. They follow from the rest of an index, and are not saved.
#[derive(Clone, Debug, Default)]
pub(crate) struct SeedSketches(Vec<Buffer<u8>>);

impl SeedSketches {
    pub(super) fn new(transform: &Transform, space: &Dense, seeds: &Seeds) -> Self {
        let mut sketches = Self::default();
        for (list, points) in seeds.lists.iter().enumerate() {
            // A block at a time stays on this thread, so that opening a file starts no pool.
            for (position, block) in (0..).step_by(LANES).zip(points.chunks(LANES)) {
                sketches.set(transform, space, seeds, SeedPlace { list, position }, block.len());
            }
        }
        sketches
    }

    /// Fits one list's blocks to its length, and sketches the `count` seeds from `first` on, if it has them.
    pub(super) fn set(&mut self, transform: &Transform, space: &Dense, seeds: &Seeds, first: SeedPlace, count: usize) {
        self.0.resize(seeds.lists.len(), Buffer::default());
        let (list, blocks) = (&seeds.lists[first.list], &mut self.0[first.list]);
        let (block_bytes, slots) = (sign_block_bytes(transform.padded_width()), list.len().next_multiple_of(LANES));
        blocks.resize(slots / LANES * block_bytes);
        (list.len()..slots).for_each(|at| free(slot(blocks, block_bytes, at)));
        let points = list.get(first.position..first.position + count).unwrap_or_default();
        let (ends, zeros) = (Ends::new(transform, space, points), vec![0.0; transform.padded_width()]);
        let centre = End { values: &zeros, dropped_term: 0.0 };
        for at in 0..points.len() {
            let slot = slot(blocks, block_bytes, first.position + at);
            sketch_edge(Portable, space.metric, centre, ends.get(at), slot);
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
