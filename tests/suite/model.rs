//! Random histories of an index, against a list that is searched by brute force.

use crate::building::CAPPED_KINDS;
use crate::common::*;
use alpha_cng::index::IdSet;
use alpha_cng::{Codes, GraphBuilder, Index, IndexBuilder, Metric, Search, Vectors};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Debug)]
enum Step {
    Insert(Rows),
    Remove(Vec<prop::sample::Index>),
    Reclaim,
    Reopen,
    Search { query: Vec<f32>, k: usize, beam: usize, one_in: u32, by_set: bool },
}

/// Few distinct values, so that copies and ties are common.
fn point() -> impl Strategy<Value = Vec<f32>> {
    vec((1u8..6).prop_map(f32::from), 3)
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        4 => vec(point(), 1..25).prop_map(Step::Insert),
        3 => vec(any::<prop::sample::Index>(), 1..15).prop_map(Step::Remove),
        4 => vec(any::<prop::sample::Index>(), 1..3).prop_map(Step::Remove),
        3 => vec(point(), 1..3).prop_map(Step::Insert),
        1 => Just(Step::Reclaim),
        2 => Just(Step::Reopen),
        5 => (point(), 0usize..20, 1usize..20, 1u32..4, any::<bool>())
            .prop_map(|(query, k, beam, one_in, by_set)| Step::Search { query, k, beam, one_in, by_set }),
    ]
}

fn remove(index: &mut Index, live: &mut Vec<u32>, picks: &[prop::sample::Index]) {
    let ids = Vec::from_iter(picks.iter().take(live.len()).map(|pick| *pick.get(live)));
    index.remove(&ids).unwrap();
    live.retain(|id| !ids.contains(id));
}

/// Long enough for a store to gain by its codes, and no byte.
fn lifted(point: &[f32]) -> Vec<f32> {
    (0..48).map(|at| (point[at % 3] * (at + 1) as f32 + point[(at + 1) % 3]).sin()).collect()
}

proptest! {
    #![proptest_config(cases(40))]

    /// It starts near the size at which vectors become codes, so that many histories cross it.
    #[test]
    fn an_index_with_a_store_follows_the_model(
        metric in select(&[Metric::Euclidean, Metric::Cosine, Metric::InnerProduct][..]), bits in select(&[4u32, 8][..]),
        kind in select(&CAPPED_KINDS[..]), first in vec(point(), 230..290), steps in vec(step(), 1..40),
    ) {
        let builder = IndexBuilder::new(metric).store(bits).graph(GraphBuilder::new().kind(kind.parse().unwrap()).max_degree(8));
        let mut rows = Rows::from_iter(first.iter().map(|point| lifted(point)));
        let (mut index, mut live) = (builder.build(vectors(&rows)).unwrap(), Vec::from_iter(0..rows.len() as u32));
        let mut decoded = BTreeMap::new();
        for step in steps {
            match step {
                Step::Insert(new) => {
                    let new = Rows::from_iter(new.iter().map(|point| lifted(point)));
                    live.extend(index.insert_batch(vectors(&new)).unwrap());
                    rows.extend(new);
                }
                Step::Remove(picks) => remove(&mut index, &mut live, &picks),
                Step::Reclaim => index.reclaim().unwrap(),
                Step::Reopen => index = reopened(&index),
                Step::Search { query, k, beam, one_in, .. } => {
                    let (query, allowed) = (lifted(&query), |id: u32| id.is_multiple_of(one_in));
                    let (truth, originals) = (brute_force(metric, &rows, &query, |id| allowed(id) && live.contains(&id)), originals(&rows));
                    let search = Search::nearest(k).filter(&allowed);
                    let exact = index.search(&query, search.recall(1.0).rerank(&originals)).unwrap();
                    prop_assert!(exact.neighbours.iter().zip(&truth).all(|(found, near)| (f64::from(found.distance) - near.0).abs() < 1e-4));
                    let (scanned, narrow) = (index.search(&query, Search::nearest(10_000)).unwrap(), index.search(&query, search.beam(beam)).unwrap());
                    prop_assert_eq!([exact.neighbours.len(), narrow.neighbours.len()], [k.min(truth.len()); 2]);
                    prop_assert!(!scanned.proven_nearest && narrow.neighbours.iter().all(|found| allowed(found.id) && scanned.neighbours.contains(found)));
                    assert_sorted_and_distinct(&narrow);
                }
            }
            prop_assert_eq!((index.len(), index.info().graph.unreachable), (live.len(), 0));
            prop_assert!(index.store().is_some() || live.len() < 256);
            for &id in live.iter().filter(|_| index.store().is_some()) {
                let now = index.get(id).unwrap();
                prop_assert!(distance(Metric::Euclidean, &now, &rows[id as usize]) < 1.0);
                prop_assert_eq!(&*decoded.entry(id).or_insert(now.clone()), &now, "id {} was rounded again", id);
            }
        }
    }
}

