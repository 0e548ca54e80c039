//! Where everything lies in the file. `docs/file-format.md` describes the bytes.
//!
//! ```text
//! file:    | header | blocks of records | pages of keys | pages of what is held in memory |
//! block:   | record | record | … | zeros | checksum |      one page, or as few as hold one record
//! record:  | vector | sketches of its edges | their ends | its next copy | where its key is |
//! ```

use crate::error::{Error, Result};
use crate::file::tags::Tagged;
use crate::file::{DISK_MAGIC, check_byte_order, damaged};
use crate::kernel::{Cpu, ElementType, LANES};
use crate::limits::{MAX_DEGREE, MAX_DIMENSION, MAX_POINTS};
use crate::space::Vectors;
use crate::steps::sign_block_bytes;
use bytemuck::{Pod, Zeroable, pod_read_unaligned};
use std::ops::{Range, RangeInclusive};

pub(super) const PAGE: usize = 4096;
const CHECKSUM: usize = 4;
/// What a page of keys, or of the rest, has room for.
pub(super) const PAYLOAD: usize = PAGE - CHECKSUM;
/// Only records that hold codes need the last version, so earlier releases can read the other files.
const VERSION: u32 = 3;
const VERSION_WITHOUT_CODES: u32 = 2;
/// More edges save few reads. A record gives up some of them if that saves it room on a page.
pub(super) const USUAL_SLOTS: RangeInclusive<usize> = 56..=64;
/// Those of an index with a store. Edges and their sketches are most of its record.
pub(super) const FEW_SLOTS: RangeInclusive<usize> = 24..=32;

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Header {
    magic: [u8; 8],
    version: u32,
    pub dimension: u32,
    element: u32,
    pub sketch_bits: u32,
    pub slots: u32,
    has_keys: u32,
    pub records: u64,
    pub key_bytes: u64,
    pub resident_bytes: u64,
    /// A sum of the records and the keys. In version 1 it is 0, and so is the next.
    pub identity: u32,
    /// That of the index in memory that this one was made from, or else 0.
    pub next_id: u32,
    /// The bytes of a record's vector if that is codes, and otherwise 0.
    code_bytes: u64,
}

impl Header {
    /// It takes as many of the `slots` as suit the pages.
    pub fn new(
        like: &Vectors,
        records: usize,
        sketch_bits: usize,
        slots: RangeInclusive<usize>,
        key_bytes: u64,
    ) -> Self {
        let with = |slots: usize| Self {
            magic: DISK_MAGIC,
            version: like.store().map_or(VERSION_WITHOUT_CODES, |_| VERSION),
            dimension: like.dimension() as u32,
            element: like.element_type().tag(),
            sketch_bits: sketch_bits as u32,
            slots: slots as u32,
            has_keys: u32::from(key_bytes > 0),
            records: records as u64,
            key_bytes,
            resident_bytes: 0,
            identity: 0,
            next_id: 0,
            code_bytes: like.store().map_or(0, |store| store.stride() as u64),
        };
        let share_of_a_page = |&slots: &usize| {
            let layout = Layout::of(with(slots), like.stride());
            layout.block_bytes / layout.records_per_block
        };
        with(slots.rev().min_by_key(share_of_a_page).expect("there is a choice"))
    }

    /// `page` is the first of a file.
    pub fn read(page: &[u8]) -> Result<Self> {
        check_byte_order()?;
        let header: Self = pod_read_unaligned(&page[..size_of::<Self>()]);
        if header.magic != DISK_MAGIC {
            return Err(Error::Format("this is not an alpha-cng index on disk".into()));
        }
        header.verify(page, 0)?;
        if !(1..=VERSION).contains(&header.version) {
            return Err(Error::Format(format!(
                "the index has disk format {}, and this release reads up to {VERSION}",
                header.version
            )));
        }
        let fits = (1..=MAX_DIMENSION).contains(&(header.dimension as usize))
            && (1..=MAX_DEGREE).contains(&(header.slots as usize))
            && header.sketch_bits <= u16::MAX.into()
            && header.code_bytes <= 2 * MAX_DIMENSION as u64
            && header.records <= MAX_POINTS as u64
            && header.key_bytes.max(header.resident_bytes) < 1 << 56;
        if fits { Ok(header) } else { Err(damaged("its header is out of range")) }
    }

