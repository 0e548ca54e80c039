//! The tests of the public interface, in one program so that they link once.

mod building;
#[cfg(feature = "cli")]
mod cli;
mod common;
mod evaluating;
mod filters;
#[cfg(feature = "formats")]
mod formats;
mod hard_data;
#[cfg(feature = "persist")]
mod index_files;
#[cfg(feature = "persist")]
mod model;
mod pruning;
mod queries;
mod searching;
mod sketches;
mod theorems;
mod updates;
