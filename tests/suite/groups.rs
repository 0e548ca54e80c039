//! Searches that count groups.

use crate::common::*;
use alpha_cng::index::{Groups, IdSet};
use alpha_cng::{Metric, Search};

const DOCUMENTS: u32 = 600;

/// The `each` nearest allowed members of the 10 nearest documents, nearest first.
fn truth(rows: &Rows, query: &[f32], each: usize, allowed: impl Fn(u32) -> bool) -> Vec<u32> {
    let (mut documents, mut ids) = (Vec::new(), Vec::new());
    for (_, id) in brute_force(Metric::Cosine, rows, query, allowed) {
        let before = ids.iter().filter(|&&other| other % DOCUMENTS == id % DOCUMENTS).count();
        if before == 0 && documents.len() < 10 {
            documents.push(id % DOCUMENTS);
        }
        ids.extend((before < each && documents.contains(&(id % DOCUMENTS))).then_some(id));
    }
    ids
}

#[test]
fn the_nearest_documents_by_walk_by_scan_and_exactly() {
    let mut documents = low_rank(DOCUMENTS as usize + 30, 96, 24, 1);
    let queries = documents.split_off(DOCUMENTS as usize);
    let rows = around(&documents, 0.3, 15_000, 2);
    let (index, groups) = (build(&rows, Metric::Cosine), Groups::from_iter((0..15_000).map(|id| id % DOCUMENTS)));
    for (step, each, recall) in [(1, 1, 0.98), (1, 3, 0.98), (7, 2, 0.98), (1, 2, 1.0)] {
        let set = IdSet::from_iter((0..15_000).step_by(step));
        let search = Search::nearest(10).grouped(&groups).per_group(each).among(&set).recall(recall);
        let mut right = 0;
        for (query, answer) in queries.iter().zip(index.search_batch(&vectors(&queries), search).unwrap()) {
            let truth = truth(&rows, query, each, |id| set.contains(id));
            assert_sorted_and_distinct(&answer);
            assert_eq!(answer.neighbours.len(), 10 * each);
            right += answer.ids().filter(|id| truth.contains(id)).count();
        }
        at_least(right as f64 / (300 * each) as f64, recall - 0.01);
    }
    let pages = index.pages(&queries[0], Search::nearest(70).grouped(&groups)).unwrap();
    let mut paged = Vec::from_iter(pages.flat_map(|page| Vec::from_iter(page.ids().map(|id| id % DOCUMENTS))));
    paged.sort_unstable();
    assert!(paged.into_iter().eq(0..DOCUMENTS));
}

#[test]
fn few_groups_equal_vectors_and_missing_groups() {
    let mut rows = gaussian(4000, 8, 3);
    rows.push(rows[0].clone());
    let index = build(&rows, Metric::Euclidean);
    let groups = Groups::from_iter((0..4001).map(|id| if id == 4000 { "copy" } else { "rest" }));
    assert!(index.search(&rows[0], Search::nearest(5).grouped(&groups)).unwrap().ids().eq([0, 4000]));
    let short = Groups::from_iter(0..4000);
    fails_with(index.search(&rows[0], Search::nearest(5).grouped(&short)), "id 4000 has none");
    fails_with(index.search(&rows[0], Search::nearest(5).per_group(2)), "needs groups");
}

/// The codes fit these queries badly, so an exact walk replaces the one on codes.
#[test]
fn groups_are_counted_on_the_exact_results() {
    let (index, queries) = (build(&low_rank(4000, 128, 10, 4), Metric::Euclidean), low_rank(200, 128, 40, 5));
    let groups = Groups::from_iter((0..4000).map(|id| id % 40));
    let answers = index.search_batch(&vectors(&queries), Search::nearest(10).grouped(&groups)).unwrap();
    assert_eq!(answers.iter().filter(|answer| answer.neighbours.len() != 10).count(), 0);
}

#[test]
fn groups_grow_with_their_index() {
    let (mut index, mut groups) = (build(&[vec![0.0], vec![5.0]], Metric::Euclidean), Groups::from_iter(["a", "b"]));
    for (value, beside) in [(1.0f32, Some(0)), (2.0, None)] {
        index.insert(&[value]).and(groups.push(beside)).unwrap();
    }
    assert!(index.search(&[0.9f32], Search::nearest(9).grouped(&groups)).unwrap().ids().eq([2, 3, 1]));
    fails_with(groups.push(Some(4)), "id 4");
}