    pub fn row_bytes(&self) -> Result<usize> {
        Ok(if self.code_bytes > 0 { self.code_bytes as usize } else { self.no_vectors()?.stride() })
    }

    /// No vectors, of the kind that the records hold unless those are codes.
    pub fn no_vectors(&self) -> Result<Vectors> {
        Ok(Vectors::empty(self.dimension as usize, ElementType::from_tag(self.element)?, Cpu::best()))
    }

    /// It covers the block's place and its file too, so that one which belongs elsewhere fails. The header's names no file.
    fn checksum(&self, block: &[u8], page: u64) -> [u8; CHECKSUM] {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&if page == 0 { 0 } else { page ^ u64::from(self.identity) << 32 }.to_le_bytes());
        hasher.update(&block[..block.len() - CHECKSUM]);
        hasher.finalize().to_le_bytes()
    }

    pub fn seal(&self, block: &mut [u8], page: u64) {
        let (sum, end) = (self.checksum(block, page), block.len());
        block[end - CHECKSUM..].copy_from_slice(&sum);
    }

    pub fn verify(&self, block: &[u8], page: u64) -> Result<()> {
        let is_whole = block.ends_with(&self.checksum(block, page));
        if is_whole { Ok(()) } else { Err(damaged(format!("page {page} fails its checksum"))) }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub header: Header,
    /// The fields of a record.
    pub vector: Range<usize>,
    pub sketches: Range<usize>,
    pub edges: Range<usize>,
    pub next_copy: Range<usize>,
    pub key: Range<usize>,
    pub record_bytes: usize,
    pub records_per_block: usize,
    pub block_bytes: usize,
}

impl Layout {
    pub fn of(header: Header, row_bytes: usize) -> Self {
        let (slots, mut end) = (header.slots as usize, 0);
        let sketch_bytes = slots.div_ceil(LANES) * sign_block_bytes(header.sketch_bits as usize);
        let sizes = [row_bytes, sketch_bytes, 4 * slots, 4, if header.has_keys == 0 { 0 } else { 8 }];
        let [vector, sketches, edges, next_copy, key] = sizes.map(|size| {
            end += size;
            end - size..end
        });
        let block_bytes = (end + CHECKSUM).next_multiple_of(PAGE);
        let records_per_block = (block_bytes - CHECKSUM) / end;
        Self { header, vector, sketches, edges, next_copy, key, record_bytes: end, records_per_block, block_bytes }
    }

    pub fn len(&self) -> usize {
        self.header.records as usize
    }

    pub fn blocks(&self) -> usize {
        self.len().div_ceil(self.records_per_block)
    }

    /// The first page of a block.
    pub fn page_of_block(&self, block: usize) -> u64 {
        1 + block as u64 * (self.block_bytes / PAGE) as u64
    }

    /// The first page of a record's block, and where in the block the record starts.
    pub fn place(&self, record: u32) -> (u64, usize) {
        let (block, at) = (record as usize / self.records_per_block, record as usize % self.records_per_block);
        (self.page_of_block(block), at * self.record_bytes)
    }

    pub fn first_key_page(&self) -> u64 {
        self.page_of_block(self.blocks())
    }

    pub fn first_resident_page(&self) -> u64 {
        self.first_key_page() + self.header.key_bytes.div_ceil(PAYLOAD as u64)
    }

    pub fn file_bytes(&self) -> u64 {
        (self.first_resident_page() + self.header.resident_bytes.div_ceil(PAYLOAD as u64)) * PAGE as u64
    }
}
