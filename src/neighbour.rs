//! A point with its distance, and their order.

/// A point, and its distance from a query or from another point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Neighbour {
    /// The point.
    pub id: u32,
    /// Its distance.
    pub distance: f32,
}

impl Neighbour {
    #[inline(always)]
    pub(crate) fn key(&self) -> SortKey {
        SortKey::new(self.distance, self.id)
    }
}

/// A score and an id in one integer, which sorts nearest first and breaks ties by id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SortKey(pub u64);

impl SortKey {
    #[inline(always)]
    pub fn new(score: f32, id: u32) -> Self {
        // Adding zero turns −0 into +0, so that the two tie.
        let bits = (score + 0.0).to_bits();
        let ordered = bits ^ ((bits as i32 >> 31) as u32 | 1 << 31);
        Self(u64::from(ordered) << 32 | u64::from(id))
    }

    #[inline(always)]
    pub fn id(self) -> u32 {
        self.0 as u32
    }

    #[inline(always)]
    pub fn score(self) -> f32 {
        let ordered = (self.0 >> 32) as u32;
        f32::from_bits(ordered ^ ((!ordered as i32 >> 31) as u32 | 1 << 31))
    }

    #[inline(always)]
    pub fn neighbour(self) -> Neighbour {
        Neighbour { id: self.id(), distance: self.score() }
    }
}
