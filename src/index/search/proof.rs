//! Whether an answer's first result is provably the nearest of the user's own vectors, whatever was rounded.

use super::{Scratch, Searcher};
use crate::build::GraphKind;
use crate::kernel::{scalar, with_element};
use crate::space::{ExactQuery, Metric, SortKey};

impl Searcher<'_> {
    /// A scan has seen every rival. So has a walk on an exact α-CG that ends within τ, since there every point but the
    /// nearest has an edge to the nearest or to a much closer point.
    pub(super) fn is_proven(
        &self,
        Scratch { exact, walk, rivals, .. }: &mut Scratch,
        first_id: u32,
        scanned: bool,
    ) -> bool {
        // Even a compact index of bytes may have rounded a vector to them.
        if self.settings.compact || !(scanned || (self.settings.params.kind == GraphKind::Cg && self.is_unrestricted()))
        {
            return false;
        }
        let Some(first) = self.ids.vertex(first_id) else { return false };
        let score = self.precise_score(exact, first);
        let doubt = 2.0 * self.error_bound(exact)(score as f32);
        if !scanned {
            if !self.is_within_tau(score as f32 + doubt) {
                return false;
            }
            rivals.clear();
            walk.collect_within(score as f32 + doubt, rivals);
        }
        let mut close = rivals.iter().filter(|rival| rival.id() != first && rival.score() <= score as f32 + doubt);
        close.all(|rival| self.precise_score(exact, rival.id()) >= score)
    }

    /// Adds those of `scored` that rounding may have put behind the best so far, and keeps the best first.
    pub(super) fn note_rivals(scored: &[SortKey], doubt: impl Fn(f32) -> f32, rivals: &mut Vec<SortKey>) {
        let Some(&best) = scored.iter().chain(rivals.first()).min() else { return };
        let bound = best.score() + doubt(best.score());
        if rivals.first() != Some(&best) {
            rivals.retain(|rival| rival.score() <= bound);
            rivals.insert(0, best);
        }
        rivals.extend(scored.iter().filter(|&&key| key != best && key.score() <= bound));
    }

    /// The most by which a kernel's score of a given size may be off, as the kernels' documentation states it.
    pub(super) fn error_bound(&self, query: &ExactQuery) -> impl Fn(f32) -> f32 + use<> {
        let space = self.navigator.space;
        let unit = (space.vectors.dimension() + 4) as f32 * f32::EPSILON;
        let (relative, absolute) = match space.metric {
            Metric::Cosine => (0.0, 2.0 * unit),
            Metric::InnerProduct => (0.0, unit * query.squared_length.sqrt() * space.longest_length()),
            // Squares too small for `f32` vanish.
            _ => (unit, space.vectors.dimension() as f32 * f32::MIN_POSITIVE),
        };
        move |score: f32| relative * score.abs() + absolute
    }

    fn is_within_tau(&self, score: f32) -> bool {
        let true_distance = match self.metric() {
            Metric::InnerProduct => return false,
            Metric::Cosine => (2.0 * score).sqrt(),
            Metric::Euclidean => score.sqrt(),
            // Whole numbers have no error to allow for.
            _ => score.floor(),
        };
        true_distance <= self.settings.params.rule.first.tau()
    }

    fn precise_score(&self, query: &ExactQuery, vertex: u32) -> f64 {
        let (vectors, measure) = (&self.navigator.space.vectors, self.metric().measure());
        let (query, element) = query.bytes(self.navigator.space);
        with_element!(element, Q => with_element!(vectors.element_type(), R => {
            scalar::in_f64::<Q, R>(measure, bytemuck::cast_slice(query), vectors.row(vertex as usize))
        }))
    }
}
