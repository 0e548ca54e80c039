//! Every kind of graph is valid, repeatable and searchable.

use crate::common::*;
use alpha_cng::build::Source;
use alpha_cng::graph::{Adjacency, Counterexample, check_validity};
use alpha_cng::kernel::Backend;
use alpha_cng::space::{Dense, Points};
use alpha_cng::{Codes, Error, GraphBuilder, GraphKind, IndexBuilder, Metric, Search};
use proptest::prelude::*;
use std::ops::ControlFlow;

pub const CAPPED_KINDS: [&str; 8] = ["cng", "fixed-cng", "nsg", "tau-mng", "vamana", "vamana+", "hnsw", "hnsw+"];

fn euclidean(a: &impl AsRef<[f32]>, b: &impl AsRef<[f32]>) -> f32 {
    distance(Metric::Euclidean, a.as_ref(), b.as_ref()) as f32
}

proptest! {
    #![proptest_config(cases(150))]

    #[test]
    fn graphs_are_valid(
        kind in prop::sample::select(&CAPPED_KINDS[..]), count in 1usize..300, dimension in 1usize..20, cap in 1usize..20,
        seed: u64, on_grid: bool, paper: bool, as_dense: bool,
    ) {
        let rows = around(&map(&gaussian(4, dimension, seed), |value| 30.0 * value), 1.0, count, seed);
        let rows = map(&rows, |value| if on_grid { value.round() } else { value });
        let builder = if paper { GraphBuilder::paper() } else { GraphBuilder::new() };
        let builder = builder.kind(kind.parse().unwrap()).max_degree(cap).seed(seed);
        let graph = if as_dense {
            builder.build(&Dense::new(vectors(&rows), Metric::Euclidean).unwrap()).unwrap()
        } else {
            builder.build(&Points::new(&rows, euclidean)).unwrap()
        };
        prop_assert_eq!(graph.len(), count);
        prop_assert_eq!(check_validity(&graph.to_csr(), graph.entry().unwrap(), cap), Ok(()));
    }
}

#[test]
fn the_checker_names_each_fault() {
    let check = |graph: Vec<Vec<u32>>| check_validity(&graph, 0, 2).unwrap_err();
    assert_eq!(check(vec![vec![0]]), Counterexample::SelfEdge { point: 0 });
    assert_eq!(check(vec![vec![1, 1], vec![]]), Counterexample::DoubleEdge { from: 0, to: 1 });
    assert_eq!(check(vec![vec![5]]), Counterexample::StrayEdge { from: 0, to: 5 });
    assert_eq!(check(vec![vec![1, 2, 3]; 4]), Counterexample::TooManyNeighbours { point: 0, degree: 3 });
}

#[test]
fn every_kind_finds_neighbours() {
    let (rows, queries) = (gaussian(5000, 16, 1), gaussian(50, 16, 2));
    let kinds = CAPPED_KINDS.map(|kind| GraphBuilder::new().kind(kind.parse().unwrap()));
    for graph in kinds.into_iter().chain([GraphBuilder::paper(), GraphBuilder::new().source(Source::Descent)]) {
        let index = IndexBuilder::new(Metric::Euclidean).graph(graph).build(vectors(&rows)).unwrap();
        at_least(recall(&index, &rows, &queries, 64), 0.98);
    }
}

#[test]
#[cfg(feature = "persist")]
fn any_number_of_threads_writes_the_same_file() {
    let floats = around(&gaussian(30, 160, 3), 0.3, 5000, 4);
    let ties = map(&gaussian(5000, 24, 5), |value| f32::from(value > 0.0));
    let graphs =
        [GraphBuilder::new(), GraphBuilder::new().source(Source::Descent), GraphBuilder::new().kind(GraphKind::Hnsw)];
    for (rows, graph) in [&floats, &ties].into_iter().flat_map(|rows| graphs.iter().map(move |graph| (rows, graph))) {
        let file = |threads, seed| {
            let (builder, mut bytes) =
                (IndexBuilder::new(Metric::Euclidean).graph(graph.clone().seed(seed)), Vec::new());
            on_threads(threads, || builder.build(vectors(rows))).unwrap().write_to(&mut bytes).unwrap();
            bytes
        };
        let first = file(1, 7);
        assert!(first == file(2, 7) && first == file(8, 7), "{graph:?}");
    }
}

