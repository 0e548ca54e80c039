//! The index on disk, read in both ways.

use crate::common::*;
use alpha_cng::disk::{DiskBuilder, DiskIndex, DiskOptions};
use alpha_cng::{GraphBuilder, IndexBuilder, Key, Metric, Search};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

struct Built {
    folder: tempfile::TempDir,
    path: PathBuf,
}

impl Built {
    fn with(work: impl FnOnce(&Path) -> DiskBuilder) -> Self {
        // The system's own folder for temporary files may forbid direct reads.
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let path = folder.path().join("index");
        work(&path).finish().unwrap();
        Self { folder, path }
    }

    fn new(rows: &Rows, metric: Metric) -> Self {
        Self::with(|path| builder(rows, metric, path))
    }

    fn both_ways(&self) -> [DiskIndex; 2] {
        [false, true].map(|plain| DiskOptions::new().plain_reads(plain).open(&self.path).unwrap())
    }
}

fn builder(rows: &Rows, metric: Metric, path: &Path) -> DiskBuilder {
    let mut builder = DiskBuilder::new(IndexBuilder::new(metric), path).unwrap();
    rows.chunks(700).for_each(|batch| builder.add(vectors(batch)).unwrap());
    builder
}

/// Recall@10 with ties accepted, and the pages for a query. It checks order and distances too.
fn judge(index: &DiskIndex, rows: &Rows, queries: &[Vec<f32>], search: Search, allowed: fn(u32) -> bool) -> (f64, u64) {
    let (mut right, mut pages) = (0, 0);
    for (query, answer) in queries.iter().zip(index.search_batch(&vectors(queries), search).unwrap()) {
        let cutoff = brute_force(index.metric(), rows, query, allowed)[9].0;
        assert_sorted_and_distinct(&answer);
        assert_eq!(answer.neighbours.len(), 10);
        for found in &answer.neighbours {
            let exact = distance(index.metric(), &rows[found.id as usize], query);
            assert!(allowed(found.id) && (f64::from(found.distance) - exact).abs() <= 1e-4 * exact.abs() + 1e-5);
            right += usize::from(exact <= cutoff + 1e-6 * cutoff.abs());
        }
        pages += answer.cost.pages;
    }
    (right as f64 / (10 * queries.len()) as f64, pages / queries.len() as u64)
}

fn rows_and_queries(count: usize, dimension: usize) -> (Rows, Rows) {
    let mut rows = low_rank(count + 50, dimension, 12, 1);
    let queries = rows.split_off(count);
    (rows, queries)
}

#[test]
fn every_metric_gives_the_asked_recall_in_few_pages() {
    let (rows, queries) = rows_and_queries(4000, 96);
    for metric in [Metric::Euclidean, Metric::Cosine, Metric::InnerProduct] {
        for index in Built::new(&rows, metric).both_ways() {
            let (recall, pages) = judge(&index, &rows, &queries, Search::nearest(10), |_| true);
            at_least(recall, 0.98);
            assert!((10..=80).contains(&pages), "{metric}: {pages} pages");
        }
    }
}

#[test]
fn filters_and_a_radius_hold() {
    let (rows, queries) = rows_and_queries(3000, 48);
    for index in Built::new(&rows, Metric::Euclidean).both_ways() {
        let filters: [fn(u32) -> bool; 2] = [|id| id % 3 == 0, |id| id % 200 == 0];
        for allowed in filters {
            at_least(judge(&index, &rows, &queries, Search::nearest(10).filter(&allowed), allowed).0, 0.97);
        }
        let found = |query: &Vec<f32>| {
            let truth = brute_force(Metric::Euclidean, &rows, query, |_| true);
            let answer = index.search(query, Search::within((truth[29].0 + truth[30].0) as f32 / 2.0)).unwrap();
            assert!(answer.ids().all(|id| truth[..30].iter().any(|near| near.1 == id)));
            answer.neighbours.len() as f64 / 30.0
        };
        at_least(queries.iter().map(found).sum::<f64>() / queries.len() as f64, 0.98);
    }
}

