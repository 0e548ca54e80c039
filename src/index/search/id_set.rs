//! A set of ids that a search tests quickly and scans quickly.

/// A bitmap is kept while it has at most this many words for each id. A sparser set is scanned, and seldom tested.
const MOST_WORDS_PER_ID: usize = 8;

/// The ids that a search may return. Collect it from any ids; those that the index lacks are ignored.
#[derive(Clone, Debug, Default)]
pub struct IdSet {
    /// Ascending.
    ids: Vec<u32>,
    /// A bit for each id from `least` on, or nothing.
    bits: Vec<u64>,
    least: u32,
}

impl IdSet {
    pub(super) fn ids(&self) -> &[u32] {
        &self.ids
    }

    #[inline]
    pub(super) fn contains(&self, id: u32) -> bool {
        if self.bits.is_empty() {
            return self.ids.binary_search(&id).is_ok();
        }
        let is_set = |bit: u32| self.bits.get(bit as usize / 64).is_some_and(|word| word >> (bit % 64) & 1 == 1);
        id.checked_sub(self.least).is_some_and(is_set)
    }
}

impl FromIterator<u32> for IdSet {
    fn from_iter<I: IntoIterator<Item = u32>>(ids: I) -> Self {
        let mut ids = Vec::from_iter(ids);
        ids.sort_unstable();
        ids.dedup();
        let (Some(&least), Some(&most)) = (ids.first(), ids.last()) else { return Self::default() };
        let (words, mut bits) = ((most - least) as usize / 64 + 1, Vec::new());
        if words / MOST_WORDS_PER_ID <= ids.len() {
            bits.resize(words, 0);
            ids.iter().map(|id| id - least).for_each(|bit| bits[bit as usize / 64] |= 1 << (bit % 64));
        }
        Self { ids, bits, least }
    }
}
