//! Containers, checksums, locks, logs and safe replacement. `docs/file-format.md` describes the bytes.

mod access;
pub mod container;
mod draft;
pub mod keys;
pub mod lock;
pub mod log;
mod paths;
#[cfg(any(feature = "disk", feature = "formats"))]
mod read_at;
pub mod replace;
pub mod seam;
pub mod sections;
pub mod tags;

pub(crate) use paths::behind_links;
use paths::{beside, if_found};
#[cfg(any(feature = "disk", feature = "formats"))]
pub(crate) use read_at::read_at;

use crate::error::{Error, Result};

/// An index on disk starts with this, and one in memory with its own mark.
pub const DISK_MAGIC: [u8; 8] = *b"ACNGdisk";

/// An index file is used in place, with no conversion. So a big-endian CPU would misread one, and write one that no other reads.
pub fn check_byte_order() -> Result<()> {
    const PROBLEM: &str = "index files are little-endian, and this CPU is not; keep the index in memory";
    if cfg!(target_endian = "little") { Ok(()) } else { Err(Error::Format(PROBLEM.into())) }
}

pub fn damaged(what: impl std::fmt::Display) -> Error {
    Error::Format(format!("the index file is damaged: {what}"))
}

pub fn require(holds: bool, part: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(format!("its {part} do not fit the rest"))) }
}
