//! The file's frame: a header, and then sections that each start on a cache line and have a checksum.

use super::sections::{File, Section, Sections};
use super::{check_byte_order, damaged};
use crate::error::{Error, Result, check_memory};
use crate::kernel::CACHE_LINE;
use crate::space::{Buffer, SharedBytes};
use bytemuck::{Pod, Zeroable, cast_slice, pod_read_unaligned};
use std::io::{ErrorKind, Read, Write};

const MAGIC: [u8; 8] = *b"ACNG\r\n\x1a\n";
/// The version that is written.
const VERSION: u32 = 3;
/// The magic, the version and the table's checksum.
const PREAMBLE: usize = 16;
/// The table has room for this many sections, and one that is not used is all zeros.
const MOST_SECTIONS: usize = 63;
const HEADER: usize = PREAMBLE + MOST_SECTIONS * size_of::<Entry>();
/// Set in the tag of a section that a release may skip if it does not know it.
const SKIPPABLE: u32 = 1 << 31;

/// What the header says of one section.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    tag: u32,
    /// Of the section with the zeros that pad it.
    checksum: u32,
    length: u64,
}

struct Header {
    bytes: usize,
    table: [Entry; MOST_SECTIONS],
}

impl Header {
    fn entries(&self) -> impl Iterator<Item = Entry> {
        self.table.into_iter().filter(|entry| entry.length > 0)
    }
}

fn padded(length: u64) -> u64 {
    length.checked_next_multiple_of(CACHE_LINE as u64).unwrap_or(u64::MAX)
}

fn read_word(reader: &mut dyn Read) -> Result<u32> {
    let mut bytes = [0; 4];
    reader.read_exact(&mut bytes).map_err(cut_short)?;
    Ok(u32::from_le_bytes(bytes))
}

fn read_header(reader: &mut dyn Read, file_size: Option<u64>) -> Result<Header> {
    check_byte_order()?;
    let mut magic = [0; MAGIC.len()];
    reader.read_exact(&mut magic).map_err(cut_short)?;
    if magic == super::DISK_MAGIC {
        return Err(Error::Format(
            "this is an index on disk, which can only be searched, as a DiskIndex; it takes no updates".into(),
        ));
    } else if magic != MAGIC {
        return Err(Error::Format("this is not an alpha-cng index file".into()));
    }
    let (version, checksum) = (read_word(reader)?, read_word(reader)?);
    let (bytes, untagged_sections) = match version {
        1 => (192, Some(13)),
        2 => (320, Some(22)),
        VERSION => (HEADER, None),
        _ => return Err(too_new(format!("format version {version}, and this release reads up to {VERSION}"))),
    };
    let table = &mut [0; HEADER][PREAMBLE..bytes];
    reader.read_exact(table).map_err(cut_short)?;
    if checksum != crc32fast::hash(table) {
        return Err(damaged("its header fails the checksum"));
    }
    let table = untagged_sections.map_or_else(|| pod_read_unaligned(table), |count| untagged_table(table, count));
    let header = Header { bytes, table };
    check_tags(&header)?;
    let expected = header.entries().fold(bytes as u64, |sum, entry| sum.saturating_add(padded(entry.length)));
    match file_size {
        Some(found) if found != expected => Err(damaged(format!("expected {expected} bytes, found {found}"))),
        None if expected > isize::MAX as u64 => Err(damaged(format!("it claims {expected} bytes"))),
        _ => Ok(header),
    }
}

/// Formats 1 and 2 list the lengths of `count` sections, and then their checksums.
fn untagged_table(bytes: &[u8], count: usize) -> [Entry; MOST_SECTIONS] {
    let (mut table, (lengths, checksums)) =
        ([Entry::zeroed(); MOST_SECTIONS], bytes.split_at(count * size_of::<u64>()));
    for (tag, (&length, &checksum)) in (0..).zip(lengths.as_chunks().0.iter().zip(checksums.as_chunks().0)) {
        table[tag as usize] = Entry { tag, checksum: u32::from_le_bytes(checksum), length: u64::from_le_bytes(length) };
    }
    table
}

