//! What is allocated, counted by an allocator of this program's own.
#![allow(unsafe_code)]

use alpha_cng::{Answer, Index, IndexBuilder, IndexWriter, Metric, Search, Vectors};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static ALLOCATED: Cell<usize> = const { Cell::new(0) };
    static HELD: Cell<isize> = const { Cell::new(0) };
    static MOST_HELD: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every call goes on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get() + layout.size());
        HELD.set(HELD.get() + layout.size() as isize);
        MOST_HELD.set(MOST_HELD.get().max(HELD.get()));
        // SAFETY: the caller's promises carry over.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.set(HELD.get() - layout.size() as isize);
        // SAFETY: the caller's promises carry over.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The library tries a large size first and frees it at once, which a total would count twice.
#[cfg(feature = "persist")]
fn most_bytes_held(work: impl FnOnce()) -> usize {
    HELD.set(0);
    MOST_HELD.set(0);
    work();
    MOST_HELD.get() as usize
}

fn bytes_allocated(work: impl FnOnce()) -> usize {
    let before = ALLOCATED.get();
    work();
    ALLOCATED.get() - before
}

fn values() -> Vec<f32> {
    (0..5000 * 64).map(|at| (at as f32).powi(2).sin()).collect()
}

#[test]
fn a_warm_search_allocates_nothing() {
    let (values, odd) = (values(), |id: u32| id % 2 == 1);
    let (builder, mut answer) = (IndexBuilder::new(Metric::Euclidean), Answer::default());
    let indexes = [builder.clone().store(8), builder.clone().store(4), builder]
        .map(|it| it.build(Vectors::from_slice(&values, 64).unwrap()).unwrap());
    let mut search_all = || {
        for (query, index) in values.chunks(64).step_by(5).zip(indexes.iter().cycle()) {
            index.search_into(query, 10, &mut answer).unwrap();
            index.search_into(query, Search::nearest(10).filter(&odd), &mut answer).unwrap();
        }
    };
    assert!(bytes_allocated(&mut search_all) > 0);
    assert_eq!(bytes_allocated(&mut search_all), 0);
}

#[test]
#[cfg(feature = "persist")]
fn a_damaged_file_holds_no_more_than_its_size() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    Index::build(Vectors::from_slice(&values(), 64).unwrap(), Metric::Euclidean).unwrap().save(&path).unwrap();
    let whole = std::fs::read(&path).unwrap();
    let cuts = [200, 5000, whole.len() - 1].map(|length| whole[..length].to_vec());
    let changes =
        (0..192).step_by(5).chain([whole.len() - 1]).map(|at| [&whole[..at], &[!whole[at]], &whole[at + 1..]].concat());
    for damaged in cuts.into_iter().chain(changes) {
        std::fs::write(&path, &damaged).unwrap();
        assert!(most_bytes_held(|| assert!(Index::open(&path).is_err())) <= damaged.len() + 200);
    }
}

#[test]
fn a_writer_holds_its_tables_once() {
    let (values, pool) = (values(), rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap());
    let (first, later) = values.split_at(4000 * 64);
    pool.install(|| {
        let index = IndexBuilder::new(Metric::Euclidean).build(Vectors::from_slice(first, 64).unwrap()).unwrap();
        let plain = index.info().memory_bytes as isize;
        HELD.set(plain);
        let mut writer = IndexWriter::new(index).unwrap();
        // The tables have room to double, which is counted here and is never touched.
        let check = || assert!(HELD.get() - plain < plain * 5 / 4, "{} bytes for {plain}", HELD.get());
        for row in later.chunks(64).take(100) {
            writer.update(|index| index.insert(row)).unwrap();
            check();
        }
        writer.update(|index| index.insert_batch(Vectors::from_slice(&later[100 * 64..], 64)?)).unwrap();
        check();
    });
}

#[test]
fn a_writer_holds_its_keys_once() {
    let (values, pool) = (values(), rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap());
    let (builder, rows) =
        (IndexBuilder::new(Metric::Euclidean), || Vectors::from_slice(&values[..4000 * 8], 8).unwrap());
    // What making a writer of an index and removing 200 of its vectors adds to the heap.
    let added = |index: Index| {
        let before = HELD.get();
        let mut writer = IndexWriter::new(index).unwrap();
        for id in (0..4000).step_by(20) {
            writer.update(|index| index.remove(&[id])).unwrap();
        }
        HELD.get() - before
    };
    pool.install(|| {
        let (plain, keyed) = (builder.build(rows()).unwrap(), builder.build_with_keys(rows(), 0..4000u64).unwrap());
        let keys = (keyed.info().memory_bytes - plain.info().memory_bytes) as isize;
        let (plain, keyed) = (added(plain), added(keyed));
        assert!(keyed - plain < keys / 4, "{keyed} bytes for {plain}, with {keys} of keys");
    });
}
