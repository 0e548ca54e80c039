//! The beam: the nearest points seen so far, sorted, each marked once it is expanded.

use crate::space::Key;

/// A key's id is shifted up by one, to make room for this mark.
const EXPANDED: u64 = 1;

#[derive(Debug, Default)]
pub(super) struct Queue {
    keys: Vec<Key>,
    capacity: usize,
    /// Everything before this position is expanded.
    cursor: usize,
}

impl Queue {
    pub fn reset(&mut self, capacity: usize) {
        self.keys.clear();
        (self.capacity, self.cursor) = (capacity, 0);
    }

    /// No score above this can enter.
    #[inline(always)]
    pub fn bound(&self) -> f32 {
        self.keys.get(self.capacity - 1).map_or(f32::INFINITY, |last| last.score())
    }

    #[inline(always)]
    pub fn offer(&mut self, score: f32, id: u32) {
        let key = Key::new(score, id << 1);
        let at = self.keys.partition_point(|&other| other < key);
        if at < self.capacity {
            self.keys.truncate(self.capacity - 1);
            self.keys.insert(at, key);
            self.cursor = self.cursor.min(at);
        }
    }

    /// The nearest point among the first `width` that is not yet expanded.
    #[inline(always)]
    pub fn peek(&mut self, width: usize) -> Option<u32> {
        while self.keys.get(self.cursor)?.0 & EXPANDED != 0 {
            self.cursor += 1;
        }
        (self.cursor < width).then(|| self.keys[self.cursor].id() >> 1)
    }

    /// Like `peek`, and marks the point.
    #[inline(always)]
    pub fn expand(&mut self, width: usize) -> Option<u32> {
        self.peek(width).inspect(|_| self.keys[self.cursor].0 |= EXPANDED)
    }

    /// Lets every point be expanded again.
    pub fn reopen(&mut self) {
        self.keys.iter_mut().for_each(|key| key.0 &= !EXPANDED);
        self.cursor = 0;
    }

    /// Nearest first.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Key> + Clone + '_ {
        self.keys.iter().map(|key| Key(key.0 >> 32 << 32 | u64::from(key.id() >> 1)))
    }
}
