//! Picks the size of the edge sketches by trying them on sampled neighbourhoods, before there is a graph.

use super::graph::Slots;
use super::kernel::{CACHE_LINE, MOST_SIGNS, Portable, SIGN_STEP};
use super::sample::{NEAR_RANK, gap, quantile};
use super::sketch::{Ends, sketch_edge};
use super::space::parallel;
use super::space::{Dense, ExactQuery, Metric, SortKey, Space};
use super::steps::{SignSlot, sign_block_bytes};
use super::transform::{Transform, Workspace};
use super::{DataSample, Quantizer, Sketcher};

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
    let taken = vectors.stride()
        + rows.map_or(0, Quantizer::stride)
        + Slots::annex_start(slots) * size_of::<u32>()
        + BOOKKEEPING_BYTES;
    let room = (2 * vectors.dimension() * size_of::<f32>() + SPARE_BYTES).saturating_sub(taken);
    let point_cost = row_bytes.div_ceil(CACHE_LINE) as f32 + LINES_PER_POINT;
    let (mut best, mut least_cost) = (None, UNVISITED_SHARE * point_cost);
    for transform in sample.transforms(SIGN_STEP) {
        let mut sketcher = Sketcher { transform, error: 0.0 };
        let scan_cost = SCAN_FACTOR * (sketcher.stride(slots) / CACHE_LINE) as f32 / slots as f32;
        let could_win = scan_cost + LEAST_PASSING * point_cost < least_cost;
        if !could_win || sketcher.stride(slots) > room || sketcher.transform.width() > MOST_SIGNS {
            break;
        }
        let Accuracy { error, noise } = test(sample, &sketcher.transform);
        let cost = scan_cost + (LEAST_PASSING + PASSING_PER_NOISE * noise) * point_cost;
        if noise <= MOST_NOISE && cost < least_cost {
            sketcher.error = error;
            (best, least_cost) = (Some(sketcher), cost);
        }
    }
    best
}

/// The medians over the sample.
fn test(sample: &DataSample, transform: &Transform) -> Accuracy {
    let space = sample.space;
    let each = parallel::each(sample.neighbourhoods(), |(query, nearest)| test_one(space, transform, query, nearest));
    let (errors, noises) = each.iter().map(|accuracy| (accuracy.error, accuracy.noise)).unzip();
    Accuracy { error: quantile(errors, 0.5), noise: quantile(noises, 0.5) }
}

/// The edges lead from the query's nearest few points, as most hops do, to the others.
fn test_one(space: &Dense, transform: &Transform, query: &ExactQuery, nearest: &[SortKey]) -> Accuracy {
    let ends = Ends::new(transform, space, &Vec::from_iter(nearest.iter().map(|key| key.id())));
    let mut work = Workspace::default();
    transform.centre_query(space, query, &mut work);
    let energy = transform.apply(space.cpu(), &mut work);
    let mut block = vec![0; sign_block_bytes(transform.width())];
    let (mut squared_errors, mut squared_scales) = (0.0, 0.0);
    for to in NEAR_RANK..nearest.len() {
        let from = to % NEAR_RANK;
        let (start, end) = (ends.get(from), ends.get(to));
        let [offset, weight] =
            sketch_edge(Portable, space.metric, start, end, SignSlot { block: &mut block, vector: 0 });
        let signed = start.values.iter().zip(end.values).zip(&work.values);
        let product: f32 = signed.map(|((u, v), &q)| if v > u { q } else { -q }).sum();
        let error = offset - weight * product - (nearest[to].score() - nearest[from].score());
        let square =
            if space.metric == Metric::InnerProduct { energy.kept + energy.dropped } else { nearest[from].score() };
        squared_errors += f64::from(error).powi(2);
        squared_scales += f64::from(weight).powi(2) * f64::from(square);
    }
    let spread = (squared_errors / (nearest.len() - NEAR_RANK) as f64).sqrt() as f32;
    Accuracy { error: (squared_errors / squared_scales).sqrt() as f32, noise: spread / gap(nearest) }
}
