//! When an index keeps only codes of its vectors, and what that costs it in recall.
//!
//! Vectors are rounded once, by the first build that has enough of them. Later builds keep those rows and their centre.

use super::Index;
use crate::error::{Error, Result};
use crate::kernel::ElementType;
use crate::query::calibration::CodeMisses;
use crate::query::{RANKED, Search, TRIALS, Trial};
use crate::space::random::sample;
use crate::space::{Dense, Metric, Space, Store, Vectors, View, centroid, parallel};
use bytemuck::{Pod, Zeroable};
use std::ops::Deref;
use std::sync::Arc;

/// Fewer vectors would place the centre badly, and for good. They take little memory as they are.
const FEWEST_CODED: usize = 256;

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Storage {
    /// For each dimension.
    pub bits: u32,
    /// The most times that any vector has been rounded. Only a merge makes it more than 1.
    pub roundings: u32,
    /// 1 if the last build measured the misses, on all its vectors.
    is_current: u32,
    /// What one rounding loses of the original vectors' neighbours.
    pub misses: CodeMisses,
}

impl Storage {
    pub fn new(bits: u32) -> Result<Self> {
        Store::check_bits(bits).map(|()| Self { bits, ..Self::zeroed() })
    }

    #[cfg(feature = "persist")]
    pub fn is_valid(&self) -> bool {
        Store::check_bits(self.bits).is_ok() && self.misses.iter().all(|share| (0.0..=1.0).contains(share))
    }

    /// Whether `count` vectors like these are to become codes. Bytes and very short vectors would gain nothing by it.
    pub fn is_due(&self, like: &Vectors, metric: Metric, count: usize) -> bool {
        let is_exact = self.bits == 8 && matches!(like.element_type(), ElementType::U8 | ElementType::I8);
        let is_smaller =
            || Store::about_zero(metric, self.bits, like.dimension()).is_ok_and(|it| it.stride() < like.stride());
        like.store().is_none() && count >= FEWEST_CODED && !is_exact && is_smaller()
    }

    pub fn store_around(&self, space: &Dense) -> Result<Arc<Store>> {
        Store::new(space.metric, self.bits, &centroid(space, View::Search)).map(Arc::new)
    }

    /// The space that a build goes on with. The vectors are freed as soon as their codes are made and tested.
    pub fn apply(&mut self, space: Dense, samples: Option<&Vectors>) -> Result<Dense> {
        self.is_current = 0;
        if !self.is_due(&space.vectors, space.metric, space.len()) {
            return Ok(space);
        }
        let coded = space.encoded(&self.store_around(&space)?)?;
        let mut trials = trials(&space, samples)?;
        Trial::offer(&mut trials, &space, &coded);
        self.count_rounding(&trials);
        Ok(coded)
    }

    pub fn count_rounding(&mut self, trials: &[Trial]) {
        *self = Self {
            roundings: self.roundings.saturating_add(1),
            is_current: 1,
            ..self.with_misses(Trial::misses(trials))
        };
    }

    /// With the larger of each share.
    pub fn with_misses(self, misses: CodeMisses) -> Self {
        Self { misses: std::array::from_fn(|at| self.misses[at].max(misses[at])), ..self }
    }

    /// Independent errors add up by their squares, and the misses follow the error.
    pub fn total_misses(&self) -> CodeMisses {
        self.misses.map(|share| (share * (self.roundings as f32).sqrt()).min(1.0))
    }

    /// That of `base` once the vectors of all the `indexes` are in it, as rows `like` these.
    pub(super) fn of_merge(base: &Index, like: &Vectors, indexes: &[&Index]) -> Result<Option<Self>> {
        let mut merged = base.parts.settings.store;
        for index in indexes.iter().filter(|index| !index.is_empty()) {
            let Some(own) = index.storage().filter(|own| own.roundings > 0) else { continue };
            let Some(merged) = merged.as_mut().filter(|merged| merged.bits == own.bits) else {
                let problem = format!(
                    "must be the same: one index has only {} bits of each value, and the largest does not",
                    own.bits
                );
                return Err(Error::parameter("the stores", problem));
            };
            let is_rounded_again =
                index.parts.space.vectors.store().zip(like.store()).is_some_and(|(own, new)| !own.rounds_like(new));
            let roundings = merged.roundings.max(own.roundings.saturating_add(is_rounded_again.into()));
            *merged = Self { roundings, ..merged.with_misses(own.misses) };
        }
        Ok(merged)
    }
}

/// On the `samples`, or else on some vectors of `plain`.
pub(crate) fn trials(plain: &Dense, samples: Option<&Vectors>) -> Result<Vec<Trial>> {
    let queries = trial_queries(samples.unwrap_or(&plain.vectors));
    queries.iter().map(|query| Trial::new(plain, query, samples.is_none())).collect()
}

fn trial_queries(among: &Vectors) -> Vec<Vec<f32>> {
    sample(among.len(), TRIALS, 7).filter_map(|row| among.get(row as usize)).collect()
}

impl Index {
    /// With the misses as they were last measured.
    pub(crate) fn storage(&self) -> Option<Storage> {
        let storage = self.parts.settings.store?;
        Some(if self.parts.space.vectors.store().is_some() {
            storage.with_misses(self.calibration().code_misses)
        } else {
            storage
        })
    }

    /// The misses after updates, when the originals are gone. Decoded vectors are much like them, so the nearest of those
    /// are rounded again. They are reversed first, or they would get the codes that they have.
    pub(super) fn code_misses_now<P: Deref<Target = Self>>(now: impl Fn() -> P + Sync) -> Result<CodeMisses> {
        let index = now();
        let (parts, reversed) = (&index.parts, |values: &[f32]| Vec::from_iter(values.iter().rev().copied()));
        let is_known = parts.wear.inserted == 0 && parts.settings.store.is_none_or(|storage| storage.is_current != 0);
        let Some(store) = parts.space.vectors.store().filter(|_| !is_known) else { return Ok(CodeMisses::default()) };
        let store = Arc::new(Store::new(parts.space.metric, store.bits(), &reversed(store.centre()))?);
        let (queries, is_own) =
            (trial_queries(parts.query_source().vectors()), parts.settings.sample_queries.is_none());
        drop(index);
        let trial = |(): &mut (), at: usize| {
            let (index, query) = (now(), &queries[at]);
            let nearest = index.search(query, Search::nearest(RANKED).beam(RANKED))?;
            let values = nearest.ids().filter_map(|id| index.get(id)).flat_map(|vector| reversed(&vector));
            let like = &index.parts.space;
            let plain = like.addition(Vectors::of_floats(&Vec::from_iter(values), query.len(), like.cpu()))?;
            let coded = plain.encoded(&store)?;
            let mut trial = Trial::new(&plain, &reversed(query), is_own)?;
            Trial::offer(std::slice::from_mut(&mut trial), &plain, &coded);
            Ok(trial)
        };
        parallel::try_map_with(queries.len(), 1, || (), trial).map(|trials| Trial::misses(&trials))
    }
}
