//! Cheap estimates of distances, from a few bits per coordinate.
//!
//! A vector is centred, perhaps projected onto principal components, rotated so that every coordinate
//! carries a like share, and rounded on a scale of its own. *Row codes* stand in for a vector. *Edge sketches* stand in for
//! the difference between two, and gate which rows are read at all. *Tile rows* are what a build compares.

mod basis;
mod cluster_sketches;
mod estimates;
mod float_rows;
mod hub_sketches;
mod margins;
mod matrix;
#[cfg(feature = "disk")]
mod paged;
mod pca;
mod quantizer;
mod rerank;
mod rows;
mod sample;
mod seed_sketches;
mod select;
mod select_sketch;
mod shape;
mod sketch;
mod symmetric;
mod tile_rows;
mod tiled_space;
mod transform;

// The layers that this one uses. Every path is relative, so that a copy works anywhere.
use super::{error, graph, kernel, search, space, steps};

pub(crate) use basis::{Basis, COMPONENT_STEP, MOST_COMPONENTS};
pub(crate) use cluster_sketches::{ClusterSketches, Visitor};
pub(crate) use estimates::{EncodedQuery, IndexCodes};
pub(crate) use margins::{Margins, USUAL_MARGIN};
pub(crate) use quantizer::Quantizer;
pub(crate) use rerank::{FEWEST_CHECKED, Reranker, Scores, Wanted};
pub(crate) use rows::{RowCodes, RowQuery};
pub(crate) use sample::DataSample;
pub(crate) use seed_sketches::SeedSketches;
pub(crate) use select::{quantizer_for_search, store_for_search};
pub(crate) use select_sketch::sketcher;
pub(crate) use shape::QueryShape;
pub(crate) use sketch::Sketcher;
pub(crate) use tile_rows::{Columns, TileRows};
pub(crate) use tiled_space::TiledSpace;
pub(crate) use transform::Centre;
#[cfg(feature = "persist")]
pub(crate) use {matrix::CodeMatrix, transform::Transform};
#[cfg(feature = "disk")]
pub(crate) use {
    paged::{PagedQuery, paged_bits, paged_transform},
    pca::SAMPLE as PCA_SAMPLE,
    sketch::Ends,
};
