//! Paging, and the neighbours of stored vectors.

use crate::common::*;
use alpha_cng::{Metric, Search, index::IdSet};

#[test]
fn pages_give_every_allowed_vector_once() {
    let (rows, query) = (gaussian(3000, 32, 1), &gaussian(1, 32, 2)[0]);
    let mut index = build(&[rows.clone(), rows[..50].to_vec()].concat(), Metric::Euclidean);
    index.remove(&[7]).unwrap();
    let even = IdSet::from_iter((0..4000).step_by(2));
    for (search, count) in
        [(Search::nearest(70), 3049usize), (Search::nearest(70).among(&even), 1525), (Search::nearest(0), 0)]
    {
        let pages = Vec::from_iter(index.pages(query, search).unwrap());
        pages.iter().for_each(assert_sorted_and_distinct);
        let mut ids = Vec::from_iter(pages.iter().flat_map(|page| page.ids()));
        assert_eq!((ids.len(), pages.len()), (count, count.div_ceil(70)));
        ids.sort_unstable();
        assert!(ids.is_sorted_by(|a, b| a < b) && !ids.contains(&7));
    }
    let within = index.search(query, Search::within(7.0).beam(5000)).unwrap().neighbours.len();
    assert_eq!(
        index.pages(query, Search::nearest(9).radius(7.0)).unwrap().map(|page| page.ids().len()).sum::<usize>(),
        within
    );
    fails_with(index.pages(&[1u8], 3), "32 dimensions");
}

#[test]
fn later_pages_go_on_from_the_earlier() {
    let rows = low_rank(20_030, 128, 16, 3);
    let (rows, queries) = rows.split_at(20_000);
    let index = build(rows, Metric::Euclidean);
    let (mut right, mut paged, mut anew) = (0, 0, 0);
    for query in queries {
        let truth = brute_force(Metric::Euclidean, rows, query, |_| true);
        for (page, depth) in index.pages(query, 10).unwrap().zip((10..=80).step_by(10)) {
            right += page.ids().filter(|&id| truth[..depth].iter().any(|near| near.1 == id)).count();
            paged += page.cost.distances;
            anew += index.search(query, depth).unwrap().cost.distances;
        }
    }
    at_least(right as f64 / (30.0 * 80.0), 0.99);
    assert!(paged < 32_000 && 2 * paged < anew, "{paged} against {anew}");
}

#[test]
fn the_knn_graph_leaves_out_each_point_but_not_its_copies() {
    let mut rows = gaussian(3000, 24, 4);
    rows.push(rows[5].clone());
    for metric in [Metric::Euclidean, Metric::Cosine, Metric::InnerProduct] {
        let mut index = build(&rows, metric);
        index.remove(&[9]).unwrap();
        let graph = index.knn_graph(10).unwrap();
        assert!(graph.iter().map(|row| row.0).eq((0..3001).filter(|&id| id != 9)));
        let mut right = 0;
        for (id, answer) in graph.iter().step_by(15) {
            assert_eq!(*answer, index.neighbours_of(*id, 10).unwrap());
            let truth = brute_force(metric, &rows, &rows[*id as usize], |other| other != *id && other != 9);
            right += answer.ids().filter(|&id| truth[..10].iter().any(|near| near.1 == id)).count();
        }
        at_least(right as f64 / 2000.0, 0.99);
        assert!(metric == Metric::InnerProduct || graph[5].1.ids().next() == Some(3000));
        fails_with(index.neighbours_of(9, 1), "id 9");
    }
}

#[test]
fn sets_of_ids_are_right_at_any_density() {
    let rows = gaussian(2000, 4, 5);
    let index = build(&rows, Metric::Euclidean);
    for beyond in [2000, u32::MAX] {
        let set = IdSet::from_iter((63..2000).step_by(3).chain([beyond]));
        let allowed = |id: u32| id >= 63 && id.is_multiple_of(3);
        at_least(recall_among(&index, &rows, &rows[..50], Search::nearest(10).beam(16).among(&set), allowed), 0.99);
    }
}
