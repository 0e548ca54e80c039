//! Saving and opening. `docs/file-format.md` describes the bytes.

#[cfg(target_endian = "big")]
compile_error!("index files are little-endian and are used in place; turn off the `persist` feature");

mod access;
mod calls;
mod container;
mod decode;
mod encode;
pub(crate) mod fields;
pub(crate) mod keys;
mod lock;
mod migrate;
pub(crate) mod replace;
mod sections;

pub(super) use container::Unverified;
pub(super) use decode::check_sketched_edges;

use super::{Calibration, Parts};
use crate::error::Result;
use crate::space::SharedBytes;
use std::io::Read;

/// An index on disk starts with this, and one in memory with its own mark.
pub(crate) const DISK_MAGIC: [u8; 8] = *b"ACNGdisk";

/// What a file holds.
pub(super) struct Stored {
    pub parts: Parts,
    pub calibration: Option<Calibration>,
}

/// `size` is that of the file, if it is known.
pub(super) fn read(reader: &mut dyn Read, size: Option<u64>) -> Result<Stored> {
    let stored = decode::parts(container::read(reader, size)?)?;
    decode::check_sketched_edges(&stored.parts.graph).map(|()| stored)
}

/// The parts of a mapped file, in place.
pub(super) fn share(file: SharedBytes) -> Result<(Stored, Unverified)> {
    let (sections, unverified) = container::share(file)?;
    Ok((decode::parts(sections)?, unverified))
}

pub(crate) fn damaged(what: impl std::fmt::Display) -> crate::Error {
    crate::Error::Format(format!("the index file is damaged: {what}"))
}
