//! The visited bitmap.

/// Ids that one unrolled loop inserts.
const CHUNK: usize = 16;

/// A set of ids below a bound. Emptying it costs only as much as was put in.
///
/// ```
/// let mut visited = alpha_cng::search::Visited::new();
/// visited.reset(1_000_000);
/// assert_eq!(visited.insert_all(&[7, 9]), [7, 9]);
/// assert_eq!(visited.insert_all(&[9, 8]), [8]);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Visited {
    /// A power of two of them.
    words: Vec<u64>,
    /// The members in order of arrival, and then spare room.
    trail: Vec<u32>,
    count: usize,
    bound: u32,
    stray: Option<u32>,
}

impl Visited {
    /// A set with a bound of 0.
    pub fn new() -> Self {
        Self::default()
    }

    /// Empties the set, and lets it hold ids below `bound`.
    pub fn reset(&mut self, bound: usize) {
        if self.count > self.words.len() / 4 {
            self.words.fill(0);
        } else {
            self.trail[..self.count].iter().for_each(|&id| self.words[id as usize / 64] = 0);
        }
        self.bound = bound.min(u32::MAX as usize) as u32;
        self.words.resize((self.bound.div_ceil(64) as usize).next_power_of_two().max(self.words.len()), 0);
        (self.count, self.stray) = (0, None);
    }

    /// Adds `ids`, and returns those that are new. An id past the bound is left out, and [`stray`](Self::stray) tells.
    #[inline(always)]
    pub fn insert_all(&mut self, ids: &[u32]) -> &[u32] {
        let start = self.count;
        if self.trail.len() < start + ids.len() + CHUNK {
            self.trail.resize(2 * (start + ids.len() + CHUNK), 0);
        }
        let (whole, rest) = ids.as_chunks::<CHUNK>();
        for ids in whole {
            match ids.iter().fold(true, |inside, &id| inside & (id < self.bound)) {
                true => self.insert_chunk(ids),
                false => self.insert_singly(ids),
            }
        }
        if !rest.is_empty() {
            self.insert_singly(rest);
        }
        &self.trail[start..self.count]
    }

    #[inline(always)]
    fn insert_chunk(&mut self, ids: &[u32]) {
        // The mask changes no index. It lets the compiler drop the bounds checks.
        let (room, mask) = (&mut self.trail[self.count..][..CHUNK], self.words.len() - 1);
        let (words, mut new) = (&mut self.words[..=mask], 0);
        // Whether an id is new is a coin toss, so no branch depends on it.
        for &id in ids {
            let (word, bit) = (&mut words[(id as usize / 64) & mask], 1 << (id % 64));
            room[new] = id;
            new += usize::from(*word & bit == 0);
            *word |= bit;
        }
        self.count += new;
    }

    fn insert_singly(&mut self, ids: &[u32]) {
        for &id in ids {
            if id < self.bound { self.insert_chunk(&[id]) } else { self.stray = Some(id) }
        }
    }

    /// The members, in order of arrival.
    #[inline]
    pub fn members(&self) -> &[u32] {
        &self.trail[..self.count]
    }

    /// An id past the bound that was offered since the last reset.
    pub fn stray(&self) -> Option<u32> {
        self.stray
    }
}
