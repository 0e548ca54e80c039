//! An index that keeps only codes, and re-ranking on the original vectors.

use crate::common::*;
use alpha_cng::index::Originals;
use alpha_cng::kernel::{Backend, ElementType};
use alpha_cng::space::Dense;
use alpha_cng::{AnyIndex, Codes, Error, GraphBuilder, GraphKind, Index, IndexBuilder, IndexWriter, Metric, Search};
use alpha_cng::{Vectors, eval};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const METRICS: [Metric; 3] = [Metric::Euclidean, Metric::Cosine, Metric::InnerProduct];

fn stored(rows: &[Vec<f32>], metric: Metric, bits: u32) -> Index {
    IndexBuilder::new(metric).store(bits).build(vectors(rows)).unwrap()
}

/// Rows away from the origin, and 400 queries like them.
fn embeddings(count: usize, dimension: usize) -> (Rows, Rows) {
    let mut rows = map(&low_rank(count + 400, dimension, 24, 1), |value| value + 0.5);
    let queries = rows.split_off(count);
    (rows, queries)
}

/// Queries with their true neighbours among the original vectors.
struct Truth(Vectors, Vec<Vec<u32>>);

impl Truth {
    fn new(rows: &[Vec<f32>], queries: &[Vec<f32>], metric: Metric) -> Self {
        let nearest =
            eval::exact_neighbours(&Dense::new(vectors(rows), metric).unwrap(), &vectors(queries), 10).unwrap();
        Self(vectors(queries), nearest.iter().map(|row| row.iter().map(|near| near.id).collect()).collect())
    }

    fn recall(&self, index: &dyn AnyIndex, search: Search) -> f64 {
        let answers = index.search_batch(&self.0, search).unwrap();
        let right = answers.iter().zip(&self.1).map(|(answer, ids)| answer.ids().filter(|id| ids.contains(id)).count());
        right.sum::<usize>() as f64 / (10 * answers.len()) as f64
    }

    /// The recall that an index says its codes allow must be about that of a scan of them.
    #[track_caller]
    fn check_best(&self, index: &dyn AnyIndex, best: f64) {
        let (said, found) = (1.0 - best, 1.0 - self.recall(index, Search::nearest(10).beam(1 << 30)));
        assert!(found > 0.01 && (0.8 * found..1.4 * found).contains(&said), "it says {said}, and misses {found}");
    }
}

#[test]
fn ten_thousand_long_rows_take_their_codes_and_160_bytes() {
    let (rows, queries) = embeddings(10_000, 1536);
    let truth = Truth::new(&rows, &queries, Metric::Euclidean);
    for (bits, least) in [(8, 0.99), (4, 0.96)] {
        let index = stored(&rows, Metric::Euclidean, bits);
        let (file, memory) = (bytes(&index).len(), index.info().memory_bytes);
        assert!(file <= rows.len() * (1536 * bits as usize / 8 + 160) && memory <= file + file / 10, "{file} {memory}");
        at_least(truth.recall(&index, Search::nearest(10).beam(600)), least);
        at_least(truth.recall(&index, Search::nearest(10).beam(600).rerank(&originals(&rows))), 0.995);
    }
}

#[test]
fn a_walk_reads_fewer_bits_of_longer_vectors_and_a_rebuild_loses_none() {
    for (dimension, bits, codes) in [(128, 8, "sq4"), (400, 4, "sq4"), (800, 8, "sq1"), (800, 4, "sq1")] {
        let (rows, queries) = embeddings(3000, dimension);
        let mut index = stored(&rows[..1000], Metric::Cosine, bits);
        let (before, decoded) = (index.info().codes, index.get(7));
        index.insert_batch(vectors(&rows[1000..2900])).unwrap();
        index.insert_batch(vectors(&rows[2900..])).unwrap();
        let (index, truth) = (reopened(&index), Truth::new(&rows, &queries, Metric::Cosine));
        assert_eq!((before.as_str(), index.info().codes.as_str(), index.get(7)), ("sq4", codes, decoded));
        at_least(truth.recall(&index, Search::nearest(10).recall(0.99).rerank(&originals(&rows))), 0.99);
        at_least(truth.recall(&index, Search::nearest(10).recall(0.93)), 0.93);
        let answers = index.search_batch(&truth.0, Search::nearest(10).beam(20)).unwrap();
        assert!(answers.iter().map(|answer| answer.cost.distances).sum::<u64>() < 400 * 450);

        let even = |id: u32| id.is_multiple_of(2) && id < 2000;
        let (originals, search) = (originals(&rows), Search::nearest(10).recall(0.99).filter(&even));
        at_least(recall_among(&index, &rows, &queries[..100], search.rerank(&originals), even), 0.98);
    }
}