#[test]
fn a_build_in_parts_is_as_good_and_too_little_memory_is_refused() {
    let (rows, queries) = rows_and_queries(24_000, 64);
    let folder = tempfile::tempdir().unwrap();
    let message = builder(&rows, Metric::Euclidean, &folder.path().join("index"))
        .memory(1 << 20)
        .finish()
        .unwrap_err()
        .to_string();
    let least: usize = message.split(' ').find_map(|word| word.strip_suffix('M')?.parse().ok()).expect(&message);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    let built = Built::with(|path| builder(&rows, Metric::Euclidean, path).memory((least + 1) << 20));
    let (recall, pages) = judge(&built.both_ways()[0], &rows, &queries, Search::nearest(10), |_| true);
    at_least(recall, 0.98);
    assert!(pages <= 80, "{pages} pages");
}

#[test]
fn long_vectors_and_copies_are_found() {
    let (long, queries) = rows_and_queries(300, 2500);
    let copies = Vec::from_iter(long.iter().cycle().take(900).cloned());
    for index in Built::new(&copies, Metric::Euclidean).both_ways() {
        at_least(judge(&index, &copies, &queries, Search::nearest(10), |_| true).0, 0.98);
        assert_eq!((index.get(899).unwrap().as_ref(), index.get(900).unwrap()), (long.last(), None));
    }
}

#[test]
fn an_index_from_memory_keeps_its_ids_and_keys() {
    let (rows, name) = (gaussian(900, 8, 1), |id: u32| Key::from(format!("key {id}").as_str()));
    let mut index = IndexBuilder::new(Metric::Euclidean).build_with_keys(vectors(&rows), (0..900).map(name)).unwrap();
    index.remove(&[3, 500]).unwrap();
    for disk in Built::with(|path| DiskBuilder::from_index(&index, path).unwrap()).both_ways() {
        let answer = disk.search(&rows[777], 1).unwrap();
        assert_eq!((disk.len(), answer.neighbours[0].id, answer.keys), (898, 777, vec![name(777)]));
        let among = disk.ids_of([3, 4, 899].map(name)).unwrap();
        assert!(disk.search(&rows[4], Search::nearest(5).among(&among)).unwrap().ids().eq([4, 899]));
    }
}

/// The pages that a default search reads, which must find its neighbours.
fn pages_for(index: &DiskIndex, rows: &Rows, queries: &[Vec<f32>]) -> u64 {
    let (recall, pages) = judge(index, rows, queries, Search::nearest(10), |_| true);
    at_least(recall, 0.97);
    pages
}

#[test]
fn columns_of_zeros_at_the_front_cost_no_reads() {
    for (metric, count, zeros, most) in [(Metric::Euclidean, 2100, 1500, 130), (Metric::InnerProduct, 1200, 300, 60)] {
        let (rows, queries) = rows_and_queries(count, 64);
        let [rows, queries] =
            [rows, queries].map(|rows| Vec::from_iter(rows.into_iter().map(|row| [vec![0.0; zeros], row].concat())));
        let pages = pages_for(&Built::new(&rows, metric).both_ways()[0], &rows, &queries);
        assert!(pages <= most, "{metric}: {pages} pages");
    }
}

#[test]
fn skewed_rows_in_parts_cost_few_more_reads() {
    let (mut rows, queries) = rows_and_queries(20_000, 64);
    rows.iter_mut()
        .step_by(10)
        .zip(gaussian(2000, 64, 2))
        .for_each(|(row, far)| *row = map(&[far], |value| 500.0 * value).concat());
    let pages = [usize::MAX, 50 << 20].map(|memory| {
        pages_for(
            &Built::with(|path| builder(&rows, Metric::Euclidean, path).memory(memory)).both_ways()[0],
            &rows,
            &queries,
        )
    });
    assert!(pages[1] <= 2 * pages[0], "{pages:?}");
}

