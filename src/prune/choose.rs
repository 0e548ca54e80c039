//! Any pruning rule: what it is given, and what it must return.

use super::neighbour::{Neighbour, SortKey};
use super::pruner::sorted_and_distinct;
use super::rule::is_distance;
use super::{Counterexample, Pruner};

/// A rule that chooses a point's neighbours. [`Pruner`] is the paper's, and a closure is one too.
///
/// ```
/// use alpha_cng::prune::{Candidates, Neighbour, check_rule};
///
/// // Gabriel's rule: a kept point drops a candidate if it lies in the ball that spans the edge to that.
/// let mut gabriel = |candidates: &Candidates| {
///     let mut kept = Vec::new();
///     for u in 0..candidates.len() {
///         let drops = |&v: &usize| candidates.distance(v).hypot(candidates.between(u, v)) < candidates.distance(u);
///         if kept.len() < candidates.max_degree() && !kept.iter().any(drops) {
///             kept.push(u);
///         }
///     }
///     kept
/// };
/// let on_a_line = [3, 1, 2].map(|id| Neighbour { id, distance: id as f32 });
/// assert_eq!(check_rule(&mut gabriel, 8, &on_a_line, |u, v| u.abs_diff(v) as f32), Ok(vec![1]));
/// ```
pub trait Prune {
    /// The positions of the candidates to keep, in any order: at least one, at most
    /// [`max_degree`](Candidates::max_degree), and none twice.
    fn choose(&mut self, candidates: &Candidates<'_>) -> Vec<usize>;
}

impl<F: FnMut(&Candidates<'_>) -> Vec<usize>> Prune for F {
    fn choose(&mut self, candidates: &Candidates<'_>) -> Vec<usize> {
        self(candidates)
    }
}

/// The lower of the two caps holds. An adaptive rule aims for [`Candidates::wanted`], unless it has its own
/// [`until`](super::Adaptive::until).
impl Prune for Pruner {
    fn choose(&mut self, &Candidates { sorted, max_degree, wanted, distances }: &Candidates<'_>) -> Vec<usize> {
        self.adapt(sorted, max_degree, wanted, &mut |v, others, out| distances(v, others, out)).to_vec()
    }
}

/// One point's candidates. Each is named by its position, and the nearest is at 0.
///
/// Distances are true ones, never squares. Like a slice, it panics on a position that is not below its length.
pub struct Candidates<'a> {
    pub(crate) sorted: &'a [SortKey],
    pub(crate) max_degree: usize,
    pub(crate) wanted: usize,
    pub(crate) distances: OneToMany<'a>,
}

/// Writes the distances from one id to several others.
type OneToMany<'a> = &'a dyn Fn(u32, &[u32], &mut [f32]);

impl Candidates<'_> {
    /// How many there are.
    #[allow(clippy::len_without_is_empty, reason = "a rule is never asked to choose among none")]
    pub fn len(&self) -> usize {
        self.sorted.len()
    }

    /// M: the most that may be kept.
    pub fn max_degree(&self) -> usize {
        self.max_degree
    }

    /// How many a rule that can loosen itself should aim for. That is half of M for a point's first list, which leaves
    /// room for reverse edges, and the build's `reverse_target` for a list that those have overfilled.
    pub fn wanted(&self) -> usize {
        self.wanted
    }

    /// δ(p,u): the distance from the point to a candidate.
    #[inline]
    pub fn distance(&self, u: usize) -> f32 {
        self.sorted[u].score()
    }

    /// δ(u,v): the distance between two candidates. Each call measures it.
    pub fn between(&self, u: usize, v: usize) -> f32 {
        let mut distance = [0.0];
        (self.distances)(self.sorted[u].id(), &[self.sorted[v].id()], &mut distance);
        distance[0]
    }

    /// The distances from one candidate to several others, which is faster than one by one.
    pub fn between_many(&self, u: usize, others: &[usize]) -> Vec<f32> {
        let (ids, mut distances) =
            (Vec::from_iter(others.iter().map(|&v| self.sorted[v].id())), vec![0.0; others.len()]);
        (self.distances)(self.sorted[u].id(), &ids, &mut distances);
        distances
    }

    /// The ids that `rule` keeps.
    pub(crate) fn ids_kept_by(&self, rule: &mut dyn Prune) -> Result<Vec<u32>, Counterexample> {
        if self.sorted.is_empty() {
            return Ok(Vec::new());
        }
        let (kept, mut is_kept) = (rule.choose(self), vec![false; self.len()]);
        for &position in &kept {
            match is_kept.get_mut(position) {
                None => return Err(Counterexample::NoSuchCandidate { position, candidates: self.len() }),
                Some(true) => return Err(Counterexample::KeptTwice { position }),
                Some(is_kept) => *is_kept = true,
            }
        }
        if !(1..=self.max_degree).contains(&kept.len()) {
            return Err(Counterexample::WrongCount { kept: kept.len(), max_degree: self.max_degree });
        }
        Ok(kept.iter().map(|&position| self.sorted[position].id()).collect())
    }
}

impl std::fmt::Debug for Candidates<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.sorted.iter().map(|key| key.score())).finish()
    }
}

/// Runs a rule on one point's candidates as a build would, and returns the ids that it keeps. The candidates may come in
/// any order, and repeats count once.
///
/// # Errors
/// The list breaks the contract of [`Prune::choose`], or a distance is negative or NaN.
pub fn check_rule(
    rule: &mut impl Prune,
    max_degree: usize,
    candidates: &[Neighbour],
    distance: impl Fn(u32, u32) -> f32,
) -> Result<Vec<u32>, Counterexample> {
    if let Some(bad) = candidates.iter().find(|candidate| !is_distance(candidate.distance)) {
        return Err(Counterexample::BadCandidate { candidate: bad.id });
    }
    let fault = std::cell::OnceCell::new();
    let distances = |from: u32, others: &[u32], out: &mut [f32]| {
        for (&to, out) in others.iter().zip(out) {
            *out = distance(from, to);
            if !is_distance(*out) {
                fault.get_or_init(|| Counterexample::BadDistance { from, to });
            }
        }
    };
    let (sorted, wanted) = (&sorted_and_distinct(candidates), max_degree.div_ceil(2));
    let kept = Candidates { sorted, max_degree, wanted, distances: &distances }.ids_kept_by(rule);
    fault.into_inner().map_or(kept, Err)
}