#[test]
fn sifting_by_the_high_nibbles_loses_no_result() {
    let (rows, queries) = embeddings(3000, 768);
    for metric in METRICS {
        let (index, truth) = (stored(&rows, metric, 8), Truth::new(&rows, &queries, metric));
        assert_eq!(index.info().codes, "sq1");
        let [walked, scanned] = [200, 1 << 30].map(|beam| truth.recall(&index, Search::nearest(10).beam(beam)));
        at_least(walked, scanned - 0.002);
    }
}

#[test]
fn near_copies_that_one_bit_cannot_order_are_all_checked() {
    let (mut rows, queries) = embeddings(3000, 768);
    let clump = |count, seed| around(&queries[..1].to_vec(), 0.2, count, seed);
    rows.extend(clump(300, 5));
    let (index, truth) = (stored(&rows, Metric::Euclidean, 8), Truth::new(&rows, &clump(40, 6), Metric::Euclidean));
    assert_eq!(index.info().codes, "sq1");
    at_least(truth.recall(&index, Search::nearest(10)), truth.recall(&index, Search::nearest(10).beam(1 << 30)) - 0.05);
}

#[test]
#[cfg(feature = "disk")]
fn rows_of_one_layout_move_into_another() {
    let ((rows, queries), folder) = (embeddings(3400, 768), tempfile::tempdir().unwrap());
    let builder = IndexBuilder::new(Metric::InnerProduct).store(8).sample_queries(vectors(&queries[200..]));
    let mut writer = IndexWriter::new(builder.build(vectors(&rows[..1800])).unwrap()).unwrap();
    let insert = |writer: &mut IndexWriter, rows: &[Vec<f32>]| {
        rows.chunks(100).for_each(|rows| _ = writer.update(|index| index.insert_batch(vectors(rows))).unwrap());
    };
    insert(&mut writer, &rows[1800..2800]);
    let rebuild = writer.maintenance().unwrap();
    insert(&mut writer, &rows[2800..3000]);
    let before = writer.index().clone();
    rebuild.run().unwrap();
    writer.finish_maintenance();
    assert_eq!([&before, writer.index()].map(|index| index.info().codes), ["sq4", "sq1"]);

    let merged = Index::merge([writer.index(), &builder.build(vectors(&rows[3000..])).unwrap()]).unwrap();
    alpha_cng::disk::DiskBuilder::from_index(&merged, folder.path().join("index")).unwrap().finish().unwrap();
    let on_disk = alpha_cng::disk::DiskIndex::open(folder.path().join("index")).unwrap();
    for index in [&merged as &dyn AnyIndex, &on_disk] {
        assert!(before.ids().all(|id| index.get(id).unwrap() == before.get(id)));
        at_least(Truth::new(&rows, &queries[..100], Metric::InnerProduct).recall(index, Search::nearest(10)), 0.97);
    }
}

#[test]
fn vectors_and_distances_err_as_the_manual_says() {
    let (rows, queries) = embeddings(600, 200);
    for (metric, (bits, share)) in METRICS.into_iter().flat_map(|metric| [(8, 0.007), (4, 0.09)].map(|it| (metric, it)))
    {
        let index = stored(&rows, metric, bits);
        let moved = (0..).zip(&rows).map(|(id, row)| distance(Metric::Euclidean, &index.get(id).unwrap(), row));
        // A row lies about √200 from the centre.
        let moved = moved.sum::<f64>() / 600.0 / 200f64.sqrt();
        assert!((0.7 * share..1.1 * share).contains(&moved), "{metric}, {bits} bits: {moved}");

        let (answer, mut squares) = (index.search(&queries[0], 600).unwrap(), 0.0);
        assert!(!answer.proven_nearest);
        for found in &answer.neighbours {
            squares += (f64::from(found.distance) - distance(metric, &rows[found.id as usize], &queries[0])).powi(2);
        }
        let scale = match metric {
            Metric::Euclidean => 1.0,
            Metric::Cosine => 200f64.sqrt().recip(),
            _ => distance(Metric::InnerProduct, &queries[0], &queries[0]).abs().sqrt(),
        };
        assert!((squares / 600.0).sqrt() <= share * scale, "{metric}, {bits} bits: {}", (squares / 600.0).sqrt());
    }
}

