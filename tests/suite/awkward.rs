//! Near copies, hubs and queries unlike the data: where a graph misses neighbours without a sign.

use crate::common::*;
use alpha_cng::search::BeamSearch;
use alpha_cng::space::{Dense, Points};
use alpha_cng::{Codes, GraphBuilder, Index, IndexBuilder, Metric, Search};
use rand::seq::SliceRandom;

const L2: Metric = Metric::Euclidean;
const IP: Metric = Metric::InnerProduct;

fn default_recall(index: &Index, rows: &Rows, queries: &[Vec<f32>]) -> f64 {
    assert_eq!(index.info().graph.unreachable, 0);
    recall_among(index, rows, queries, Search::nearest(10), |id| index.get(id).is_some())
}

fn distances(index: &Index, queries: &Rows, search: Search) -> u64 {
    index.search_batch(&vectors(queries), search).unwrap().iter().map(|answer| answer.cost.distances).sum()
}

/// `built` rows are built, and the rest are inserted without a rebuild.
fn grown(builder: &IndexBuilder, rows: &Rows, built: usize) -> Index {
    assert!(rows.len() - built < built / 2);
    let mut index = builder.build(vectors(&rows[..built])).unwrap();
    index.insert_batch(vectors(&rows[built..])).unwrap();
    index
}

#[test]
fn groups_of_near_copies_of_any_size() {
    for (groups, size, metric) in
        [(3000, 3, L2), (1000, 10, Metric::Cosine), (400, 40, L2), (300, 70, L2), (60, 300, L2)]
    {
        let mut centres = low_rank(groups + 100, 64, 24, 1);
        let queries = centres.split_off(groups);
        let rows = around(&centres, 0.05, groups * size, 2);
        let found = default_recall(&build(&rows, metric), &rows, &queries);
        assert!(found >= 0.99, "{found} for groups of {size}");
    }
}

/// Looser groups than near copies, whose layer gains less and is needed all the same.
#[test]
fn chunks_of_documents() {
    let mut documents = low_rank(2700, 96, 32, 40);
    let queries = around(&documents.split_off(2500), 0.3, 200, 41);
    let rows = around(&documents, 0.3, 30_000, 42);
    at_least(default_recall(&build(&rows, Metric::Cosine), &rows, &queries), 0.98);
}

#[test]
fn groups_that_are_inserted_are_found() {
    let mut centres = low_rank(1100, 64, 24, 3);
    let queries = centres.split_off(1000);
    let rows =
        Vec::from_iter(centres.chunks(100).zip(0..).flat_map(|(some, seed)| around(&some.to_vec(), 0.05, 1000, seed)));
    at_least(default_recall(&grown(&IndexBuilder::new(L2), &rows, 8000), &rows, &queries), 0.99);
}

#[test]
fn queries_between_clusters() {
    let (centres, mixing) = (map(&gaussian(10, 20, 30), |value| 2.0 * value), gaussian(64, 20, 31));
    let lifted = |places: Rows, seed| {
        let lift =
            |place: &Vec<f32>| Vec::from_iter(mixing.iter().map(|column| distance(IP, place, column) as f32 / 4.5));
        around(&places.iter().map(lift).collect(), 0.1, places.len(), seed)
    };
    let rows = lifted(around(&centres[2..].to_vec(), 1.0, 16_000, 32), 33);
    let queries = lifted(around(&centres[..2].to_vec(), 1.0, 200, 34), 35);
    at_least(default_recall(&build(&rows, L2), &rows, &queries), 0.98);
}

/// The demo's data. A walk that starts in the wrong cluster stays there at any narrow beam.
#[test]
fn a_narrow_beam_starts_in_the_right_cluster() {
    let centres = gaussian(200, 96, 36);
    let (rows, queries) = (around(&centres, 1.0, 20_000, 37), around(&centres, 1.0, 200, 38));
    at_least(recall(&build(&rows, L2), &rows, &queries, 26), 0.99);
}

#[test]
fn scaled_copies_under_cosine() {
    let mut directions = gaussian(400, 16, 4);
    let queries = directions.split_off(300);
    let rows = Vec::from_iter((0..100).flat_map(|step| map(&directions, |value| value * (0.5 + 0.0151 * step as f32))));
    at_least(default_recall(&build(&rows, Metric::Cosine), &rows, &queries), 0.99);
}

#[test]
fn exact_copies_through_the_graph_builder() {
    let (mut rows, queries) = (gaussian(5000, 16, 5), gaussian(100, 16, 6));
    rows.extend(around(&rows[..50].to_vec(), 0.0, 10_000, 0));
    let dense = GraphBuilder::new().build(&Dense::new(vectors(&rows), L2).unwrap());
    let points = GraphBuilder::new().build(&Points::new(&rows, |a, b| distance(L2, a, b) as f32));
    for graph in [dense, points].map(Result::unwrap) {
        let (mut search, mut right) = (BeamSearch::new(), 0);
        for query in &queries {
            let cutoff = brute_force(L2, &rows, query, |_| true)[9].0 as f32;
            let found = search.search_graph(&graph, |id: u32| distance(L2, &rows[id as usize], query) as f32, 64);
            right += found.unwrap()[..10].iter().filter(|found| found.distance <= cutoff).count();
        }
        at_least(right as f64 / 1000.0, 0.99);
    }
}

