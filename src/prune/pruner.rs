//! Algorithm 2 (pruning) and Algorithm 4 (adaptive pruning).
//!
//! The loops are Algorithm 2's turned inside out. The paper takes each candidate and asks whether any kept point drops
//! it. Here each point that is kept drops at once all that it can. The list is the same, and so are the pairs measured
//! until it is full, but they come from one point to many, which is what the kernels are fast at.

use super::Adaptive;
use super::cache::{RatioCache, Row, WORD};
use super::error::{Error, Result, check_range};
use super::neighbour::{Neighbour, SortKey};
use super::rule::is_distance;
use std::ops::RangeInclusive;

/// Chooses a point's neighbours from its candidates. It keeps its memory from one point to the next.
#[derive(Clone, Debug)]
pub struct Pruner {
    rule: Adaptive,
    max_degree: usize,
    /// A bit for each candidate that the pass has neither kept nor dropped.
    alive: Vec<u64>,
    cache: RatioCache,
    batch: Batch,
    /// The positions that the pass has kept.
    kept: Vec<usize>,
    neighbours: Vec<Neighbour>,
}

impl Pruner {
    /// `max_degree` is the paper's M. Give `usize::MAX` for no cap.
    ///
    /// # Errors
    /// `max_degree` is 0.
    pub fn new(rule: impl Into<Adaptive>, max_degree: usize) -> Result<Self> {
        check_range("max_degree", max_degree, 1..=usize::MAX)?;
        Ok(Self {
            rule: rule.into(),
            max_degree,
            alive: Vec::new(),
            cache: RatioCache::default(),
            batch: Batch::default(),
            kept: Vec::new(),
            neighbours: Vec::new(),
        })
    }

    /// The candidates to keep, nearest first.
    ///
    /// Each candidate carries its distance from the point, which must not be among them itself. They may come in any order,
    /// and repeats count once. `distance` is called at most once for any pair of them.
    ///
    /// # Errors
    /// A distance is negative or NaN.
    pub fn prune(
        &mut self,
        candidates: &[Neighbour],
        mut distance: impl FnMut(u32, u32) -> f32,
    ) -> Result<&[Neighbour]> {
        self.prune_batched(candidates, |v, others, out| {
            others.iter().zip(out).for_each(|(&u, out)| *out = distance(u, v));
            Ok(())
        })
    }

    /// Like [`prune`](Self::prune), for a kernel that is faster on many rows at once. `distances` writes those from one
    /// candidate to several others. Its first error is returned, and it is not called after that.
    ///
    /// # Errors
    /// A distance is negative or NaN, or `distances` fails.
    ///
    /// # Examples
    /// ```
    /// use alpha_cng::kernel::{Kernel, Measure};
    /// use alpha_cng::prune::{Neighbour, Pruner, Rule};
    ///
    /// // The point being linked lies at the origin.
    /// let (rows, kernel) = ([[3.0f32, 4.0], [6.0, 8.0], [0.0, -9.0]], Kernel::new(Measure::SquaredEuclidean)?);
    /// let candidates = [(0, 5.0), (1, 10.0), (2, 9.0)].map(|(id, distance)| Neighbour { id, distance });
    /// let mut pruner = Pruner::new(Rule::new(1.2, 0.0)?, 8)?;
    /// let kept = pruner.prune_batched(&candidates, |from, others, out| {
    ///     kernel.distances_by_id(&rows[from as usize], rows.as_flattened(), others, out)?;
    ///     out.iter_mut().for_each(|square| *square = square.sqrt());
    ///     Ok(())
    /// })?;
    /// assert_eq!(kept, [candidates[0], candidates[2]]);
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    pub fn prune_batched(
        &mut self,
        candidates: &[Neighbour],
        mut distances: impl FnMut(u32, &[u32], &mut [f32]) -> Result<()>,
    ) -> Result<&[Neighbour]> {
        let mut verdict = check_distances(candidates.iter().map(|candidate| candidate.distance));
        let kept = self.prune_sorted(&sorted_and_distinct(candidates), &mut |v, others, out| {
            if verdict.is_ok() {
                verdict = distances(v, others, out).and_then(|()| check_distances(out.iter().copied()));
            }
        });
        verdict.map(|()| kept)
    }

    /// `sorted` holds distinct points, nearest first.
    pub(crate) fn prune_sorted(&mut self, sorted: &[SortKey], distances: Distances) -> &[Neighbour] {
        self.adapt(sorted, self.max_degree, self.max_degree.div_ceil(2), distances);
        self.neighbours.clear();
        self.neighbours.extend(self.kept.iter().map(|&v| sorted[v].neighbour()));
        &self.neighbours
    }

