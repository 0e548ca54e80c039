//! Beam search, against the paper's pseudocode.

use crate::common::*;
use alpha_cng::Error;
use alpha_cng::graph::Csr;
use alpha_cng::search::{BeamSearch, Visited};
use proptest::collection::vec;
use proptest::prelude::*;
use std::collections::BTreeSet;

/// The beam's ids, the number of distances and the number of hops.
fn algorithm_1(graph: &[Vec<u32>], scores: &[i32], start: u32, width: usize) -> (Vec<u32>, u64, u64) {
    let (mut beam, mut seen, mut expanded) = (vec![start], BTreeSet::from([start]), BTreeSet::new());
    while let Some(&next) = beam.iter().find(|&id| !expanded.contains(id)) {
        expanded.insert(next);
        beam.extend(graph[next as usize].iter().filter(|&&id| seen.insert(id)));
        beam.sort_by_key(|&id| (scores[id as usize], id));
        beam.truncate(width);
    }
    (beam, seen.len() as u64, expanded.len() as u64)
}

proptest! {
    #![proptest_config(cases(200))]

    #[test]
    fn beam_search_is_algorithm_1(
        (lists, scores) in (1usize..200).prop_flat_map(|n| (vec(vec(0..n as u32, 0..80), n), vec(-60..60, n))),
        widths in vec(1usize..70, 3),
    ) {
        let (graph, mut search) = (Csr::from_lists(&lists).unwrap(), BeamSearch::new());
        for width in widths {
            let found = search.search(&graph, &[0], |id: u32| scores[id as usize] as f32, width).unwrap();
            prop_assert!(found.iter().all(|found| found.distance == scores[found.id as usize] as f32));
            let ids = found.iter().map(|found| found.id).collect();
            prop_assert_eq!((ids, search.cost().distances, search.cost().hops), algorithm_1(&lists, &scores, 0, width));
        }
    }

    #[test]
    fn the_bitmap_is_a_set(rounds in vec((1usize..5000, vec(0u32..5000, 0..300)), 1..5)) {
        let mut visited = Visited::new();
        for (bound, ids) in rounds {
            visited.reset(bound);
            let mut seen = BTreeSet::new();
            let new: Vec<u32> = ids.iter().copied().filter(|&id| (id as usize) < bound && seen.insert(id)).collect();
            prop_assert_eq!(visited.insert_all(&ids), new);
            prop_assert_eq!(visited.stray().is_some(), ids.iter().any(|&id| id as usize >= bound));
        }
    }
}

#[test]
fn a_broken_graph_or_score_is_an_error() {
    let (mut search, graph) = (BeamSearch::new(), vec![vec![1], vec![7]]);
    assert!(matches!(search.search(&graph, &[0], |_| 0.0, 4), Err(Error::UnknownId(7))));
    assert!(matches!(search.search(&graph, &[u32::MAX], |_| 0.0, 4), Err(Error::UnknownId(u32::MAX))));
    assert!(matches!(search.search(&graph, &[0], |_| f32::NAN, 4), Err(Error::BadDistance(_))));
    fails_with(search.search(&graph, &[0], |_| 0.0, 0), "beam");
    assert!(matches!(Csr::from_lists(&graph), Err(Error::UnknownId(7))));
    assert_eq!(search.search(&Vec::<Vec<u32>>::new(), &[], |_| 0.0, i32::MAX as usize).unwrap(), []);
}

#[test]
fn a_search_outlives_a_panic_in_the_metric() {
    let (mut search, graph) = (BeamSearch::new(), vec![vec![1], vec![2], vec![0]]);
    let failing = |id: u32| if id == 2 { panic!("the user's metric") } else { 1.0 };
    assert!(
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| search.search(&graph, &[0], failing, 3).is_ok()))
            .is_err()
    );
    assert_eq!(search.search(&graph, &[0], |id| id as f32, 3).unwrap().len(), 3);
}
