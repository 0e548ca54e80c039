//! Builds the α-CNG, the exact α-CG and the baselines over any [`Space`].
//!
//! ```
//! use alpha_cng::{build::GraphBuilder, search::BeamSearch, space::Points};
//!
//! let years: Vec<u32> = (1000..2000).collect();
//! let graph = GraphBuilder::new().max_degree(8).build(&Points::new(&years, |a, b| a.abs_diff(*b) as f32))?;
//! let mut search = BeamSearch::new();
//! let found = search.search_graph(&graph, |id: u32| years[id as usize].abs_diff(1848) as f32, 4)?;
//! assert_eq!(years[found[0].id as usize], 1848);
//! # Ok::<(), alpha_cng::Error>(())
//! ```

mod aids;
mod bridges;
mod build_space;
mod builder;
mod cg;
mod checked;
mod clusters;
mod cng;
mod connect;
mod defaults;
mod descent;
mod groups;
mod hubs;
mod incremental;
mod kind;
mod knn_lists;
mod misses;
mod params;
mod probes;
mod progress;
mod pruning;
mod representatives;
mod sampling;
mod seeds;
mod subset;
mod tiles;

// The layers that this one uses. Every path is relative, so that a copy works anywhere.
use super::{codes, error, graph, kernel, limits, prune, search, space, steps};

pub(crate) use aids::Aids;
pub(crate) use bridges::add_bridges;
pub(crate) use build_space::BuildSpace;
pub use builder::GraphBuilder;
pub(crate) use clusters::Clusters;
pub(crate) use cng::{add_reverse_edges, nearest_scored};
pub(crate) use connect::connect;
#[cfg(feature = "disk")]
pub(crate) use connect::connect_some;
#[cfg(feature = "persist")]
pub(crate) use defaults::EFFORT;
pub(crate) use hubs::Hubs;
pub use kind::{GraphKind, Source};
pub(crate) use params::BuildParams;
pub use progress::Progress;
pub(crate) use progress::{Callback, Monitor};
pub(crate) use sampling::{entry_point, neighbour_distance};
pub(crate) use seeds::{add_seed, add_seeds, frequent_winners, seed_count};

use super::space::{Neighbour, SortKey, Space, keep_nearest, measure};

/// The `count` of `ids` that are nearest to `point`, sorted, without repeats or the point itself.
pub(crate) fn nearest_of(space: &dyn Space, point: u32, ids: &mut Vec<u32>, count: usize) -> Vec<SortKey> {
    ids.sort_unstable();
    ids.dedup();
    ids.retain(|&id| id != point);
    let mut keys = measure(space, point, ids).iter().map(Neighbour::key).collect();
    keep_nearest(&mut keys, count);
    keys
}
