//! The paper's coarse-then-fine search for τ.

use super::{Judge, Measurement};
use crate::build::neighbour_distance;
use crate::error::Result;
use crate::index::IndexBuilder;
use crate::space::random::sample;
use crate::space::{Codes, Vectors};

const SAMPLE: usize = 50_000;
/// τ as shares of the nearest-neighbour distance.
const COARSE_GRID: [f32; 5] = [0.0, 0.0001, 0.001, 0.01, 0.1];
const FINE_FACTORS: [f32; 4] = [0.3, 0.6, 2.0, 4.0];

/// One value of τ, and what it cost.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TauTrial {
    /// τ as a share of the nearest-neighbour distance, for [`GraphBuilder::relative_tau`](crate::GraphBuilder::relative_tau).
    pub relative_tau: f32,
    /// The figures at the wanted recall.
    pub at_recall: Measurement,
}

/// What [`tune_tau`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tuning {
    /// The τ to build with, in the data's units. It is 0 unless the held-out queries confirmed a gain.
    pub tau: f32,
    /// The same, as a share of the nearest-neighbour distance.
    pub relative_tau: f32,
    /// The number of vectors that the trials were built on.
    pub sample_size: usize,
    /// Every value tried, ascending, on half of the queries.
    pub trials: Vec<TauTrial>,
    /// The best of those on the other half.
    pub held_out_best: TauTrial,
    /// τ = 0 on the other half.
    pub held_out_zero: TauTrial,
}

/// Finds the τ that needs the fewest distances at `recall`: first on a grid of decades, then around the best.
///
/// It builds ten or so indexes, each on at most 50,000 of the vectors.
///
/// # Errors
/// A build or a search fails, or `recall` is out of range.
///
/// # Examples
/// ```
/// use alpha_cng::{GraphBuilder, IndexBuilder, Metric, Vectors, eval::tune_tau};
///
/// let values = Vec::from_iter((0..1400).map(|at| (at as f32).powi(2).sin()));
/// let (base, queries) = (Vectors::from_slice(&values[..1200], 4)?, Vectors::from_slice(&values[1200..], 4)?);
/// let builder = IndexBuilder::new(Metric::Euclidean);
/// let tuning = tune_tau(&builder, base.clone(), &queries, 5, 0.95)?;
/// let index = builder.graph(GraphBuilder::new().tau(tuning.tau)).build(base)?;
/// assert_eq!(index.info().tau, tuning.tau);
/// # Ok::<(), alpha_cng::Error>(())
/// ```
pub fn tune_tau(builder: &IndexBuilder, base: Vectors, queries: &Vectors, k: usize, recall: f64) -> Result<Tuning> {
    let base = builder.space(base)?;
    let queries = base.addition(queries.clone())?.vectors;
    let seed = builder.graph.seed;
    let sampled = base.vectors.select(&Vec::from_iter(sample(base.vectors.len(), SAMPLE, seed)));
    let build = |share| {
        let mut exact = builder.clone().codes(Codes::None);
        exact.store = None;
        exact.graph(builder.graph.clone().relative_tau(share)).build(sampled.clone())
    };
    let plain = build(0.0)?;
    let judges = Judge::new(&plain, &queries, k)?.halves()?;
    let attempt = |relative_tau: f32| -> Result<[TauTrial; 2]> {
        let index = if relative_tau == 0.0 { &plain } else { &build(relative_tau)? };
        let trial = |judge: &Judge| -> Result<TauTrial> {
            let curve = judge.sweep(index, recall)?;
            Ok(TauTrial {
                relative_tau,
                at_recall: Measurement::at_recall(&curve, recall).unwrap_or(curve[curve.len() - 1]),
            })
        };
        Ok([trial(&judges[0])?, trial(&judges[1])?])
    };
    let best_of = |trials: &[[TauTrial; 2]]| {
        let cheaper = |a: [TauTrial; 2], b: [TauTrial; 2]| {
            if b[0].at_recall.distances < a[0].at_recall.distances { b } else { a }
        };
        trials.iter().copied().fold(trials[0], cheaper)
    };

    let mut trials: Vec<[TauTrial; 2]> = COARSE_GRID.into_iter().map(attempt).collect::<Result<_>>()?;
    let coarse = best_of(&trials[1..])[0].relative_tau;
    for factor in FINE_FACTORS {
        trials.push(attempt(coarse * factor)?);
    }
    trials.sort_by(|a, b| a[0].relative_tau.total_cmp(&b[0].relative_tau));
    let (held_out_best, held_out_zero) = (best_of(&trials)[1], trials[0][1]);
    let confirmed = held_out_best.at_recall.distances < held_out_zero.at_recall.distances;
    let relative_tau = if confirmed { held_out_best.relative_tau } else { 0.0 };
    Ok(Tuning {
        tau: relative_tau * neighbour_distance(&base, seed),
        relative_tau,
        sample_size: sampled.len(),
        trials: trials.iter().map(|pair| pair[0]).collect(),
        held_out_best,
        held_out_zero,
    })
}
