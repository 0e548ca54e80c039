//! Picks row codes by trying them on the true neighbourhoods of sampled points.

use super::error::Result;
use super::kernel::CACHE_LINE;
use super::kernel::codes::Bits;
use super::sample::{FAR_RANK, gap, quantile};
use super::space::{Codes, ExactQuery, Metric, Query, Store, View, centroid};
use super::transform::Transform;
use super::{Centre, DataSample, EncodedQuery, IndexCodes, Quantizer, RowCodes};
use std::sync::Arc;

/// The noise that a walk and a build can bear. More costs a walk more hops and exact rows than small codes save.
const SEARCH_NOISE: f32 = 0.13;
const BUILD_NOISE: f32 = 0.17;
/// A store's walk bears more: it has no gate, so its rows are most of its time.
const COARSE_NOISE: f32 = 0.35;
/// In a shorter row, one bit for four saves too few loads to repay its noise.
const FEWEST_SIGNS: usize = 768;
/// Errors as large as the gaps that they should tell apart.
const HOPELESS_NOISE: f32 = 1.0;
/// Up to this dimension a tile of floats is as fast as one of codes, which are a cache line long.
const WIDEST_FOR_FLOATS: usize = 8;
/// Shares of the neighbourhoods, from the least noisy.
const TYPICAL: f32 = 0.75;
const NEARLY_ALL: f32 = 0.94;

/// The quantizer that a search should walk on, if any.
pub(crate) fn quantizer_for_search(sample: &DataSample, wanted: Codes) -> Option<Quantizer> {
    let unprojected = |bits: Bits| {
        let lines = sample.space.vectors.dimension().div_ceil(CACHE_LINE * bits.per_byte());
        let width = match Quantizer::width_of(bits, lines) {
            width if width >= sample.space.vectors.dimension() => width,
            _ => lines * CACHE_LINE * bits.per_byte(),
        };
        Quantizer { bits, transform: Transform::new(sample.centre(), None, width) }
    };
    match wanted {
        Codes::None => None,
        Codes::Sq4 => Some(unprojected(Bits::Four)),
        Codes::Sq8 => Some(unprojected(Bits::Seven)),
        Codes::Auto => {
            let candidates = |bits| {
                let projections = sample.projections(move |lines| Quantizer::width_of(bits, lines));
                projections.map(move |transform| Quantizer { bits, transform }).chain([unprojected(bits)])
            };
            let mut quantizers = Vec::from_iter(candidates(Bits::Seven).chain(candidates(Bits::Four)));
            // A code brings a re-rank, which saving one cache line does not repay.
            quantizers.retain(|quantizer| quantizer.stride() + CACHE_LINE < sample.space.vectors.stride());
            quantizers.sort_by_key(Quantizer::stride);
            quantizers.into_iter().find(|quantizer| noise(sample, quantizer, TYPICAL) <= SEARCH_NOISE)
        }
    }
}

/// The quantizer that a graph should be built on, unless codes would do badly.
pub(super) fn quantizer_for_build(sample: &DataSample) -> Option<Quantizer> {
    let space = sample.space;
    if space.vectors.dimension() <= WIDEST_FOR_FLOATS {
        return None;
    } else if space.metric == Metric::InnerProduct {
        let centre = Centre::new(centroid(space, View::Graph), None);
        let width = centre.rows.len();
        return Some(Quantizer { bits: Bits::Seven, transform: Transform::new(centre, None, width) });
    }
    let transforms = sample.transforms(CACHE_LINE);
    let mut quantizers = transforms.map(|transform| Quantizer { bits: Bits::Seven, transform });
    quantizers.find(|quantizer| match quantizer.transform.basis {
        Some(_) => noise(sample, quantizer, TYPICAL) <= BUILD_NOISE,
        // Close pairs are measured exactly, but codes cannot split a large clump into clusters.
        None => sample.neighbourhoods().is_empty() || noise(sample, quantizer, NEARLY_ALL) <= HOPELESS_NOISE,
    })
}

/// The store of the sample's space, laid out for a walk on one bit if that orders its neighbourhoods well enough.
pub(crate) fn store_for_search(sample: &DataSample, store: &Store) -> Result<Arc<Store>> {
    let [signs, nibbles] = Store::COARSE_BITS.map(|bits| Arc::new(store.walked_on(bits)));
    if store.width() < FEWEST_SIGNS {
        return Ok(nibbles);
    }
    let (rows, mut laid_out) = (sample.space.select(&neighbours(sample)).encoded(&signs)?, ExactQuery::default());
    let noise = spread(sample, TYPICAL, |query, ids, out| {
        laid_out.set_like(&rows, query);
        laid_out.coarsely(&rows).into_iter().for_each(|mut query| query.score(ids, &[], out));
    });
    Ok(if noise <= COARSE_NOISE { signs } else { nibbles })
}

/// All the neighbourhoods, end to end.
fn neighbours(sample: &DataSample) -> Vec<u32> {
    sample.neighbourhoods().iter().flat_map(|(_, nearest)| nearest).map(|key| key.id()).collect()
}

fn noise(sample: &DataSample, quantizer: &Quantizer, share: f32) -> f32 {
    let (space, mut encoded) = (sample.space, EncodedQuery::default());
    let rows = Some(RowCodes::new(quantizer.clone(), space, &neighbours(sample)));
    let codes = IndexCodes { rows, ..IndexCodes::default() };
    spread(sample, share, |query, ids, out| {
        encoded.set(space, &codes, query, 0.0);
        encoded.rows.against(space.cpu(), codes.rows.as_ref().expect("they were just made")).score(ids, &[], out);
    })
}

/// The *noise* of some estimates: the spread of their errors, as a share of the gap between the 10th and the 100th
/// neighbour. `estimate` is given positions among the `neighbours`.
fn spread(sample: &DataSample, share: f32, mut estimate: impl FnMut(&ExactQuery, &[u32], &mut [f32])) -> f32 {
    let mut noises = Vec::new();
    for (at, (query, nearest)) in sample.neighbourhoods().iter().enumerate() {
        let rows = Vec::from_iter((at * FAR_RANK..(at + 1) * FAR_RANK).map(|row| row as u32));
        let mut errors = [0.0; FAR_RANK];
        estimate(query, &rows, &mut errors);
        errors.iter_mut().zip(nearest).for_each(|(error, key)| *error = (*error - key.score()) / gap(nearest));
        let mean = errors.iter().sum::<f32>() / FAR_RANK as f32;
        noises.push((errors.iter().map(|error| (error - mean).powi(2)).sum::<f32>() / FAR_RANK as f32).sqrt());
    }
    quantile(noises, share)
}
