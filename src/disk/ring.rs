//! Reads in flight, through io_uring.
#![allow(unsafe_code)]

use super::pages::Block;
use io_uring::{IoUring, opcode, types::Fd};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::time::Duration;

/// A kernel that is short of memory says to try again. After a second of that, the search fails.
const MOST_REFUSALS: usize = 1000;
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_millis(1);

pub(super) struct Ring {
    ring: IoUring,
    /// The block that the kernel writes to for each slot, and then the read's result.
    slots: Vec<Option<(Block, Option<i32>)>>,
    /// A forked child shares the ring with its parent, and must not use it.
    process: u32,
}

impl Ring {
    pub fn new(slots: usize) -> io::Result<Self> {
        Ok(Self {
            ring: IoUring::new(slots as u32)?,
            slots: (0..slots).map(|_| None).collect(),
            process: std::process::id(),
        })
    }

    pub fn is_inherited(&self) -> bool {
        self.process != std::process::id()
    }

    /// Queues a read that fills `block`. The slot is free.
    pub fn start(&mut self, slot: usize, file: &File, offset: u64, block: Block) {
        assert!(self.slots[slot].is_none());
        let (block, _) = self.slots[slot].insert((block, None));
        let read = opcode::Read::new(Fd(file.as_raw_fd()), block.as_mut_ptr(), block.len() as u32).offset(offset);
        // SAFETY: the block's bytes are on the heap. The slot keeps them untouched until the read has completed, and
        // `drop` leaks them if it has not.
        let queued = unsafe { self.ring.submission().push(&read.build().user_data(slot as u64)) };
        queued.expect("the queue has a place for each slot");
    }

    /// Submits what is queued, and waits for one slot's read. It says whether that filled the block.
    pub fn finish(&mut self, slot: usize) -> io::Result<(Block, bool)> {
        let mut refusals = 0;
        loop {
            for done in self.ring.completion() {
                self.slots[done.user_data() as usize].iter_mut().for_each(|(_, result)| *result = Some(done.result()));
            }
            let is_done = matches!(self.slots[slot], Some((_, Some(_))) | None);
            if !is_done || !self.ring.submission().is_empty() {
                match self.ring.submit_and_wait(usize::from(!is_done)) {
                    Err(error) if is_passing(&error) && refusals < MOST_REFUSALS => {
                        refusals += 1;
                        std::thread::sleep(PAUSE_AFTER_REFUSAL);
                    }
                    Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                    _ => {}
                }
                continue;
            }
            let (block, result) = self.slots[slot].take().ok_or(ErrorKind::NotFound)?;
            let is_full = result == Some(block.len() as i32);
            return Ok((block, is_full));
        }
    }
}

fn is_passing(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::ResourceBusy)
}

impl Drop for Ring {
    fn drop(&mut self) {
        for slot in 0..self.slots.len() {
            if self.slots[slot].is_some() && (self.is_inherited() || self.finish(slot).is_err()) {
                std::mem::forget(self.slots[slot].take());
            }
        }
    }
}
