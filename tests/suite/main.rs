//! The tests of the public interface, in one program so that they link once.

mod awkward;
mod building;
#[cfg(feature = "cli")]
mod cli;
mod common;
mod custom_graphs;
#[cfg(feature = "disk")]
mod disk;
#[cfg(feature = "persist")]
mod durable;
mod effort;
mod evaluating;
mod filters;
mod float_modes;
#[cfg(feature = "formats")]
mod formats;
mod groups;
mod hard_data;
#[cfg(feature = "persist")]
mod index_files;
#[cfg(feature = "persist")]
mod keys;
mod merging;
#[cfg(feature = "disk")]
mod mixes;
#[cfg(feature = "persist")]
mod model;
mod own_kernels;
mod own_rules;
mod proofs;
mod pruning;
mod queries;
mod recall;
mod searching;
#[cfg(feature = "persist")]
mod shared;
mod sketches;
#[cfg(feature = "persist")]
mod store;
mod stored_queries;
#[cfg(feature = "proptest")]
mod strategies;
mod theorems;
mod updates;
#[cfg(feature = "persist")]
mod wear;
