//! The build's effort: what it buys, where it is refused, and that an index keeps it.

use crate::common::*;
use alpha_cng::build::Source;
use alpha_cng::{GraphBuilder, GraphKind, Index, IndexBuilder, Metric};

fn built(rows: &[Vec<f32>], graph: GraphBuilder) -> alpha_cng::Result<Index> {
    IndexBuilder::new(Metric::Euclidean).graph(graph).build(vectors(rows))
}

#[test]
fn more_effort_finds_more_at_the_same_beam() {
    let mut rows = texts(30_200, 128, 2000, 8);
    let queries = rows.split_off(30_000);
    let [little, much] = [0.1, 4.0].map(|effort| built(&rows, GraphBuilder::new().effort(effort)).unwrap());
    let [little, much] = [little, much].map(|index| recall(&index, &rows, &queries, 40));
    at_least(much, little + 0.03);
}

#[test]
fn an_effort_that_nothing_would_use_is_refused() {
    let (rows, graph) = (gaussian(50, 4, 1), GraphBuilder::new().effort(2.0));
    for effort in [0.0, -1.0, 101.0, f32::NAN] {
        fails_with(built(&rows, GraphBuilder::new().effort(effort)), "effort");
    }
    for kind in [GraphKind::Hnsw, GraphKind::Vamana, GraphKind::Cg] {
        fails_with(built(&rows, graph.clone().kind(kind)), "effort cannot be set");
    }
    fails_with(built(&rows, graph.clone().source(Source::Descent)), "NN-descent");
    fails_with(built(&rows, GraphBuilder::paper().effort(2.0)), "NN-descent");
    let ring = Vec::from_iter((0..50).map(|row| [(row + 1) % 50]));
    fails_with(IndexBuilder::new(Metric::Euclidean).graph(graph).edges(&ring, None).build(vectors(&rows)), "effort");
}

#[cfg(feature = "persist")]
#[test]
fn a_rebuild_after_reopening_keeps_the_effort() {
    let rows = gaussian(5000, 48, 1);
    let [little, usual] = [0.1, 1.0].map(|effort| built(&rows, GraphBuilder::new().effort(effort)).unwrap());
    assert_ne!(little.info().graph.edges, usual.info().graph.edges);
    let mut again = reopened(&built(&rows[..10], GraphBuilder::new().effort(0.1)).unwrap());
    again.insert_batch(vectors(&rows[10..])).unwrap();
    assert_eq!(again.info().graph.edges, little.info().graph.edges);
}
