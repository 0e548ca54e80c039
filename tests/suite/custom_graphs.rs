//! An index on a graph from elsewhere, and the updates of such an index or of one with a user's rule.

use crate::common::*;
use alpha_cng::eval::Judge;
use alpha_cng::graph::{Adjacency, Csr};
use alpha_cng::prune::Candidates;
use alpha_cng::search::BeamSearch;
use alpha_cng::space::Dense;
use alpha_cng::{Codes, GraphBuilder, GraphKind, Index, IndexBuilder, IndexWriter, Metric, Search, Vectors};

/// Each row's nearest, which include the row itself.
fn knn_graph(metric: Metric, rows: &Rows, k: usize) -> Csr {
    let list = |row: &Vec<f32>| Vec::from_iter(brute_force(metric, rows, row, |_| true)[..k].iter().map(|near| near.1));
    Csr::from_lists(rows.iter().map(list)).unwrap()
}

fn on_edges(metric: Metric, rows: &Rows, edges: Csr) -> Index {
    IndexBuilder::new(metric).allow_zero(metric == Metric::Cosine).edges(&edges, None).build(vectors(rows)).unwrap()
}

#[test]
fn a_search_without_aids_takes_the_steps_of_the_given_graph() {
    let (rows, queries) = (gaussian(1500, 12, 1), gaussian(20, 12, 2));
    let space = Dense::new(vectors(&rows), Metric::Euclidean).unwrap();
    let graph = GraphBuilder::paper().kind(GraphKind::Vamana).max_degree(12).build(&space).unwrap();
    let builder = IndexBuilder::new(Metric::Euclidean).codes(Codes::None).graph(GraphBuilder::new().search_aids(false));
    let index = builder.edges(&graph, graph.entry()).build(vectors(&rows)).unwrap();
    assert_eq!(index.info().graph.edges, (0..1500).map(|id| graph.neighbours(id).len() as u64).sum::<u64>());
    let mut search = BeamSearch::new();
    for query in &queries {
        let from_query = |id: u32| distance(Metric::Euclidean, &rows[id as usize], query) as f32;
        let expected = search.search_graph(&graph, from_query, 10).unwrap().to_vec();
        let answer = index.search(query, Search::nearest(10).beam(10)).unwrap();
        assert!(answer.ids().eq(expected.iter().map(|found| found.id)));
        assert_eq!(answer.cost.hops, search.cost().hops);
    }
}

#[test]
fn a_knn_graph_gets_codes_keys_and_an_asked_recall_under_every_metric() {
    let all = low_rank(2100, 96, 6, 1);
    let (rows, queries) = (all[..2000].to_vec(), &all[2000..]);
    for metric in [Metric::Euclidean, Metric::Cosine, Metric::InnerProduct] {
        let builder = IndexBuilder::new(metric).codes(Codes::Sq8).edges(&knn_graph(Metric::Euclidean, &rows, 17), None);
        let index = builder.build_with_keys(vectors(&rows), 5000u64..7000).unwrap();
        let info = index.info();
        assert_eq!((info.kind, info.graph.max_degree, info.graph.unreachable), (GraphKind::Custom, 16, 0));
        assert!(info.codes.contains("sq8") && index.id_of(5007u64) == Some(7), "{info:?}");
        at_least(recall_among(&index, &rows, queries, Search::nearest(10).recall(0.95), |_| true), 0.95);
        at_least(Judge::new(&index, &vectors(queries), 10).unwrap().smallest_beam(&index, 0.99).unwrap().recall, 0.99);
    }
}