#[test]
fn hubs_leave_room_for_other_neighbours_unless_k_is_given() {
    // Short vectors are nearer to every row than the other rows are, and there are more of them than the usual K of 88.
    let (hubs, queries) = (map(&gaussian(120, 128, 2), |x| 0.35 * x), gaussian(100, 128, 3));
    // Copies share a vertex, so they must not count as more hubs than a list could hold.
    let copies = vec![hubs[0].clone(); 300];
    let rows = [gaussian(10_000, 128, 1), hubs, copies].concat();
    let [chosen, given] = [GraphBuilder::new(), GraphBuilder::new().knn_degree(88)].map(|graph| {
        let built = Built::with(|path| builder(&rows, Metric::Euclidean, path).graph(graph.max_degree(64)));
        judge(&built.both_ways()[1], &rows, &queries, Search::nearest(10).beam(20), |_| true).0
    });
    at_least(chosen, 0.95);
    assert!(given < 0.8, "a K of 88 found {given}");
}

#[test]
fn zero_vectors_and_hidden_copies_cost_few_reads() {
    let (mut rows, queries) = rows_and_queries(2000, 32);
    rows.resize(4000, vec![0.0; 32]);
    for metric in [Metric::Euclidean, Metric::Cosine] {
        let [index, _] = Built::with(|path| {
            let mut builder = DiskBuilder::new(IndexBuilder::new(metric).allow_zero(true), path).unwrap();
            builder.add(vectors(&rows)).map(|()| builder).unwrap()
        })
        .both_ways();
        let (near_zero, is_shown) = (map(&queries, |value| 0.3 * value), |id| id < 2000);
        let (recall, pages) = judge(&index, &rows, &near_zero, Search::nearest(10).filter(&is_shown), is_shown);
        assert!(recall >= 0.97 && pages <= 100, "{metric}: recall {recall} in {pages} pages");
        let of_zero = index.search(&rows[2000], 10).unwrap();
        assert!(of_zero.neighbours.len() == 10 && of_zero.cost.pages <= 100, "{of_zero:?}");
    }
}

/// The build compares the distances of walks and scans, and a zero vector must not change those of the rows beside it.
#[test]
fn zero_vectors_among_the_rows_do_not_widen_the_default_beam() {
    let (mut rows, queries) = rows_and_queries(2000, 32);
    rows.iter_mut().skip(1).step_by(3).for_each(|row| row.fill(0.0));
    let [index, _] = Built::with(|path| {
        let mut builder = DiskBuilder::new(IndexBuilder::new(Metric::Cosine).allow_zero(true), path).unwrap();
        builder.add(vectors(&rows)).map(|()| builder).unwrap()
    })
    .both_ways();
    let (recall, pages) = judge(&index, &rows, &queries, Search::nearest(10), |id| id % 3 != 1);
    assert!(recall >= 0.97 && pages <= 60, "recall {recall} in {pages} pages");
}

#[test]
fn each_of_many_copies_has_the_others_as_its_neighbours() {
    let mut rows = gaussian(3000, 16, 1);
    let original = rows[100].clone();
    rows[100..250].fill(original);
    let [index, _] = Built::new(&rows, Metric::Euclidean).both_ways();
    for id in 100..250 {
        let answer = index.neighbours_of(id, 10).unwrap();
        assert!(answer.ids().all(|other| other != id && (100..250).contains(&other)), "{id}: {answer:?}");
    }
}

#[test]
fn another_index_copied_over_an_open_one_is_an_error() {
    let [old, new] = [1, 2].map(|seed| Built::new(&gaussian(600, 16, seed), Metric::Euclidean));
    let opened = old.both_ways();
    std::fs::copy(&new.path, &old.path).unwrap();
    for index in &opened {
        fails_with(index.search(&[0.5f32; 16], 3), "fails its checksum");
        let mut pages = index.pages(&[0.5f32; 16], 3).unwrap();
        assert!(pages.next().unwrap().is_err() && pages.next().is_none());
    }
}

