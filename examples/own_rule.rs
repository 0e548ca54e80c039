//! A pruning rule from the literature: property-tested, built into an index, and measured beside two others.
//!
//! The rule is that of NSSG (Fu, Wang and Cai, 2021): a point's edges lie at least 60° apart.

use alpha_cng::eval::Judge;
use alpha_cng::prune::strategy::{Case, cases};
use alpha_cng::prune::{Candidates, Prune};
use alpha_cng::{Codes, GraphBuilder, GraphKind, IndexBuilder, Metric, Result, Vectors};
use proptest::prelude::*;
use rand::{RngExt, SeedableRng, rngs::StdRng};

#[derive(Clone)]
struct Angle {
    most_cosine: f32,
}

impl Prune for Angle {
    fn choose(&mut self, candidates: &Candidates) -> Vec<usize> {
        let mut kept = Vec::new();
        for u in 0..candidates.len() {
            // The law of cosines. A copy of the point has no direction, and drops nothing.
            let is_too_close = |&v: &usize| {
                let [pu, pv, uv] = [candidates.distance(u), candidates.distance(v), candidates.between(u, v)];
                pv > 0.0 && pu * pu + pv * pv - uv * uv > 2.0 * pu * pv * self.most_cosine
            };
            if kept.len() < candidates.max_degree() && !kept.iter().any(is_too_close) {
                kept.push(u);
            }
        }
        kept
    }
}

/// By the coordinates: no two edges are too close, and each dropped point is too close to one, unless the list is full.
fn check(mut rule: Angle, case: &Case) -> std::result::Result<(), TestCaseError> {
    let (kept, candidates) = (case.check_rule(&mut rule)?, case.candidates());
    // The rule subtracts squares, so its rounding error grows with the longer edge.
    let is_too_close = |u: u32, v: u32, error: f32| {
        let dot: f32 = case.points[u as usize].iter().zip(&case.points[v as usize]).map(|(a, b)| a * b).sum();
        let [pu, pv] = [u, v].map(|id| candidates[id as usize].distance);
        u != v && pv > 0.0 && dot > rule.most_cosine * pu * pv + error * pu.max(pv).powi(2)
    };
    for u in 0..candidates.len() as u32 {
        if kept.contains(&u) {
            prop_assert!(!kept.iter().any(|&v| is_too_close(u, v, 1e-5)), "{u} was kept");
        } else if kept.len() < case.max_degree {
            prop_assert!(kept.iter().any(|&v| is_too_close(u, v, -1e-5)), "{u} was dropped");
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    let rule = Angle { most_cosine: 60f32.to_radians().cos() };
    proptest!(ProptestConfig { failure_persistence: None, ..Default::default() }, |(case in cases())| check(rule.clone(), &case)?);

    let mut rng = StdRng::seed_from_u64(0);
    let mut points =
        |count: usize| Vectors::from_slice(&Vec::from_iter((0..count * 24).map(|_| rng.random::<f32>())), 24);
    let (base, queries) = (points(10_000)?, points(200)?);

    // The first two differ in nothing but the rule. Without codes and search aids, the counts are the paper's.
    let graph = GraphBuilder::new().search_aids(false).max_degree(32);
    let graphs =
        [("angle", graph.clone().rule(rule)), ("α-CNG", graph.clone()), ("Vamana", graph.kind(GraphKind::Vamana))];
    println!("graph   degree  beam  recall  distances   hops");
    for (name, graph) in graphs {
        let index = IndexBuilder::new(Metric::Euclidean).codes(Codes::None).graph(graph).build(base.clone())?;
        let degree = index.info().graph.mean_degree;
        for at in Judge::new(&index, &queries, 10)?.sweep(&index, 0.99)? {
            println!("{name:6}  {degree:6.1}  {:4}  {:6.4}  {:9.0}  {:5.1}", at.beam, at.recall, at.distances, at.hops);
        }
    }
    Ok(())
}
