//! What a graph is built on: a space as it is, or the byte codes of dense vectors with their clusters.

use super::Clusters;
use super::subset::Subset;
use crate::codes::QuantizedSpace;
use crate::space::{Dense, Space};

#[derive(Clone, Copy)]
pub(crate) enum BuildSpace<'a> {
    Exact(&'a dyn Space),
    Quantized(&'a QuantizedSpace<'a>, &'a Clusters),
}

impl<'a> BuildSpace<'a> {
    pub fn space(self) -> &'a dyn Space {
        match self {
            Self::Exact(space) => space,
            Self::Quantized(quantized, _) => quantized,
        }
    }

    /// Runs `work` on some of the points, numbered by their position in `members`.
    pub(super) fn on_subset<T>(self, members: &[u32], seed: u64, work: impl FnOnce(BuildSpace) -> T) -> T {
        match (self, self.space().dense()) {
            (Self::Quantized(quantized, _), Some(exact)) => {
                let exact: Dense = exact.select(members);
                let quantized = QuantizedSpace::from_parts(&exact, quantized.codes.select(members));
                work(BuildSpace::Quantized(&quantized, &Clusters::new(&quantized.codes, seed)))
            }
            _ => work(BuildSpace::Exact(&Subset { space: self.space(), members })),
        }
    }
}