/// Integer data, so that every back end computes the same exact distances. CI runs this on emulated CPUs too.
#[test]
fn counts_are_pinned() {
    let bytes = |count, seed| map(&gaussian(count, 24, seed), |value| (128.0 + 30.0 * value).round().clamp(0.0, 255.0));
    let (rows, queries) = (bytes(2500, 6), bytes(40, 7));
    let counts = |graph: GraphBuilder, codes| {
        let index = IndexBuilder::new(Metric::Euclidean).graph(graph).codes(codes).build(vectors(&rows)).unwrap();
        let expected = std::env::var("EXPECT_BACKEND").unwrap_or(Backend::best().to_string());
        assert_eq!(expected.split(',').next_back(), Some(&*index.info().backend.to_string()));
        at_least(recall(&index, &rows, &queries, 32), 0.95);
        let answers = index.search_batch(&vectors(&queries), Search::nearest(10).beam(32)).unwrap();
        answers
            .iter()
            .fold((0, 0), |(distances, hops), answer| (distances + answer.cost.distances, hops + answer.cost.hops))
    };
    let found = [
        counts(GraphBuilder::new(), Codes::Sq4),
        counts(GraphBuilder::paper().knn_degree(20).candidates(80).max_degree(24), Codes::None),
    ];
    // Codes are rounded from floats, whose last bits a back end may change.
    assert!(found[0].0.abs_diff(20_060) < 410 && found[0].1.abs_diff(878) < 19, "{found:?}");
    assert_eq!(found[1], (22_219, 1342));
}

#[test]
fn a_build_reports_progress_and_can_be_cancelled() {
    let space = Dense::new(vectors(&gaussian(1500, 8, 8)), Metric::Euclidean).unwrap();
    let stops = [
        ("cng", "nearest neighbours"),
        ("cng", "pruning"),
        ("cng", "reverse edges"),
        ("hnsw", "inserting"),
        ("cg", "exact pruning"),
    ];
    for (kind, phase) in stops {
        let builder = GraphBuilder::new().kind(kind.parse().unwrap()).on_progress(move |progress| {
            assert!(progress.done <= progress.total);
            if progress.phase == phase && progress.done > 0 {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        assert!(matches!(builder.build(&space), Err(Error::Cancelled)), "{phase}");
    }
}

#[test]
fn bad_settings_and_metrics_are_errors() {
    let numbers: Vec<u32> = (0..20_001).collect();
    let build =
        |builder: GraphBuilder, count| builder.build(&Points::new(&numbers[..count], |a, b| a.abs_diff(*b) as f32));
    let new = GraphBuilder::new;
    for (builder, words) in [
        (new().max_degree(0), "max_degree"),
        (new().max_degree(usize::MAX), "max_degree"),
        (new().candidates(0), "candidates"),
        (new().knn_degree(1 << 40), "knn_degree"),
        (new().kind(GraphKind::Vamana).beam(0), "beam"),
        (new().reverse_target(33), "reverse_target"),
        (new().alpha(f32::NAN), "alpha"),
        (new().alpha(1.5).alpha_max(1.1), "largest alpha"),
        (new().relative_tau(-1.0), "tau"),
        (new().kind(GraphKind::Nsg).alpha(1.2), "cannot be set for the nsg graph"),
        (new().kind(GraphKind::Cg).alpha(1.0), "above 1"),
        (new().source(Source::Tiles), "dense vectors"),
    ] {
        fails_with(build(builder, 10), words);
    }
    fails_with(build(new().kind(GraphKind::Cg), 20_001), "4.0e8");
    for bad in [f32::NAN, -1.0] {
        assert!(matches!(new().build(&Points::new(&numbers[..50], |_, _| bad)), Err(Error::BadDistance(_))));
    }
}

#[test]
fn a_distance_that_is_no_metric_still_gives_a_valid_graph() {
    let numbers: Vec<u32> = (0..400).collect();
    let lopsided =
        |a: &u32, b: &u32| if (a + b).is_multiple_of(7) { f32::INFINITY } else { (a * 31 % 17 + b % 5) as f32 };
    for kind in CAPPED_KINDS {
        let graph = GraphBuilder::new()
            .kind(kind.parse().unwrap())
            .max_degree(6)
            .build(&Points::new(&numbers, lopsided))
            .unwrap();
        assert_eq!(check_validity(&graph, graph.entry().unwrap(), 6), Ok(()), "{kind}");
    }
}

#[test]
fn a_source_changes_neither_vamana_nor_hnsw() {
    let space = alpha_cng::space::Dense::new(vectors(&gaussian(1500, 24, 77)), alpha_cng::Metric::Euclidean).unwrap();
    for kind in [alpha_cng::GraphKind::Vamana, alpha_cng::GraphKind::HnswPlus] {
        let [tiles, descent] = ["tiles", "descent"].map(|source| {
            let graph =
                GraphBuilder::paper().kind(kind).beam(40).source(source.parse().unwrap()).build(&space).unwrap();
            Vec::from_iter((0..1500).map(|id| alpha_cng::graph::Adjacency::neighbours(&graph, id).to_vec()))
        });
        assert!(tiles == descent, "{kind}");
    }
}
