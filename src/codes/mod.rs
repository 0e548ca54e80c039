//! Cheap estimates of distances, from a few bits per coordinate.
//!
//! A vector is centred, perhaps projected onto principal components, rotated so that every coordinate
//! carries a like share, and rounded on a scale of its own.

mod matrix;
mod pca;
mod quantized_space;
mod quantizer;
mod rerank;
mod rows;
mod select;
mod symmetric;

pub(crate) use matrix::{Bits, CodeMatrix};
pub(crate) use quantized_space::QuantizedSpace;
pub(crate) use quantizer::{MOST_COMPONENTS, Quantizer};
pub(crate) use rerank::Reranker;
pub(crate) use rows::{RowCodes, RowQuery};
pub(crate) use select::QuantizerSelector;
pub(crate) use symmetric::{Columns, SymmetricCodes};