/// Most of each query's neighbours lie in a clump, `offset` from the middle on each axis, and the nearest lies far outside it.
fn with_a_clump(offset: f32, spread: f32) -> (Rows, Rows) {
    let mut rows = low_rank(10_000, 128, 64, 7);
    let queries = around(&rows[..100].to_vec(), 0.05, 100, 8);
    rows.extend(map(&gaussian(1000, 128, 9), |value| offset + spread * value));
    rows.shuffle(&mut rng(10));
    (rows, queries)
}

#[test]
fn hubs_are_set_apart_through_updates_and_saving() {
    let (rows, queries) = with_a_clump(0.0, 0.02);
    let mut index = grown(&IndexBuilder::new(L2), &rows, 7500);
    assert!((1000..1500).contains(&index.info().hubs), "{:?}", index.info());
    at_least(default_recall(&index, &rows, &queries), 0.98);
    at_least(
        recall_among(&index, &rows, &queries, Search::nearest(10).filter(&|id| id % 2 == 0), |id| id % 2 == 0),
        0.97,
    );

    let hub = brute_force(L2, &rows, &[0.0; 128], |_| true)[0].1;
    let (hubs, copy) = (index.info().hubs, index.insert(&rows[hub as usize]).unwrap());
    assert!(index.search(&rows[hub as usize], 2).unwrap().ids().eq([hub, copy]) && index.info().hubs == hubs);
    index.remove(&Vec::from_iter((0..2000).chain([copy]))).unwrap();
    at_least(default_recall(&index, &rows, &queries), 0.98);
    #[cfg(feature = "persist")]
    assert_eq!(distances(&reopened(&index), &queries, 10.into()), distances(&index, &queries, 10.into()));
}

#[test]
fn a_narrow_search_scores_only_the_hubs_that_may_be_results() {
    let (rows, queries) = with_a_clump(0.0, 0.3);
    // Away from the origin, angles order the points much as distances do.
    for (metric, shift) in [(L2, 0.0), (Metric::Cosine, 30.0)] {
        let [rows, queries] = [&rows, &queries].map(|rows| map(rows, |value| value + shift));
        let mut index = IndexBuilder::new(metric).lean(true).codes(Codes::Sq8).build(vectors(&rows)).unwrap();
        let scored = |index: &Index, beam| -> u64 {
            let search = Search::nearest(10).beam(beam);
            queries.iter().map(|query| index.search(query, search).unwrap().cost.distances).sum()
        };
        // Just past ten slots for each result, a search scores all the hubs.
        let spared = scored(&index, 101).saturating_sub(scored(&index, 100)) as usize / queries.len();
        assert!(spared > index.info().hubs / 3, "{spared} of {}", index.info().hubs);
        at_least(recall(&index, &rows, &queries, 100), recall(&index, &rows, &queries, 101) - 0.002);
        #[cfg(feature = "persist")]
        assert_eq!(scored(&reopened(&index), 100), scored(&index, 100));

        // Later pages need the hubs that the first passed over.
        let truth = brute_force(metric, &rows, &queries[0], |_| true);
        let pages = index.pages(&queries[0], Search::nearest(10).beam(100)).unwrap().take(50);
        let found = Vec::from_iter(pages.flat_map(|page| page.neighbours).map(|near| near.id));
        at_least(truth[..500].iter().filter(|(_, id)| found.contains(id)).count() as f64, 490.0);

        // New hubs have no sketches.
        let (hubs, new) = (index.info().hubs, map(&gaussian(80, 128, 11), |value| shift + 0.1 * value));
        let ids = index.insert_batch(vectors(&new)).unwrap();
        assert!(index.info().hubs > hubs + 64);
        for (id, row) in ids.zip(&new) {
            assert_eq!(index.search(row, Search::nearest(10).beam(20)).unwrap().neighbours[0].id, id);
        }
    }
}

#[test]
fn hubs_that_the_codes_cannot_order_pass_their_gate() {
    let (rows, queries) = with_a_clump(0.2, 0.002);
    let index = IndexBuilder::new(L2).lean(true).codes(Codes::Sq4).build(vectors(&rows)).unwrap();
    assert!(index.info().hubs >= 1000);
    at_least(recall(&index, &rows, &queries, 100), 0.98);
}

#[test]
fn friendly_data_has_no_hubs() {
    assert_eq!(build(&low_rank(10_000, 64, 16, 11), L2).info().hubs, 0);
}

