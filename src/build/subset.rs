//! Some of a space's points, as a space.

use super::space::Space;

/// Some of a space's points, numbered by their position in `members`.
pub(super) struct Subset<'a> {
    pub space: &'a dyn Space,
    pub members: &'a [u32],
}

impl Subset<'_> {
    fn outer(&self, ids: &[u32]) -> Vec<u32> {
        ids.iter().map(|&id| self.members[id as usize]).collect()
    }
}

impl Space for Subset<'_> {
    fn len(&self) -> usize {
        self.members.len()
    }

    fn distance(&self, a: u32, b: u32) -> f32 {
        self.space.distance(self.members[a as usize], self.members[b as usize])
    }

    fn distances(&self, from: u32, to: &[u32], out: &mut [f32]) {
        self.space.distances(self.members[from as usize], &self.outer(to), out);
    }

    fn prefetch(&self, ids: &[u32]) {
        self.space.prefetch(&self.outer(ids));
    }
}
