//! The memory and the disk space that a build needs.

use super::link::MOST_SEED_BYTES;
use super::parts::part_count;
use crate::codes::PCA_SAMPLE;
use crate::disk::layout::Layout;
use crate::error::{Error, Result};
use crate::index::IndexBuilder;
use crate::space::Metric;
use std::fs::File;

/// The program, two threads, and the batches and samples that pass through.
const BASE_BYTES: usize = (28 << 20) + MOST_SEED_BYTES;
/// What a thread holds of the lists that it is finding. Further threads get one in this many spare bytes.
const THREAD_BYTES: usize = 8 << 20;
const SPARE_PER_THREAD_BYTE: usize = 8;
/// Smaller parts make a poor graph, and more of them take too long to assign.
const FEWEST_ROWS: usize = 4096;
const MOST_PARTS: usize = 2048;
/// What is held for each key until all are known to differ. A growing list may be twice its size.
const KEY_BYTES: usize = 32;
/// The bytes for each slot of a list: the K-NN graph, the graph and its reverse.
const SLOT_BYTES: usize = 14;

/// How a build keeps within a limit of memory. It is the same on any number of threads, and so is the file.
pub(super) struct Room {
    /// In the largest part.
    pub rows: usize,
    row_bytes: usize,
    threads: usize,
}

impl Room {
    pub fn new(layout: &Layout, settings: &IndexBuilder, memory: usize) -> Result<Self> {
        let (rows, header, floats) = (layout.len(), layout.header, 4 * layout.header.dimension as usize);
        let samples = settings.sample_queries.as_ref().map_or(0, |samples| samples.len());
        // The rows are copied as they are put in order. Their codes are too, and then laid out for tiles. Sample queries
        // may give them another shape, in `f32`.
        let shaped = if samples > 0 && settings.metric == Metric::InnerProduct { 2 * floats } else { 0 };
        let linking =
            2 * layout.vector.len() + floats.next_multiple_of(256) / 2 + shaped + SLOT_BYTES * header.slots as usize;
        let row_bytes = linking.max(layout.vector.len() + 4 * (header.sketch_bits + header.slots) as usize) + 128;
        // Principal components take three copies of their sample, and the sample queries are held as often.
        let base = BASE_BYTES + 3 * floats * (PCA_SAMPLE + samples);
        let fewest =
            (FEWEST_ROWS..).step_by(FEWEST_ROWS).find(|&room| part_count(rows, room) <= MOST_PARTS).unwrap_or(rows);
        let needed =
            base + (fewest.min(rows) * row_bytes).max(if layout.key.is_empty() { 0 } else { KEY_BYTES * rows });
        let Some(spare) = memory.checked_sub(needed) else {
            let problem = format!("is too small: these vectors need at least {}M", needed.div_ceil(1 << 20));
            return Err(Error::parameter("the memory limit", problem));
        };
        let more_threads = spare / SPARE_PER_THREAD_BYTE / THREAD_BYTES;
        Ok(Self {
            rows: (memory - base - more_threads * THREAD_BYTES) / row_bytes,
            row_bytes,
            threads: 2 + more_threads,
        })
    }

    /// How many more ids each list may hold in a part of so many rows.
    pub fn spare_ids(&self, rows: usize) -> usize {
        self.rows.saturating_sub(rows) * self.row_bytes / rows.max(1) / size_of::<u32>()
    }

    pub fn within_threads(&self, work: impl FnOnce() -> Result<()> + Send) -> Result<()> {
        if rayon::current_num_threads() <= self.threads {
            return work();
        }
        rayon::ThreadPoolBuilder::new().num_threads(self.threads).build().map_err(std::io::Error::other)?.install(work)
    }
}

/// Refuses a build that the disk has no room for. `unspooled` is the size of a vector that is not yet on it.
pub(super) fn check_disk(layout: &Layout, unspooled: Option<usize>, on_that_disk: &File) -> Result<()> {
    let copies = [layout.vector.len(); 2].into_iter().chain(unspooled).map(|bytes| bytes as u64 + 16);
    let needed = layout.file_bytes() + layout.header.records * copies.sum::<u64>() + MOST_SEED_BYTES as u64;
    match free_bytes(on_that_disk).filter(|&free| free < needed) {
        None => Ok(()),
        Some(free) => {
            let [needed, free] = [needed, free].map(|bytes| bytes.div_ceil(1_000_000));
            let problem = format!(
                "the disk is too full: the index and its scratch files need {needed} MB, and {free} MB are free"
            );
            Err(std::io::Error::new(std::io::ErrorKind::StorageFull, problem).into())
        }
    }
}

/// ramfs and some FUSE mounts report 0 blocks in all, and so say nothing of their room.
#[cfg(target_os = "linux")]
fn free_bytes(file: &File) -> Option<u64> {
    rustix::fs::fstatvfs(file)
        .ok()
        .filter(|disk| disk.f_blocks > 0)
        .map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}

#[cfg(not(target_os = "linux"))]
fn free_bytes(_: &File) -> Option<u64> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spare_ids_are_the_most_that_fit_beside_a_part() {
        let room = Room { rows: 10_000, row_bytes: 2304, threads: 2 };
        for rows in [1, 4096, 9990, 10_000] {
            let fits = |ids| rows * (room.row_bytes + ids * size_of::<u32>()) <= room.rows * room.row_bytes;
            assert!(fits(room.spare_ids(rows)) && !fits(room.spare_ids(rows) + 1), "{rows} rows");
        }
    }
}
