//! One search's reads. They end in the order that they began, so an answer does not depend on how they are made.

use super::layout::{Layout, PAGE, verify};
use super::pages::{Block, Pages, new_block};
#[cfg(target_os = "linux")]
use super::ring::Ring;
use crate::error::Result;
use std::collections::VecDeque;

pub(super) const MOST_IN_FLIGHT: usize = 32;

enum Read {
    Cached(Block),
    /// It is made when its turn comes.
    Plain(Block),
    #[cfg(target_os = "linux")]
    InSlot(usize),
}

pub(super) struct Reads {
    /// Each with the record that it is for.
    queue: VecDeque<(u32, Read)>,
    spare: Vec<Block>,
    /// The blocks that did not come from the cache.
    count: u64,
    #[cfg(target_os = "linux")]
    ring: Option<Ring>,
}

impl Reads {
    /// Where io_uring is forbidden, the reads are plain.
    #[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
    pub fn new(wants_ring: bool) -> Self {
        Self {
            queue: VecDeque::new(),
            spare: Vec::new(),
            count: 0,
            #[cfg(target_os = "linux")]
            ring: wants_ring.then(|| Ring::new(MOST_IN_FLIGHT).ok()).flatten(),
        }
    }

    #[cfg(target_os = "linux")]
    pub fn has_ring(&self) -> bool {
        self.ring.is_some()
    }

    #[cfg(not(target_os = "linux"))]
    pub fn has_ring(&self) -> bool {
        false
    }

    /// Whether a new search can use these: none is left over from a failed one, and no fork has come between.
    pub fn is_ready(&self) -> bool {
        #[cfg(target_os = "linux")]
        if self.ring.as_ref().is_some_and(Ring::is_inherited) {
            return false;
        }
        self.queue.is_empty()
    }

    pub fn in_flight(&self) -> usize {
        self.queue.len()
    }

    /// Fewer than the most are in flight.
    pub fn start(&mut self, pages: &Pages, layout: &Layout, record: u32) {
        let (page, mut block) =
            (layout.place(record).0, self.spare.pop().unwrap_or_else(|| new_block(layout.block_bytes)));
        if pages.recall(page, &mut block) {
            return self.queue.push_back((record, Read::Cached(block)));
        }
        self.count += 1;
        #[cfg(target_os = "linux")]
        if let Some(ring) = &mut self.ring {
            let slot = self.count as usize % MOST_IN_FLIGHT;
            ring.start(slot, &pages.file, page * PAGE as u64, block);
            return self.queue.push_back((record, Read::InSlot(slot)));
        }
        self.queue.push_back((record, Read::Plain(block)));
    }

    /// The oldest read's record, with its verified block.
    pub fn finish(&mut self, pages: &Pages, layout: &Layout) -> Result<Option<(u32, &[u8])>> {
        let Some((record, read)) = self.queue.pop_front() else { return Ok(None) };
        let (page, is_new) = (layout.place(record).0, !matches!(read, Read::Cached(_)));
        let (mut block, is_filled) = match read {
            Read::Cached(block) => (block, true),
            Read::Plain(block) => (block, false),
            #[cfg(target_os = "linux")]
            Read::InSlot(slot) => self.ring.as_mut().expect("it has a slot").finish(slot)?,
        };
        // A plain read also mends a short one, or else tells what is wrong.
        if !is_filled {
            pages.read_unverified(page, &mut block)?;
        }
        if is_new {
            verify(&block, page)?;
            pages.keep(page, &block);
        }
        self.spare.push(block);
        Ok(self.spare.last().map(|block| (record, &block[..])))
    }

    pub fn pages_read(&mut self, layout: &Layout) -> u64 {
        std::mem::take(&mut self.count) * (layout.block_bytes / PAGE) as u64
    }
}
