//! From the spooled vectors to the file: plan on a sample, cut into parts, link each, seal the pages, and calibrate.

use super::link::{Linked, Linker};
use super::parts::Parts;
use super::room::Room;
use super::spool::write_at;
use super::{BATCH_BYTES, DiskBuilder};
use crate::build::Monitor;
use crate::codes::{DataSample, PCA_SAMPLE, paged_transform};
use crate::disk::layout::{Header, Layout, PAGE, PAYLOAD};
use crate::disk::pages::Pages;
use crate::disk::{DiskIndex, resident};
use crate::error::Result;
use crate::file::read_at;
use crate::index::IndexBuilder;
use crate::index::storage::trials;
use crate::query::{Trial, calibrate};
use crate::space::random::sample;
use crate::space::{Codes, Dense};
use std::fs::File;
use std::io::Read;

/// The parts are planned on about this many bytes of `f32`, and the sketches on enough rows however long they are.
const SAMPLE_BYTES: usize = 8 << 20;

impl DiskBuilder {
    pub(super) fn write(&self, file: &File, like: &Dense, mut layout: Layout, room: &Room) -> Result<()> {
        let (spool, monitor) = (&self.spool, &self.settings.graph.monitor().frugal(self.memory < usize::MAX));
        monitor.phase("sampling", 1)?;
        let sampled = self.sample(like)?;
        let graph = self.settings.graph.clone().max_degree(layout.header.slots as usize);
        let mut settings = self.settings.clone().graph(graph).settings(&sampled)?;
        // Hubs stay in the graph, or every search would have to read all of them. K then grows to make room.
        settings.params.aids.hubs = false;
        // The vectors are rounded here, and not part by part.
        settings.store = None;
        let samples = settings.sample_queries.as_ref();
        let transform = paged_transform(&DataSample::new(&sampled, samples), layout.header.sketch_bits as usize);
        let store = self.due_storage(&like.vectors, spool.rows).map(|it| it.store_around(&sampled)).transpose()?;
        let coded = store.as_ref().map(|store| sampled.encoded(store)).transpose()?;
        let mut trials = if store.is_some() { trials(&sampled, samples)? } else { Vec::new() };
        let sampled = coded.unwrap_or(sampled);
        let stored = sampled.select(&[]);
        let mut parts = Parts::new(&{ sampled }, spool.rows, room.rows, self.path.parent().unwrap_or(&self.path))?;

        let phase = monitor.phase("cutting into parts", spool.rows)?;
        spool.for_each(&like.vectors, |first_row, vectors, key_places| {
            let batch = like.addition(vectors)?;
            let coded = store.as_ref().map(|store| batch.encoded(store)).transpose()?;
            coded.iter().for_each(|coded| Trial::offer(&mut trials, &batch, coded));
            parts.add(first_row, &coded.unwrap_or(batch), key_places).and_then(|()| phase.advance(key_places.len()))
        })?;
        let (mut storage, like) = (self.storage, &stored);
        storage.iter_mut().filter(|_| store.is_some()).for_each(|storage| storage.count_rounding(&trials));
        drop(trials);

        file.set_len(layout.file_bytes())?;
        let linker = Linker { file, layout: &layout, like, settings: &settings, room, transform: &transform, monitor };
        let mut linked = Linked { seeds: like.vectors.clone(), seed_records: Vec::new(), sum: spool.keys_sum.clone() };
        { parts }.load_each(|part| linker.link(part, &mut linked))?;
        (layout.header.identity, layout.header.next_id) = (linked.sum.finalize(), self.next_id);
        seal_records(file, &layout, monitor)?;
        write_pages(file, &layout.header, layout.first_key_page(), spool.key_reader()?)?;

        monitor.phase("measuring recall", 1)?;
        let seeds = IndexBuilder::new(like.metric).allow_zero(like.accepts_zero).codes(Codes::None);
        let mut seeds = seeds.backend(self.settings.backend).build(linked.seeds)?;
        seeds.parts.settings.has_rounded_rows = self.has_rounded_rows;
        seeds.parts.settings.store = storage;
        let pages = Pages::plain(file.try_clone()?, layout.clone());
        let mut index =
            DiskIndex { ids: self.ids.clone(), ..DiskIndex::new(pages, transform, seeds, linked.seed_records)? };
        // Keys would only cost reads.
        index.pages.layout.key = 0..0;
        index.calibration = calibrate(|| &index, settings.sample_queries.as_ref(), None)?;

        let resident = resident::encode(&index)?;
        layout.header.resident_bytes = resident.len() as u64;
        write_pages(file, &layout.header, layout.first_resident_page(), resident.as_slice())?;
        write_pages(file, &layout.header, 0, bytemuck::bytes_of(&layout.header))
    }

    fn sample(&self, like: &Dense) -> Result<Dense> {
        let count = (SAMPLE_BYTES / 4 / like.vectors.dimension().max(128)).max(PCA_SAMPLE);
        let (mut rows, mut sampled) =
            (sample(self.spool.rows, count, self.settings.graph.seed).peekable(), like.vectors.clone());
        sampled.reserve(rows.len())?;
        self.spool.for_each(&like.vectors, |first_row, vectors, _| {
            while let Some(row) = rows.next_if(|&row| row < first_row + vectors.len() as u32) {
                sampled.rows.push(vectors.padded_row((row - first_row) as usize));
            }
            Ok(())
        })?;
        self.settings.space(sampled)
    }
}

/// The records of a block may come from several parts, so it gets its checksum once all are written.
fn seal_records(file: &File, layout: &Layout, monitor: &Monitor) -> Result<()> {
    let (phase, step) = (monitor.phase("checksums", layout.blocks())?, BATCH_BYTES.div_ceil(layout.block_bytes));
    let mut bytes = Vec::new();
    for first in (0..layout.blocks()).step_by(step) {
        let offset = layout.page_of_block(first) * PAGE as u64;
        bytes.resize(step.min(layout.blocks() - first) * layout.block_bytes, 0);
        read_at(file, offset, &mut bytes)?;
        for (at, block) in (first..).zip(bytes.chunks_mut(layout.block_bytes)) {
            layout.header.seal(block, layout.page_of_block(at));
        }
        write_at(file, offset, &bytes)?;
        phase.advance(step)?;
    }
    Ok(())
}

/// Spreads `bytes` over sealed pages.
fn write_pages(file: &File, header: &Header, mut page: u64, mut bytes: impl Read) -> Result<()> {
    let mut block = Vec::new();
    while bytes.by_ref().take(PAYLOAD as u64).read_to_end(&mut block)? > 0 {
        block.resize(PAGE, 0);
        header.seal(&mut block, page);
        write_at(file, page * PAGE as u64, &block)?;
        block.clear();
        page += 1;
    }
    Ok(())
}
