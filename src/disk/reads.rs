//! One search's reads. They end in the order that they began, so an answer does not depend on how they are made.

use super::layout::PAGE;
use super::pages::{Block, Pages, new_block, read_unverified};
use super::ring::Ring;
use crate::error::Result;
use crate::query::Pool;
use std::collections::VecDeque;
use std::sync::Mutex;

pub(super) const MOST_IN_FLIGHT: usize = 32;

/// All indexes share these, since each ring takes a file descriptor. So there is one for each search under way.
static QUEUES: Pool<Queue> = Pool(Mutex::new(Vec::new()));

enum Read {
    Cached(Block),
    /// It is made when its turn comes.
    Plain(Block),
    InSlot(usize),
}

#[derive(Default)]
struct Queue {
    /// Each with the record that it is for.
    reads: VecDeque<(u32, Read)>,
    spare: Vec<Block>,
    ring: Option<Ring>,
}

pub(super) struct Reads<'a> {
    pages: &'a Pages,
    queue: &'a mut Queue,
    uses_ring: bool,
    /// The blocks that did not come from the cache.
    count: usize,
}

impl Queue {
    /// Says whether it has one for these pages. Where io_uring is forbidden, the reads are plain.
    fn readies_ring(&mut self, pages: &Pages) -> bool {
        if pages.wants_ring {
            self.ring = self.ring.take().filter(|ring| !ring.is_inherited()).or_else(|| Ring::new(MOST_IN_FLIGHT).ok());
            return self.ring.is_some();
        }
        false
    }
}

impl Pages {
    pub fn uses_ring(&self) -> bool {
        QUEUES.lend(|queue| queue.readies_ring(self))
    }

    /// `work` ends every read that it starts, unless it fails. This returns the pages that were read.
    pub fn with_reads(&self, work: impl FnOnce(&mut Reads) -> Result<()>) -> Result<u64> {
        QUEUES.lend(|queue| {
            queue.spare.retain(|block| block.len() == self.layout.block_bytes);
            let mut reads = Reads { pages: self, uses_ring: queue.readies_ring(self), queue, count: 0 };
            work(&mut reads).inspect_err(|_| *reads.queue = Queue::default())?;
            Ok((reads.count * self.layout.block_bytes / PAGE) as u64)
        })
    }
}

impl Reads<'_> {
    pub fn in_flight(&self) -> usize {
        self.queue.reads.len()
    }

    /// Fewer than the most are in flight.
    pub fn start(&mut self, record: u32) {
        let (page, Self { pages, queue, .. }) = (self.pages.layout.place(record).0, &mut *self);
        let mut block = queue.spare.pop().unwrap_or_else(|| new_block(pages.layout.block_bytes));
        if pages.recall(page, &mut block) {
            return queue.reads.push_back((record, Read::Cached(block)));
        }
        self.count += 1;
        if let Some(ring) = self.queue.ring.as_mut().filter(|_| self.uses_ring) {
            let slot = self.count % MOST_IN_FLIGHT;
            ring.start(slot, &self.pages.file, page * PAGE as u64, block);
            return self.queue.reads.push_back((record, Read::InSlot(slot)));
        }
        self.queue.reads.push_back((record, Read::Plain(block)));
    }

    /// The oldest read's record, with its verified block.
    pub fn finish(&mut self) -> Result<Option<(u32, &[u8])>> {
        let Self { pages, queue, .. } = self;
        let Some((record, read)) = queue.reads.pop_front() else { return Ok(None) };
        let (page, is_new) = (pages.layout.place(record).0, !matches!(read, Read::Cached(_)));
        let (mut block, is_filled) = match read {
            Read::Cached(block) => (block, true),
            Read::Plain(block) => (block, false),
            Read::InSlot(slot) => queue.ring.as_mut().expect("it has a slot").finish(slot)?,
        };
        // A plain read also mends a short one, or else tells what is wrong.
        if !is_filled {
            read_unverified(&pages.file, page, &mut block)?;
        }
        if is_new {
            pages.layout.header.verify(&block, page)?;
            pages.keep(page, &block);
        }
        queue.spare.push(block);
        Ok(queue.spare.last().map(|block| (record, &block[..])))
    }
}
