//! Reading checked blocks from the file, and the cache that keeps some.

use super::DiskOptions;
use super::layout::{Header, Layout, PAGE};
use crate::error::{Error, Result};
use crate::file::{damaged, read_at};
use crate::space::random::mix;
use aligned_vec::{AVec, ConstAlign};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Mutex;

/// Reading past the system's cache needs memory that starts on a page.
pub(super) type Block = AVec<u8, ConstAlign<PAGE>>;

pub(super) fn new_block(bytes: usize) -> Block {
    let mut block = Block::with_capacity(PAGE, bytes);
    block.resize(bytes, 0);
    block
}

/// A block's first page, and its bytes.
type Cached = (u64, Box<[u8]>);

pub(super) struct Pages {
    pub file: File,
    pub layout: Layout,
    /// Whether reads go past the system's cache.
    pub is_direct: bool,
    pub wants_ring: bool,
    /// Each block has one place, which it shares with others. A thread that finds it busy reads the block.
    cache: Vec<Mutex<Option<Cached>>>,
}

impl Pages {
    /// One page at a time, through the system's cache.
    pub fn plain(file: File, layout: Layout) -> Self {
        Self { file, layout, is_direct: false, wants_ring: false, cache: Vec::new() }
    }

    pub fn open(path: &Path, DiskOptions { cache_bytes, plain_reads }: DiskOptions) -> Result<Self> {
        let direct = if plain_reads { None } else { open_direct(path) };
        let (is_direct, file, mut first) =
            (direct.is_some(), direct.map_or_else(|| File::open(path), Ok)?, new_block(PAGE));
        let header = read_unverified(&file, 0, &mut first).and_then(|()| Header::read(&first))?;
        let (layout, found) = (Layout::of(header, header.row_bytes()?), file.metadata()?.len());
        if found != layout.file_bytes() {
            return Err(damaged(format!("expected {} bytes, found {found}", layout.file_bytes())));
        }
        // Blocks share places by chance, so more places than blocks still help.
        let cache =
            (0..(cache_bytes / layout.block_bytes).min(8 * layout.blocks())).map(|_| Mutex::default()).collect();
        Ok(Self { file, layout, is_direct, wants_ring: !plain_reads, cache })
    }

    fn with_place<R>(&self, page: u64, work: impl FnOnce(&mut Option<Cached>) -> R) -> Option<R> {
        let place = &self.cache[mix(0, page).checked_rem(self.cache.len() as u64)? as usize];
        place.try_lock().ok().map(|mut kept| work(&mut kept))
    }

    /// Fills `block` from the cache, and says if it could.
    pub fn recall(&self, page: u64, block: &mut [u8]) -> bool {
        let copy = |kept: &mut Option<Cached>| {
            kept.as_ref().filter(|kept| kept.0 == page).map(|kept| block.copy_from_slice(&kept.1))
        };
        self.with_place(page, copy).flatten().is_some()
    }

    /// `block` has been verified.
    pub fn keep(&self, page: u64, block: &[u8]) {
        self.with_place(page, |kept| *kept = Some((page, block.into())));
    }

    /// Reads a block of so many bytes, without the cache.
    pub fn read(&self, page: u64, bytes: usize) -> Result<Block> {
        let mut block = new_block(bytes);
        read_unverified(&self.file, page, &mut block)?;
        self.layout.header.verify(&block, page).map(|()| block)
    }
}

pub(super) fn read_unverified(file: &File, page: u64, block: &mut Block) -> Result<()> {
    read_at(file, page * PAGE as u64, block).map_err(|error| match error.kind() {
        ErrorKind::UnexpectedEof => damaged(format!("it ends within page {page}")),
        kind => Error::Io(io::Error::new(kind, format!("page {page}: {error}"))),
    })
}

/// For reads past the system's cache, where those are allowed.
#[cfg(target_os = "linux")]
fn open_direct(path: &Path) -> Option<File> {
    let file = std::os::unix::fs::OpenOptionsExt::custom_flags(File::options().read(true), libc::O_DIRECT).open(path);
    file.ok().filter(|file| read_at(file, 0, &mut new_block(PAGE)).is_ok())
}

#[cfg(not(target_os = "linux"))]
fn open_direct(_: &Path) -> Option<File> {
    None
}
