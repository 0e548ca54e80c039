//! Algorithm 2 (pruning) and Algorithm 4 (adaptive pruning).

use super::Adaptive;
use super::cache::RatioCache;
use crate::error::{Error, Result, check_range};
use crate::kernel::Cpu;
use crate::space::{Key, Neighbour, Space};

/// Chooses a point's neighbours from its candidates. It keeps its memory from one point to the next.
#[derive(Clone, Debug)]
pub struct Pruner {
    rule: Adaptive,
    max_degree: usize,
    cpu: Cpu,
    /// The candidates, nearest first.
    ids: Vec<u32>,
    distances: Vec<f32>,
    /// Each candidate's largest ᾱ with a neighbour kept so far.
    worst: Vec<f32>,
    cache: RatioCache,
    alive: Alive,
    kept: Vec<Neighbour>,
}

/// The candidates that are not yet dropped.
#[derive(Clone, Debug, Default)]
struct Alive {
    positions: Vec<usize>,
    ids: Vec<u32>,
    from_kept: Vec<f32>,
}

impl Pruner {
    /// `max_degree` is the paper's M. Give `usize::MAX` for no cap.
    pub fn new(rule: impl Into<Adaptive>, max_degree: usize) -> Result<Self> {
        check_range("max_degree", max_degree, 1..=usize::MAX)?;
        let (ids, distances, worst, cache, alive, kept) = Default::default();
        Ok(Self { rule: rule.into(), max_degree, cpu: Cpu::best(), ids, distances, worst, cache, alive, kept })
    }

    /// The candidates to keep, nearest first.
    ///
    /// Each candidate carries its distance from the point, which must not be among them itself. They may come
    /// in any order, and repeats count once. `distance` is called at most once for any pair of them. A distance
    /// that is negative or NaN is an error.
    pub fn prune(
        &mut self,
        candidates: &[Neighbour],
        mut distance: impl FnMut(u32, u32) -> f32,
    ) -> Result<&[Neighbour]> {
        let is_bad = |distance: &f32| distance.is_nan() || *distance < 0.0;
        let mut bad = candidates.iter().map(|candidate| candidate.distance).find(is_bad);
        let mut keys: Vec<Key> = candidates.iter().map(Neighbour::key).collect();
        keys.sort_unstable_by_key(|key| (key.id(), *key));
        keys.dedup_by_key(|key| key.id());
        keys.sort_unstable();
        let kept = self.adapt(&keys, &mut |v, others, out| {
            others.iter().zip(&mut *out).for_each(|(&u, out)| *out = distance(u, v));
            bad = bad.or(out.iter().copied().find(is_bad));
        });
        bad.map_or(Ok(kept), |distance| Err(Error::BadDistance(distance)))
    }

    /// `sorted` holds distinct points of `space`, nearest first.
    pub(crate) fn prune_in(&mut self, space: &dyn Space, sorted: &[Key]) -> &[Neighbour] {
        self.adapt(sorted, &mut |v, others, out| space.distances(v, others, out))
    }

    pub(crate) fn prune_ids(&mut self, space: &dyn Space, sorted: &[Key]) -> impl Iterator<Item = u32> + use<'_> {
        self.prune_in(space, sorted).iter().map(|kept| kept.id)
    }

    /// Algorithm 4: raises α until enough candidates are kept.
    fn adapt(&mut self, sorted: &[Key], distances: Distances) -> &[Neighbour] {
        self.ids.clear();
        self.ids.extend(sorted.iter().map(|key| key.id()));
        self.distances.clear();
        self.distances.extend(sorted.iter().map(|key| key.score()));
        self.cache.reset(sorted.len());
        let enough = self.rule.enough.unwrap_or(self.max_degree.div_ceil(2)).min(self.max_degree).min(sorted.len());
        for alpha in self.rule.alphas() {
            self.cpu.vectorize(
                #[inline(always)]
                || self.pass(alpha, distances),
            );
            if self.kept.len() >= enough {
                break;
            }
        }
        &self.kept
    }

    /// Algorithm 2: keeps, nearest first, each candidate that no kept one drops.
    #[inline(always)]
    fn pass(&mut self, alpha: f32, distances: Distances) {
        self.kept.clear();
        self.worst.clear();
        self.worst.resize(self.ids.len(), 0.0);
        for v in 0..self.ids.len() {
            if self.worst[v] > alpha {
                continue;
            }
            self.kept.push(Neighbour { id: self.ids[v], distance: self.distances[v] });
            if self.kept.len() == self.max_degree {
                break;
            }
            match self.rule.passes {
                1 => self.compare_with_alive(v, alpha, distances),
                _ => self.compare_with_row(v, distances),
            }
        }
    }

    /// A later pass may revive any candidate, so the whole row is computed and cached.
    #[inline(always)]
    fn compare_with_row(&mut self, v: usize, distances: Distances) {
        let row = self.cache.row(
            v,
            #[inline(always)]
            |row| {
                distances(self.ids[v], &self.ids[v + 1..], row);
                for (cell, &from_point) in row.iter_mut().zip(&self.distances[v + 1..]) {
                    *cell = self.rule.first.ratio(from_point, *cell);
                }
            },
        );
        for (worst, &ratio) in self.worst[v + 1..].iter_mut().zip(row) {
            *worst = if ratio > *worst { ratio } else { *worst };
        }
    }

    /// With a single pass, a candidate once dropped needs no more distances.
    #[inline(always)]
    fn compare_with_alive(&mut self, v: usize, alpha: f32, distances: Distances) {
        let Alive { positions, ids, from_kept } = &mut self.alive;
        if v == 0 {
            positions.clear();
            positions.extend(0..self.ids.len());
        }
        let mut count = 0;
        for at in 0..positions.len() {
            let u = positions[at];
            positions[count] = u;
            count += usize::from((u > v) & (self.worst[u] <= alpha));
        }
        positions.truncate(count);
        ids.clear();
        ids.extend(positions.iter().map(|&u| self.ids[u]));
        from_kept.resize(count, 0.0);
        distances(self.ids[v], ids, from_kept);
        for (&u, &from_kept) in positions.iter().zip(&*from_kept) {
            self.worst[u] = self.rule.first.ratio(self.distances[u], from_kept).max(0.0);
        }
    }
}

/// Writes the distances from one candidate to several others.
type Distances<'a> = &'a mut dyn FnMut(u32, &[u32], &mut [f32]);
