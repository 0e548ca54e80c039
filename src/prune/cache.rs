//! Distance reuse: each ᾱ is computed when a pass first needs it, and never again.

/// Marks a cell that is not computed yet.
pub(super) const UNKNOWN: f32 = -1.0;

/// A ratio is negative for a candidate within τ, and NaN for 0/0. Neither drops anything, and nor does 0, which
/// unlike them is never taken for `UNKNOWN` and passes `ratio <= alpha`.
#[inline(always)]
pub(super) fn cacheable(ratio: f32) -> f32 {
    ratio.max(0.0)
}

/// Rows of ᾱ(u,v) for one point. Only a candidate v that some pass has kept has a row.
#[derive(Clone, Debug, Default)]
pub(super) struct RatioCache {
    /// Where each candidate's row starts.
    starts: Vec<Option<usize>>,
    ratios: Vec<f32>,
}

impl RatioCache {
    pub fn reset(&mut self, candidates: usize) {
        self.starts.clear();
        self.starts.resize(candidates, None);
        self.ratios.clear();
    }

    pub fn has_row(&self, v: usize) -> bool {
        self.starts[v].is_some()
    }

    /// A cell for every candidate u.
    pub fn row(&mut self, v: usize) -> &mut [f32] {
        let len = self.starts.len();
        let start = *self.starts[v].get_or_insert_with(|| {
            self.ratios.resize(self.ratios.len() + len, UNKNOWN);
            self.ratios.len() - len
        });
        &mut self.ratios[start..start + len]
    }
}
