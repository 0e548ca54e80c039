//! The file's frame: a header, and then sections that each start on a cache line and have a checksum.

use super::damaged;
use crate::error::{Error, Result};
use crate::kernel::CACHE_LINE;
use crate::space::{Buffer, SharedBytes};
use bytemuck::{Pod, Zeroable, bytes_of, bytes_of_mut};
use std::io::{ErrorKind, Read, Write};

const MAGIC: [u8; 8] = *b"ACNG\r\n\x1a\n";
const VERSION: u32 = 1;
pub(super) const SECTIONS: usize = 13;
/// The first sections, the vectors and their codes, are not read when a file is mapped. When it is read,
/// what a search needs most comes last, and so is still in cache.
const LAZY_SECTIONS: usize = 2;

pub(super) type Sections = [Buffer<u8>; SECTIONS];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    version: u32,
    /// Of the rest of the header.
    checksum: u32,
    lengths: [u64; SECTIONS],
    /// Each of a section with the zeros that pad it.
    checksums: [u32; SECTIONS],
    zeros: [u32; 5],
}

fn padded(length: u64) -> u64 {
    length.checked_next_multiple_of(CACHE_LINE as u64).unwrap_or(u64::MAX)
}

impl Header {
    fn own_checksum(&self) -> u32 {
        crc32fast::hash(&bytes_of(self)[std::mem::offset_of!(Self, lengths)..])
    }

    fn read(reader: &mut dyn Read, file_size: Option<u64>) -> Result<Self> {
        let mut header = Self::zeroed();
        reader.read_exact(&mut header.magic).map_err(cut_short)?;
        if header.magic != MAGIC {
            return Err(Error::Format("this is not an alpha-cng index file".into()));
        }
        reader.read_exact(&mut bytes_of_mut(&mut header)[MAGIC.len()..]).map_err(cut_short)?;
        if header.version != VERSION {
            let found = header.version;
            return Err(Error::Format(format!(
                "the index file has format version {found}, and this release reads {VERSION}"
            )));
        }
        if header.checksum != header.own_checksum() {
            return Err(damaged("its header fails the checksum"));
        }
        let expected =
            header.lengths.iter().fold(size_of::<Self>() as u64, |sum, &length| sum.saturating_add(padded(length)));
        match file_size {
            Some(found) if found != expected => Err(damaged(format!("expected {expected} bytes, found {found}"))),
            None if expected > isize::MAX as u64 => Err(damaged(format!("it claims {expected} bytes"))),
            _ => Ok(header),
        }
    }
}

fn cut_short(error: std::io::Error) -> Error {
    if error.kind() == ErrorKind::UnexpectedEof { damaged("it ends early") } else { error.into() }
}

fn verify(padded_section: &[u8], checksum: u32) -> Result<()> {
    if crc32fast::hash(padded_section) == checksum { Ok(()) } else { Err(damaged("a section fails its checksum")) }
}

pub(super) fn write(writer: &mut dyn Write, sections: [&[u8]; SECTIONS]) -> Result<()> {
    let padding = |section: &[u8]| &[0; CACHE_LINE][..section.len().next_multiple_of(CACHE_LINE) - section.len()];
    let checksums = sections.map(|section| {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(section);
        hasher.update(padding(section));
        hasher.finalize()
    });
    let lengths = sections.map(|section| section.len() as u64);
    let mut header = Header { magic: MAGIC, version: VERSION, lengths, checksums, ..Header::zeroed() };
    header.checksum = header.own_checksum();
    writer.write_all(bytes_of(&header))?;
    for section in sections {
        writer.write_all(section)?;
        writer.write_all(padding(section))?;
    }
    Ok(writer.flush()?)
}

pub(super) fn read(reader: &mut dyn Read, file_size: Option<u64>) -> Result<Sections> {
    let (header, mut sections) = (Header::read(reader, file_size)?, Sections::default());
    for ((section, length), checksum) in sections.iter_mut().zip(header.lengths).zip(header.checksums) {
        let total = padded(length) as usize;
        if file_size.is_some() {
            section.reserve(total);
        }
        // When the size is unknown, memory grows only as bytes really arrive.
        while section.len() < total {
            let start = section.len();
            section.resize(total.min(start + start.clamp(4096, 1 << 20)));
            reader.read_exact(&mut section[start..]).map_err(cut_short)?;
        }
        verify(section, checksum)?;
        section.resize(length as usize);
    }
    Ok(sections)
}

/// The sections of a mapped file, in place.
pub(super) fn share(file: SharedBytes) -> Result<(Sections, Unverified)> {
    let bytes = (*file).as_ref();
    let header = Header::read(&mut { bytes }, Some(bytes.len() as u64))?;
    let (mut sections, mut unverified, mut start) = (Sections::default(), Unverified::default(), size_of::<Header>());
    for (at, (length, checksum)) in header.lengths.into_iter().zip(header.checksums).enumerate() {
        let whole = start..start + padded(length) as usize;
        sections[at] = Buffer::shared(file.clone(), start..start + length as usize);
        start = whole.end;
        if at >= LAZY_SECTIONS {
            verify(&bytes[whole], checksum)?;
        } else {
            unverified.0.push((Buffer::shared(file.clone(), whole), checksum));
        }
    }
    Ok((sections, unverified))
}

/// Mapped sections that are not yet checked. Saving them unchecked would give damage a fresh checksum.
#[derive(Clone, Debug, Default)]
pub(in crate::index) struct Unverified(Vec<(Buffer<u8>, u32)>);

impl Unverified {
    pub fn verify(&self) -> Result<()> {
        self.0.iter().try_for_each(|(section, checksum)| verify(section, *checksum))
    }
}