#[test]
fn an_asked_recall_is_among_the_originals_and_too_much_is_refused() {
    let (rows, queries) = embeddings(6000, 64);
    for metric in METRICS {
        let (index, truth) = (stored(&rows, metric, 4), Truth::new(&rows, &queries, metric));
        let best = index.info().best_recall;
        truth.check_best(&index, best);
        at_least(truth.recall(&index, Search::nearest(10).recall(best - 0.02)), best - 0.025);
        fails_with(index.search(&queries[0], Search::nearest(10).recall(best + 0.002)), "re-rank on the original");
        at_least(truth.recall(&index, Search::nearest(10).recall(0.995).rerank(&originals(&rows))), 0.995);
        // The query is then rounded too.
        fails_with(index.neighbours_of(0, Search::nearest(10).recall(best - 0.002)), "at most");
        assert!(index.info().expected_recall <= Some(best) && reopened(&index).info().best_recall == best);
    }
}

#[test]
fn a_judge_measures_re_ranking_against_a_given_truth() {
    let (rows, queries) = embeddings(3000, 64);
    let (index, originals) = (stored(&rows, Metric::Euclidean, 4), originals(&rows));
    let Truth(queries, truth) = Truth::new(&rows, &queries, Metric::Euclidean);
    let judge = eval::Judge::with_truth(&index, &queries, 10, &truth).unwrap();
    assert!(judge.measure(&index, 200).unwrap().recall < 0.97);
    for half in judge.rerank(&originals).halves().unwrap() {
        at_least(half.smallest_beam(&index, 0.995).unwrap().recall, 0.995);
    }
    fails_with(
        eval::Judge::new(&index, &queries, 10).unwrap().rerank(&originals).measure(&index, 20),
        "needs the truth",
    );
}

#[test]
fn an_index_that_grows_rounds_each_vector_once_and_knows_its_best_recall() {
    // In few intrinsic dimensions, neighbours get much harder to tell apart as the index fills.
    let mut rows = low_rank(12_400, 64, 6, 2);
    let (queries, mut index) = (rows.split_off(12_000), stored(&rows[..255], Metric::Euclidean, 4));
    assert_eq!((index.get(7).as_ref(), index.info().roundings, index.info().best_recall), (Some(&rows[7]), 0, 1.0));
    index.insert(&rows[255]).unwrap();
    let (decoded, at_first) = (index.get(7), index.info().best_recall);
    assert!(decoded.as_ref() != Some(&rows[7]) && index.element_type().is_none());
    rows[256..].chunks(1500).for_each(|rows| _ = index.insert_batch(vectors(rows)).unwrap());
    let index = reopened(&index);
    assert!(index.get(7) == decoded && index.info().roundings == 1 && index.info().best_recall < at_first - 0.01);
    Truth::new(&rows, &queries, Metric::Euclidean).check_best(&index, index.info().best_recall);
}

#[test]
fn an_emptied_index_takes_a_new_centre() {
    let (rows, far) = (gaussian(300, 64, 1), map(&gaussian(300, 64, 2), |value| value + 100.0));
    let mut index = stored(&rows, Metric::Euclidean, 4);
    index.remove(&Vec::from_iter(0..300)).unwrap();
    index.insert_batch(vectors(&far)).unwrap();
    assert!(distance(Metric::Euclidean, &index.get(300).unwrap(), &far[0]) < 1.2 && index.info().roundings == 1);
}

