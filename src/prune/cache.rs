//! Distance reuse: a candidate's row of ᾱ is computed when it is first kept, and never again.

/// Rows of ᾱ(u,v) for one point. The row of v covers the candidates u behind it.
#[derive(Clone, Debug, Default)]
pub(super) struct RatioCache {
    /// Where each candidate's row starts.
    starts: Vec<Option<usize>>,
    ratios: Vec<f32>,
    used: usize,
}

impl RatioCache {
    pub fn reset(&mut self, candidates: usize) {
        self.starts.clear();
        self.starts.resize(candidates, None);
        self.used = 0;
    }

    #[inline(always)]
    pub fn row(&mut self, v: usize, fill: impl FnOnce(&mut [f32])) -> &[f32] {
        let len = self.starts.len() - v - 1;
        let start = self.starts[v].unwrap_or(self.used);
        if self.starts[v].replace(start).is_none() {
            self.used += len;
            self.ratios.resize(self.used.max(self.ratios.len()), 0.0);
            fill(&mut self.ratios[start..self.used]);
        }
        &self.ratios[start..start + len]
    }
}
