//! Picks codes by trying them on the true neighbourhoods of sampled points.

use super::components::principal_components;
use super::{Bits, CodeQuery, CodeTable, Codec, Codes, MOST_COMPONENTS, Quantized, centroid};
use crate::kernel::CACHE_LINE;
use crate::space::dense::View;
use crate::space::random::sample;
use crate::space::{Dense, ExactQuery, Key, Metric, Query, Space, neighbourhoods};
use rayon::prelude::*;
use std::cell::OnceCell;

const PROBES: usize = 48;
const NEIGHBOURHOOD: usize = 100;
/// Below this many points the vectors stay in cache, and codes would gain nothing.
const FEWEST_POINTS: usize = 2048;
const WIDEST_FOR_COMPONENTS: usize = 4096;
/// The noise, as [`Trial::noise`] measures it, that a walk and a build can bear.
const SEARCH_NOISE: f32 = 0.13;
const BUILD_NOISE: f32 = 0.17;
const HOPELESS_NOISE: f32 = 1.0;
const SMALL_SET: usize = 16_384;
/// Ranks among the probes, from the least noisy.
const TYPICAL: usize = PROBES * 3 / 4;
const NEARLY_WORST: usize = PROBES - 3;

/// Sampled points with their nearest neighbours, and the codes worth trying on them. Each is found when first needed.
pub(crate) struct Trial<'a> {
    space: &'a Dense,
    probes: OnceCell<Vec<(ExactQuery, Vec<Key>)>>,
    centre: OnceCell<Vec<f32>>,
    components: OnceCell<Option<Quantized>>,
}

impl<'a> Trial<'a> {
    pub fn new(space: &'a Dense) -> Self {
        Self { space, probes: OnceCell::new(), centre: OnceCell::new(), components: OnceCell::new() }
    }

    /// The codec that a search should walk on, if any.
    pub fn for_search(&self, wanted: Codes) -> Option<Codec> {
        match wanted {
            Codes::None => None,
            Codes::Sq4 => Some(self.plain(Bits::Four)),
            Codes::Sq8 => Some(self.plain(Bits::Seven)),
            Codes::Auto => {
                let mut codecs = [self.candidates(Bits::Seven), self.candidates(Bits::Four)].concat();
                // A code brings a second load and a re-rank, which saving one cache line does not repay.
                codecs.retain(|codec| codec.stride() + CACHE_LINE < self.space.vectors.stride());
                codecs.sort_by_key(Codec::stride);
                codecs.into_iter().find(|codec| self.noise(codec, TYPICAL) <= SEARCH_NOISE)
            }
        }
    }

    /// The codec of the sketch that a graph should be built on, unless codes would do badly.
    pub fn for_build(&self) -> Option<Codec> {
        if self.space.metric == Metric::Hamming {
            return None;
        } else if self.space.metric == Metric::InnerProduct {
            return Some(Codec::new(Bits::Seven, centroid(self.space, View::Graph), None));
        }
        let suits = |codec: &Codec| match codec.basis {
            Some(_) => self.noise(codec, TYPICAL) <= BUILD_NOISE,
            // A sketch measures small clumps exactly, but cannot split large ones into clusters.
            None => self.space.len() <= SMALL_SET || self.noise(codec, NEARLY_WORST) <= HOPELESS_NOISE,
        };
        self.candidates(Bits::Seven).into_iter().find(suits)
    }

    fn centre(&self) -> &[f32] {
        self.centre.get_or_init(|| centroid(self.space, View::Search))
    }

    fn is_worth_probing(&self) -> bool {
        self.space.len() >= FEWEST_POINTS && self.space.metric != Metric::Hamming
    }

    fn probes(&self) -> &[(ExactQuery, Vec<Key>)] {
        self.probes.get_or_init(|| match self.is_worth_probing() {
            true => neighbourhoods(self.space, &Vec::from_iter(sample(self.space.len(), PROBES, 2)), NEIGHBOURHOOD),
            false => Vec::new(),
        })
    }

    fn components(&self) -> &Option<Quantized> {
        self.components.get_or_init(|| {
            let dimension = self.space.vectors.dimension();
            let count = (dimension / 2 / CACHE_LINE * CACHE_LINE).min(MOST_COMPONENTS);
            // Inner-product queries often come from elsewhere than the data, so no direction is safe to drop.
            let may_project =
                count > 0 && dimension <= WIDEST_FOR_COMPONENTS && self.space.metric != Metric::InnerProduct;
            (may_project && self.is_worth_probing())
                .then(|| principal_components(self.space, &self.plain(Bits::Seven).centre, count))
        })
    }

    fn plain(&self, bits: Bits) -> Codec {
        Codec::new(bits, self.centre().to_vec(), None)
    }

    /// Smallest first.
    fn candidates(&self, bits: Bits) -> Vec<Codec> {
        let per_line = CACHE_LINE * bits.per_byte();
        let projected = self.components().iter().flat_map(|all| {
            let counts = (per_line..=all.factors.len()).step_by(per_line);
            counts.map(|count| {
                Codec::new(bits, self.centre().to_vec(), Some(all.select(&Vec::from_iter(0..count as u32))))
            })
        });
        projected.chain([self.plain(bits)]).collect()
    }

    /// The spread of a code's errors, as a share of the gap between the 10th and the 100th neighbour.
    fn noise(&self, codec: &Codec, rank: usize) -> f32 {
        let space = self.space;
        let noise_at = |(query, nearest): &(ExactQuery, Vec<Key>)| {
            let ids: Vec<u32> = nearest.iter().map(|key| key.id()).collect();
            let (table, mut coded) = (CodeTable::new(codec.clone(), space, &ids), CodeQuery::default());
            coded.set(space, codec, query);
            let mut errors = [0.0; NEIGHBOURHOOD];
            coded.against(space.cpu(), &table).score(&Vec::from_iter(0..NEIGHBOURHOOD as u32), &[], &mut errors);
            let gap = nearest[NEIGHBOURHOOD - 1].score() - nearest[9].score();
            errors.iter_mut().zip(nearest).for_each(|(error, key)| *error = (*error - key.score()) / gap);
            let mean = errors.iter().sum::<f32>() / NEIGHBOURHOOD as f32;
            (errors.iter().map(|error| (error - mean).powi(2)).sum::<f32>() / NEIGHBOURHOOD as f32).sqrt().abs()
        };
        let mut noises: Vec<f32> = self.probes().par_iter().map(noise_at).collect();
        noises.sort_by(f32::total_cmp);
        noises.get(rank).copied().unwrap_or(f32::INFINITY)
    }
}
