//! A build that holds one part of the vectors at a time.

mod calibrate;
mod link;
mod parts;
mod room;
mod spool;

use super::layout::{Header, Layout, PAGE, PAYLOAD, seal};
use super::pages::Pages;
use super::{DiskIndex, resident};
use crate::build::{GraphKind, Monitor, Progress};
use crate::codes::{DataSample, paged_bits, paged_transform};
use crate::error::{Error, Result, check_dimension, check_range};
use crate::index::file::replace::replace;
use crate::index::{Index, IndexBuilder, Key, Keys};
use crate::kernel::Cpu;
use crate::limits::MAX_POINTS;
use crate::space::random::sample;
use crate::space::{Codes, Dense, Metric, Space, Vectors};
use calibrate::Probes;
use link::Linker;
use parts::Parts;
use spool::{Spool, read_at, write_at};
use std::fs::File;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

/// The parts and the sketches are planned on this many rows, within this size.
const SAMPLE: usize = 16_384;
const MOST_SAMPLE_BYTES: usize = 8 << 20;
/// Pages are sealed about this many bytes at a time.
const SEALED_BYTES: usize = 1 << 20;
/// An index in memory hands over this many vectors at a time.
const COPIED_ROWS: usize = 1024;

/// Builds a [`DiskIndex`] from vectors that come in batches. Ids are their row numbers, over all the batches.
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
}

impl DiskBuilder {
    /// The metric is l2, cosine or inner product. The settings for codes do not apply.
    pub fn new(settings: IndexBuilder, path: impl AsRef<Path>) -> Result<Self> {
        if settings.metric == Metric::Hamming || settings.graph.kind == GraphKind::Cg {
            return Err(Error::parameter("an index on disk", "cannot have Hamming distance or the cg graph"));
        }
        let path = std::path::absolute(path)?;
        let spool = Spool::new(path.parent().unwrap_or(&path))?;
        Ok(Self {
            settings: settings.codes(Codes::None),
            path,
            memory: usize::MAX,
            expected: None,
            spool,
            ids: Vec::new(),
        })
    }

    /// A builder that has been given all the vectors of an index in memory, under their ids and keys.
    pub fn from_index(index: &Index, path: impl AsRef<Path>) -> Result<Self> {
        index.check_whole()?;
        let (mut builder, ids) = (Self::new(index.builder(), path)?, Vec::from_iter(index.ids()));
        builder.add(index.select(&[]))?;
        for ids in ids.chunks(COPIED_ROWS) {
            builder
                .spool
                .add(&index.select(ids), &Vec::from_iter(ids.iter().filter_map(|&id| index.key_of(id)).cloned()))?;
        }
        let are_row_numbers = ids.last().is_none_or(|&last| last as usize == ids.len() - 1);
        Ok(Self { ids: if are_row_numbers { Vec::new() } else { ids }, ..builder })
    }

    /// Keeps the build within about this many bytes, by linking one part of the vectors at a time. Fewer parts make a
    /// better graph sooner. By default there is no limit.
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

    /// Adds a batch. If any of its vectors is refused, none is added.
    pub fn add(&mut self, vectors: Vectors) -> Result<()> {
        self.add_checked(vectors, &[])
    }

    /// Like [`add`](Self::add), with a key for each vector. Either every batch has keys or none does.
    pub fn add_with_keys(&mut self, vectors: Vectors, keys: impl IntoIterator<Item = impl Into<Key>>) -> Result<()> {
        let keys = Keys::checked(keys, vectors.len()).map_err(|error| self.among_all_rows(error))?;
        self.add_checked(vectors, &keys)
    }

