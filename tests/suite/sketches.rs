//! Edge sketches: what they save, and that everything works through them.

use crate::common::*;
use alpha_cng::index::IdSet;
use alpha_cng::kernel::Backend;
use alpha_cng::search::Cost;
use alpha_cng::{Codes, GraphBuilder, Index, IndexBuilder, Metric, Search};

const L2: Metric = Metric::Euclidean;

fn data() -> (Rows, Rows) {
    let mut rows = low_rank(10_100, 128, 14, 1);
    let queries = rows.split_off(10_000);
    (rows, queries)
}

fn cost(index: &Index, queries: &Rows, beam: usize) -> Cost {
    let mut cost = Cost::default();
    let answers = index.search_batch(&vectors(queries), Search::nearest(10).beam(beam)).unwrap();
    answers.iter().for_each(|answer| cost += answer.cost);
    cost
}

#[test]
fn the_gate_halves_the_distances_under_each_metric() {
    let (rows, queries) = data();
    for metric in [L2, Metric::Cosine, Metric::InnerProduct] {
        let mut gated = build(&rows, metric);
        let lean = IndexBuilder::new(metric).lean(true).build(vectors(&rows)).unwrap();
        assert_eq!((gated.info().sketch_bits, lean.info().sketch_bits), (128, 0), "{metric}");
        assert!(lean.info().memory_bytes < gated.info().memory_bytes);
        assert!(gated.info().memory_bytes <= rows.len() * (8 * 128 + 384));
        let (plain, plain_recall) = (cost(&lean, &queries, 40), recall(&lean, &rows, &queries, 40));
        assert_eq!(plain.sketched_edges, 0);
        for backend in Backend::available() {
            gated.set_backend(backend).unwrap();
            let cost = cost(&gated, &queries, 40);
            assert!(
                2 * cost.distances < plain.distances && cost.sketched_edges > plain.distances,
                "{cost:?} {plain:?}"
            );
            at_least(recall(&gated, &rows, &queries, 40), plain_recall - 0.005);
        }
        at_least(recall(&gated, &rows, &queries, 400), 0.999);
        assert!(cost(&gated, &queries, 2000).sketched_edges > 0);
        assert_eq!(recall(&gated, &rows, &queries, 2000), 1.0);
    }
}

#[test]
fn the_gate_for_texts_holds_through_saving_and_inserts() {
    let mut rows = texts(10_100, 384, 300, 6);
    let queries = rows.split_off(10_000);
    for metric in [L2, Metric::Cosine] {
        let mut index = build(&rows[..9000], metric);
        assert!(index.info().sketch_bits > 0);
        #[cfg(feature = "persist")]
        for beam in [15, 60, 500] {
            assert_eq!(cost(&reopened(&index), &queries, beam), cost(&index, &queries, beam));
        }
        index.insert_batch(vectors(&rows[9000..])).unwrap();
        at_least(recall(&index, &rows, &queries, 40), 0.98);
        assert!(cost(&index, &queries, 40).distances < 50_000);
        index.remove(&Vec::from_iter(0..100)).and_then(|()| index.reclaim()).unwrap();
        assert!(cost(&index, &queries, 40).distances < 50_000);
    }
}

#[test]
fn data_that_sketches_cannot_order_gets_none() {
    assert_eq!(build(&gaussian(10_000, 64, 2), L2).info().sketch_bits, 0);
    let builder = IndexBuilder::new(L2);
    for builder in [builder.clone().codes(Codes::None), builder.compact(true)] {
        assert_eq!(builder.build(vectors(&data().0)).unwrap().info().sketch_bits, 0);
    }
}

#[test]
fn any_width_of_list_is_gated() {
    let (rows, queries) = (low_rank(5000, 512, 14, 3), low_rank(5050, 512, 14, 3).split_off(5000));
    for max_degree in [13, 40, 100] {
        let graph = GraphBuilder::new().max_degree(max_degree).alpha(1.3);
        let builder = IndexBuilder::new(L2).codes(Codes::Sq8).graph(graph);
        let [gated, lean] = [false, true].map(|lean| builder.clone().lean(lean).build(vectors(&rows)).unwrap());
        assert!(gated.info().sketch_bits > 0 && gated.info().graph.max_degree == max_degree);
        at_least(recall(&gated, &rows, &queries, 128), recall(&lean, &rows, &queries, 128) - 0.015);
    }
}

#[test]
fn filters_a_radius_and_batches_work_through_the_gate() {
    let (rows, queries) = data();
    let (index, most) = (build(&rows, L2), |id: u32| id % 5 != 1);
    let set = IdSet::from_iter((0..10_000).filter(|&id| most(id)));
    let radius = brute_force(L2, &rows, &queries[0], |_| true)[200].0 as f32 * 0.99999;
    at_least(index.search(&queries[0], Search::within(radius)).unwrap().neighbours.len() as f64, 198.0);
    for search in [Search::nearest(10).filter(&most), Search::nearest(10).among(&set)] {
        // At the default beam so small an index is scanned sooner than it is walked.
        let search = search.beam(60);
        at_least(recall_among(&index, &rows, &queries, search, most), 0.99);
        let singly = Vec::from_iter(queries.iter().map(|query| index.search(query, search).unwrap()));
        assert!(singly[0].cost.sketched_edges > 0 && singly == index.search_batch(&vectors(&queries), search).unwrap());
    }
}

#[test]
fn updates_keep_the_sketches_true() {
    // With fewer queries, chance alone moves recall by 0.01.
    let mut rows = low_rank(10_600, 128, 14, 1);
    let queries = rows.split_off(10_000);
    for metric in [L2, Metric::Cosine, Metric::InnerProduct] {
        let (mut index, whole) = (build(&rows[..8400], metric), build(&rows, metric));
        index.insert_batch(vectors(&rows[8400..])).unwrap();
        assert_eq!(index.info().sketch_bits, 128);
        at_least(recall(&index, &rows, &queries, 30), recall(&whole, &rows, &queries, 30) - 0.01);
        for removed in [0..500, 500..1500] {
            index.remove(&Vec::from_iter(removed.clone())).unwrap();
            assert_eq!(index.info().sketch_bits, 128);
            at_least(recall_among(&index, &rows, &queries[..100], Search::nearest(10), |id| id >= removed.end), 0.99);
        }
    }
}

#[test]
#[cfg(feature = "persist")]
fn sketches_are_saved_mapped_and_the_same_on_any_threads() {
    let (folder, (rows, queries)) = (tempfile::tempdir().unwrap(), data());
    let [first, second] = [1, 8].map(|threads| {
        let (index, path) = (on_threads(threads, || build(&rows, L2)), folder.path().join(threads.to_string()));
        index.save(&path).unwrap();
        for opened in [Index::open(&path), crate::index_files::mapped(&path)] {
            assert_eq!(cost(&opened.unwrap(), &queries, 20), cost(&index, &queries, 20));
        }
        std::fs::read(path).unwrap()
    });
    assert!(first == second);
}
