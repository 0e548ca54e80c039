//! Approximate nearest-neighbour search on the α-convergent graph of Li, Yan and Lu (SIGMOD 2026).
//!
//! ```
//! use alpha_cng::{Index, Metric, Vectors};
//!
//! let vectors = Vectors::from_slice(&[0.0f32, 0.0, 1.0, 0.5, 4.0, 3.0], 2)?;
//! let index = Index::build(vectors, Metric::Euclidean)?;
//! let answer = index.search(&[0.9f32, 0.4], 2)?;
//! assert_eq!(answer.neighbours[0].id, 1);
//! # Ok::<(), alpha_cng::Error>(())
//! ```
//!
//! The crate is a stack of layers. Each uses only those before it, and you can stop at any.
//!
//! | Module | Stop here to |
//! |---|---|
//! | [`kernel`] | compute distances, tables of them, the nearest rows, or estimates from quantised rows |
//! | [`space`] | bring your own storage or metric |
//! | [`graph`] | keep, inspect or check a graph |
//! | [`prune`] | put the α rule into your own graph builder |
//! | [`search`] | search your own graph |
//! | [`build`] | get a graph and nothing else |
//! | [`index`] | be done in five lines |
//! | `disk` | search vectors that outgrow memory |
//! | `io`, [`eval`] | read vector files and run experiments |
//!
//! The feature `persist`, on by default, saves and opens an index, and logs its updates. `disk` adds that module, `formats` adds `io`, and
//! `parquet` and `arrow` a format each. `json` records the speed of kernels, `proptest` adds
//! strategies for testing your own pruning, `cli` the program `acng`, and `demo` the program `acng-demo`.
//! The library never prints, reads no environment variable, and runs in the caller's rayon pool.
#![cfg_attr(docsrs, feature(doc_cfg))]

pub mod build;
mod codes;
mod counterexample;
#[cfg(feature = "disk")]
pub mod disk;
mod error;
pub mod eval;
#[cfg(feature = "persist")]
mod file;
pub mod graph;
pub mod index;
#[cfg(feature = "formats")]
pub mod io;
pub mod kernel;
pub mod limits;
mod neighbour;
pub mod prune;
mod query;
pub mod search;
pub mod space;
mod steps;

pub use build::{GraphBuilder, GraphKind};
pub use error::{Error, Result};
#[cfg(feature = "persist")]
pub use index::DurableWriter;
pub use index::{Answer, AnyIndex, Index, IndexBuilder, IndexWriter, Key, Search, SharedIndex};
pub use space::{Codes, Metric, Neighbour, Vectors};

#[cfg(all(doctest, feature = "proptest"))]
#[doc = include_str!("../README.md")]
struct ReadmeExamples;

#[cfg(doctest)]
#[doc = include_str!("../docs/kernels.md")]
struct KernelExamples;

#[cfg(all(doctest, feature = "disk"))]
#[doc = include_str!("../docs/manual.md")]
struct ManualExamples;
