//! Picks the size of the edge sketches by trying them on sampled neighbourhoods, before there is a graph.

use super::graph::Slots;
use super::kernel::codes::rounding::dot;
use super::kernel::{CACHE_LINE, MOST_SIGNS, Portable, SIGN_STEP};
use super::sample::{NEAR_RANK, gap, quantile};
use super::sketch::{Ends, Start, sketch_edge};
use super::space::parallel;
use super::space::{Dense, ExactQuery, Metric, Neighbourhood, SortKey, Space};
use super::steps::{SignSlot, sign_block_bytes};
use super::transform::{Energy, Transform, Workspace};
use super::{DataSample, Margins, Quantizer, Sketcher};

// The costs are in cache lines for each edge of a hop. They were fitted on images, descriptors and text embeddings.
/// With no gate, this share of the edges leads to a point that must be scored.
const UNVISITED_SHARE: f32 = 0.4;
/// With one, it is this share and more for each unit of noise.
const LEAST_PASSING: f32 = 0.07;
const PASSING_PER_NOISE: f32 = 0.17;
/// What scoring and queueing a point costs besides its row, and what the scan adds to each line of sketches.
const LINES_PER_POINT: f32 = 3.0;
const SCAN_FACTOR: f32 = 1.3;
/// With more noise the gate turns away so many near points that the same beam finds clearly less.
const MOST_NOISE: f32 = 0.85;
/// Rows that fit into a second-level cache cost less to score than to gate.
const FEWEST_ROW_BYTES: usize = 1 << 19;
/// An index with sketches is at most twice its vectors as `f32`, and this many bytes more for each.
const SPARE_BYTES: usize = 384;
/// A vertex's ids, and its share of the seeds.
const BOOKKEEPING_BYTES: usize = 16;
/// One ρ serves all edges, and it harms those of a dense region. So it must bring the noise down to this share.
const CLEARLY_LESS: f32 = 0.9;

struct Accuracy {
    /// For [`Sketcher::error`].
    error: f32,
    /// The spread of the estimates, as a share of the gap between the 10th and the 100th neighbour.
    noise: f32,
}

/// The sketches that make a hop over `slots` edges cheapest, if any pay. A walk scores `rows`, or else the vectors.
pub(crate) fn sketcher(sample: &DataSample, rows: Option<&Quantizer>, slots: usize) -> Option<Sketcher> {
    let vectors = &sample.space.vectors;
    let row_bytes = rows.map_or(vectors.stride(), Quantizer::stride);
    if sample.space.len() * row_bytes < FEWEST_ROW_BYTES || sample.neighbourhoods().is_empty() {
        return None;
    }
    let taken = vectors.stride() + rows.map_or(0, Quantizer::stride) + Slots::annex_start(slots) + BOOKKEEPING_BYTES;
    let room = (2 * vectors.dimension() * size_of::<f32>() + SPARE_BYTES).saturating_sub(taken);
    let point_cost = row_bytes.div_ceil(CACHE_LINE) as f32 + LINES_PER_POINT;
    let (mut best, mut least_cost) = (None, UNVISITED_SHARE * point_cost);
    for transform in sample.transforms(SIGN_STEP) {
        let mut sketcher = Sketcher { transform, shared: 1.0, error: 0.0, margins: Margins::default() };
        let scan_cost = SCAN_FACTOR * (sketcher.stride(slots) / CACHE_LINE) as f32 / slots as f32;
        let could_win = scan_cost + LEAST_PASSING * point_cost < least_cost;
        if !could_win || sketcher.stride(slots) > room || sketcher.transform.width() > MOST_SIGNS {
            break;
        }
        let Accuracy { error, noise } = test(sample, &sketcher.transform, 1.0);
        let cost = scan_cost + (LEAST_PASSING + PASSING_PER_NOISE * noise) * point_cost;
        if noise <= MOST_NOISE && cost < least_cost {
            sketcher.error = error;
            (best, least_cost) = (Some(sketcher), cost);
        }
    }
    best.map(|sketcher| with_shared_part(sample, sketcher))
}

/// Tries for ρ the root of the part of a point that its hundred nearest share, since a walk's edges join nearer points.
fn with_shared_part(sample: &DataSample, sketcher: Sketcher) -> Sketcher {
    let (space, transform) = (sample.space, &sketcher.transform);
    if space.metric == Metric::InnerProduct {
        return sketcher;
    }
    let of_one = |(query, nearest): &Neighbourhood| {
        let (ends, (work, energy)) = (ends_of(space, transform, nearest), transformed(space, transform, query));
        let total: f32 = (0..nearest.len()).map(|at| dot(&work.values, ends.get(at).values) / energy.kept).sum();
        total / nearest.len() as f32
    };
    let shared = quantile(parallel::each(sample.neighbourhoods(), of_one), 0.5).sqrt().min(1.0);
    let [whole, part] = [1.0, shared].map(|shared| test(sample, transform, shared));
    if part.noise < CLEARLY_LESS * whole.noise { Sketcher { shared, error: part.error, ..sketcher } } else { sketcher }
}

fn ends_of(space: &Dense, transform: &Transform, nearest: &[SortKey]) -> Ends {
    Ends::new(transform, space, &Vec::from_iter(nearest.iter().map(|key| key.id())))
}

fn transformed(space: &Dense, transform: &Transform, query: &ExactQuery) -> (Workspace, Energy) {
    let mut work = Workspace::default();
    transform.centre_query(space, query, &mut work);
    let energy = transform.apply(space.cpu(), &mut work);
    (work, energy)
}

/// The medians over the sample.
fn test(sample: &DataSample, transform: &Transform, shared: f32) -> Accuracy {
    let space = sample.space;
    let each = parallel::each(sample.neighbourhoods(), |near| test_one(space, transform, shared, near));
    let (errors, noises) = each.iter().map(|accuracy| (accuracy.error, accuracy.noise)).unzip();
    Accuracy { error: quantile(errors, 0.5), noise: quantile(noises, 0.5) }
}

/// The edges lead from the query's nearest few points, as most hops do, to the others.
fn test_one(space: &Dense, transform: &Transform, shared: f32, (query, nearest): &Neighbourhood) -> Accuracy {
    let (ends, (work, energy)) = (ends_of(space, transform, nearest), transformed(space, transform, query));
    let mut block = vec![0; sign_block_bytes(transform.width())];
    let (mut squared_errors, mut squared_scales) = (0.0, 0.0);
    for to in NEAR_RANK..nearest.len() {
        let from = to % NEAR_RANK;
        let start = Start::new(space.metric, ends.get(from), shared);
        let (start, end) = (start.as_end(), ends.get(to));
        let [offset, weight] =
            sketch_edge(Portable, space.metric, start, end, SignSlot { block: &mut block, vector: 0 });
        let signed = start.values.iter().zip(end.values).zip(&work.values);
        let product: f32 = signed.map(|((u, v), &q)| if v > u { q } else { -q }).sum();
        let own_term = (1.0 - shared) * energy.own_term(space.metric);
        let at_start = shared * nearest[from].score() + own_term;
        let error = offset - weight * product - (nearest[to].score() - at_start);
        let square = if space.metric == Metric::InnerProduct {
            energy.kept + energy.dropped
        } else {
            at_start - shared * own_term
        };
        squared_errors += f64::from(error).powi(2);
        squared_scales += f64::from(weight).powi(2) * f64::from(square);
    }
    let spread = (squared_errors / (nearest.len() - NEAR_RANK) as f64).sqrt() as f32;
    Accuracy { error: (squared_errors / squared_scales).sqrt() as f32, noise: spread / gap(nearest) }
}