#[test]
fn a_writer_and_its_rebuild_keep_the_codes() {
    let (rows, queries) = embeddings(1700, 64);
    let mut writer = IndexWriter::new(stored(&rows[..1000], Metric::Cosine, 8)).unwrap();
    let insert = |writer: &mut IndexWriter, rows: &[Vec<f32>]| {
        rows.chunks(50).for_each(|rows| _ = writer.update(|index| index.insert_batch(vectors(rows))).unwrap());
    };
    insert(&mut writer, &rows[1000..1600]);
    writer.maintenance().unwrap().run().unwrap();
    let before = writer.index().clone();
    insert(&mut writer, &rows[1600..]);
    assert!(writer.index().info().inserted <= 100 && before.ids().all(|id| before.get(id) == writer.index().get(id)));
    at_least(Truth::new(&rows, &queries, Metric::Cosine).recall(writer.index(), Search::nearest(10)), 0.985);
}

#[test]
fn a_merge_says_that_it_rounds_again_and_refuses_to_hide_codes() {
    let (rows, queries) = embeddings(5000, 64);
    for cut in [2600, 4600] {
        let [first, second] = [&rows[..cut], &rows[cut..]].map(|rows| stored(rows, Metric::Euclidean, 4));
        let merged = Index::merge([&first, &second]).unwrap();
        assert!(merged.get(5) == first.get(5) && merged.info().roundings == 2);
        let found = Truth::new(&rows, &queries, Metric::Euclidean).recall(&merged, Search::nearest(10).beam(5000));
        assert!((found - 0.04..=found).contains(&merged.info().best_recall), "{found} {:?}", merged.info());

        let plain = build(&rows[cut..], Metric::Euclidean);
        assert_eq!(Index::merge([&first, &plain]).unwrap().info().roundings, 1);
        for largest in [build(&rows[..cut], Metric::Euclidean), stored(&rows[..cut], Metric::Euclidean, 8)] {
            fails_with(Index::merge([&largest, &second]), "only 4 bits");
        }
    }
    let mut shrunk = stored(&rows[200..500], Metric::Euclidean, 4);
    shrunk.remove(&Vec::from_iter(50..300)).unwrap();
    let merged = Index::merge([&stored(&rows[..200], Metric::Euclidean, 4), &shrunk]).unwrap();
    assert!(merged.store() == Some(4) && merged.get(203) == shrunk.get(3) && merged.info().roundings == 1);
}

#[test]
fn a_second_rounding_leaves_distances_without_bias() {
    let (rows, _) = embeddings(700, 1536);
    for metric in [Metric::Euclidean, Metric::Cosine] {
        let merged = Index::merge(&[&rows[..400], &rows[400..]].map(|rows| stored(rows, metric, 4))).unwrap();
        let square = |distance: f32| if metric == Metric::Cosine { distance } else { distance * distance };
        let [own, far] = [0, 699].map(|rank| square(merged.search(&rows[500], 700).unwrap().neighbours[rank].distance));
        // The first rounding's own squared error is a hundredth of a squared length, and a third of that of `far`.
        assert!(own < 1e-3 * far, "{metric}: {own} {far}");
    }
}

#[test]
fn bytes_stay_exact_in_8_bits_and_never_widen() {
    // Padded rows of this length are larger than codes would be.
    let rows = map(&gaussian(1000, 136, 1), |value| (128.0 + 30.0 * value).round().clamp(0.0, 255.0));
    let (mut plain, mut small) = (build(&rows, Metric::Euclidean), stored(&rows, Metric::Euclidean, 8));
    assert_eq!((small.element_type(), small.get(3).as_ref()), (Some(ElementType::U8), Some(&rows[3])));
    let before = bytes(&small).len();
    [&mut plain, &mut small].into_iter().for_each(|index| assert_eq!(index.insert(&[100.5f32; 136]).unwrap(), 1000));
    assert_eq!((plain.element_type(), small.element_type()), (Some(ElementType::F32), None));
    assert!(bytes(&small).len() < before + before / 8 && small.search(&rows[3], 1).unwrap().ids().eq([3]));
}

