//! Algorithm 2 (pruning) and Algorithm 4 (adaptive pruning).
//!
//! The loops are Algorithm 2's turned inside out. The paper takes each candidate and asks whether any kept point drops
//! it. Here each point that is kept drops at once all that it can. The list is the same, and so are the pairs measured
//! until it is full, but they come from one point to many, which is what the kernels are fast at.

use super::Adaptive;
use super::cache::{RatioCache, UNKNOWN, cacheable};
use super::error::{Error, Result, check_range};
use super::neighbour::{Neighbour, SortKey};
use super::rule::is_distance;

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
    revived: Vec<u32>,
    cache: RatioCache,
    batch: Batch,
    /// The positions that the pass has kept.
    kept: Vec<usize>,
    neighbours: Vec<Neighbour>,
}

impl Pruner {
    /// `max_degree` is the paper's M. Give `usize::MAX` for no cap.
    pub fn new(rule: impl Into<Adaptive>, max_degree: usize) -> Result<Self> {
        check_range("max_degree", max_degree, 1..=usize::MAX)?;
        Ok(Self {
            rule: rule.into(),
            max_degree,
            ids: Vec::new(),
            distances: Vec::new(),
            alive: Vec::new(),
            revived: Vec::new(),
            cache: RatioCache::default(),
            batch: Batch::default(),
            kept: Vec::new(),
            neighbours: Vec::new(),
        })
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
        self.prune_batched(candidates, |v, others, out| {
            others.iter().zip(out).for_each(|(&u, out)| *out = distance(u, v));
            Ok(())
        })
    }

    /// Like [`prune`](Self::prune), for a kernel that is faster on many rows at once. `distances` writes those from one
    /// candidate to several others. Its first error is returned, and it is not called after that.
    ///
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
        let enough = self.rule.until(self.rule.enough.unwrap_or(wanted)).enough(max_degree, sorted.len());
        self.ids.clear();
        self.ids.extend(sorted.iter().map(|key| key.id()));
        self.distances.clear();
        self.distances.extend(sorted.iter().map(|key| key.score()));
        self.cache.reset(sorted.len());
        for alpha in self.rule.alphas() {
            self.pass(alpha, max_degree, distances);
            if self.kept.len() >= enough {
                break;
            }
        }
        &self.kept
    }

    /// Algorithm 2: keeps, nearest first, each candidate that no kept one drops.
    fn pass(&mut self, alpha: f32, max_degree: usize, distances: Distances) {
        self.kept.clear();
        self.alive.clear();
        self.alive.extend(0..self.ids.len() as u32);
        while !self.alive.is_empty() {
            let v = self.alive.remove(0) as usize;
            self.kept.push(v);
            if self.kept.len() == max_degree {
                break;
            }
            if self.cache.has_row(v) {
                self.drop_by_known(v, alpha, distances);
            } else {
                self.drop_by_new(v, alpha, distances);
            }
        }
    }

    /// Drops what v drops. Only living candidates are measured: whole rows would cost more than no cache.
    fn drop_by_new(&mut self, v: usize, alpha: f32, distances: Distances) {
        let from_kept = self.batch.measure(&self.ids, v, &self.alive, distances);
        let (rule, from_point) = (self.rule.first, self.distances.as_slice());
        let row = if self.rule.passes > 1 { self.cache.row(v) } else { &mut [] };
        keep_where(&mut self.alive, |at, u| {
            let ratio = cacheable(rule.ratio(from_point[u], from_kept[at]));
            if let Some(cell) = row.get_mut(u) {
                *cell = ratio;
            }
            ratio <= alpha
        });
    }

    /// The same for a v that an earlier pass kept. Its row lacks only the candidates that have come back to life.
    fn drop_by_known(&mut self, v: usize, alpha: f32, distances: Distances) {
        let row = self.cache.row(v);
        self.revived.clone_from(&self.alive);
        keep_where(&mut self.revived, |_, u| row[u] == UNKNOWN);
        for (&u, &from_kept) in self.revived.iter().zip(self.batch.measure(&self.ids, v, &self.revived, distances)) {
            row[u as usize] = cacheable(self.rule.first.ratio(self.distances[u as usize], from_kept));
        }
        keep_where(&mut self.alive, |_, u| row[u] <= alpha);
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
}

impl Batch {
    /// The distances from the candidate at `v` to those at `positions`.
    fn measure(&mut self, ids: &[u32], v: usize, positions: &[u32], distances: Distances) -> &[f32] {
        self.ids.clear();
        self.ids.extend(positions.iter().map(|&u| ids[u as usize]));
        self.distances.resize(positions.len(), 0.0);
        if !positions.is_empty() {
            distances(ids[v], &self.ids, &mut self.distances);
        }
        &self.distances
    }
}

/// `Vec::retain` with no branch on the answer, which is a coin toss. `keep` gets an index and its position.
fn keep_where(positions: &mut Vec<u32>, mut keep: impl FnMut(usize, usize) -> bool) {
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