    fn add_checked(&mut self, vectors: Vectors, keys: &[Key]) -> Result<()> {
        check_dimension(self.spool.dimension.unwrap_or(vectors.dimension()), vectors.dimension())?;
        let next_id = self.ids.last().map_or(self.spool.rows, |&last| last as usize + 1);
        check_range("the number of vectors", next_id + vectors.len(), 0..=MAX_POINTS)?;
        if self.spool.rows > 0 && !vectors.is_empty() && keys.is_empty() != (self.spool.key_bytes == 0) {
            return Err(Error::parameter("the batches", "must all have keys, or none"));
        }
        let like = self.settings.space(Vectors::new(vectors.dimension())?)?;
        let stored = if self.settings.compact { vectors.halved() } else { Ok(vectors) };
        let batch = stored.and_then(|vectors| like.addition(vectors)).map_err(|error| self.among_all_rows(error))?;
        if let Some(rows) = self.expected.filter(|_| !batch.is_empty()) {
            let layout = self.layout(
                &batch.vectors,
                rows,
                paged_bits(batch.vectors.dimension()),
                (keys.len().min(1) * rows) as u64,
            )?;
            room::rows_in_a_part(&layout, self.memory)?;
            room::check_disk(&layout, false, &self.spool.keys)?;
            self.expected = None;
        }
        self.spool.add(&batch.vectors, keys)?;
        if !self.ids.is_empty() {
            self.ids.extend((next_id as u32..).take(batch.len()));
        }
        Ok(())
    }

    fn among_all_rows(&self, error: Error) -> Error {
        match error {
            Error::Row { row, problem } => Error::row(self.spool.rows + row, problem),
            other => other,
        }
    }

    fn layout(&self, like: &Vectors, rows: usize, sketch_bits: usize, key_bytes: u64) -> Result<Layout> {
        let slots = self.settings.graph.max_degree;
        check_range("max_degree", slots.unwrap_or(1), 1..=crate::limits::MAX_DEGREE)?;
        Ok(Layout::of(Header::new(like, rows, sketch_bits, slots, key_bytes), like.stride()))
    }

    /// Builds the index in the current rayon pool, and puts it in place atomically. It returns the number of vectors.
    pub fn finish(mut self) -> Result<usize> {
        if self.spool.dimension.is_none() {
            return Err(Error::parameter("an index on disk", "needs at least one batch, if only an empty one"));
        }
        self.spool.check_keys()?;
        let path = self.path.clone();
        replace(&path, |draft| self.write(draft)).map(|()| self.spool.rows)
    }

    fn write(&self, file: &File) -> Result<()> {
        let (spool, monitor) = (&self.spool, self.settings.graph.monitor());
        let like = self.settings.space(spool.like(Cpu::new(self.settings.backend)?))?;
        let widest = self.layout(&like.vectors, spool.rows, paged_bits(like.vectors.dimension()), spool.key_bytes)?;
        let room = room::rows_in_a_part(&widest, self.memory)?;
        room::check_disk(&widest, true, file)?;

        monitor.phase("sampling", 1)?;
        let (sampled, sampled_records) = self.sample(&like)?;
        let samples = self.settings.settings(&sampled)?.sample_queries;
        let transform = paged_transform(&DataSample::new(&sampled, samples.as_ref()));
        let layout = self.layout(&like.vectors, spool.rows, transform.width(), spool.key_bytes)?;
        let graph = self.settings.graph.clone().max_degree(layout.header.slots as usize);
        let mut settings = self.settings.clone().graph(graph).settings(&sampled)?;
        // Every search would have to read all of them.
        settings.params.aids.hubs = false;
        let mut probes = match &samples {
            Some(queries) => Probes::new(&like, queries, None),
            None => Probes::new(&like, &sampled.vectors, Some(&sampled_records)),
        }?;
        let mut parts = Parts::new(&{ sampled }, spool.rows, room, self.path.parent().unwrap_or(&self.path))?;

        let phase = monitor.phase("cutting into parts", spool.rows)?;
        spool.for_each(&like.vectors, |mut batch| {
            let space = like.addition(std::mem::replace(&mut batch.vectors, like.vectors.clone()))?;
            probes.meet(&space, batch.first_row);
            parts.add(&space, &batch).and_then(|()| phase.advance(space.len()))
        })?;

        file.set_len(layout.file_bytes())?;
        let (seeds, seed_records) = (like.vectors.clone(), Vec::new());
        let mut linker = Linker {
            file,
            layout: &layout,
            like: &like,
            settings,
            transform: &transform,
            monitor: &monitor,
            seeds,
            seed_records,
        };
        (0..parts.len()).try_for_each(|part| linker.link(parts.load(part)?))?;
        let Linker { seeds, seed_records, .. } = linker;
        drop(parts);
        seal_records(file, &layout, &monitor)?;
        write_payload(file, layout.first_key_page(), spool.key_bytes, |offset, bytes| {
            read_at(&spool.keys, offset, bytes)
        })?;

        monitor.phase("measuring recall", 1)?;
        let seeds = IndexBuilder::new(like.metric).allow_zero(like.accepts_zero).codes(Codes::None).build(seeds)?;
        let mut index = DiskIndex::new(Pages::buffered(file.try_clone()?), layout, transform, seeds, seed_records)?;
        (index.calibration, index.ids) = (probes.calibrate(&index), self.ids.clone());
        write_ends(file, &index)
    }

