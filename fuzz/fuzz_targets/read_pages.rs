//! Forges the pages of an index on disk, with right checksums, and then searches whatever opens.
#![no_main]

use alpha_cng::Search;
use alpha_cng::disk::DiskOptions;

const PAGE: usize = 4096;
const ORIGINAL: &[u8] = include_bytes!("../../tests/data/disk-v1.acng");

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<(u8, u16, u32)>)| {
    let (mut bytes, (plain_reads, edits)) = (ORIGINAL.to_vec(), input);
    for &(page, word, value) in &edits {
        let number = usize::from(page) % (ORIGINAL.len() / PAGE);
        let page = &mut bytes[number * PAGE..][..PAGE];
        page[4 * usize::from(word) % PAGE..][..4].copy_from_slice(&value.to_le_bytes());
        let checksum = crc32fast::hash(&[&(number as u64).to_le_bytes(), &page[..PAGE - 4]].concat());
        page[PAGE - 4..].copy_from_slice(&checksum.to_le_bytes());
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let opened = DiskOptions::new().plain_reads(plain_reads).open(&file);
    assert!(opened.is_ok() || !edits.is_empty(), "an unedited file must open");
    let Ok(index) = opened else { return };

    let (query, odd) = (vec![100f32; index.dimension()], |id: u32| id % 2 == 1);
    let searches = [Search::nearest(3).beam(5), Search::nearest(20).filter(&odd), Search::within(300.0).beam(4)];
    if let Ok(answer) = index.search(&query, searches[edits.len() % searches.len()]) {
        assert!(answer.ids().all(|id| index.get(id).is_ok_and(|row| row.is_some())));
    }
    drop((index.key_of(7), index.ids_of(["row 7"]), index.id_of("row 7"), index.neighbours_of(7, 3)));
    index.pages(&query, 30).into_iter().flatten().for_each(drop);
});
