//! The visited bitmap.
//!
//! One bit for each point stays in the cache where hnswlib's 16-bit tags would not. Clearing all the bits would cost more than
//! a search does, so a *trail* lists the points that were set, and only their words are cleared. Its newest
//! entries are also the points to score next.

use super::kernel::{Cpu, LANES, Simd, cold_path, with_simd};
use super::steps::{set_bits, set_chosen_bits};

/// Spare room that the trail keeps behind its members, so that they can be read and written in whole blocks.
pub(super) const BLOCK: usize = 4 * LANES;

/// Clearing the word of one member costs about as much as filling this many.
const WORDS_PER_MEMBER: usize = 8;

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
    words: Vec<u32>,
    /// The members in order of arrival, and then spare room.
    trail: Vec<u32>,
    count: usize,
    bound: u32,
    stray: Option<u32>,
    pub(super) cpu: Cpu,
}

impl Visited {
    /// A set with a bound of 0.
    pub fn new() -> Self {
        Self::default()
    }

    /// Empties the set, and lets it hold ids below `bound`.
    pub fn reset(&mut self, bound: usize) {
        if self.count >= self.words.len() / WORDS_PER_MEMBER {
            self.words.fill(0);
        } else {
            self.trail[..self.count].iter().for_each(|&id| self.words[id as usize / 32] = 0);
        }
        self.bound = bound.min(u32::MAX as usize) as u32;
        self.words.resize((self.bound.div_ceil(32) as usize).next_power_of_two().max(self.words.len()), 0);
        (self.count, self.stray) = (0, None);
    }

    /// Adds `ids`, and returns those that are new. An id past the bound is left out, and [`stray`](Self::stray) tells.
    pub fn insert_all(&mut self, ids: &[u32]) -> &[u32] {
        let start = self.count;
        with_simd!(self.cpu, Floats, |v| self.insert(v, ids),);
        &self.trail[start..self.count]
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, v: impl Simd, ids: &[u32]) {
        self.make_room(ids.len());
        let (whole, rest) = ids.as_chunks::<LANES>();
        for ids in whole {
            if ids.iter().fold(true, |inside, &id| inside & (id < self.bound)) {
                let room = self.trail[self.count..].first_chunk_mut().expect("the trail has spare room");
                self.count += set_bits(v, &mut self.words, ids, room);
            } else {
                self.insert_singly(ids);
            }
        }
        if !rest.is_empty() {
            self.insert_singly(rest);
        }
    }

    /// Adds those of up to 64 `ids` whose bit is set in `chosen`. The last id stands in for any past the bound.
    #[inline(always)]
    pub(super) fn insert_chosen(&mut self, ids: &[u32], chosen: u64) {
        self.make_room(BLOCK);
        let room = self.trail[self.count..].first_chunk_mut().expect("the trail has spare room");
        self.count += set_chosen_bits(&mut self.words, self.bound.saturating_sub(1), ids, chosen, room);
    }

    #[inline(always)]
    fn make_room(&mut self, more: usize) {
        if self.trail.len() < self.count + more + BLOCK {
            cold_path();
            self.trail.resize(2 * (self.count + more + BLOCK), 0);
        }
    }

    fn insert_singly(&mut self, ids: &[u32]) {
        // In locals, so that no write makes the next id read them again.
        let (words, trail, bound, mut count) = (&mut self.words[..], &mut self.trail[..], self.bound, self.count);
        for &id in ids {
            if id >= bound {
                self.stray = Some(id);
                continue;
            }
            let (word, bit) = (&mut words[id as usize / 32], 1 << (id % 32));
            trail[count] = id;
            count += usize::from(*word & bit == 0);
            *word |= bit;
        }
        self.count = count;
    }

    /// The members from `start` on, and then anything.
    #[inline(always)]
    pub(super) fn block(&self, start: usize) -> &[u32; BLOCK] {
        self.trail[start..].first_chunk().expect("the trail has spare room")
    }

    pub(super) fn bound(&self) -> usize {
        self.bound as usize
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
