//! Reading checked blocks from the file, and the cache that keeps some.

use super::layout::{PAGE, PAYLOAD, verify};
use crate::error::{Error, Result};
use crate::index::file::damaged;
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

#[derive(Debug)]
pub(super) struct Pages {
    pub file: File,
    /// Whether reads go past the system's cache.
    pub is_direct: bool,
    /// Each block has one place, which it shares with others. A thread that finds it busy reads the block.
    cache: Vec<Mutex<Option<Cached>>>,
}

impl Pages {
    pub fn buffered(file: File) -> Self {
        Self { file, is_direct: false, cache: Vec::new() }
    }

    /// It reads past the system's cache where that is allowed.
    pub fn direct(path: &Path) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        if let Ok(file) =
            std::os::unix::fs::OpenOptionsExt::custom_flags(File::options().read(true), libc::O_DIRECT).open(path)
            && read_at(&file, &mut new_block(PAGE), 0).is_ok()
        {
            return Ok(Self { is_direct: true, ..Self::buffered(file) });
        }
        File::open(path).map(Self::buffered)
    }

    pub fn set_cache(&mut self, blocks: usize) {
        self.cache.resize_with(blocks, Mutex::default);
    }

    fn with_place<R>(&self, page: u64, work: impl FnOnce(&mut Option<(u64, Box<[u8]>)>) -> R) -> Option<R> {
        let place = &self.cache[mix(0, page).checked_rem(self.cache.len() as u64)? as usize];
        place.try_lock().ok().map(|mut kept| work(&mut kept))
    }

    /// Fills `block` from the cache, and says if it could.
    pub fn recall(&self, page: u64, block: &mut [u8]) -> bool {
        let copy = |kept: &mut Option<(u64, Box<[u8]>)>| {
            kept.as_ref().filter(|kept| kept.0 == page).map(|kept| block.copy_from_slice(&kept.1))
        };
        self.with_place(page, copy).flatten().is_some()
    }

    /// `block` has been verified.
    pub fn keep(&self, page: u64, block: &[u8]) {
        self.with_place(page, |kept| *kept = Some((page, block.into())));
    }

    pub fn read(&self, page: u64, block: &mut Block) -> Result<()> {
        self.read_unverified(page, block).and_then(|()| verify(block, page))
    }

    pub fn read_unverified(&self, page: u64, block: &mut Block) -> Result<()> {
        read_at(&self.file, block, page * PAGE as u64).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => damaged(format!("it ends within page {page}")),
            kind => Error::Io(io::Error::new(kind, format!("page {page}: {error}"))),
        })
    }

    /// Appends what a page of keys, or of the rest, holds.
    pub fn read_payload(&self, page: u64, out: &mut Vec<u8>) -> Result<()> {
        let mut block = new_block(PAGE);
        self.read(page, &mut block).map(|()| out.extend(&block[..PAYLOAD]))
    }
}

#[cfg(unix)]
fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, bytes, offset)
}

#[cfg(windows)]
fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    let count = std::os::windows::fs::FileExt::seek_read(file, bytes, offset)?;
    if count == bytes.len() { Ok(()) } else { Err(ErrorKind::UnexpectedEof.into()) }
}
