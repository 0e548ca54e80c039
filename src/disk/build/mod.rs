//! A build that holds one part of the vectors at a time.

mod link;
mod parts;
mod room;
mod spool;
mod write;

use super::layout::{FEW_SLOTS, Header, Layout, USUAL_SLOTS};
use crate::build::{GraphBuilder, GraphKind, Progress};
use crate::codes::paged_bits;
use crate::error::{Error, Result, check_dimension, check_range};
use crate::file::{check_byte_order, replace::replace};
use crate::index::build::kept_samples;
use crate::index::{Index, IndexBuilder, Key, Parts, Storage};
use crate::kernel::Cpu;
use crate::limits::{MAX_DEGREE, MAX_POINTS};
use crate::space::{Codes, Metric, Space, Store, Vectors};
use room::Room;
use spool::Spool;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Whatever streams through the build does so about this many bytes at a time.
const BATCH_BYTES: usize = 1 << 21;

/// Builds a [`DiskIndex`](super::DiskIndex) from vectors that come in batches. Ids are their row numbers, over all the batches.
///
/// It keeps the vectors in scratch files beside the index, and needs room there for three copies of them as well. An
/// earlier file stays whole until [`finish`](Self::finish) has succeeded.
#[derive(Debug)]
pub struct DiskBuilder {
    settings: IndexBuilder,
    path: PathBuf,
    memory: usize,
    expected: Option<usize>,
    spool: Spool,
    /// The id of each row, if they are not the row numbers.
    ids: Vec<u32>,
    /// That of the index that they came from.
    next_id: u32,
    has_rounded_rows: bool,
    storage: Option<Storage>,
}

impl DiskBuilder {
    /// The metric is l2, cosine or inner product. The settings for codes do not apply. A
    /// [`store`](IndexBuilder::store) does, and it also halves the lists and their sketches, which are most of the file.
    ///
    /// # Errors
    /// The metric or a setting does not suit an index on disk, or no scratch file can be made beside `path`.
    pub fn new(settings: IndexBuilder, path: impl AsRef<Path>) -> Result<Self> {
        check_byte_order()?;
        check_kind(&settings)?;
        let path = std::path::absolute(path)?;
        let (storage, spool) = (settings.storage()?, Spool::new(path.parent().unwrap_or(&path))?);
        let has_rounded_rows = settings.compact || storage.is_some();
        let samples = settings.sample_queries.as_ref().map(kept_samples);
        let settings = samples.into_iter().fold(settings.codes(Codes::None), IndexBuilder::sample_queries);
        Ok(Self {
            settings,
            path,
            memory: usize::MAX,
            expected: None,
            spool,
            ids: Vec::new(),
            next_id: 0,
            has_rounded_rows,
            storage,
        })
    }

    /// A builder that has been given all the vectors of an index in memory, under their ids and keys. The graph is built
    /// afresh, with the default settings or those of [`graph`](Self::graph). A store's codes carry over as they are, and then no batch may follow.
    ///
    /// # Errors
    /// As for [`new`](Self::new), or a scratch file cannot be written.
    pub fn from_index(index: &Index, path: impl AsRef<Path>) -> Result<Self> {
        index.check_whole()?;
        let Parts { space, ids, settings, .. } = &index.parts;
        let like = IndexBuilder::new(space.metric).allow_zero(space.accepts_zero).compact(settings.compact);
        let like = settings.store.iter().fold(like.backend(space.cpu().backend()), |like, it| like.store(it.bits));
        let mut builder =
            Self::new(settings.sample_queries.clone().into_iter().fold(like, IndexBuilder::sample_queries), path)?;
        builder.add(Vectors::new(index.dimension())?)?;
        let (ids, vertices): (Vec<u32>, Vec<u32>) = ids.live().unzip();
        let step = BATCH_BYTES.div_ceil(space.vectors.stride());
        for (ids, vertices) in ids.chunks(step).zip(vertices.chunks(step)) {
            let keys = &mut ids.iter().filter_map(|&id| index.key_of(id)).cloned();
            builder.spool.add(&space.vectors.select(vertices), index.has_keys().then_some(keys))?;
        }
        let are_row_numbers = ids.last().is_none_or(|&last| last as usize == ids.len() - 1);
        let ids = if are_row_numbers { Vec::new() } else { ids };
        Ok(Self {
            ids,
            next_id: index.next_id(),
            has_rounded_rows: settings.has_rounded_rows,
            storage: index.storage(),
            ..builder
        })
    }

    /// The graph's settings, which include the seed and the progress callback, in place of those that it had.
    #[must_use]
    pub fn graph(self, graph: GraphBuilder) -> Self {
        Self { settings: self.settings.graph(graph), ..self }
    }

    /// Keeps the build within about this many bytes, by linking one part of the vectors at a time. Fewer parts make a
    /// better graph sooner. Each thread needs some too, so a tight limit uses only a few. By default there is no limit.
    #[must_use]
    pub fn memory(self, bytes: usize) -> Self {
        Self { memory: bytes, ..self }
    }

    /// Calls `report` as [`GraphBuilder::on_progress`](crate::GraphBuilder::on_progress) does, in place of that one.
    #[must_use]
    pub fn on_progress(mut self, report: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        self.settings.graph = self.settings.graph.on_progress(report);
        self
    }

