//! Algorithm 2 (pruning) and Algorithm 4 (adaptive pruning).

use super::Adaptive;
use super::cache::{RatioCache, UNKNOWN};
use crate::error::{Error, Result, check_range};
use crate::space::{Key, Neighbour, Space};

/// Chooses a point's neighbours from its candidates. It keeps its memory from one point to the next.
#[derive(Clone, Debug)]
pub struct Pruner {
    rule: Adaptive,
    max_degree: usize,
    /// The candidates, nearest first.
    ids: Vec<u32>,
    distances: Vec<f32>,
    /// The positions of the candidates that the pass has neither kept nor dropped.
    alive: Vec<u32>,
    cache: RatioCache,
    batch: Batch,
    kept: Vec<Neighbour>,
}

/// The candidates to measure from a kept one, in one call.
#[derive(Clone, Debug, Default)]
struct Batch {
    positions: Vec<u32>,
    ids: Vec<u32>,
    values: Vec<f32>,
}

impl Pruner {
    /// `max_degree` is the paper's M. Give `usize::MAX` for no cap.
    pub fn new(rule: impl Into<Adaptive>, max_degree: usize) -> Result<Self> {
        check_range("max_degree", max_degree, 1..=usize::MAX)?;
        let (ids, distances, alive, cache, batch, kept) = Default::default();
        Ok(Self { rule: rule.into(), max_degree, ids, distances, alive, cache, batch, kept })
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
            self.pass(alpha, distances);
            if self.kept.len() >= enough {
                break;
            }
        }
        &self.kept
    }

    /// Algorithm 2: keeps, nearest first, each candidate that no kept one drops.
    fn pass(&mut self, alpha: f32, distances: Distances) {
        self.kept.clear();
        self.alive.clear();
        self.alive.extend(0..self.ids.len() as u32);
        while !self.alive.is_empty() {
            let v = self.alive.remove(0) as usize;
            self.kept.push(Neighbour { id: self.ids[v], distance: self.distances[v] });
            if self.kept.len() == self.max_degree {
                break;
            }
            match self.rule.passes {
                1 => self.drop_once(v, alpha, distances),
                _ => self.drop_with_cache(v, alpha, distances),
            }
        }
    }

    /// Drops what v drops, when no later pass will ask again.
    fn drop_once(&mut self, v: usize, alpha: f32, distances: Distances) {
        self.batch.positions.clone_from(&self.alive);
        self.measure_batch(v, distances);
        keep_where(&mut self.alive, |at, _| self.batch.values[at] <= alpha);
    }

    /// Drops what v drops. A row is filled only where candidates are alive: whole rows cost more than no cache.
    fn drop_with_cache(&mut self, v: usize, alpha: f32, distances: Distances) {
        let row = self.cache.row(v);
        self.batch.positions.clone_from(&self.alive);
        keep_where(&mut self.batch.positions, |_, u| row[u] == UNKNOWN);
        self.measure_batch(v, distances);
        let row = self.cache.row(v);
        for (&u, &ratio) in self.batch.positions.iter().zip(&self.batch.values) {
            row[u as usize] = ratio;
        }
        keep_where(&mut self.alive, |_, u| row[u] <= alpha);
    }

    /// Gives each u of the batch its ᾱ(u,v), as a number of 0 or more.
    fn measure_batch(&mut self, v: usize, distances: Distances) {
        let Batch { positions, ids, values } = &mut self.batch;
        if positions.is_empty() {
            return;
        }
        ids.clear();
        ids.extend(positions.iter().map(|&u| self.ids[u as usize]));
        values.resize(ids.len(), 0.0);
        distances(self.ids[v], ids, values);
        for (value, &u) in values.iter_mut().zip(&*positions) {
            *value = self.rule.first.ratio(self.distances[u as usize], *value).max(0.0);
        }
    }
}

/// `Vec::retain` with no branch on the answer, which is a coin toss. `keep` gets an index and its position.
fn keep_where(positions: &mut Vec<u32>, keep: impl Fn(usize, usize) -> bool) {
    let (all, mut count) = (positions.as_mut_slice(), 0);
    for at in 0..all.len() {
        let u = all[at];
        all[count] = u;
        count += usize::from(keep(at, u as usize));
    }
    positions.truncate(count);
}

/// Writes the distances from one candidate to several others.
type Distances<'a> = &'a mut dyn FnMut(u32, &[u32], &mut [f32]);
