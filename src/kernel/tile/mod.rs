//! Many queries against many rows.
//!
//! The distances come in blocks that stay in the cache, and each goes to a [`Sink`] that keeps what it needs of them:
//! all, the nearest, or the least of each document.

mod columns;
mod packing;
mod panels;
mod products;
mod sinks;

use super::{error, neighbour};

pub(crate) use columns::{Columns, DEPTH_STEP, Word};
pub use panels::Panels;

use super::error::Result;
use super::rows::count_vectors;
use super::{Gather, Lines, RawKernel};
use packing::{MEASURE_AGAIN, Packed, Packing, Side, Terms};
use products::Tile;
use std::ops::Range;

/// With fewer queries, packing the rows costs more than the tile saves.
const FEWEST_TO_PACK: usize = 12;
/// With fewer queries, most rows of a tile would be repeats.
const FEWEST_TO_TILE: usize = 4;
/// With fewer rows, most of its columns would be empty.
const FEWEST_COLUMNS: usize = 16;
/// Queries that meet a block at once. It is a multiple of every back end's rows.
const STRIP: usize = 24;
/// Packed rows that stay in the second-level cache while all the queries pass.
const BLOCK_BYTES: usize = 192 << 10;
/// Short rows come in blocks of at most so many, so that a strip's sums stay in the cache too.
const WIDEST_BLOCK: usize = 512;
/// Queries are turned into words in batches of this size. For each batch the rows are packed again.
const BATCH_BYTES: usize = 4 << 20;
/// Rows that stay in the first-level cache while a few queries scan them.
const SCANNED_BYTES: usize = 16 << 10;
/// One query reads each row once, and memory serves long scans best.
const SCANNED_BY_ONE: usize = 4096;

/// Takes the distances of each query, in the order of the rows.
trait Sink {
    /// A distance above this need not be exact.
    fn bound(&self, _query: usize) -> f32 {
        f32::INFINITY
    }

    /// The place for a distance in a table that keeps them all, and the table's width. A tile writes straight into it,
    /// so that the waits for its memory pass while it multiplies.
    fn table_at(&mut self, _query: usize, _row: usize) -> Option<(&mut [f32], usize)> {
        None
    }

    /// `distances` are those of the rows from `first` on.
    fn take(&mut self, query: usize, first: usize, distances: &[f32]);
}

/// Rows with a kernel, and perhaps already packed. The types are values here, so that all this is compiled once.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    kernel: RawKernel,
    bytes: &'a [u8],
    dimension: usize,
    len: usize,
    packed: Option<&'a (Packing, Packed)>,
}

/// Reusable room for one block.
#[derive(Default)]
struct Room {
    sums: Lines,
    again: Again,
}

/// The rows that are measured again, and their distances.
type Again = (Vec<u32>, Vec<f32>);

/// Some queries as words, the first of which has the number `first`.
struct Batch<'a> {
    first: usize,
    bytes: &'a [u8],
    words: &'a [u32],
    terms: &'a Terms,
}

impl<'a> Rows<'a> {
    pub fn new(kernel: RawKernel, bytes: &'a [u8], dimension: usize) -> Result<Self> {
        let len = count_vectors(bytes.len() / kernel.types[1].size(), dimension)?;
        Ok(Self { kernel, bytes, dimension, len, packed: None })
    }

    fn vector_bytes(&self, side: Side) -> usize {
        self.dimension.saturating_mul(self.kernel.types[side as usize].size())
    }

    fn count_queries(&self, queries: &[u8]) -> Result<usize> {
        count_vectors(queries.len() / self.kernel.types[0].size(), self.dimension)
    }

