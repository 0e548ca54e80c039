//! Exact answers, recall, sweeps of the beam, the tuning of τ, and the speed of kernels.
//!
//! ```
//! use alpha_cng::{Index, Metric, Vectors, eval::Judge};
//!
//! let points: Vec<f32> = (0..4000).map(|at| (at as f32).powi(2).sin()).collect();
//! let index = Index::build(Vectors::from_slice(&points[400..], 4)?, Metric::Euclidean)?;
//! let queries = Vectors::from_slice(&points[..400], 4)?;
//!
//! let judge = Judge::new(&index, &queries, 10)?;
//! let found = judge.smallest_beam(&index, 0.99)?;
//! assert!(found.recall >= 0.99 && found.beam < 100);
//! # Ok::<(), alpha_cng::Error>(())
//! ```

mod as_any_index;
mod judge;
mod kernels;
mod truth;
mod tune;

pub use as_any_index::AsAnyIndex;
pub use judge::{Judge, Measurement};
#[cfg(feature = "json")]
pub use kernels::SlowDown;
pub use kernels::{KernelTable, KernelTiming};
pub use truth::exact_neighbours;
pub use tune::{TauTrial, Tuning, tune_tau};
