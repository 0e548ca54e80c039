//! Vectors in a few bits for each coordinate: their rotation and rounding, and products of a query with them.

pub(crate) mod dots;
mod estimates;
mod fields;
mod quantized;
mod query;
mod rotation;
pub(crate) mod rounding;
mod saved;
mod sign_codes;
pub(crate) mod signs;

use super::{error, limits};

pub use estimates::QuantizedQuery;
pub(crate) use fields::{Plane, PlaneQuery, prefetch_start};
pub use quantized::QuantizedRows;
pub(crate) use quantized::Workspace;
pub(crate) use query::{Affine, CodeQuery, FromZero};
pub(crate) use rotation::Rotation;
pub(crate) use rounding::{Bits, FACTOR_BYTES};
pub use sign_codes::SignCodes;