    /// Algorithm 4: raises α until the rule's own count is kept, or else `wanted`. It returns their positions.
    pub(super) fn adapt(&mut self, sorted: &[SortKey], cap: usize, wanted: usize, distances: Distances) -> &[usize] {
        let max_degree = self.max_degree.min(cap);
        let enough = self.rule.enough(wanted, max_degree, sorted.len());
        self.cache.reset(sorted.len());
        for (pass, alpha) in (1..).zip(self.rule.alphas()) {
            // The last pass stands, however few it keeps.
            let fewest = if pass < self.rule.passes { enough } else { 0 };
            self.pass(sorted, alpha, fewest..=max_degree, distances);
            if self.kept.len() >= enough {
                break;
            }
        }
        &self.kept
    }

    /// Algorithm 2: keeps, nearest first, each candidate that no kept one drops. It gives up once `count` is out of reach.
    fn pass(&mut self, sorted: &[SortKey], alpha: f32, count: RangeInclusive<usize>, distances: Distances) {
        self.kept.clear();
        self.alive.clear();
        self.alive.extend(sorted.chunks(WORD).map(|word| u64::MAX >> (WORD - word.len())));
        let mut undropped = sorted.len();
        for word in 0..self.alive.len() {
            while self.alive[word] != 0 {
                let v = word * WORD + self.alive[word].trailing_zeros() as usize;
                self.alive[word] &= self.alive[word] - 1;
                self.kept.push(v);
                if self.kept.len() == *count.end() || undropped < *count.start() {
                    return;
                }
                undropped -= self.drop_by(sorted, v, alpha, distances);
            }
        }
    }

    /// Drops what v drops, and counts those. Only living candidates are measured: whole rows would cost more than no cache.
    fn drop_by(&mut self, sorted: &[SortKey], v: usize, alpha: f32, distances: Distances) -> usize {
        let Row { measured, dropped } = self.cache.row(v);
        let new = self.batch.measure(sorted, v, &self.alive, measured, distances);
        if !new.is_empty() {
            let mut count = 0;
            for at in 0..new.len() {
                let (u, from_kept) = new[at];
                let ratio = self.rule.first.ratio(sorted[u as usize].score(), from_kept);
                // Whether it drops is a coin toss, so no branch depends on it.
                new[count] = (u, ratio);
                count += usize::from(ratio > alpha);
            }
            dropped.extend_from_slice(&new[..count]);
        }
        let mut count = 0;
        for &(u, ratio) in &*dropped {
            let word = &mut self.alive[u as usize / WORD];
            let bit = *word & u64::from(ratio > alpha) << (u as usize % WORD);
            *word ^= bit;
            count += usize::from(bit != 0);
        }
        count
    }
}

/// Nearest first. Of an id that comes twice, the nearer stays.
pub(super) fn sorted_and_distinct(candidates: &[Neighbour]) -> Vec<SortKey> {
    let mut keys: Vec<SortKey> = candidates.iter().map(Neighbour::key).collect();
    keys.sort_unstable_by_key(|key| (key.id(), *key));
    keys.dedup_by_key(|key| key.id());
    keys.sort_unstable();
    keys
}

fn check_distances(mut distances: impl Iterator<Item = f32>) -> Result<()> {
    distances.find(|&distance| !is_distance(distance)).map_or(Ok(()), |bad| Err(Error::BadDistance(bad)))
}

/// Room to measure several candidates in one call.
#[derive(Clone, Debug, Default)]
struct Batch {
    ids: Vec<u32>,
    distances: Vec<f32>,
    pairs: Vec<(u32, f32)>,
}

impl Batch {
    /// The position of each candidate that is alive and was not yet `measured`, with its distance from the one at `v`.
    fn measure(
        &mut self,
        sorted: &[SortKey],
        v: usize,
        alive: &[u64],
        measured: &mut [u64],
        distances: Distances,
    ) -> &mut [(u32, f32)] {
        self.ids.resize(sorted.len(), 0);
        self.distances.resize(sorted.len(), 0.0);
        self.pairs.resize(sorted.len(), (0, 0.0));
        let mut count = 0;
        for word in v / WORD..alive.len() {
            let mut new = alive[word] & !measured[word];
            measured[word] |= new;
            while new != 0 {
                let u = word * WORD + new.trailing_zeros() as usize;
                (self.pairs[count].0, self.ids[count]) = (u as u32, sorted[u].id());
                new &= new - 1;
                count += 1;
            }
        }
        let pairs = &mut self.pairs[..count];
        if count > 0 {
            distances(sorted[v].id(), &self.ids[..count], &mut self.distances[..count]);
            pairs.iter_mut().zip(&self.distances).for_each(|(pair, &distance)| pair.1 = distance);
        }
        pairs
    }
}

/// Writes the distances from one candidate to several others.
type Distances<'a> = &'a mut dyn FnMut(u32, &[u32], &mut [f32]);
