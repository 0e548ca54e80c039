//! The α rule, adaptive pruning and the ᾱ cache, over your own candidates and distance. [`Prune`] is any other rule.
//!
//! ```
//! use alpha_cng::Neighbour;
//! use alpha_cng::prune::{Pruner, Rule};
//!
//! // The point being linked lies at 0 on a line.
//! let line = [1.0f32, 1.1, -2.0];
//! let candidates = [0, 1, 2].map(|id| Neighbour { id, distance: line[id as usize].abs() });
//! let mut pruner = Pruner::new(Rule::new(1.2, 0.0)?, 8)?;
//! let kept = pruner.prune(&candidates, |u, v| (line[u as usize] - line[v as usize]).abs())?;
//! assert_eq!(kept, [candidates[0], candidates[2]]);
//! # Ok::<(), alpha_cng::Error>(())
//! ```

mod backfill;
mod cache;
mod check;
mod choose;
mod metric;
mod pruner;
mod rule;
#[cfg(feature = "proptest")]
pub mod strategy;

// The layers that this one uses. Every path is relative, so that a copy works anywhere.
use super::{counterexample, error, limits, neighbour};

pub use super::counterexample::Counterexample;
pub use super::neighbour::Neighbour;
pub use backfill::check_backfilled;
pub use check::check_pruning;
pub use choose::{Candidates, Prune, check_rule};
pub use metric::{DistanceTable, check_metric};
pub use pruner::Pruner;
pub use rule::{Adaptive, Rule};