proptest! {
    #![proptest_config(cases(200))]

    #[test]
    fn an_index_follows_the_model(
        metric in select(&[Metric::Euclidean, Metric::InnerProduct, Metric::Hamming][..]),
        kind in select(&CAPPED_KINDS[..]), cap in 1usize..9, coded: bool, steps in vec(step(), 1..60),
    ) {
        let codes = if coded && metric != Metric::Hamming { Codes::Sq4 } else { Codes::None };
        let graph = GraphBuilder::new().kind(kind.parse().unwrap()).max_degree(cap);
        let mut index = IndexBuilder::new(metric).codes(codes).graph(graph).build(Vectors::new(3).unwrap()).unwrap();
        let (mut rows, mut live) = (Rows::new(), Vec::<u32>::new());
        for step in steps {
            match step {
                Step::Insert(new) => {
                    let ids = index.insert_batch(vectors(&new)).unwrap();
                    prop_assert_eq!(ids.start as usize, rows.len());
                    live.extend(ids);
                    rows.extend(new);
                }
                Step::Remove(picks) => remove(&mut index, &mut live, &picks),
                Step::Reclaim => index.reclaim().unwrap(),
                Step::Reopen => index = reopened(&index),
                Step::Search { query, k, beam, one_in, by_set } => {
                    let allowed = |id: u32| id.is_multiple_of(one_in);
                    let set = IdSet::from_iter((0..rows.len() as u32).filter(|&id| allowed(id)));
                    let plain = Search::nearest(k);
                    let search = if one_in == 1 { plain } else if by_set { plain.among(&set) } else { plain.filter(&allowed) };
                    let truth = brute_force(metric, &rows, &query, |id| allowed(id) && live.contains(&id));
                    let exact = index.search(&query, search.beam(10_000)).unwrap();
                    prop_assert!(exact.ids().eq(truth.iter().take(k).map(|near| near.1)), "{:?} for {:?}", exact, truth);
                    // The widest beam that still walks has room for all but one vertex, and so finds the nearest.
                    let vertices = BTreeSet::from_iter(live.iter().map(|&id| Vec::from_iter(rows[id as usize].iter().map(|x| *x as u8))));
                    if one_in == 1 && cap >= 3 && vertices.len() > 33 {
                        let walked = index.search(&query, Search::nearest(1).beam(vertices.len() - 1)).unwrap();
                        prop_assert_eq!(walked.neighbours[0].distance, truth[0].0 as f32);
                    }
                    let narrow = index.search(&query, search.beam(beam)).unwrap();
                    prop_assert_eq!(narrow.neighbours.len(), exact.neighbours.len());
                    prop_assert!(narrow.neighbours.iter().all(|found| truth.iter().any(|&(gap, id)| (gap as f32, id) == (found.distance, found.id))));
                    assert_sorted_and_distinct(&narrow);
                }
            }
            let graph = index.info().graph;
            prop_assert_eq!((index.len(), graph.unreachable), (live.len(), 0));
            prop_assert!(graph.max_degree <= cap);
        }
        for (id, row) in (0..).zip(rows) {
            prop_assert_eq!(index.get(id), Some(row).filter(|_| live.contains(&id)));
        }
    }
}