#[test]
fn islands_copies_and_zero_vectors_are_all_found() {
    let mut rows = around(&gaussian(20, 8, 1), 0.01, 600, 2);
    (rows[1], rows[2], rows[3]) = (rows[0].clone(), vec![0.0; 8], vec![0.0; 8]);
    let index = on_edges(Metric::Cosine, &rows, knn_graph(Metric::Euclidean, &rows, 6));
    assert_eq!(index.info().graph.unreachable, 0);
    assert_eq!(index.search(&rows[0], 600).unwrap().neighbours.len(), 600);
    assert!(index.search(&rows[0], Search::nearest(2).beam(300)).unwrap().ids().eq([0, 1]));

    let zeros = vec![vec![0.0; 8]; 3];
    assert_eq!(
        on_edges(Metric::Cosine, &zeros, Csr::from_lists([[1], [2], [0]]).unwrap())
            .search(&rows[0], 5)
            .unwrap()
            .neighbours
            .len(),
        3
    );
    let bits = Vectors::from_slice(&[0b1u8, 0b11, 0xff], 1).unwrap();
    let index = IndexBuilder::new(Metric::Hamming).edges(&vec![[1], [2], [0]], None).build(bits).unwrap();
    assert!(index.search(&[0x7fu8], 3).unwrap().ids().eq([2, 1, 0]));
}

#[test]
fn a_graph_that_cannot_be_right_is_refused() {
    let (rows, ring) =
        (gaussian(10, 4, 1), |count: u32| Csr::from_lists((0..count).map(|id| [(id + 1) % count])).unwrap());
    let with = |edges: Csr, entry| IndexBuilder::new(Metric::Euclidean).edges(&edges, entry);
    fails_with(with(ring(9), None).build(vectors(&rows)), "has 9 lists for 10 vectors");
    fails_with(with(ring(10), Some(10)).build(vectors(&rows)), "one of the 10 rows");
    let stray = IndexBuilder::new(Metric::Euclidean).edges(&Vec::from_iter((0..10).map(|id| [id + 1])), None);
    fails_with(stray.build(vectors(&rows)), "the list of point 9: it has an edge to 10");
    fails_with(with(Csr::from_lists((0..10).map(|_| [0, 1])).unwrap(), None).build(vectors(&rows)), "no edge to 8 of");
    fails_with(
        with(ring(10), None).graph(GraphBuilder::new().max_degree(8)).build(vectors(&rows)),
        "max_degree cannot",
    );
    let count = alpha_cng::limits::MAX_DEGREE as u32 + 2;
    let star = Csr::from_lists((0..count).map(|id| Vec::from_iter(0..if id == 7 { count } else { 1 }))).unwrap();
    fails_with(with(star, None).build(vectors(&gaussian(count as usize, 2, 1))), "the list of point 7");
    #[cfg(feature = "disk")]
    fails_with(alpha_cng::disk::DiskBuilder::new(with(ring(10), None), "unused"), "edges cannot be given");
    assert!(with(ring(0), None).build(Vectors::new(4).unwrap()).unwrap().is_empty());
}

#[test]
fn vectors_can_be_removed_and_the_edges_never_change() {
    let (rows, queries) = (gaussian(1200, 8, 1), gaussian(30, 8, 2));
    let eight_nearest = |candidates: &Candidates| Vec::from_iter(0..candidates.len().min(8));
    let with_rule = IndexBuilder::new(Metric::Euclidean).graph(GraphBuilder::new().rule(eight_nearest));
    let indexes = [
        with_rule.build(vectors(&rows)).unwrap(),
        on_edges(Metric::Euclidean, &rows, knn_graph(Metric::Euclidean, &rows, 17)),
    ];
    #[cfg(feature = "persist")]
    let indexes = indexes.iter().flat_map(|index| [index.clone(), reopened(index)]);
    for mut index in indexes {
        let (graph, refusal) = (index.info().graph, "can only hide removed vectors");
        fails_with(index.insert(&rows[0]), refusal);
        fails_with(index.insert_batch(vectors(&rows)), refusal);
        fails_with(Index::merge([&build(&rows, Metric::Euclidean), &index]), refusal);
        index.remove(&Vec::from_iter(0..500)).unwrap();
        fails_with(index.reclaim(), refusal);

        let mut writer = IndexWriter::new(index).unwrap();
        for id in 500..900 {
            writer.update(|index| index.remove(&[id])).unwrap();
            writer.maintenance().into_iter().for_each(|work| work.run().unwrap());
        }
        fails_with(writer.update(|index| index.insert(&rows[0])), refusal);
        let index = writer.index();
        assert_eq!((index.len(), index.info().graph, index.info().kind), (300, graph, GraphKind::Custom));
        at_least(recall_among(index, &rows, &queries, Search::nearest(10).recall(0.95), |id| id >= 900), 0.95);
    }
}
