//! What is held in memory, as the bytes at the end of the file: fields that each start with their length.

use super::DiskIndex;
use super::layout::{PAGE, PAYLOAD};
use super::pages::Pages;
use crate::codes::Transform;
use crate::error::Result;
use crate::file::damaged;
use crate::index::Index;
use crate::query::Calibration;
use bytemuck::cast_slice;

pub(super) fn encode(index: &DiskIndex) -> Result<Vec<u8>> {
    let mut seeds = Vec::new();
    index.seeds.write_to(&mut seeds)?;
    let own: [&[u8]; 4] =
        [&seeds, cast_slice(&index.seed_records), cast_slice(&index.ids), index.calibration.as_bytes()];
    let (transform, mut bytes) = (index.transform.to_bytes(), Vec::new());
    for field in own.into_iter().chain(transform.iter().map(Vec::as_slice)) {
        bytes.extend((field.len() as u64).to_le_bytes());
        bytes.extend(field);
    }
    Ok(bytes)
}

/// The file is as long as its header says.
pub(super) fn decode(pages: Pages) -> Result<DiskIndex> {
    let layout = &pages.layout;
    let mut bytes = Vec::with_capacity(layout.header.resident_bytes as usize + PAYLOAD);
    for page in (layout.first_resident_page()..).take(layout.header.resident_bytes.div_ceil(PAYLOAD as u64) as usize) {
        bytes.extend(&pages.read(page, PAGE)?[..PAYLOAD]);
    }
    let (mut rest, misfit) = (bytes.as_slice(), || damaged("its seeds and settings do not fit the rest"));
    let mut next = || {
        let len = u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?);
        rest.split_off(..usize::try_from(len).ok()?)
    };
    let fields = std::iter::from_fn(&mut next).take(8).collect::<Vec<_>>().try_into().map_err(|_| misfit())?;
    let [seeds, seed_records, ids, calibration, transform @ ..]: [&[u8]; 8] = fields;
    let words = |bytes: &[u8]| Vec::from_iter(bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)));
    let (seeds, seed_records, ids) = (Index::read_from(seeds)?, words(seed_records), words(ids));
    let calibration = Calibration::from_bytes(calibration).ok_or_else(misfit)?;
    let dimension = layout.header.dimension as usize;
    let transform =
        Transform::from_bytes(transform, dimension, layout.header.sketch_bits as usize).ok_or_else(misfit)?;
    let plain_bytes = layout.header.no_vectors()?.stride();
    let fits = seeds.dimension() == dimension
        && seeds.metric() != crate::Metric::Hamming
        && seeds.ids().all(|id| seed_records.get(id as usize).is_some_and(|&record| (record as usize) < layout.len()))
        && (ids.is_empty() || (ids.len() == layout.len() && ids.is_sorted_by(|a, b| a < b)))
        && layout.vector.len() == seeds.parts.space.vectors.store().map_or(plain_bytes, |store| store.stride());
    if !fits {
        return Err(misfit());
    }
    Ok(DiskIndex { ids, calibration, ..DiskIndex::new(pages, transform, seeds, seed_records)? })
}
