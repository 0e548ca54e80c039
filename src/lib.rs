mod error;
pub mod kernel;
pub mod limits;
pub use error::{Error, Result};
