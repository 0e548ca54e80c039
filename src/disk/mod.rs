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
#[cfg(target_os = "linux")]
mod ring;
mod search;

pub use build::DiskBuilder;

use crate::codes::Transform;
use crate::error::{Error, Result, check_dimension};
use crate::index::calibration::Calibration;
use crate::index::file::{DISK_MAGIC, damaged};
use crate::index::{Answer, Index, Search};
use crate::kernel::{Element, ElementType, with_element};
use crate::space::{Dense, Metric, Vectors, parallel};
use layout::{Header, Layout, PAGE};
use pages::{Pages, new_block};
use search::{Scratch, Searcher};
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Mutex;

/// What a search that names neither a beam nor a recall aims for.
const DEFAULT_RECALL: f64 = 0.99;

/// An index in a file, which any number of threads may search. It takes no updates.
///
/// A damaged page, a short read or an error of the device is an error that names the page.
pub struct DiskIndex {
    pages: Pages,
    layout: Layout,
    /// No vectors, of the records' kind and under their metric.
    like: Dense,
    transform: Transform,
    /// A few of the vectors, and the record of each.
    seeds: Index,
    seed_records: Vec<u32>,
    /// The id of each record. It is empty if each has its own number, as it does unless vectors were removed.
    ids: Vec<u32>,
    calibration: Calibration,
    wants_ring: bool,
    scratch: Mutex<Vec<Scratch>>,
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
    /// The type that the vectors are stored in.
    pub element_type: ElementType,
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
    pub fn open(self, path: impl AsRef<Path>) -> Result<DiskIndex> {
        let pages = if self.plain_reads { Pages::buffered(File::open(path)?) } else { Pages::direct(path.as_ref())? };
        let mut first = new_block(PAGE);
        pages.read_unverified(0, &mut first)?;
        let header = Header::read(&first)?;
        let (layout, found) = (Layout::of(header, header.no_vectors()?.stride()), pages.file.metadata()?.len());
        if found != layout.file_bytes() {
            return Err(damaged(format!("expected {} bytes, found {found}", layout.file_bytes())));
        }
        let mut index = DiskIndex { wants_ring: !self.plain_reads, ..resident::decode(pages, layout)? };
        // Blocks share places by chance, so more places than blocks still help.
        index.pages.set_cache((self.cache_bytes / index.layout.block_bytes).min(8 * index.layout.blocks()));
        Ok(index)
    }
}

impl DiskIndex {
    /// Opens an index with the default [`DiskOptions`].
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

    /// The number of vectors.
    pub fn len(&self) -> usize {
        self.layout.len()
    }

    /// Whether there are no vectors.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The length of each vector.
    pub fn dimension(&self) -> usize {
        self.like.vectors.dimension()
    }

    /// The metric.
    pub fn metric(&self) -> Metric {
        self.like.metric
    }

    /// The vector with this id.
    pub fn get(&self, id: u32) -> Result<Option<Vec<f32>>> {
        let (Some(record), mut one) = (self.record_of(id), self.like.vectors.clone()) else { return Ok(None) };
        one.bytes.extend(&self.read_record(record)?[self.layout.vector.clone()]);
        Ok(one.get(0))
    }

    /// Describes the index.
    pub fn info(&self) -> DiskInfo {
        DiskInfo {
            element_type: self.like.vectors.element_type(),
            max_degree: self.layout.header.slots as usize,
            sketch_bits: self.layout.header.sketch_bits as usize,
            file_bytes: self.layout.file_bytes(),
            memory_bytes: self.layout.header.resident_bytes as usize,
            uses_io_uring: Scratch::new(self).reads.has_ring(),
            reads_directly: self.pages.is_direct,
        }
    }

    /// Searches for one query, as [`Index::search`] does. A search that names no beam asks for a recall of 0.99.
    /// It does not count groups.
    pub fn search<'a, T: Element>(&self, query: &[T], search: impl Into<Search<'a>>) -> Result<Answer> {
        let searcher = self.searcher(search.into())?;
        self.with_scratch(|scratch| searcher.search(query, 0, scratch))
    }

    /// Searches for every query, in the current rayon pool.
    pub fn search_batch<'a>(&self, queries: &Vectors, search: impl Into<Search<'a>>) -> Result<Vec<Answer>> {
        check_dimension(self.dimension(), queries.dimension())?;
        let searcher = self.searcher(search.into())?;
        let search = |scratch: &mut Scratch, row| with_element!(queries.element_type(), T => searcher.search(queries.row::<T>(row), row, scratch));
        parallel::try_map_with(queries.len(), 1, || (), |(), row| self.with_scratch(|scratch| search(scratch, row)))
    }

    fn new(pages: Pages, layout: Layout, transform: Transform, seeds: Index, seed_records: Vec<u32>) -> Result<Self> {
        let like = seeds.builder().space(layout.header.no_vectors()?)?;
        let (ids, calibration, scratch) = (Vec::new(), Calibration::new(false), Mutex::default());
        Ok(Self { pages, layout, like, transform, seeds, seed_records, ids, calibration, wants_ring: false, scratch })
    }

    fn searcher<'a>(&'a self, search: Search<'a>) -> Result<Searcher<'a>> {
        if search.groups.is_some() {
            return Err(Error::parameter("groups", "cannot be used with an index on disk"));
        }
        let search =
            if search.beam.is_none() && search.recall.is_none() { search.recall(DEFAULT_RECALL) } else { search };
        Ok(Searcher { index: self, search: search.calibrated(|| &self.calibration)?, left_out: &[] })
    }

    /// The scratch of a search that failed is dropped, since it may have reads in flight.
    fn with_scratch<T>(&self, work: impl FnOnce(&mut Scratch) -> Result<T>) -> Result<T> {
        let spare = self.scratch.try_lock().ok().and_then(|mut spare| spare.pop());
        let mut scratch = spare.filter(|scratch| scratch.reads.is_ready()).unwrap_or_else(|| Scratch::new(self));
        let outcome = work(&mut scratch)?;
        if let Ok(mut spare) = self.scratch.try_lock() {
            spare.push(scratch);
        }
        Ok(outcome)
    }

    fn id_of_record(&self, record: u32) -> u32 {
        self.ids.get(record as usize).copied().unwrap_or(record)
    }

    fn record_of(&self, id: u32) -> Option<u32> {
        let record = if self.ids.is_empty() { id as usize } else { self.ids.binary_search(&id).ok()? };
        (record < self.len()).then_some(record as u32)
    }

    fn read_record(&self, record: u32) -> Result<Vec<u8>> {
        let ((page, start), mut block) = (self.layout.place(record), new_block(self.layout.block_bytes));
        self.pages.read(page, &mut block).map(|()| block[start..][..self.layout.record_bytes].to_vec())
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