#[test]
fn settings_that_contradict_a_store_are_refused() {
    let (rows, l2) = (vectors(&[vec![1.0, 2.0]]), || IndexBuilder::new(Metric::Euclidean).store(8));
    fails_with(l2().store(5).build(rows.clone()), "8 or 4");
    fails_with(l2().codes(Codes::Sq4).build(rows.clone()), "beside a store");
    let cg = GraphBuilder::new().kind(GraphKind::Cg);
    for builder in [l2().compact(true), l2().graph(cg), IndexBuilder::new(Metric::Hamming).store(8)] {
        fails_with(builder.build(rows.clone()), "store cannot be used with");
    }
}

#[test]
fn every_back_end_and_any_number_of_threads_give_the_same_distances() {
    let (rows, queries) = embeddings(700, 100);
    for bits in [4, 8] {
        let [mut index, other] = [1, 3].map(|threads| on_threads(threads, || stored(&rows, Metric::Cosine, bits)));
        assert!(bytes(&index) == bytes(&other));
        for backend in Backend::available() {
            index.set_backend(backend).unwrap();
            let [found, expected] =
                [&index, &other].map(|it| it.search(&queries[0], Search::nearest(9).beam(20)).unwrap());
            assert_eq!(found.neighbours, expected.neighbours, "{backend}");
        }
    }
}

#[test]
fn re_ranking_reads_few_rows_and_refuses_wrong_ones() {
    let (rows, queries) = embeddings(3000, 128);
    let (index, read) = (stored(&rows, Metric::Euclidean, 4), AtomicUsize::new(0));
    let counted = |ids: &[u32], out: &mut [f32]| {
        read.fetch_add(ids.len(), Relaxed);
        originals(&rows).read(ids, out)
    };
    at_least(recall_among(&index, &rows, &queries, Search::nearest(10).rerank(&counted), |_| true), 0.995);
    assert!((10 * 400..17 * 400).contains(&read.load(Relaxed)), "{read:?}");

    let search = |originals: &dyn Originals| index.search(&queries[0], Search::nearest(10).rerank(originals));
    fails_with(search(&originals(&[&rows[1..], &rows[..1]].concat())), "are not this index's");
    fails_with(search(&|_: &[u32], _: &mut [f32]| Ok(())), "is NaN");
    fails_with(search(&|_: &[u32], _: &mut [f32]| Err(Error::Io(std::io::Error::other("offline")))), "offline");
    assert!(index.neighbours_of(0, Search::nearest(0).rerank(&counted)).unwrap().neighbours.is_empty());
    fails_with(index.pages(&queries[0], Search::nearest(3).rerank(&counted)), "AnyIndex");
}

#[test]
#[cfg(feature = "formats")]
fn a_file_gives_the_rows_that_are_asked_for() {
    use alpha_cng::io::VectorFile;
    let folder = tempfile::tempdir().unwrap();
    let open = |name: &str, parts: &[&[u8]]| {
        std::fs::write(folder.path().join(name), parts.concat()).unwrap();
        VectorFile::open(folder.path().join(name))
    };
    let npy = |descr: &str, order: &str| {
        let text = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': (3, 2), }}\n");
        [b"\x93NUMPY\x01\x00", &(text.len() as u16).to_le_bytes()[..], text.as_bytes()].concat()
    };
    let (two, values) = (&2u32.to_le_bytes()[..], [1.0f32, 2.0, 3.0, 4.0, 5.0, 6.0]);
    let (floats, doubles) =
        (values.map(f32::to_le_bytes).concat(), values.map(|it| f64::from(it).to_be_bytes()).concat());
    for file in [
        open("a.fvecs", &[two, &floats[..8], two, &floats[8..16], two, &floats[16..]]),
        open("a.u8bin", &[&3u32.to_le_bytes(), two, &[1, 2, 3, 4, 5, 6]]),
        open("a.npy", &[&npy("<f4", "False"), &floats]),
        open("b.npy", &[&npy(">f8", "False"), &doubles]),
    ] {
        let (file, mut out) = (file.unwrap(), [0.0; 4]);
        file.read(&[2, 0], &mut out).unwrap();
        assert_eq!(out, [5.0, 6.0, 1.0, 2.0]);
        fails_with(file.read(&[0, 3], &mut out), "3 rows, and so none for id 3");
        fails_with(file.read(&[0], &mut out), "2 dimensions, not 4");
    }
    fails_with(open("c.npy", &[&npy("<f4", "True"), &floats]), "by columns");
    fails_with(open("d.npy", &[&npy("<f4", "False"), &floats[4..]]), "expected");
    fails_with(open("b.fvecs", &[two, &floats[..7]]), "cut short");
    fails_with(open("a.csv", &[b"1,2\n"]), "a row at a time");
}

