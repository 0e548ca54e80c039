//! Stands in for `ring.rs` where there is no io_uring. No ring can be made, so all reads are plain.

use super::pages::Block;
use std::fs::File;
use std::io;

pub(super) enum Ring {}

impl Ring {
    pub fn new(_slots: usize) -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn is_inherited(&self) -> bool {
        match *self {}
    }

    pub fn start(&mut self, _slot: usize, _file: &File, _offset: u64, _block: Block) {
        match *self {}
    }

    pub fn finish(&mut self, _slot: usize) -> io::Result<(Block, bool)> {
        match *self {}
    }
}
