//! An index that is searched from disk, for vectors that outgrow memory. It needs the feature `disk`.
//!
//! Each page holds a vector, its neighbours' ids and a sketch of each edge. So one read gives an exact distance and
//! an estimate for every neighbour, and memory holds only the points that searches start from.
//!
//! ```
//! use alpha_cng::disk::{DiskBuilder, DiskIndex};
//! use alpha_cng::{IndexBuilder, Metric, Vectors};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("line.acng");
//! let mut builder = DiskBuilder::new(IndexBuilder::new(Metric::Euclidean), &path)?.memory(256 << 20);
//! for batch in Vec::from_iter((0..1000).map(|x| x as f32)).chunks(100) {
//!     builder.add(Vectors::from_slice(batch, 1)?)?;
//! }
//! builder.finish()?;
//! assert!(DiskIndex::open(&path)?.search(&[7.2f32], 2)?.ids().eq([7, 8]));
//! # Ok::<(), alpha_cng::Error>(())
//! ```

mod build;
mod frontier;
mod keys;
mod layout;
mod pages;
mod reads;
mod resident;
#[cfg_attr(
    not(all(
        target_os = "linux",
        any(
            target_arch = "x86_64",
            target_arch = "aarch64",
            target_arch = "riscv64",
            target_arch = "loongarch64",
            target_arch = "powerpc64"
        )
    )),
    path = "no_ring.rs"
)]
mod ring;
mod search;
mod walk;

pub use build::DiskBuilder;

use crate::codes::Transform;
use crate::error::Result;
use crate::file::DISK_MAGIC;
use crate::index::Index;
use crate::kernel::ElementType;
use crate::query::calibration::USUAL_DEPTH;
use crate::query::{AnyIndex, Calibration, Pool, Scratch, Source};
use crate::space::Dense;
use pages::Pages;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::OnceLock;

/// An index in a file, which any number of threads may search. It takes no updates.
///
/// If it has keys, a search reads a page more for each result. A damaged page, a short read or an error of the device is an error that names the page.
pub struct DiskIndex {
    pages: Pages,
    /// No vectors, of the records' kind and under their metric.
    like: Dense,
    transform: Transform,
    /// A few of the vectors, and the record of each.
    seeds: Index,
    seed_records: Vec<u32>,
    /// Those that are zero under cosine. No edge leads to them, so every walk considers them.
    zero_seeds: Vec<u32>,
    /// The id of each record. It is empty if each has its own number, as it does unless vectors were removed.
    ids: Vec<u32>,
    calibration: Calibration,
    /// `[hash, record]` of each key, ascending.
    key_hashes: OnceLock<Box<[[u32; 2]]>>,
    scratch: Pool<Scratch>,
}

/// How to open a [`DiskIndex`].
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct DiskOptions {
    cache_bytes: usize,
    plain_reads: bool,
}

/// What a [`DiskIndex`] holds, and how it reads.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DiskInfo {
    /// The type that the vectors are stored in, or that their codes decode to.
    pub element_type: ElementType,
    /// The bits for each dimension that the [`store`](crate::IndexBuilder::store) was given, if it was.
    pub store: Option<u32>,
    /// The share of the 10 nearest original vectors that the store's codes allow. Without codes it is 1.
    pub best_recall: f64,
    /// The most neighbours that a vector has.
    pub max_degree: usize,
    /// Bits in the sketch of each edge.
    pub sketch_bits: usize,
    /// The size of the file.
    pub file_bytes: u64,
    /// The bytes that it holds in memory, besides its cache.
    pub memory_bytes: usize,
    /// Whether several reads are in flight at once.
    pub uses_io_uring: bool,
    /// Whether reads go past the system's page cache.
    pub reads_directly: bool,
}

impl DiskOptions {
    /// No cache, and the fastest way of reading that the system allows.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps up to this many bytes of pages in memory.
    pub fn cache(self, cache_bytes: usize) -> Self {
        Self { cache_bytes, ..self }
    }

    /// Whether to read one page at a time, through the system's page cache. That is faster if the file fits in there.
    pub fn plain_reads(self, plain_reads: bool) -> Self {
        Self { plain_reads, ..self }
    }

    /// Opens an index. It reads only what it will hold in memory.
    ///
    /// # Errors
    /// The file cannot be read, is no index on disk, or is damaged in a part that opening reads.
    pub fn open(self, path: impl AsRef<Path>) -> Result<DiskIndex> {
        resident::decode(Pages::open(path.as_ref(), self)?)
    }
}

impl DiskIndex {
    /// Opens an index with the default [`DiskOptions`].
    ///
    /// # Errors
    /// The file cannot be read, is no index on disk, or is damaged in a part that opening reads.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        DiskOptions::new().open(path)
    }

    /// Whether a file starts as an index on disk does. One that is no plain file, or cannot be read, does not.
    pub fn is_one(path: impl AsRef<Path>) -> bool {
        let mut start = [0; DISK_MAGIC.len()];
        path.as_ref().is_file()
            && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == DISK_MAGIC
    }

    /// The vector with this id.
    ///
    /// # Errors
    /// A read fails, or a page is damaged.
    pub fn get(&self, id: u32) -> Result<Option<Vec<f32>>> {
        <dyn AnyIndex>::get(self, id)
    }

    /// The ids, ascending.
    pub fn ids(&self) -> impl Iterator<Item = u32> + '_ {
        (0..self.len() as u32).map(|record| self.id_of_record(record))
    }

    /// Describes the index.
    pub fn info(&self) -> DiskInfo {
        let (layout, key_hashes) =
            (&self.pages.layout, self.key_hashes.get().map_or(0, |hashes| size_of_val(&**hashes)));
        DiskInfo {
            element_type: self.like.vectors.element_type(),
            store: self.seeds.parts.settings.store.map(|storage| storage.bits),
            best_recall: 1.0 - self.code_misses(USUAL_DEPTH),
            max_degree: layout.header.slots as usize,
            sketch_bits: layout.header.sketch_bits as usize,
            file_bytes: layout.file_bytes(),
            memory_bytes: layout.header.resident_bytes as usize + key_hashes,
            uses_io_uring: self.pages.uses_ring(),
            reads_directly: self.pages.is_direct,
        }
    }

    fn new(pages: Pages, transform: Transform, seeds: Index, seed_records: Vec<u32>) -> Result<Self> {
        let crate::index::Parts { space, ids, .. } = &seeds.parts;
        let zero_seeds = ids.live().filter(|&(_, vertex)| space.is_directionless(vertex)).map(|(id, _)| id).collect();
        // The seeds bring the store, if the records hold codes.
        let vectors = space.vectors.store().map_or(pages.layout.header.no_vectors()?, |_| space.vectors.select(&[]));
        let (like, calibration) = (space.addition(vectors)?, Calibration::new(false));
        let (ids, key_hashes, scratch) = Default::default();
        Ok(Self { pages, like, transform, seeds, seed_records, zero_seeds, ids, calibration, key_hashes, scratch })
    }

    fn id_of_record(&self, record: u32) -> u32 {
        self.ids.get(record as usize).copied().unwrap_or(record)
    }
}

impl std::fmt::Debug for DiskIndex {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("DiskIndex")
            .field("len", &self.len())
            .field("dimension", &self.dimension())
            .finish_non_exhaustive()
    }
}