#[test]
#[cfg(feature = "disk")]
fn an_index_on_disk_is_smaller_and_keeps_the_codes_of_one_in_memory() {
    use alpha_cng::disk::{DiskBuilder, DiskIndex};
    let ((rows, queries), folder) = (embeddings(5000, 128), tempfile::tempdir().unwrap());
    let (path, truth) = (folder.path().join("index"), Truth::new(&rows, &queries, Metric::Cosine));
    let mut builder = DiskBuilder::new(IndexBuilder::new(Metric::Cosine).store(4), &path).unwrap();
    rows.chunks(700).for_each(|rows| builder.add(vectors(rows)).unwrap());
    builder.finish().unwrap();
    let index = DiskIndex::open(&path).unwrap();
    assert!(index.info().store == Some(4) && index.info().file_bytes < 5000 * 700, "{:?}", index.info());
    truth.check_best(&index, index.info().best_recall);
    fails_with(index.search(&queries[0], Search::nearest(10).recall(0.99)), "re-rank");
    at_least(truth.recall(&index, Search::nearest(10).recall(0.99).rerank(&originals(&rows))), 0.99);

    let in_memory = stored(&rows, Metric::Cosine, 4);
    let mut builder = DiskBuilder::from_index(&in_memory, &path).unwrap();
    fails_with(builder.add(vectors(&queries)), "cannot follow");
    builder.finish().unwrap();
    let index = DiskIndex::open(&path).unwrap();
    assert!(index.get(9).unwrap() == in_memory.get(9) && index.info().best_recall == in_memory.info().best_recall);
}

/// `tests/data/README.md` says how these were made. Every later release must open them.
#[test]
#[cfg(feature = "disk")]
fn the_saved_files_open() {
    let row = |id: u32| Vec::from_iter((0..40).map(|at| ((id + 1) * (at + 3) * (id + at) % 257) as f32 / 2.0));
    for (name, most_moved) in [("v3-store8.acng", 0.01), ("v3-store4.acng", 0.1), ("disk-v3.acng", 0.1)] {
        let path = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name);
        let index: Box<dyn AnyIndex> = match Index::open(&path) {
            Ok(index) => Box::new(index),
            Err(_) => Box::new(alpha_cng::disk::DiskIndex::open(&path).unwrap()),
        };
        for id in 0..256 {
            let moved = distance(Metric::Euclidean, &index.get(id).unwrap().unwrap(), &row(id));
            assert!(moved > 0.0 && moved < most_moved * 400.0, "{name}: {moved}");
        }
        // An exact index of these rows misses one too.
        let is_found = |&id: &u32| index.search(&row(id), Search::nearest(1).beam(30)).unwrap().ids().eq([id]);
        assert!((0..256).filter(is_found).count() >= 255, "{name}");
        fails_with(index.search(&row(0), Search::nearest(10).recall(1.0)), "re-rank");
    }
}

/// Its rows are laid out for a walk on one bit.
#[test]
#[cfg(feature = "persist")]
fn a_saved_store_of_long_rows_opens() {
    let row = |id: u32| Vec::from_iter((0..768).map(|at| ((id * (at + 1)) as f32 / 1e4 + at as f32).sin()));
    let index = Index::open(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/v3-store-signs.acng")).unwrap();
    for id in (0..2048).step_by(32) {
        // A row is about 20 long, and 4 bits move it by a tenth of that.
        let moved = distance(Metric::Euclidean, &index.get(id).unwrap(), &row(id));
        assert!(moved > 0.0 && moved < 2.5, "{moved}");
        assert!(index.search(&row(id), Search::nearest(1).beam(30)).unwrap().ids().eq([id]));
    }
}
