//! What a graph is built on: a space as it is, or dense vectors laid out for tiles, with their clusters.

use super::codes::TiledSpace;
use super::space::Space;
use super::subset::Subset;
use super::{BuildParams, Clusters};

#[derive(Clone, Copy)]
pub(crate) enum BuildSpace<'a> {
    Exact(&'a dyn Space),
    Tiled(&'a TiledSpace<'a>, &'a Clusters),
}

impl<'a> BuildSpace<'a> {
    pub fn space(self, params: &BuildParams) -> &'a dyn Space {
        match self {
            Self::Exact(space) => space,
            Self::Tiled(tiled, ..) if params.exact_distances => tiled.exact,
            Self::Tiled(tiled, ..) => tiled,
        }
    }

    /// Runs `work` on some of the points, numbered by their position in `members`.
    pub(super) fn on_subset<T>(self, members: &[u32], seed: u64, work: impl FnOnce(BuildSpace) -> T) -> T {
        match self {
            Self::Tiled(tiled, ..) => {
                let exact = tiled.exact.select(members);
                let rows = tiled.rows.select(members);
                work(BuildSpace::Tiled(&TiledSpace::new(&exact, &rows), &Clusters::new(&rows, seed)))
            }
            Self::Exact(space) => work(BuildSpace::Exact(&Subset { space, members })),
        }
    }
}
