//! The edges of a search's arguments.

use crate::common::*;
use alpha_cng::kernel::Backend;
use alpha_cng::{GraphBuilder, Index, IndexBuilder, Metric, Search, Vectors, limits};

#[test]
fn any_k_gives_distinct_sorted_ids() {
    let (rows, query) = (gaussian(3000, 64, 1), &gaussian(1, 64, 2)[0]);
    let index = build(&rows, Metric::Euclidean);
    for (k, beam) in [(0, 10), (1, 1), (50, 10), (2000, 1), (3001, 10), (limits::MAX_K, limits::MAX_BEAM)] {
        let answer = index.search(query, Search::nearest(k).beam(beam)).unwrap();
        assert_eq!(answer.neighbours.len(), k.min(3000));
        assert_sorted_and_distinct(&answer);
    }
    fails_with(index.search(query, usize::MAX), "k must be");
    fails_with(index.search(query, Search::nearest(1).beam(0)), "beam must be");
    fails_with(index.search(query, Search::within(f32::NAN)), "radius");
    fails_with(index.search(&query[1..], 1), "expected 64 dimensions, found 63");
}

#[test]
fn a_batch_answers_as_single_searches_do() {
    let (rows, queries) = (gaussian(6000, 64, 3), gaussian(70, 64, 4));
    let (index, odd) = (build(&rows, Metric::Cosine), |id: u32| id % 2 == 1);
    for search in
        [Search::nearest(10).beam(30), Search::within(0.7), Search::nearest(5).filter(&odd), Search::nearest(9000)]
    {
        let singly: Vec<_> = queries.iter().map(|query| index.search(query, search).unwrap()).collect();
        for count in [1, 2, 70] {
            assert!(
                on_threads(1, || index.search_batch(&vectors(&queries[..count]), search)).unwrap() == singly[..count]
            );
        }
    }
}

#[test]
fn every_back_end_serves_the_same_index() {
    let (rows, queries) = (gaussian(4000, 64, 5), gaussian(30, 64, 6));
    let mut index = build(&rows, Metric::Euclidean);
    for backend in Backend::available() {
        index.set_backend(backend).unwrap();
        assert_eq!(index.info().backend, backend);
        at_least(recall(&index, &rows, &queries, 200), 0.98);
    }
}

#[test]
fn a_radius_finds_few_or_many() {
    let (rows, queries) = (gaussian(20_000, 40, 7), gaussian(10, 40, 8));
    let index = build(&rows, Metric::Euclidean);
    for count in [0, 5, 300, 15_000] {
        let mut found = 0;
        for query in &queries {
            let truth = brute_force(Metric::Euclidean, &rows, query, |_| true);
            let radius = if count == 0 { 0.1 } else { truth[count - 1].0.midpoint(truth[count].0) as f32 };
            let answer = index.search(query, Search::within(radius)).unwrap();
            assert_sorted_and_distinct(&answer);
            assert!(answer.neighbours.iter().all(|found| found.distance <= radius));
            assert_eq!(index.search(query, Search::nearest(3).radius(radius)).unwrap().neighbours.len(), count.min(3));
            found += answer.neighbours.len();
        }
        at_least(found as f64, 0.96 * (count * queries.len()) as f64);
    }
}

#[test]
fn shapes_past_the_limits_are_refused() {
    fails_with(Index::new(0, Metric::Euclidean), "dimension");
    fails_with(Vectors::new(limits::MAX_DIMENSION + 1), "dimension");
    fails_with(Vectors::from_slice(&[1u8; 7], 3), "expected 3 dimensions, found 1");
    fails_with(Vectors::new(4).unwrap().reserve(usize::MAX), "number of vectors");
    let widest = Index::build(
        Vectors::from_slice(&[vec![255u8; 40_000], vec![0; 40_000]].concat(), 40_000).unwrap(),
        Metric::Euclidean,
    );
    assert_eq!(widest.unwrap().search(&vec![0u8; 40_000], 2).unwrap().neighbours[1].distance, 51_000.0);
}

#[test]
fn a_beam_of_k_stops_early_only_on_the_default_graph() {
    let (rows, queries, search) = (gaussian(3000, 16, 21), gaussian(50, 16, 22), Search::nearest(100).beam(100));
    for (layers, hops) in [(true, 50..60), (false, 100..110)] {
        let graph = GraphBuilder::new().entry_layers(layers);
        let index = IndexBuilder::new(Metric::Euclidean).graph(graph).build(vectors(&rows)).unwrap();
        let answers = index.search_batch(&vectors(&queries), search).unwrap();
        let mean = answers.iter().map(|answer| answer.cost.hops).sum::<u64>() / 50;
        assert!(hops.contains(&mean) && answers.iter().all(|answer| answer.neighbours.len() == 100), "{mean}");
        let right = queries.iter().zip(&answers).map(|(query, answer)| {
            let truth = &brute_force(Metric::Euclidean, &rows, query, |_| true)[..100];
            answer.neighbours.iter().filter(|found| truth.iter().any(|&(_, id)| id == found.id)).count()
        });
        at_least(right.sum::<usize>() as f64 / 5000.0, 0.95);
    }
}