fn check_tags(header: &Header) -> Result<()> {
    if let Some(unknown) = header.entries().find(|entry| (Section::COUNT as u32..SKIPPABLE).contains(&entry.tag)) {
        return Err(too_new(format!("a section with the tag {}, which needs a later release", unknown.tag)));
    }
    let is_ascending = header.entries().is_sorted_by(|a, b| a.tag < b.tag);
    if is_ascending { Ok(()) } else { Err(damaged("its sections are out of order")) }
}

fn too_new(what: String) -> Error {
    Error::Format(format!("the index file has {what}"))
}

fn cut_short(error: std::io::Error) -> Error {
    if error.kind() == ErrorKind::UnexpectedEof { damaged("it ends early") } else { error.into() }
}

fn verify(padded_section: &[u8], checksum: u32) -> Result<()> {
    if crc32fast::hash(padded_section) == checksum { Ok(()) } else { Err(damaged("a section fails its checksum")) }
}

/// Each section is its pieces, end to end.
pub fn write(writer: &mut dyn Write, Sections(mut sections): Sections<Vec<&[u8]>>) -> Result<()> {
    check_byte_order()?;
    let mut entries = Vec::new();
    for (tag, pieces) in (0..).zip(&mut sections) {
        let (length, mut hasher) = (pieces.iter().map(|piece| piece.len() as u64).sum(), crc32fast::Hasher::new());
        pieces.push(&[0; CACHE_LINE][..(padded(length) - length) as usize]);
        pieces.iter().for_each(|piece| hasher.update(piece));
        entries.extend((length > 0).then(|| Entry { tag, checksum: hasher.finalize(), length }));
    }
    entries.resize(MOST_SECTIONS, Entry::zeroed());
    let table = cast_slice(&entries);
    writer.write_all(&[&MAGIC[..], &VERSION.to_le_bytes(), &crc32fast::hash(table).to_le_bytes(), table].concat())?;
    sections.iter().flatten().try_for_each(|piece| writer.write_all(piece))?;
    Ok(writer.flush()?)
}

pub fn read(reader: &mut dyn Read, file_size: Option<u64>) -> Result<File> {
    let (mut sections, header) = (File::default(), read_header(reader, file_size)?);
    check_memory(file_size.unwrap_or(0) as usize)?;
    for Entry { tag, checksum, length } in header.entries() {
        let (total, mut skipped) = (padded(length) as usize, Buffer::default());
        let section = sections.0.get_mut(tag as usize).unwrap_or(&mut skipped);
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
pub fn share(file: SharedBytes) -> Result<(File, Unverified)> {
    let bytes = (*file).as_ref();
    let header = read_header(&mut { bytes }, Some(bytes.len() as u64))?;
    let (mut sections, mut unverified) = (Sections::default(), Unverified::default());
    let mut start = header.bytes;
    for Entry { tag, checksum, length } in header.entries() {
        let whole = start..start + padded(length) as usize;
        if let Some(section) = sections.0.get_mut(tag as usize) {
            *section = Buffer::shared(file.clone(), start..start + length as usize);
        }
        start = whole.end;
        if !Section::LAZY.iter().any(|&lazy| lazy as u32 == tag) {
            verify(&bytes[whole], checksum)?;
        } else {
            unverified.0.push((Buffer::shared(file.clone(), whole), checksum));
        }
    }
    Ok((sections, unverified))
}

/// Mapped sections that are not yet checked. Saving them unchecked would give damage a fresh checksum.
#[derive(Clone, Debug, Default)]
pub struct Unverified(Vec<(Buffer<u8>, u32)>);

impl Unverified {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn verify(&self) -> Result<()> {
        self.0.iter().try_for_each(|(section, checksum)| verify(section, *checksum))
    }
}