#[test]
fn a_wider_beam_finds_no_less() {
    let (mut rows, queries) = (gaussian(10_000, 128, 12), gaussian(100, 128, 13));
    rows.iter_mut().step_by(50).flatten().for_each(|value| *value = 0.2 + 0.003 * *value);
    let index = build(&rows, L2);
    let recalls = [10, 16, 26, 42, 63, 84, 128, 200].map(|beam| recall(&index, &rows, &queries, beam));
    assert!(recalls.is_sorted_by(|narrow, wide| *wide >= narrow - 0.002), "{recalls:?}");
    at_least(recalls[7], 0.97);
}

#[test]
fn inner_product_far_from_the_origin_and_with_inserts_of_another_kind() {
    let (usual, wider) =
        (map(&gaussian(3000, 128, 14), |x| 0.5 + 0.29 * x), map(&gaussian(600, 128, 15), |x| 0.4 + 0.7 * x));
    let rows = [usual, wider[..500].to_vec()].concat();
    at_least(default_recall(&grown(&IndexBuilder::new(IP), &rows, 3000), &rows, &wider[500..]), 0.96);
}

/// Queries that vary in a few directions only, around a mean of their own.
fn unlike_queries(count: usize, dimension: usize) -> Rows {
    let mean = &gaussian(1, dimension, 16)[0];
    low_rank(count, dimension, 8, 17)
        .iter()
        .map(|row| row.iter().zip(mean).map(|(x, mean)| x + mean).collect())
        .collect()
}

#[test]
fn sample_queries_shape_the_graph_and_the_codes_and_last() {
    let (rows, mut samples) = (gaussian(12_000, 200, 18), unlike_queries(2100, 200));
    let queries = samples.split_off(2000);
    let builder = IndexBuilder::new(IP).sample_queries(vectors(&samples));
    let (plain, mut shaped) = (build(&rows, IP), grown(&builder, &rows, 10_000));
    at_least(recall(&shaped, &rows, &queries, 40), 0.97);
    assert!(recall(&plain, &rows, &queries, 40) < 0.8, "the sample makes the difference");
    #[cfg(feature = "persist")]
    {
        let opened = reopened(&shaped);
        assert_eq!(distances(&opened, &queries, 10.into()), distances(&shaped, &queries, 10.into()));
        shaped = opened;
    }
    shaped.remove(&Vec::from_iter(0..2000)).unwrap();
    assert_eq!(shaped.info().sample_queries, 2000);
    at_least(recall_among(&shaped, &rows, &queries, Search::nearest(10).beam(40), |id| id >= 2000), 0.97);
}

#[test]
fn sample_queries_shape_inserts_that_f16_cannot_hold() {
    let mut samples = unlike_queries(600, 24);
    let queries = samples.split_off(500);
    for [built, inserted] in [[1e-9, 1e-9], [1e4, 4e4]] {
        let mut rows = gaussian(3000, 24, 18);
        let scale = |at: usize| if at < 2700 { built } else { inserted };
        rows.iter_mut().enumerate().for_each(|(at, row)| row.iter_mut().for_each(|value| *value *= scale(at)));
        let index = grown(&IndexBuilder::new(IP).sample_queries(vectors(&samples)), &rows, 2700);
        at_least(recall(&index, &rows, &queries, 40), 0.97);
    }
}

#[test]
fn sample_queries_are_checked_and_any_few_will_do() {
    let rows = gaussian(3000, 16, 19);
    let with =
        |metric, samples: &Rows| IndexBuilder::new(metric).sample_queries(vectors(samples)).build(vectors(&rows));
    fails_with(with(IP, &gaussian(5, 15, 0)), "sample queries cannot be used: expected 16 dimensions");
    fails_with(with(IP, &vec![vec![1.0; 16], vec![f32::NAN; 16]]), "sample queries cannot be used: row 1");
    for (metric, samples) in [(IP, vec![vec![0.0; 16]]), (IP, gaussian(2, 16, 20)), (L2, gaussian(300, 16, 20))] {
        let index = with(metric, &samples).unwrap();
        assert!(distances(&index, &rows[..1].to_vec(), Search::nearest(10).recall(0.9)) > 0);
        at_least(default_recall(&index, &rows, &gaussian(50, 16, 21)), 0.97);
    }
}

#[test]
fn data_that_codes_cannot_resolve_still_gets_tiles() {
    for (dimension, metric) in [(2, L2), (2, Metric::Cosine), (24, L2)] {
        let towns = map(&gaussian(20, dimension, 22), |value| 1000.0 * value);
        let (rows, queries) = (around(&towns, 1.0, 20_000, 23), around(&towns, 1.0, 50, 24));
        let graph = GraphBuilder::new().on_progress(|progress| {
            assert_ne!(progress.phase, "NN-descent");
            std::ops::ControlFlow::Continue(())
        });
        let index = IndexBuilder::new(metric).graph(graph).build(vectors(&rows)).unwrap();
        at_least(default_recall(&index, &rows, &queries), 0.99);
    }
}
