//! What a graph is built on: a space as it is, or a sketch of dense vectors with its clusters.

use super::Clusters;
use super::views::Subset;
use crate::space::codes::Sketch;
use crate::space::{Dense, Space};

#[derive(Clone, Copy)]
pub(crate) enum Ground<'a> {
    Plain(&'a dyn Space),
    Sketched(&'a Sketch<'a>, &'a Clusters),
}

impl<'a> Ground<'a> {
    pub fn space(self) -> &'a dyn Space {
        match self {
            Self::Plain(space) => space,
            Self::Sketched(sketch, _) => sketch,
        }
    }

    /// Runs `work` on some of the points, numbered by their position in `members`.
    pub(super) fn on_subset<T>(self, members: &[u32], seed: u64, work: impl FnOnce(Ground) -> T) -> T {
        match (self, self.space().dense()) {
            (Self::Sketched(sketch, _), Some(exact)) => {
                let exact: Dense = exact.select(members);
                let sketch = Sketch::from_parts(&exact, sketch.coded.select(members));
                work(Ground::Sketched(&sketch, &Clusters::new(&sketch.coded, seed)))
            }
            _ => work(Ground::Plain(&Subset { space: self.space(), members })),
        }
    }
}
