//! The visited bitmap.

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
    words: Vec<u64>,
    /// The members in order of arrival, and then spare room.
    trail: Vec<u32>,
    count: usize,
    bound: usize,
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
        self.bound = bound.min(u32::MAX as usize);
        self.words.resize(self.bound.div_ceil(64).max(self.words.len()), 0);
        (self.count, self.stray) = (0, None);
    }

    /// Adds `ids`, and returns those that are new. An id past the bound is left out, and [`stray`](Self::stray) tells.
    #[inline(always)]
    pub fn insert_all(&mut self, ids: &[u32]) -> &[u32] {
        let start = self.count;
        if self.trail.len() < start + ids.len() {
            self.trail.resize(2 * (start + ids.len()), 0);
        }
        let (room, words, bound) = (&mut self.trail[start..], self.words.as_mut_slice(), self.bound);
        let mut new = 0;
        // Whether an id is new is a coin toss, so no branch depends on it.
        for &id in ids {
            let Some(word) = words.get_mut(id as usize / 64).filter(|_| (id as usize) < bound) else {
                self.stray = Some(id);
                continue;
            };
            let bit = 1 << (id % 64);
            room[new] = id;
            new += usize::from(*word & bit == 0);
            *word |= bit;
        }
        self.count += new;
        &room[..new]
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