    /// Some of the rows, and their numbers.
    fn sample(&self, like: &Dense) -> Result<(Dense, Vec<u32>)> {
        let count = SAMPLE.min(MOST_SAMPLE_BYTES / like.vectors.stride());
        let (rows, mut sampled) =
            (Vec::from_iter(sample(self.spool.rows, count, self.settings.graph.seed)), like.vectors.clone());
        sampled.reserve(rows.len())?;
        self.spool.for_each(&like.vectors, |batch| {
            let own = rows[sampled.len()..].iter().map(|row| (row - batch.first_row) as usize);
            own.take_while(|&row| row < batch.vectors.len())
                .for_each(|row| sampled.bytes.extend(batch.vectors.padded_row(row)));
            Ok(())
        })?;
        Ok((self.settings.space(sampled)?, rows))
    }
}

/// The records of a block may come from several parts, so it gets its checksum once all are written.
fn seal_records(file: &File, layout: &Layout, monitor: &Monitor) -> Result<()> {
    let (phase, step) = (monitor.phase("checksums", layout.blocks())?, SEALED_BYTES.div_ceil(layout.block_bytes));
    let mut bytes = Vec::new();
    for first in (0..layout.blocks()).step_by(step) {
        let offset = layout.page_of_block(first) * PAGE as u64;
        bytes.resize(step.min(layout.blocks() - first) * layout.block_bytes, 0);
        read_at(file, offset, &mut bytes)?;
        (first..)
            .zip(bytes.chunks_mut(layout.block_bytes))
            .for_each(|(at, block)| seal(block, layout.page_of_block(at)));
        write_at(file, offset, &bytes)?;
        phase.advance(step)?;
    }
    Ok(())
}

/// Writes `len` bytes over sealed pages. `fill` gives those from an offset on.
fn write_payload(
    file: &File,
    first_page: u64,
    len: u64,
    fill: impl Fn(u64, &mut [u8]) -> std::io::Result<()>,
) -> Result<()> {
    for (page, offset) in (first_page..).zip((0..len).step_by(PAYLOAD)) {
        let mut block = [0; PAGE];
        fill(offset, &mut block[..(len - offset).min(PAYLOAD as u64) as usize])?;
        seal(&mut block, page);
        write_at(file, page * PAGE as u64, &block)?;
    }
    Ok(())
}

/// Writes what is held in memory, and the header.
fn write_ends(file: &File, index: &DiskIndex) -> Result<()> {
    let (resident, mut header) = (resident::encode(index)?, index.layout.header);
    header.resident_bytes = resident.len() as u64;
    for (first_page, bytes) in [(index.layout.first_resident_page(), &resident[..]), (0, bytemuck::bytes_of(&header))] {
        write_payload(file, first_page, bytes.len() as u64, |offset, out| {
            out.copy_from_slice(&bytes[offset as usize..][..out.len()]);
            Ok(())
        })?;
    }
    Ok(())
}
