//! A graph over a few of the points.

use crate::kernel::prefetch;

/// A layer holds about one in this many points of the level below. Denser layers cost more hops than they save.
pub(crate) const LAYER_RATIO: usize = 32;

/// Each member has a row of slots, in the order of the ids. A free slot holds the member's own id.
#[derive(Clone, Debug)]
pub(crate) struct Layer {
    blocks: Vec<Block>,
    pub cells: Vec<u32>,
    /// At least 1.
    pub width: usize,
    /// Whether it stands in for groups of near copies, and so is searched with the whole beam.
    pub is_wide: bool,
}

/// Which of 32 ids in a row are members, and how many members come before them.
#[derive(Clone, Copy, Debug)]
struct Block {
    members: u32,
    before: u32,
}

impl Layer {
    pub fn new(width: usize, is_wide: bool) -> Self {
        Self { blocks: Vec::new(), cells: Vec::new(), width, is_wide }
    }

    /// Makes `id` a member if it is none, and gives it as many of `neighbours` as fit. Ascending ids are quickest.
    pub fn set(&mut self, id: u32, neighbours: impl IntoIterator<Item = u32>) {
        let start = self.start(id).unwrap_or_else(|| self.add_member(id));
        let padded = neighbours.into_iter().chain(std::iter::repeat(id));
        self.cells[start..][..self.width].iter_mut().zip(padded).for_each(|(cell, id)| *cell = id);
    }

    fn add_member(&mut self, id: u32) -> usize {
        let (block, before) = (id as usize / 32, (self.cells.len() / self.width) as u32);
        self.blocks.resize(self.blocks.len().max(block + 1), Block { members: 0, before });
        self.blocks[block].members |= 1 << (id % 32);
        self.blocks[block + 1..].iter_mut().for_each(|later| later.before += 1);
        let start = self.start(id).expect("it is a member now");
        self.cells.splice(start..start, std::iter::repeat_n(id, self.width));
        start
    }

    pub fn contains(&self, id: u32) -> bool {
        self.start(id).is_some()
    }

    #[inline(always)]
    fn start(&self, id: u32) -> Option<usize> {
        let (block, bit) = (self.blocks.get(id as usize / 32)?, 1 << (id % 32));
        let row = block.before + (block.members & (bit - 1)).count_ones();
        (block.members & bit != 0).then_some(row as usize * self.width)
    }

    /// The neighbours, and then the free slots. Empty for a point that is no member.
    #[inline(always)]
    pub fn padded(&self, id: u32) -> &[u32] {
        self.start(id).map_or(&[], |start| &self.cells[start..][..self.width])
    }

    #[inline(always)]
    pub fn prefetch(&self, id: u32) {
        let row = self.padded(id).as_ptr_range();
        prefetch(row.start);
        prefetch(row.end.wrapping_sub(1));
    }

    /// Ascending.
    #[cfg(feature = "persist")]
    pub fn members(&self) -> impl Iterator<Item = u32> {
        (0..32 * self.blocks.len()).map(|id| id as u32).filter(|&id| self.contains(id))
    }

    pub fn memory_bytes(&self) -> usize {
        self.blocks.capacity() * size_of::<Block>() + self.cells.capacity() * size_of::<u32>()
    }
}
