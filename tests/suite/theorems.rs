//! The four statements about the exact α-CG, from every start vertex.

use crate::common::*;
use alpha_cng::graph::{Adjacency, Counterexample, Csr, check_shortcuts};
use alpha_cng::search::BeamSearch;
use alpha_cng::space::Points;
use alpha_cng::{GraphBuilder, GraphKind, IndexBuilder, Metric, Search};
use proptest::prelude::*;
use rand::RngExt;

const SLACK: f32 = 1.0 + 1e-4;

type Distance = fn(&Vec<f32>, &Vec<f32>) -> f32;

const EUCLIDEAN: Distance = |a, b| distance(Metric::Euclidean, a, b) as f32;
const L1: Distance = |a, b| a.iter().zip(b).map(|(a, b)| (a - b).abs()).sum();
const HAMMING: Distance = |a, b| distance(Metric::Hamming, a, b) as f32;
/// Each number stands for a letter.
const EDITS: Distance = |a, b| {
    let first_row = Vec::from_iter(0..=b.len());
    let last_row = a.iter().fold(first_row, |above, letter| {
        let mut row = vec![above[0] + 1];
        (0..b.len()).for_each(|at| {
            row.push((above[at] + usize::from(*letter != b[at])).min(above[at + 1] + 1).min(row[at] + 1))
        });
        row
    });
    last_row[b.len()] as f32
};

#[derive(Debug)]
struct Case {
    points: Rows,
    queries: Rows,
    metric: Distance,
    alpha: f32,
    tau: f32,
}

impl Case {
    /// Half of the queries lie just beside a point, and the others anywhere.
    fn new(family: u8, seed: u64, alpha: f32) -> Self {
        let (rng, count) = (&mut rng(seed), 60);
        let dimension = rng.random_range(1..5);
        let mut all = match family {
            0 | 1 => gaussian(count, dimension, seed),
            2 => around(&map(&gaussian(5, dimension, !seed), |value| 50.0 * value), 0.5, count, seed),
            3 => map(&gaussian(count, dimension, seed), |value| (2.0 * value).round()),
            4 => map(&gaussian(count, dimension, seed), |value| value.signum() * (7.0 * value).exp()),
            5 => (0..count).map(|_| (0..3).map(|_| rng.random::<u8>().into()).collect()).collect(),
            _ => (0..count)
                .map(|_| (0..rng.random_range(1..12)).map(|_| rng.random_range(0..3u8).into()).collect())
                .collect(),
        };
        let metric = [EUCLIDEAN, L1, EUCLIDEAN, L1, EUCLIDEAN, HAMMING, EDITS][family as usize];
        let (mut queries, tau) = (all.split_off(50), if family >= 5 { 1.0 } else { rng.random_range(0.02..0.3) });
        for mut query in all.iter().take(20).cloned() {
            query[0] =
                if family >= 5 { f32::from(query[0] as u8 ^ 1) } else { query[0] + tau * rng.random_range(-1.0..1.0) };
            queries.push(query);
        }
        Self { points: all, queries, metric, alpha, tau }
    }

    fn graph(&self, tau: f32, metric: impl Fn(&Vec<f32>, &Vec<f32>) -> f32 + Sync) -> Csr {
        let builder = GraphBuilder::new().kind(GraphKind::Cg).alpha(self.alpha).tau(tau);
        builder.build(&Points::new(&self.points, metric)).unwrap().to_csr()
    }

    fn shortcuts(&self, graph: &Csr) -> Result<(), Counterexample> {
        check_shortcuts(graph, &Points::new(&self.points, self.metric), self.alpha)
    }

    /// Statements 2 to 4. The error is the number of the first that fails.
    fn routing(&self, graph: &Csr) -> Result<(), u8> {
        let pairs = self.points.iter().flat_map(|a| self.points.iter().map(move |b| (self.metric)(a, b)));
        let (closest, diameter) =
            pairs.filter(|&gap| gap > 0.0).fold((f32::MAX, 0.0f32), |(low, high), gap| (low.min(gap), high.max(gap)));
        let most_visits = (4.0 * diameter.max(self.tau) / closest).log(self.alpha) + 2.0;
        let mut search = BeamSearch::new();
        for query in &self.queries {
            let to_query: Vec<f32> = self.points.iter().map(|point| (self.metric)(point, query)).collect();
            let best = to_query.iter().copied().fold(f32::MAX, f32::min);
            for start in 0..self.points.len() as u32 {
                let own = to_query[start as usize];
                let closer = |&to: &u32| to_query[to as usize] <= best.max(own / self.alpha) * SLACK;
                let found = search.search(graph, &[start], |id: u32| to_query[id as usize], 1).unwrap()[0].distance;
                if best <= self.tau && own > best && !graph.neighbours(start).iter().any(closer) {
                    return Err(2);
                } else if best <= self.tau && (found > best * SLACK || search.cost().hops as f32 > most_visits) {
                    return Err(3);
                } else if found > best * (self.alpha + 1.0) / (self.alpha - 1.0) * SLACK {
                    return Err(4);
                }
            }
        }
        Ok(())
    }
}

proptest! {
    #![proptest_config(cases(210))]

    #[test]
    fn all_four_statements_hold(family in 0u8..7, seed: u64, alpha in 1.05f32..3.0) {
        let case = Case::new(family, seed, alpha);
        let graph = case.graph(case.tau, case.metric);
        prop_assert_eq!(case.shortcuts(&graph), Ok(()));
        prop_assert_eq!(case.routing(&graph), Ok(()));
    }
}

#[test]
fn a_rule_without_tau_is_caught() {
    let caught = (0..20)
        .map(|seed| Case::new(0, seed, 1.3))
        .filter(|case| case.routing(&case.graph(0.0, case.metric)) == Err(2));
    at_least(caught.count() as f64, 15.0);
}

#[test]
fn a_rule_on_squared_distances_is_caught() {
    let squared = |case: &Case| case.graph(case.tau * case.tau, |a, b| EUCLIDEAN(a, b).powi(2));
    let caught = (0..20).map(|seed| Case::new(0, seed, 2.0)).filter(|case| case.shortcuts(&squared(case)).is_err());
    at_least(caught.count() as f64, 15.0);
}

#[test]
fn an_exact_index_proves_just_the_answers_within_tau() {
    for metric in [Metric::Euclidean, Metric::Cosine] {
        let rows = unit(&gaussian(600, 5, 1));
        let queries = unit(&around(&rows, 0.03, 200, 2));
        let graph = GraphBuilder::new().kind(GraphKind::Cg).tau(0.06);
        let mut index = IndexBuilder::new(metric).graph(graph).build(vectors(&rows)).unwrap();
        assert_eq!(index.info().codes, "none");
        let answers = index.search_batch(&vectors(&queries), Search::nearest(1).beam(1)).unwrap();
        for (query, answer) in queries.iter().zip(&answers) {
            let (gap, nearest) = brute_force(Metric::Euclidean, &rows, query, |_| true)[0];
            assert_eq!(answer.proven_nearest, gap <= 0.06);
            assert!(!answer.proven_nearest || answer.neighbours[0].id == nearest);
        }
        assert!((50..150).contains(&answers.iter().filter(|answer| answer.proven_nearest).count()));
        assert!(!build(&rows, metric).search(&rows[0], Search::nearest(1).beam(1)).unwrap().proven_nearest);
        fails_with(index.insert(&rows[0]), "cannot be updated");
    }
}
