pub mod build;
mod error;
pub mod eval;
pub mod graph;
pub mod index;
#[cfg(feature = "formats")]
pub mod io;
pub mod kernel;
pub mod limits;
pub mod prune;
pub mod search;
pub mod space;
pub use build::{GraphBuilder, GraphKind};
pub use error::{Error, Result};
pub use index::{Answer, Index, IndexBuilder, Search};
pub use space::{Codes, Metric, Neighbour, Vectors};

pub(crate) fn knob(name: &str, usual: f32) -> f32 {
    std::env::var(name).ok().and_then(|v| v.parse().ok()).unwrap_or(usual)
}
