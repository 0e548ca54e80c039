//! The bytes of a log: a header that names its index, and then a frame around each record.
//!
//! A crash can spoil only what was not yet synced. So each frame says how much of the log was, and a bad frame is damage
//! only if a later one vouches for it. Any other is a torn end.

use crate::error::{Error, Result};
use bytemuck::{Pod, Zeroable, bytes_of, pod_read_unaligned};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

const MAGIC: [u8; 8] = *b"ACNGlog\n";
const VERSION: u32 = 1;
pub const HEADER: u64 = 32;

/// What tells one index file from another: its version, its size, and the checksum of its sections' checksums.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Identity([u8; 16]);

impl Identity {
    /// It leaves the file at its start.
    pub fn of(mut index: &File) -> io::Result<Self> {
        let mut bytes = [0; 16];
        index.seek(SeekFrom::Start(8))?;
        io::copy(&mut index.take(8), &mut &mut bytes[..8])?;
        bytes[8..].copy_from_slice(&index.metadata()?.len().to_le_bytes());
        index.rewind().map(|()| Self(bytes))
    }

    pub(super) fn header(self) -> Vec<u8> {
        let fields = [&MAGIC[..], &VERSION.to_le_bytes(), &self.0].concat();
        [&fields[..], &crc32fast::hash(&fields).to_le_bytes()].concat()
    }

    /// Why a file that starts with these bytes is not this index's log, unless it is.
    pub(super) fn objection(self, start: &[u8]) -> Option<String> {
        if self.header() == start {
            return None;
        }
        let is_whole = |(fields, checksum): (&[u8], &[u8; 4])| crc32fast::hash(fields).to_le_bytes() == *checksum;
        let version = start.get(8..12).map_or(0, pod_read_unaligned::<u32>);
        Some(if !start.starts_with(&MAGIC) || !start.split_last_chunk().is_some_and(is_whole) {
            "is damaged at byte 0, in its header".into()
        } else if version != VERSION {
            format!("has format version {version}, and this release reads up to {VERSION}")
        } else {
            "belongs to another index; put that one back, or delete the log to drop its updates".into()
        })
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Frame {
    /// Where this frame starts.
    offset: u64,
    /// So many bytes were on the disk before this frame could be.
    synced: u64,
    length: u64,
    record_checksum: u32,
    /// Of the index's identity and the fields above, so that no piece of another log passes.
    checksum: u32,
}

impl Frame {
    fn checksum(&self, index: Identity) -> u32 {
        crc32fast::hash(&[&index.0, &bytes_of(self)[..size_of::<Self>() - size_of::<u32>()]].concat())
    }

    fn at(offset: u64, bytes: &[u8], index: Identity) -> Option<Self> {
        let frame: Self = pod_read_unaligned(bytes.get(..size_of::<Self>())?);
        (frame.offset == offset && frame.checksum == frame.checksum(index)).then_some(frame)
    }
}

pub(super) fn framed(index: Identity, offset: u64, synced: u64, record: &[u8]) -> Vec<u8> {
    let (length, record_checksum) = (record.len() as u64, crc32fast::hash(record));
    let frame = Frame { offset, synced, length, record_checksum, checksum: 0 };
    [bytes_of(&Frame { checksum: frame.checksum(index), ..frame }), record].concat()
}

/// The whole records of a stretch of a log.
pub struct Records<'a> {
    /// Each with where its frame starts. The empty ones only vouch for others, and are left out.
    pub each: Vec<(u64, &'a [u8])>,
    /// Where the last of them ends.
    pub end: u64,
}

impl<'a> Records<'a> {
    /// `bytes` start at `offset` of the log, with a frame.
    pub(super) fn of(mut bytes: &'a [u8], mut offset: u64, index: Identity) -> Result<Self> {
        let mut each = Vec::new();
        while let Some(frame) = Frame::at(offset, bytes, index)
            && let Some(record) = bytes[size_of::<Frame>()..].get(..frame.length.try_into().unwrap_or(usize::MAX))
            && crc32fast::hash(record) == frame.record_checksum
        {
            each.extend((!record.is_empty()).then_some((offset, record)));
            bytes = &bytes[size_of::<Frame>() + record.len()..];
            offset += (size_of::<Frame>() + record.len()) as u64;
        }
        // The bad frame's length cannot be trusted, so the next may start anywhere.
        let mut later = (1..bytes.len()).filter_map(|at| Frame::at(offset + at as u64, &bytes[at..], index));
        if later.any(|frame| frame.synced > offset) {
            return Err(damaged_at(offset, "fails its checksum"));
        }
        Ok(Self { each, end: offset })
    }
}

pub fn damaged_at(offset: u64, problem: &str) -> Error {
    Error::Format(format!(
        "the log beside the index is damaged: the record at byte {offset} {problem}; cut the log there to keep those before it"
    ))
}
