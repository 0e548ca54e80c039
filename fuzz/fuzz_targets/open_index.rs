//! Forges an index file, with right checksums, and then uses whatever opens.
#![no_main]

use alpha_cng::{Codes, GraphBuilder, GraphKind, Index, IndexBuilder, Metric, Search, Vectors};
use std::sync::LazyLock;

/// See `docs/file-format.md`.
const SECTIONS: usize = 37;
const HEADER: usize = 1024;
const EDGES: usize = 5;
const MORE_SETTINGS: usize = 13;
const OLD_SKETCHES: usize = 16;
const SKETCHED_EDGES: usize = 24;

/// The sections that lie end to end in `rest`, by their tags.
fn split(mut rest: &[u8], tags_and_lengths: impl Iterator<Item = (usize, usize)>) -> Vec<Vec<u8>> {
    let mut sections = vec![Vec::new(); SECTIONS];
    for (tag, length) in tags_and_lengths {
        sections[tag].extend(&rest.split_off(..length.next_multiple_of(64)).unwrap()[..length]);
    }
    sections
}

fn sections_of(index: &Index) -> Vec<Vec<u8>> {
    let mut file = Vec::new();
    index.write_to(&mut file).unwrap();
    let word = |bytes: &[u8]| u32::from_le_bytes(bytes[..4].try_into().unwrap()) as usize;
    split(&file[HEADER..], file[16..HEADER].chunks(16).map(|entry| (word(entry), word(&entry[8..]))))
}

static ORIGINALS: LazyLock<Vec<Vec<Vec<u8>>>> = LazyLock::new(|| {
    let values = Vec::from_iter((0..48).map(|at| (at as f32).powi(2).sin()));
    let sections = |(metric, kind, codes)| {
        let graph = GraphBuilder::new().kind(kind);
        let graph = if kind == GraphKind::Cg { graph } else { graph.max_degree(4) };
        let builder = IndexBuilder::new(metric).graph(graph).codes(codes);
        sections_of(&builder.build_with_keys(Vectors::from_slice(&values, 3).unwrap(), 0..16u64).unwrap())
    };
    let kinds = [
        (Metric::Euclidean, GraphKind::Cng, Codes::Sq4),
        (Metric::Cosine, GraphKind::Hnsw, Codes::Sq8),
        (Metric::InnerProduct, GraphKind::Cg, Codes::None),
    ];
    let mut originals: Vec<Vec<Vec<u8>>> = kinds.map(sections).into();
    // An index this small gets no sketches, so one is given any bytes in their place: a block of 64 bits for each point.
    let (mut sketched, block) = (originals[0].clone(), Vec::from_iter((0..192).map(|at| (at * at / 7) as u8)));
    sketched[MORE_SETTINGS][8..12].copy_from_slice(&64u32.to_le_bytes());
    sketched[SKETCHED_EDGES] = sketched[EDGES].chunks(16).flat_map(|list| [list, &[0; 48], &block].concat()).collect();
    // The sections of earlier formats are migrated, whatever the header.
    let file = include_bytes!("../../tests/data/v1-hnsw.acng");
    let lengths = file[16..].as_chunks().0[..13].iter().map(|&bytes| u64::from_le_bytes(bytes) as usize);
    let mut old = split(&file[192..], lengths.enumerate());
    old[MORE_SETTINGS] = sketched[MORE_SETTINGS].clone();
    old[OLD_SKETCHES] = block.repeat(100);
    // Only a larger index makes codes of its vectors, and it keeps them as it shrinks.
    let values = Vec::from_iter((0..256 * 20).map(|at| (at as f32).powi(2).sin()));
    let builder = IndexBuilder::new(Metric::Cosine).store(8).graph(GraphBuilder::new().max_degree(4));
    let mut small = builder.build_with_keys(Vectors::from_slice(&values, 20).unwrap(), 0..256u64).unwrap();
    small.remove(&Vec::from_iter(16..256)).unwrap();
    originals.extend([sketched, old, sections_of(&small)]);
    originals
});

#[derive(arbitrary::Arbitrary, Debug)]
enum Edit {
    Byte(u16, u8),
    Word(u16, u32),
    Resize(u16, u8),
}

#[derive(arbitrary::Arbitrary, Debug)]
enum Use {
    Search,
    Batch,
    Page,
    Describe,
    Upsert(u8),
    Remove(u8),
    /// It may rebuild the index, so it runs for only one value.
    Reclaim(u8),
}

fn seal(sections: Vec<Vec<u8>>) -> Vec<u8> {
    let padded = Vec::from_iter(
        sections.iter().map(|section| [section, &[0; 64][..section.len().wrapping_neg() % 64]].concat()),
    );
    let entry = |tag: usize| [tag as u32, crc32fast::hash(&padded[tag]), sections[tag].len() as u32, 0];
    let mut table = Vec::from_iter((0..SECTIONS).flat_map(entry).flat_map(u32::to_le_bytes));
    table.resize(HEADER - 16, 0);
    [&b"ACNG\r\n\x1a\n\x03\0\0\0"[..], &crc32fast::hash(&table).to_le_bytes(), &table, &padded.concat()].concat()
}

// Handing each parallel loop to another thread would take longer than all the rest.
libfuzzer_sys::fuzz_target!(init: rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap(), |input: (u8, Vec<(u8, Edit)>, Use)| {
    let mut sections = ORIGINALS[usize::from(input.0) % ORIGINALS.len()].clone();
    for (section, edit) in &input.1 {
        let section = &mut sections[usize::from(*section) % SECTIONS];
        let len = section.len().max(1);
        match *edit {
            Edit::Byte(at, byte) => section.iter_mut().skip(usize::from(at) % len).take(1).for_each(|old| *old = byte),
            Edit::Word(at, word) => section
                .iter_mut()
                .skip(4 * usize::from(at) % len)
                .zip(word.to_le_bytes())
                .for_each(|(old, new)| *old = new),
            Edit::Resize(length, fill) => section.resize(length.into(), fill),
        }
    }
    let opened = Index::read_from(seal(sections).as_slice());
    assert!(opened.is_ok() || !input.1.is_empty(), "an unedited file must open");
    let Ok(mut index) = opened else { return };

    let (query, odd) = (vec![1.5f32; index.dimension()], |id: u32| id % 2 == 1);
    let searches = [Search::nearest(3).beam(5), Search::nearest(2).beam(2).filter(&odd), Search::within(1.0).beam(4)];
    // Each run does one thing, so that most are quick.
    match input.2 {
        Use::Search => {}
        Use::Batch => drop(index.search_batch(&Vectors::from_slice(&query, query.len()).unwrap(), searches[0])),
        Use::Page => drop(index.pages(&query, searches[0]).map(Iterator::count)),
        Use::Describe => drop((index.info(), index.write_to(std::io::sink()))),
        Use::Upsert(key) => drop(index.upsert(&query, u64::from(key))),
        Use::Remove(id) => drop(index.remove(&[id.into()])),
        Use::Reclaim(1) => drop((index.remove(&[0]), index.reclaim())),
        Use::Reclaim(_) => {}
    }
    if let Ok(answer) = index.search(&query, searches[input.1.len() % searches.len()]) {
        assert!(answer.ids().all(|id| index.get(id).is_some()));
    }
});
