//! Forges an index's log, mostly with right checksums, and then uses whatever opens.
#![no_main]

use alpha_cng::{DurableWriter, GraphBuilder, Index, IndexBuilder, Metric, Vectors};
use std::fs;
use std::sync::LazyLock;

/// See `docs/file-format.md`.
const HEADER: usize = 32;
const FRAME: usize = 32;
const DIMENSION: usize = 20;

struct Original {
    index: Vec<u8>,
    header: Vec<u8>,
    records: Vec<Vec<u8>>,
}

static ORIGINALS: LazyLock<[Original; 2]> = LazyLock::new(|| {
    let values = Vec::from_iter((0..256 * DIMENSION).map(|at| (at as f32).powi(2).sin()));
    [IndexBuilder::new(Metric::InnerProduct), IndexBuilder::new(Metric::Cosine).store(8)].map(|builder| {
        // Only a larger index makes codes of its vectors, and it keeps them as it shrinks.
        let builder = builder.graph(GraphBuilder::new().max_degree(4));
        let mut index = builder.build_with_keys(Vectors::from_slice(&values, DIMENSION).unwrap(), 0..256u64).unwrap();
        index.remove(&Vec::from_iter(16..256)).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("index");
        index.save(&path).unwrap();
        let (mut writer, mut log, mut records) = (DurableWriter::open(&path).unwrap(), vec![0; HEADER], Vec::new());
        for (at, row) in (0..3).zip(values.rchunks(DIMENSION)) {
            writer.update(|index| index.remove(&[at]).and(index.upsert(row, u64::from(15 + at)))).unwrap();
            let start = log.len() + FRAME;
            log = fs::read(path.with_extension("wal")).unwrap();
            records.push(log[start..].to_vec());
        }
        Original { index: fs::read(&path).unwrap(), header: log[..HEADER].to_vec(), records }
    })
});

#[derive(arbitrary::Arbitrary, Debug)]
enum Edit {
    Byte(u16, u8),
    Word(u16, u32),
    Resize(u8, u8),
}

impl Edit {
    fn apply(&self, bytes: &mut Vec<u8>) {
        let len = bytes.len().max(1);
        let mut put =
            |at: usize, new: &[u8]| bytes.iter_mut().skip(at % len).zip(new).for_each(|(old, new)| *old = *new);
        match *self {
            Self::Byte(at, byte) => put(at.into(), &[byte]),
            Self::Word(at, word) => put(4 * usize::from(at), &word.to_le_bytes()),
            Self::Resize(length, fill) => bytes.resize(length.into(), fill),
        }
    }
}

fn seal(header: &[u8], records: &[Vec<u8>]) -> Vec<u8> {
    let mut log = header.to_vec();
    for record in records {
        let mut frame = [log.len(), log.len(), record.len()].map(|field| (field as u64).to_le_bytes()).concat();
        frame.extend(crc32fast::hash(record).to_le_bytes());
        frame.extend(crc32fast::hash(&[&header[12..28], &frame].concat()).to_le_bytes());
        log.extend(frame.iter().chain(record));
    }
    log
}

// Handing each parallel loop to another thread would take longer than all the rest.
libfuzzer_sys::fuzz_target!(init: rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap(), |input: (bool, Vec<(u8, Edit)>, Option<Edit>)| {
    let (Original { index, header, records }, folder) = (&ORIGINALS[usize::from(input.0)], tempfile::tempdir().unwrap());
    let mut records = records.clone();
    input.1.iter().for_each(|(record, edit)| edit.apply(&mut records[usize::from(*record) % 3]));
    let (mut log, path) = (seal(header, &records), folder.path().join("index"));
    input.2.iter().for_each(|edit| edit.apply(&mut log));
    fs::write(&path, index).and_then(|()| fs::write(path.with_extension("wal"), log)).unwrap();

    let opened = Index::open(&path);
    let is_edited = !input.1.is_empty() || input.2.is_some();
    assert!(is_edited || opened.as_ref().is_ok_and(|index| index.len() == 15), "an unedited log must be replayed");
    let Ok(index) = opened else { return };
    let answer = index.search(&[1.5f32; DIMENSION], 3).unwrap();
    assert!(answer.ids().all(|id| index.get(id).is_some()));
    // What a log has made must be an index that can be saved.
    let mut file = Vec::new();
    index.write_to(&mut file).unwrap();
    assert!(Index::read_from(file.as_slice()).unwrap().ids().eq(index.ids()));
});