    /// Says how many vectors will come in all. A lack of memory or of disk space is then an error at the next batch.
    pub fn expect(&mut self, vectors: usize) {
        self.expected = Some(vectors.min(MAX_POINTS));
    }

    /// Adds a batch.
    ///
    /// # Errors
    /// A vector has another dimension or cannot be compared under the metric, as with a NaN, or a scratch file cannot be
    /// written. Then none is added.
    pub fn add(&mut self, vectors: Vectors) -> Result<()> {
        self.add_checked(vectors, None)
    }

    /// Like [`add`](Self::add), with a key for each vector. Either every batch has keys or none does.
    ///
    /// # Errors
    /// As for [`add`](Self::add), or the keys are not one for each vector, or one is repeated.
    pub fn add_with_keys(&mut self, vectors: Vectors, keys: impl IntoIterator<Item = impl Into<Key>>) -> Result<()> {
        self.add_checked(vectors, Some(&mut keys.into_iter().map(Into::into)))
    }

    fn add_checked(&mut self, vectors: Vectors, keys: Option<&mut dyn Iterator<Item = Key>>) -> Result<()> {
        check_dimension(self.spool.dimension.unwrap_or(vectors.dimension()), vectors.dimension())?;
        let next_id = self.ids.last().map_or(self.spool.rows, |&last| last as usize + 1);
        check_range("the number of vectors", next_id + vectors.len(), 0..=MAX_POINTS)?;
        if self.spool.rows > 0 && !vectors.is_empty() && keys.is_none() != (self.spool.key_bytes == 0) {
            return Err(Error::parameter("the batches", "must all have keys, or none"));
        }
        if self.storage.is_some_and(|storage| storage.roundings > 0) && !vectors.is_empty() {
            let problem =
                "cannot follow an index's codes, whose recall was measured without it; insert it into that index first";
            return Err(Error::parameter("a batch", problem));
        }
        let like = self.settings.space(Vectors::new(vectors.dimension())?)?;
        let stored = if self.settings.compact { vectors.halved() } else { Ok(vectors) };
        let batch = stored.and_then(|vectors| like.addition(vectors)).map_err(|error| match error {
            Error::Row { row, problem } => Error::row(self.spool.rows + row, problem),
            other => other,
        })?;
        if let Some(rows) = self.expected.filter(|_| !batch.is_empty()) {
            let layout = self.layout(&batch.vectors, rows, keys.as_ref().map_or(0, |_| rows as u64))?;
            Room::new(&layout, &self.settings, self.memory)?;
            room::check_disk(&layout, Some(batch.vectors.stride()), &self.spool.keys)?;
            self.expected = None;
        }
        self.spool.add(&batch.vectors, keys)?;
        if !self.ids.is_empty() {
            self.ids.extend((next_id as u32..).take(batch.len()));
        }
        Ok(())
    }

    fn layout(&self, like: &Vectors, rows: usize, key_bytes: u64) -> Result<Layout> {
        let slots = self.settings.graph.max_degree;
        check_range("max_degree", slots.unwrap_or(1), 1..=MAX_DEGREE)?;
        let (is_small, dimension) = (self.storage.is_some(), like.dimension());
        let slots = slots.map_or(if is_small { FEW_SLOTS } else { USUAL_SLOTS }, |slots| slots..=slots);
        let mut stored = like.select(&[]);
        if let Some(storage) = self.due_storage(like, rows) {
            let store = Store::about_zero(self.settings.metric, storage.bits, dimension)?;
            stored = Vectors::coded(Arc::new(store), like.cpu);
        }
        Ok(Layout::of(Header::new(&stored, rows, paged_bits(dimension, is_small), slots, key_bytes), stored.stride()))
    }

    /// The storage, if it is to round so many vectors like these.
    fn due_storage(&self, like: &Vectors, rows: usize) -> Option<Storage> {
        self.storage.filter(|storage| storage.is_due(like, self.settings.metric, rows))
    }

    /// Builds the index in the current rayon pool, and puts it in place atomically. It returns the number of vectors.
    ///
    /// # Errors
    /// A key came twice, the memory limit or the disk is too small, a write fails, or the progress callback cancels.
    pub fn finish(mut self) -> Result<usize> {
        if self.spool.dimension.is_none() {
            return Err(Error::parameter("an index on disk", "needs at least one batch, if only an empty one"));
        }
        check_kind(&self.settings)?;
        self.spool.check_keys()?;
        let like = self.settings.space(self.spool.like(Cpu::new(self.settings.backend)?))?;
        let layout = self.layout(&like.vectors, self.spool.rows, self.spool.key_bytes)?;
        let room = Room::new(&layout, &self.settings, self.memory)?;
        room::check_disk(&layout, None, &self.spool.keys)?;
        replace(&self.path, |draft| room.within_threads(|| self.write(draft, &like, layout, &room)))?;
        Ok(self.spool.rows)
    }
}

fn check_kind(settings: &IndexBuilder) -> Result<()> {
    if settings.metric == Metric::Hamming || settings.graph.kind == GraphKind::Cg {
        return Err(Error::parameter("an index on disk", "cannot have Hamming distance or the cg graph"));
    } else if settings.given.is_some() {
        return Err(Error::parameter("an index on disk", "is linked one part at a time, so its edges cannot be given"));
    }
    Ok(())
}
