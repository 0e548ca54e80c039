//! A set of ids that a search tests quickly and scans quickly.

use arc_swap::ArcSwapOption;
use std::sync::Arc;

/// A bitmap is kept while it has at most this many words for each id. A sparser set is scanned, and seldom tested.
const MOST_WORDS_PER_ID: usize = 8;

/// The ids that a search may return. Those that the index lacks are ignored.
///
/// Keep a set for as long as it serves: it remembers where its vectors lie, until the index changes.
///
/// ```
/// use alpha_cng::index::IdSet;
///
/// let (recent, mut liked) = (IdSet::from_iter(90..100), IdSet::from_mask([false, true, true]));
/// liked.extend([95, 99]);
/// assert!(recent.intersection(&liked).iter().eq([95, 99]));
/// assert_eq!((recent.union(&liked).len(), liked.difference(&recent).len()), (12, 2));
/// assert!(liked.contains(2));
/// ```
#[derive(Debug, Default)]
pub struct IdSet {
    /// Ascending.
    ids: Vec<u32>,
    /// A bit for each id from the least on, or nothing. A compressed bitmap would take several steps for each test.
    bits: Vec<u64>,
    listing: ArcSwapOption<Listing>,
}

/// Where the vectors of a set lie in one index.
#[derive(Debug)]
pub(crate) struct Listing {
    /// The state of the index that it is for.
    pub stamp: u64,
    /// Cell by cell.
    pub vertices: Vec<u32>,
    /// Where each cell starts, and then the end.
    pub starts: Vec<u32>,
    /// The centres of the cells that have any.
    pub centres: Vec<u32>,
}

impl IdSet {
    /// An empty set.
    pub fn new() -> Self {
        Self::default()
    }

    /// The positions at which `mask` is true.
    pub fn from_mask(mask: impl IntoIterator<Item = bool>) -> Self {
        Self::from_sorted((0..=u32::MAX).zip(mask).filter_map(|(id, is_in)| is_in.then_some(id)).collect())
    }

    /// The number of ids.
    pub fn len(&self) -> usize {
        self.ids.len()
    }

    /// Whether there are no ids.
    pub fn is_empty(&self) -> bool {
        self.ids.is_empty()
    }

    /// The ids, ascending.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = u32> + '_ {
        self.ids.iter().copied()
    }

    /// Whether the set has this id.
    #[inline]
    pub fn contains(&self, id: u32) -> bool {
        if self.bits.is_empty() {
            return self.ids.binary_search(&id).is_ok();
        }
        let is_set = |bit: u32| self.bits.get(bit as usize / 64).is_some_and(|word| word >> (bit % 64) & 1 == 1);
        id.checked_sub(self.ids[0]).is_some_and(is_set)
    }

    /// Adds an id, and says if it is new. That is quick for one above all the others; for many, `extend` is quicker.
    pub fn insert(&mut self, id: u32) -> bool {
        let Err(at) = self.ids.binary_search(&id) else { return false };
        self.ids.insert(at, id);
        self.listing = ArcSwapOption::empty();
        if at > 0 && !self.bits.is_empty() && self.is_dense() {
            self.mark(id);
        } else {
            self.make_bits();
        }
        true
    }

    /// The ids that are in either set.
    pub fn union(&self, other: &Self) -> Self {
        self.iter().chain(other.iter()).collect()
    }

    /// The ids that are in both sets.
    pub fn intersection(&self, other: &Self) -> Self {
        let (smaller, larger) = if self.len() <= other.len() { (self, other) } else { (other, self) };
        Self::from_sorted(smaller.iter().filter(|&id| larger.contains(id)).collect())
    }

    /// The ids that are in this set, and not in the other.
    pub fn difference(&self, other: &Self) -> Self {
        Self::from_sorted(self.iter().filter(|&id| !other.contains(id)).collect())
    }

    pub(crate) fn listing(&self, stamp: u64, make: impl FnOnce() -> Listing) -> Arc<Listing> {
        self.listing.load_full().filter(|listing| listing.stamp == stamp).unwrap_or_else(|| {
            let listing = Arc::new(make());
            self.listing.store(Some(listing.clone()));
            listing
        })
    }

    fn from_sorted(ids: Vec<u32>) -> Self {
        let mut set = Self { ids, ..Self::default() };
        set.make_bits();
        set
    }

    fn is_dense(&self) -> bool {
        let span = self.ids.first().zip(self.ids.last()).map(|(least, most)| (most - least) as usize);
        span.is_some_and(|span| span / 64 / MOST_WORDS_PER_ID <= self.len())
    }

    fn make_bits(&mut self) {
        self.bits.clear();
        if self.is_dense() {
            (0..self.len()).rev().for_each(|at| self.mark(self.ids[at]));
        }
    }

    fn mark(&mut self, id: u32) {
        let bit = (id - self.ids[0]) as usize;
        self.bits.resize(self.bits.len().max(bit / 64 + 1), 0);
        self.bits[bit / 64] |= 1 << (bit % 64);
    }
}

impl Clone for IdSet {
    fn clone(&self) -> Self {
        Self { ids: self.ids.clone(), bits: self.bits.clone(), listing: self.listing.load_full().into() }
    }
}

impl PartialEq for IdSet {
    fn eq(&self, other: &Self) -> bool {
        self.ids == other.ids
    }
}

impl Eq for IdSet {}

impl FromIterator<u32> for IdSet {
    fn from_iter<I: IntoIterator<Item = u32>>(ids: I) -> Self {
        let mut ids = Vec::from_iter(ids);
        // The stable sort merges runs that are sorted already, as those of a union are.
        ids.sort();
        ids.dedup();
        Self::from_sorted(ids)
    }
}

impl Extend<u32> for IdSet {
    fn extend<I: IntoIterator<Item = u32>>(&mut self, ids: I) {
        *self = self.iter().chain(ids).collect();
    }
}
