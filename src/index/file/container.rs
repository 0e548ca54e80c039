//! The file's frame: a header, and then sections that each start on a cache line and have a checksum.

use super::damaged;
use super::sections::{Section, Sections, VERSION, section_count};
use crate::error::{Error, Result, check_memory};
use crate::kernel::CACHE_LINE;
use crate::space::{Buffer, SharedBytes};
use bytemuck::cast_slice;
use std::io::{ErrorKind, Read, Write};

const MAGIC: [u8; 8] = *b"ACNG\r\n\x1a\n";
/// The magic, the version and the table's checksum.
const PREAMBLE: usize = 16;

/// What the header says of one section.
struct Entry {
    length: u64,
    /// Of the section with the zeros that pad it.
    checksum: u32,
}

fn padded(length: u64) -> u64 {
    length.checked_next_multiple_of(CACHE_LINE as u64).unwrap_or(u64::MAX)
}

const fn header_bytes(sections: usize) -> usize {
    (PREAMBLE + sections * (size_of::<u64>() + size_of::<u32>())).next_multiple_of(CACHE_LINE)
}

fn read_word(reader: &mut dyn Read) -> Result<u32> {
    let mut bytes = [0; 4];
    reader.read_exact(&mut bytes).map_err(cut_short)?;
    Ok(u32::from_le_bytes(bytes))
}

fn read_header(reader: &mut dyn Read, file_size: Option<u64>) -> Result<Vec<Entry>> {
    let mut magic = [0; MAGIC.len()];
    reader.read_exact(&mut magic).map_err(cut_short)?;
    if magic != MAGIC {
        return Err(Error::Format("this is not an alpha-cng index file".into()));
    }
    let (version, checksum) = (read_word(reader)?, read_word(reader)?);
    let count = section_count(version)?;
    let table = &mut [0; header_bytes(Section::COUNT)][PREAMBLE..header_bytes(count)];
    reader.read_exact(table).map_err(cut_short)?;
    if checksum != crc32fast::hash(table) {
        return Err(damaged("its header fails the checksum"));
    }
    let (lengths, checksums) = table.split_at(count * size_of::<u64>());
    let entry =
        |(&length, &checksum)| Entry { length: u64::from_le_bytes(length), checksum: u32::from_le_bytes(checksum) };
    let entries = Vec::from_iter(lengths.as_chunks().0.iter().zip(checksums.as_chunks().0).map(entry));
    let expected =
        entries.iter().fold(header_bytes(count) as u64, |sum, entry| sum.saturating_add(padded(entry.length)));
    match file_size {
        Some(found) if found != expected => Err(damaged(format!("expected {expected} bytes, found {found}"))),
        None if expected > isize::MAX as u64 => Err(damaged(format!("it claims {expected} bytes"))),
        _ => Ok(entries),
    }
}

fn cut_short(error: std::io::Error) -> Error {
    if error.kind() == ErrorKind::UnexpectedEof { damaged("it ends early") } else { error.into() }
}

fn verify(padded_section: &[u8], checksum: u32) -> Result<()> {
    if crc32fast::hash(padded_section) == checksum { Ok(()) } else { Err(damaged("a section fails its checksum")) }
}

pub(super) fn write(writer: &mut dyn Write, Sections(sections): Sections<&[u8]>) -> Result<()> {
    let padding = |section: &[u8]| &[0; CACHE_LINE][..section.len().next_multiple_of(CACHE_LINE) - section.len()];
    let checksums = sections.map(|section| {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(section);
        hasher.update(padding(section));
        hasher.finalize()
    });
    let lengths = sections.map(|section| section.len() as u64);
    let mut table = [cast_slice::<_, u8>(&lengths), cast_slice(&checksums)].concat();
    table.resize(header_bytes(Section::COUNT) - PREAMBLE, 0);
    writer.write_all(&[&MAGIC[..], &VERSION.to_le_bytes(), &crc32fast::hash(&table).to_le_bytes(), &table].concat())?;
    for section in sections {
        writer.write_all(section)?;
        writer.write_all(padding(section))?;
    }
    Ok(writer.flush()?)
}

pub(super) fn read(reader: &mut dyn Read, file_size: Option<u64>) -> Result<Sections<Buffer<u8>>> {
    let (mut sections, entries) = (Sections::<Buffer<u8>>::default(), read_header(reader, file_size)?);
    check_memory(file_size.unwrap_or(0) as usize)?;
    for (section, Entry { length, checksum }) in sections.0.iter_mut().zip(entries) {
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
pub(super) fn share(file: SharedBytes) -> Result<(Sections<Buffer<u8>>, Unverified)> {
    let bytes = (*file).as_ref();
    let entries = read_header(&mut { bytes }, Some(bytes.len() as u64))?;
    let (mut sections, mut unverified) = (Sections::default(), Unverified::default());
    let mut start = header_bytes(entries.len());
    for (at, Entry { length, checksum }) in entries.into_iter().enumerate() {
        let whole = start..start + padded(length) as usize;
        sections.0[at] = Buffer::shared(file.clone(), start..start + length as usize);
        start = whole.end;
        if !Section::LAZY.iter().any(|&lazy| lazy as usize == at) {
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