#[test]
#[cfg(target_os = "linux")]
fn shards_share_their_rings() {
    let built = Built::new(&gaussian(600, 16, 1), Metric::Euclidean);
    let rings = || {
        let targets =
            std::fs::read_dir("/proc/self/fd").unwrap().filter_map(|entry| entry.ok()?.path().read_link().ok());
        targets.filter(|target| target.to_string_lossy().contains("io_uring")).count()
    };
    let (before, shards) = (rings(), Vec::from_iter((0..100).map(|_| DiskIndex::open(&built.path).unwrap())));
    assert!(shards.iter().all(|shard| shard.search(&[0.5f32; 16], 3).is_ok()));
    // Other tests search meanwhile.
    assert!(rings() < before + 50);
}

#[test]
fn a_damaged_page_or_a_short_file_is_an_error() {
    let rows = gaussian(600, 16, 1);
    let built = Built::new(&rows, Metric::Euclidean);
    let (opened, mut bytes, all) = (built.both_ways(), std::fs::read(&built.path).unwrap(), Search::nearest(600));
    bytes[5 * 4096 + 9] ^= 1;
    std::fs::write(&built.path, &bytes).unwrap();
    opened.iter().for_each(|index| fails_with(index.search(&rows[0], all), "page 5 fails its checksum"));
    std::fs::write(&built.path, &bytes[..4096]).unwrap();
    opened.iter().for_each(|index| fails_with(index.search(&rows[0], all), "ends within page"));
    fails_with(DiskIndex::open(&built.path), "found 4096");
}

#[test]
fn a_cancelled_build_leaves_the_earlier_file_alone() {
    let rows = gaussian(600, 16, 1);
    let built = Built::new(&rows, Metric::Euclidean);
    let before = std::fs::read(&built.path).unwrap();
    assert!(builder(&rows, Metric::Cosine, &built.path).on_progress(|_| ControlFlow::Break(())).finish().is_err());
    assert!(before == std::fs::read(&built.path).unwrap() && built.folder.path().read_dir().unwrap().count() == 1);
}

#[test]
fn the_cache_saves_reads_and_threads_share_it() {
    let (rows, queries) = rows_and_queries(2000, 32);
    let built = Built::new(&rows, Metric::Euclidean);
    let index = DiskOptions::new().cache(1 << 28).open(&built.path).unwrap();
    let [first, second] =
        [(); 2].map(|()| on_threads(4, || judge(&index, &rows, &queries[..8], Search::nearest(10), |_| true)));
    at_least(first.0.min(second.0), 0.97);
    assert!(3 * second.1 < first.1, "{first:?} {second:?}");
}

#[test]
fn the_saved_files_of_both_disk_formats_open() {
    for (name, count) in [("disk-v1.acng", 200), ("disk-v2.acng", 240)] {
        let index = DiskIndex::open(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name)).unwrap();
        let rows = Vec::from_iter(index.ids().map(|id| index.get(id).unwrap().unwrap()));
        assert_eq!((rows.len(), &rows[7][..3]), (count, &[8.0, 65.0, 122.0][..]));
        assert_eq!((index.key_of(7).unwrap(), index.id_of("row 7").unwrap()), (Some("row 7".into()), Some(7)));
        let queries = around(&rows[..20].to_vec(), 3.0, 20, 1);
        at_least(judge(&index, &rows, &queries, Search::nearest(10).beam(20), |_| true).0, 0.97);
        let copies = index.search(&rows[7], Search::within(0.0).beam(16)).unwrap();
        assert!(copies.cost.hops > 0 && copies.ids().eq([7].into_iter().chain(200..count as u32)));
    }
}
