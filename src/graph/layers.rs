//! Graphs over some of the points, which a search passes through first: HNSW's layers, those of index files of
//! formats 1 and 2, and one that stands in for groups of near copies.

use super::Adjacency;
use super::kernel::prefetch;

#[derive(Clone, Debug)]
pub(crate) struct Layers {
    /// Where a descent starts. The first is the root, from which the graph below reaches every point.
    pub entries: Vec<u32>,
    /// Lowest first. Most graphs have none.
    pub layers: Vec<Layer>,
    /// The widest beam that a search uses in them.
    pub widest_beam: usize,
}

impl Layers {
    pub fn only_root(root: Option<u32>) -> Self {
        Self { entries: root.into_iter().collect(), layers: Vec::new(), widest_beam: 1 }
    }

    pub fn contains(&self, id: u32) -> bool {
        self.entries.contains(&id) || self.layers.iter().any(|layer| layer.start(id).is_some())
    }

    pub fn memory_bytes(&self) -> usize {
        self.layers.iter().map(|layer| size_of_val(&*layer.blocks) + size_of_val(&*layer.cells)).sum()
    }
}

/// Each member has a row of slots, in the order of the ids. A free slot holds the member's own id.
#[derive(Clone, Debug)]
pub(crate) struct Layer {
    blocks: Vec<Block>,
    pub cells: Vec<u32>,
    /// At least 1.
    pub width: usize,
    /// Whether it has one member for each group of near copies, and so is searched with the whole beam.
    pub is_wide: bool,
}

/// Which of 32 ids in a row are members, and how many members come before them.
#[derive(Clone, Copy, Debug)]
struct Block {
    members: u32,
    before: u32,
}

impl Layer {
    /// `members` are ascending, and each has `width` of the `cells`.
    pub fn new(members: &[u32], cells: Vec<u32>, width: usize, is_wide: bool) -> Self {
        let mut blocks = Vec::new();
        for (before, &id) in (0..).zip(members) {
            blocks.resize(id as usize / 32 + 1, Block { members: 0, before });
            blocks[id as usize / 32].members |= 1 << (id % 32);
        }
        Self { blocks, cells, width, is_wide }
    }

    fn start(&self, id: u32) -> Option<usize> {
        let (block, bit) = (self.blocks.get(id as usize / 32)?, 1 << (id % 32));
        let row = block.before + (block.members & (bit - 1)).count_ones();
        (block.members & bit != 0).then_some(row as usize * self.width)
    }

    /// Ascending.
    #[cfg(feature = "persist")]
    pub fn members(&self) -> impl Iterator<Item = u32> {
        (0..self.len()).map(|id| id as u32).filter(|&id| self.start(id).is_some())
    }
}

/// The lists include their free slots, and a point that is no member has an empty one.
impl Adjacency for Layer {
    fn len(&self) -> usize {
        32 * self.blocks.len()
    }

    fn neighbours(&self, id: u32) -> &[u32] {
        self.start(id).map_or(&[], |start| &self.cells[start..][..self.width])
    }

    fn prefetch(&self, id: u32) {
        let row = self.neighbours(id).as_ptr_range();
        prefetch(row.start);
        prefetch(row.end.wrapping_sub(1));
    }
}
