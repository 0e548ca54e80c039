//! The memory and the disk space that a build needs.

use super::link::MOST_SEED_BYTES;
use super::parts::part_count;
use crate::disk::layout::Layout;
use crate::error::{Error, Result};
use std::fs::File;

/// The program, its threads, and the batches and samples that pass through.
const BASE_BYTES: usize = (28 << 20) + MOST_SEED_BYTES;
/// Smaller parts make a poor graph, and more of them take too long to assign.
const FEWEST_ROWS: usize = 4096;
const MOST_PARTS: usize = 2048;
/// What is held for each key until all are known to differ. A growing list may be twice its size.
const KEY_BYTES: usize = 32;
/// The bytes for each slot of a list: the K-NN graph, the graph and its reverse.
const SLOT_BYTES: usize = 14;

/// The rows of the largest part that can be linked within `memory`.
pub(super) fn rows_in_a_part(layout: &Layout, memory: usize) -> Result<usize> {
    let (rows, dimension) = (layout.len(), layout.header.dimension as usize);
    // The rows are copied as they are put in order. Their codes are too, and then laid out for tiles.
    let linking =
        2 * layout.vector.len() + 2 * dimension.next_multiple_of(64) + SLOT_BYTES * layout.header.slots as usize;
    let sketching = layout.vector.len() + 4 * (layout.header.sketch_bits + layout.header.slots) as usize;
    // Principal components are found from a covariance matrix and a sample, each held twice.
    let base = BASE_BYTES + if dimension <= 4096 { 8 * dimension * (dimension + 2048) } else { 0 };
    let row_bytes = linking.max(sketching) + 128;
    let fewest =
        (FEWEST_ROWS..).step_by(FEWEST_ROWS).find(|&room| part_count(rows, room) <= MOST_PARTS).unwrap_or(rows);
    let needed = base + (fewest.min(rows) * row_bytes).max(if layout.key.is_empty() { 0 } else { KEY_BYTES * rows });
    if memory < needed {
        return Err(Error::parameter(
            "the memory limit",
            format!("is too small: these vectors need at least {}M", needed.div_ceil(1 << 20)),
        ));
    }
    Ok((memory - base) / row_bytes)
}

/// Refuses a build that the disk has no room for. The vectors are on it once already, if they are `spooled`.
pub(super) fn check_disk(layout: &Layout, spooled: bool, on_that_disk: &File) -> Result<()> {
    let copies = 2 + u64::from(!spooled);
    let needed = layout.file_bytes()
        + copies * layout.header.records * (layout.vector.len() as u64 + 16)
        + MOST_SEED_BYTES as u64;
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

#[cfg(target_os = "linux")]
fn free_bytes(file: &File) -> Option<u64> {
    rustix::fs::fstatvfs(file).ok().map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}

#[cfg(not(target_os = "linux"))]
fn free_bytes(_: &File) -> Option<u64> {
    None
}