    fn part(&self, rows: Range<usize>) -> &'a [u8] {
        &self.bytes[rows.start * self.vector_bytes(Side::Row)..rows.end * self.vector_bytes(Side::Row)]
    }

    fn blocks(&self, size: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let len = self.len;
        (0..len).step_by(size).map(move |first| first..len.min(first + size))
    }

    /// The queries are whole vectors.
    fn run(&self, queries: &[u8], sink: &mut dyn Sink) {
        let count = queries.len() / self.vector_bytes(Side::Query);
        if count == 0 || self.len == 0 {
            return;
        }
        match self.packed {
            _ if self.len < FEWEST_COLUMNS => self.scan_all(queries, sink),
            Some((packing, _)) if count >= FEWEST_TO_TILE => self.tile_all(packing, queries, sink),
            None if count >= FEWEST_TO_PACK => match Packing::new(self.kernel, self.bytes, self.dimension) {
                Some(packing) => self.tile_all(&packing, queries, sink),
                None => self.scan_all(queries, sink),
            },
            _ => self.scan_all(queries, sink),
        }
    }

    fn scan_all(&self, queries: &[u8], sink: &mut dyn Sink) {
        let queries = queries.chunks_exact(self.vector_bytes(Side::Query));
        // A scan takes four rows at a time.
        let shared = (SCANNED_BYTES / self.vector_bytes(Side::Row)).max(1).next_multiple_of(4);
        let size = if queries.len() == 1 { SCANNED_BY_ONE } else { shared };
        let mut distances = vec![0.0; size.min(self.len)];
        for block in self.blocks(size) {
            for (number, query) in queries.clone().enumerate() {
                self.kernel.scan(query, self.part(block.clone()), &mut distances[..block.len()]);
                sink.take(number, block.start, &distances[..block.len()]);
            }
        }
    }

    fn tile_all(&self, packing: &Packing, queries: &[u8], sink: &mut dyn Sink) {
        let word_bytes = 4 * packing.depth();
        let width = (BLOCK_BYTES / word_bytes).clamp(1, WIDEST_BLOCK).next_multiple_of(packing.word.column_step());
        let batch_len = (BATCH_BYTES / word_bytes).max(1).next_multiple_of(STRIP);
        let (mut words, mut terms, mut spare, mut room) = <(Lines, Terms, Lines, Room)>::default();
        let mut fresh = packing.empty();
        for (number, bytes) in queries.chunks(batch_len * self.vector_bytes(Side::Query)).enumerate() {
            terms.clear();
            let words = packing.words(Side::Query, bytes, &mut words, &mut terms);
            let batch = Batch { first: number * batch_len, bytes, words, terms: &terms };
            for block in self.blocks(width) {
                let columns = match self.packed {
                    Some((_, kept)) => (kept, block.start),
                    None => {
                        packing.pack(self.part(block.clone()), &mut spare, &mut fresh);
                        (&fresh, 0)
                    }
                };
                self.tile_block(packing, &batch, block, columns, &mut room, sink);
            }
        }
    }

    /// The rows of `block` are the columns of `packed` from `start` on.
    fn tile_block(
        &self,
        packing: &Packing,
        batch: &Batch,
        block: Range<usize>,
        (packed, start): (&Packed, usize),
        room: &mut Room,
        sink: &mut dyn Sink,
    ) {
        let (cpu, depth) = (self.kernel.cpu, packing.depth());
        let (strips, width) =
            (batch.words.chunks(STRIP * depth), block.len().next_multiple_of(packing.word.column_step()));
        for (first, rows) in (0..).step_by(STRIP).zip(strips) {
            let (queries, mut bounds) = (first..first + rows.len() / depth, [0.0; STRIP]);
            bounds.iter_mut().zip(queries.clone()).for_each(|(bound, at)| *bound = sink.bound(batch.first + at));
            let table = sink.table_at(batch.first + first, block.start).filter(|_| width == block.len());
            let is_in_place = table.is_some();
            let (out, stride) = table.unwrap_or_else(|| (room.sums.resize(queries.len() * width), width));
            cpu.tile_part(Tile { rows, columns: &packed.columns, part: start..start + width, out, stride });
            cpu.vectorize(
                #[inline(always)]
                || {
                    for ((at, sums), bound) in queries.clone().zip(out.chunks_mut(stride)).zip(bounds) {
                        let sums = &mut sums[..block.len()];
                        if packing.finish((batch.terms, at), (&packed.terms, start), bound, sums) {
                            self.measure_again(batch, at, block.clone(), sums, &mut room.again);
                        }
                    }
                },
            );
            for (at, distances) in queries.zip(room.sums.get().chunks(width)).filter(|_| !is_in_place) {
                sink.take(batch.first + at, block.start, &distances[..block.len()]);
            }
        }
    }

    fn measure_again(
        &self,
        batch: &Batch,
        at: usize,
        block: Range<usize>,
        distances: &mut [f32],
        (ids, exact): &mut Again,
    ) {
        ids.clear();
        self.kernel.cpu.for_each_within(distances, MEASURE_AGAIN, |row| ids.push(row as u32));
        exact.resize(ids.len(), 0.0);
        let query = &batch.bytes[at * self.vector_bytes(Side::Query)..][..self.vector_bytes(Side::Query)];
        self.kernel.many.call(query, Gather::new(self.part(block), self.vector_bytes(Side::Row), ids), exact);
        ids.iter().zip(exact).for_each(|(&row, exact)| distances[row as usize] = *exact);
    }
}
