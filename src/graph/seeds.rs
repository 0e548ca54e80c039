//! The points that a search may start from.

/// A search scans the first list. If there are more, it goes on to those of the nearest few.
#[derive(Clone, Debug, Default)]
pub(crate) struct Seeds {
    /// None, or one, or else list `1 + i` has the seeds that are nearest to seed `i` of the first.
    pub lists: Vec<Vec<u32>>,
}

/// Where a seed is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SeedPlace {
    pub list: usize,
    pub position: usize,
}

impl Seeds {
    pub fn len(&self) -> usize {
        self.lists.iter().map(Vec::len).sum()
    }

    /// The seeds that have lists of their own.
    pub fn leaders(&self) -> &[u32] {
        if self.lists.len() > 1 { &self.lists[0] } else { &[] }
    }

    /// The list that `leader` has, if it has one.
    pub fn list_of(&self, leader: u32) -> Option<usize> {
        self.leaders().iter().position(|&seed| seed == leader).map(|position| 1 + position)
    }

    pub fn find(&self, point: u32) -> Option<SeedPlace> {
        let (list, seeds) = self.lists.iter().enumerate().find(|(_, seeds)| seeds.contains(&point))?;
        seeds.iter().position(|&seed| seed == point).map(|position| SeedPlace { list, position })
    }

    /// Adds a seed to a list. The first is made if need be, and any other must exist.
    pub fn push(&mut self, list: usize, point: u32) -> SeedPlace {
        if self.lists.is_empty() || (list == 0 && self.lists.len() > 1) {
            self.lists.push(Vec::new());
        }
        self.lists[list].push(point);
        SeedPlace { list, position: self.lists[list].len() - 1 }
    }

    /// Makes one list of them all.
    pub fn flatten(&mut self) {
        if self.lists.len() > 1 {
            let mut all = self.lists.concat();
            all.sort_unstable();
            self.lists = vec![all];
        }
    }
}
