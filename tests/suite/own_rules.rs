//! A user's pruning rule, in a graph and in an index.

use crate::common::*;
use alpha_cng::graph::{Adjacency, Graph, check_validity};
use alpha_cng::prune::{Adaptive, Candidates, Counterexample, Neighbour, Pruner, Rule, check_rule};
use alpha_cng::space::Dense;
use alpha_cng::{Error, GraphBuilder, GraphKind, IndexBuilder, Metric, Result};

fn lists(graph: Result<Graph>) -> Vec<Vec<u32>> {
    let graph = graph.unwrap();
    (0..graph.len() as u32).map(|id| graph.neighbours(id).to_vec()).collect()
}

fn space() -> Dense {
    Dense::new(vectors(&gaussian(1500, 12, 1)), Metric::Euclidean).unwrap()
}

fn nearest(candidates: &Candidates) -> Vec<usize> {
    (0..candidates.len().min(candidates.max_degree())).collect()
}

/// HNSW's heuristic, as a user would write it.
fn heuristic(candidates: &Candidates) -> Vec<usize> {
    let mut kept = Vec::new();
    for u in 0..candidates.len() {
        let is_free = candidates.between_many(u, &kept).iter().all(|&between| candidates.distance(u) <= between);
        kept.extend((is_free && kept.len() < candidates.max_degree()).then_some(u));
    }
    kept
}

#[test]
fn the_papers_rule_as_a_users_gives_the_same_graph() {
    let adaptive = |first, last| Adaptive::new(Rule::new(first, 0.0).unwrap(), 0.05, last).unwrap();
    for (settings, rule) in [
        (GraphBuilder::new(), adaptive(1.0, 1.2)),
        (GraphBuilder::paper().max_degree(20).knn_degree(30).reverse_target(14), adaptive(0.9, 1.6)),
        (GraphBuilder::new().kind(GraphKind::Hnsw), adaptive(1.0, 1.0)),
    ] {
        let own = settings.clone().rule(Pruner::new(rule, usize::MAX).unwrap());
        assert_eq!(lists(own.build(&space())), lists(settings.build(&space())));
    }
}

#[test]
fn a_rule_decides_the_lists_in_every_pipeline() {
    let paper = GraphBuilder::paper().knn_degree(30).beam(40);
    let (new, kind) = (GraphBuilder::new(), |kind| paper.clone().kind(kind));
    let nsg = lists(kind(GraphKind::Nsg).build(&space()));
    assert_eq!(lists(paper.clone().rule(heuristic).build(&space())), nsg);

    for settings in [new.clone(), paper, new.clone().kind(GraphKind::Vamana), new.kind(GraphKind::Hnsw)] {
        let edges = |rule: fn(&Candidates) -> Vec<usize>| {
            let graph = settings.clone().max_degree(48).rule(rule).build(&space()).unwrap();
            assert_eq!(check_validity(&graph, graph.entry().unwrap(), 48), Ok(()));
            lists(Ok(graph)).concat().len()
        };
        assert!(edges(nearest) > 40 * 1500 && edges(heuristic) < 30 * 1500, "{settings:?}");
    }
}

#[test]
fn an_index_with_a_rule_finds_the_neighbours_under_every_metric() {
    let (rows, queries) = (gaussian(2000, 12, 1), gaussian(50, 12, 2));
    for metric in [Metric::Euclidean, Metric::Cosine, Metric::InnerProduct] {
        let index = IndexBuilder::new(metric).graph(GraphBuilder::new().rule(heuristic)).build(vectors(&rows)).unwrap();
        assert_eq!((index.info().kind, index.info().alpha), (GraphKind::Custom, 0.0));
        at_least(recall(&index, &rows, &queries, 64), 0.98);
    }
}

#[test]
fn a_broken_contract_is_an_error_in_every_pipeline() {
    type Broken = (fn(&Candidates) -> Vec<usize>, &'static str);
    let broken: [Broken; 4] = [
        (|candidates| (0..candidates.len()).collect(), "must keep from 1 to"),
        (|_| Vec::new(), "kept 0 candidates"),
        (|_| vec![0, 0], "position 0 twice"),
        (|candidates| vec![candidates.len()], "and there are"),
    ];
    for kind in [GraphKind::Cng, GraphKind::Vamana, GraphKind::Hnsw] {
        for (rule, words) in broken {
            fails_with(GraphBuilder::new().kind(kind).max_degree(8).rule(rule).build(&space()), words);
        }
    }
    let fails_late = |candidates: &Candidates| if candidates.wanted() == 8 { Vec::new() } else { nearest(candidates) };
    fails_with(GraphBuilder::new().max_degree(8).rule(fails_late).build(&space()), "kept 0 candidates");
}

/// An index merges copies, sets zero vectors apart and reorders the rest. The error must undo all of that.
#[test]
fn the_error_names_the_users_row() {
    let mut rows = map(&gaussian(3000, 12, 1), f32::abs);
    (rows[3], rows[5], rows[1234]) = (rows[2].clone(), vec![0.0; 12], vec![-1.0; 12]);
    let fails_far_away = |candidates: &Candidates| if candidates.distance(0) > 1.5 { vec![0, 0] } else { vec![0] };
    let builder = IndexBuilder::new(Metric::Cosine).allow_zero(true).graph(GraphBuilder::new().rule(fails_far_away));
    assert!(matches!(builder.build(vectors(&rows)), Err(Error::BadList { point: 1234, .. })));

    #[cfg(feature = "disk")]
    {
        let folder = tempfile::tempdir().unwrap();
        let mut on_disk = alpha_cng::disk::DiskBuilder::new(builder, folder.path().join("index")).unwrap();
        on_disk.add(vectors(&rows)).unwrap();
        fails_with(on_disk.finish(), "the list of point 1234");
    }
}

#[test]
fn settings_that_a_rule_would_ignore_are_refused() {
    let own = GraphBuilder::new().rule(nearest);
    fails_with(own.clone().alpha(1.0).build(&space()), "alpha cannot be set beside");
    fails_with(own.clone().relative_tau(0.1).build(&space()), "tau cannot be set beside");
    fails_with(own.kind(GraphKind::Cg).build(&space()), "is for cng, vamana or hnsw");
    fails_with(GraphBuilder::new().kind(GraphKind::Custom).build(&space()), "give a rule or edges");
}

#[test]
fn one_list_is_checked_as_a_build_would() {
    let candidates = [7, 3, 7].map(|id| Neighbour { id, distance: id as f32 });
    assert_eq!(check_rule(&mut nearest, 5, &candidates, |_, _| 1.0), Ok(vec![3, 7]));
    assert_eq!(check_rule(&mut nearest, 5, &[], |_, _| 1.0), Ok(vec![]));
    let verdict = check_rule(&mut heuristic, 5, &candidates, |_, _| f32::NAN);
    assert_eq!(verdict, Err(Counterexample::BadDistance { from: 7, to: 3 }));
}
