//! Distance reuse: each ᾱ is computed when a pass first needs it, and never again.
//!
//! α only rises, so a pair that one pass spares is spared by all later ones. Of most pairs it is therefore enough to
//! know that they were measured, which takes a bit.

/// Candidates in one word of a set.
pub(super) const WORD: usize = u64::BITS as usize;

/// What is known of a candidate v that some pass has kept.
#[derive(Clone, Debug, Default)]
pub(super) struct Row {
    /// A bit for each candidate u whose ᾱ(u,v) has been computed.
    pub measured: Vec<u64>,
    /// Those that v dropped then, each with its ᾱ.
    pub dropped: Vec<(u32, f32)>,
}

/// The rows of one point's candidates. It keeps their memory for the next point.
#[derive(Clone, Debug, Default)]
pub(super) struct RatioCache {
    /// For each candidate, the place of its row.
    places: Vec<Option<usize>>,
    rows: Vec<Row>,
    used: usize,
}

impl RatioCache {
    pub fn reset(&mut self, candidates: usize) {
        self.places.clear();
        self.places.resize(candidates, None);
        self.used = 0;
    }

    #[inline]
    pub fn row(&mut self, v: usize) -> &mut Row {
        let words = self.places.len().div_ceil(WORD);
        let place = *self.places[v].get_or_insert_with(|| {
            if self.used == self.rows.len() {
                self.rows.push(Row::default());
            }
            let Row { measured, dropped } = &mut self.rows[self.used];
            measured.clear();
            measured.resize(words, 0);
            dropped.clear();
            self.used += 1;
            self.used - 1
        });
        &mut self.rows[place]
    }
}
