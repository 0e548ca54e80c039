//! Picks codes by trying them on the true neighbourhoods of sampled points.

use super::pca::principal_components;
use super::{Bits, CodeMatrix, MOST_COMPONENTS, Quantizer, RowCodes, RowQuery};
use crate::kernel::CACHE_LINE;
use crate::space::View;
use crate::space::random::sample;
use crate::space::{Codes, Dense, ExactQuery, Key, Metric, Query, Space, centroid, neighbourhoods};
use rayon::prelude::*;
use std::cell::OnceCell;

/// Each costs a scan of the data, and fewer make the choice a matter of luck.
const QUERIES: usize = 48;
const NEIGHBOURHOOD: usize = 100;
/// Below this many points the vectors stay in cache, and codes would gain nothing.
const FEWEST_POINTS: usize = 2048;
/// Past this dimension the covariance matrix takes longer than the rest of a build.
const WIDEST_FOR_COMPONENTS: usize = 4096;
/// The noise, as [`QuantizerSelector::noise`] measures it, that a walk and a build can bear.
const SEARCH_NOISE: f32 = 0.13;
const BUILD_NOISE: f32 = 0.17;
/// Errors as large as the gaps that they should tell apart.
const HOPELESS_NOISE: f32 = 1.0;
/// Up to here tiles compare nearly all pairs, so poor clusters cost nothing.
const SMALL_SET: usize = 16_384;
/// Ranks among the queries, from the least noisy.
const TYPICAL: usize = QUERIES * 3 / 4;
const NEARLY_WORST: usize = QUERIES - 3;

/// Sampled points with their nearest neighbours, and the codes worth trying on them. Each is found when first needed.
pub(crate) struct QuantizerSelector<'a> {
    space: &'a Dense,
    queries: OnceCell<Vec<(ExactQuery, Vec<Key>)>>,
    centre: OnceCell<Vec<f32>>,
    components: OnceCell<Option<CodeMatrix>>,
}

impl<'a> QuantizerSelector<'a> {
    pub fn new(space: &'a Dense) -> Self {
        Self { space, queries: OnceCell::new(), centre: OnceCell::new(), components: OnceCell::new() }
    }

    /// The quantizer that a search should walk on, if any.
    pub fn for_search(&self, wanted: Codes) -> Option<Quantizer> {
        match wanted {
            Codes::None => None,
            Codes::Sq4 => Some(self.plain(Bits::Four)),
            Codes::Sq8 => Some(self.plain(Bits::Seven)),
            Codes::Auto => {
                let mut quantizers = [self.candidates(Bits::Seven), self.candidates(Bits::Four)].concat();
                // A code brings a second load and a re-rank, which saving one cache line does not repay.
                quantizers.retain(|quantizer| quantizer.stride() + CACHE_LINE < self.space.vectors.stride());
                quantizers.sort_by_key(Quantizer::stride);
                quantizers.into_iter().find(|quantizer| self.noise(quantizer, TYPICAL) <= SEARCH_NOISE)
            }
        }
    }

    /// The quantizer that a graph should be built on, unless codes would do badly.
    pub fn for_build(&self) -> Option<Quantizer> {
        if self.space.metric == Metric::Hamming {
            return None;
        } else if self.space.metric == Metric::InnerProduct {
            return Some(Quantizer::new(Bits::Seven, centroid(self.space, View::Graph), None));
        }
        let suits = |quantizer: &Quantizer| match quantizer.basis {
            Some(_) => self.noise(quantizer, TYPICAL) <= BUILD_NOISE,
            // A quantized space measures small clumps exactly, but cannot split large ones into clusters.
            None => self.space.len() <= SMALL_SET || self.noise(quantizer, NEARLY_WORST) <= HOPELESS_NOISE,
        };
        self.candidates(Bits::Seven).into_iter().find(suits)
    }

    fn centre(&self) -> &[f32] {
        self.centre.get_or_init(|| centroid(self.space, View::Search))
    }

    fn is_worth_testing(&self) -> bool {
        self.space.len() >= FEWEST_POINTS && self.space.metric != Metric::Hamming
    }

    fn queries(&self) -> &[(ExactQuery, Vec<Key>)] {
        self.queries.get_or_init(|| {
            let count = if self.is_worth_testing() { QUERIES } else { 0 };
            neighbourhoods(self.space, &Vec::from_iter(sample(self.space.len(), count, 2)), NEIGHBOURHOOD)
        })
    }

    fn components(&self) -> &Option<CodeMatrix> {
        self.components.get_or_init(|| {
            let dimension = self.space.vectors.dimension();
            let count = (dimension / 2 / CACHE_LINE * CACHE_LINE).min(MOST_COMPONENTS);
            // Inner-product queries often come from elsewhere than the data, so no direction is safe to drop.
            let may_project =
                count > 0 && dimension <= WIDEST_FOR_COMPONENTS && self.space.metric != Metric::InnerProduct;
            (may_project && self.is_worth_testing())
                .then(|| principal_components(self.space, &self.plain(Bits::Seven).centre, count))
        })
    }

    fn plain(&self, bits: Bits) -> Quantizer {
        Quantizer::new(bits, self.centre().to_vec(), None)
    }

    /// Smallest first.
    fn candidates(&self, bits: Bits) -> Vec<Quantizer> {
        let per_line = CACHE_LINE * bits.per_byte();
        let projected = self.components().iter().flat_map(|all| {
            let counts = (per_line..=all.factors.len()).step_by(per_line);
            counts.map(|count| {
                Quantizer::new(bits, self.centre().to_vec(), Some(all.select(&Vec::from_iter(0..count as u32))))
            })
        });
        projected.chain([self.plain(bits)]).collect()
    }

    /// The spread of a code's errors, as a share of the gap between the 10th and the 100th neighbour.
    fn noise(&self, quantizer: &Quantizer, rank: usize) -> f32 {
        let space = self.space;
        let noise_at = |(query, nearest): &(ExactQuery, Vec<Key>)| {
            let ids: Vec<u32> = nearest.iter().map(|key| key.id()).collect();
            let (table, mut row_query) = (RowCodes::new(quantizer.clone(), space, &ids), RowQuery::default());
            row_query.set(space, quantizer, query);
            let mut errors = [0.0; NEIGHBOURHOOD];
            row_query.against(space.cpu(), &table).score(&Vec::from_iter(0..NEIGHBOURHOOD as u32), &[], &mut errors);
            let gap = nearest[NEIGHBOURHOOD - 1].score() - nearest[9].score();
            errors.iter_mut().zip(nearest).for_each(|(error, key)| *error = (*error - key.score()) / gap);
            let mean = errors.iter().sum::<f32>() / NEIGHBOURHOOD as f32;
            // A gap of 0 gives NaN, which sorts as the worst noise only without its sign.
            (errors.iter().map(|error| (error - mean).powi(2)).sum::<f32>() / NEIGHBOURHOOD as f32).sqrt().abs()
        };
        let mut noises: Vec<f32> = self.queries().par_iter().map(noise_at).collect();
        noises.sort_by(f32::total_cmp);
        noises.get(rank).copied().unwrap_or(f32::INFINITY)
    }
}
