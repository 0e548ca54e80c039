//! The one pruning rule, and the values of α that adaptive pruning tries it with.

use super::error::{Error, Result, check_range};
use super::limits::MAX_ALPHA_STEPS;

/// Point p drops candidate u when a nearer neighbour v that it kept has δ(p,u) > α·δ(u,v) + (α+1)·τ.
///
/// α = 1 and τ = 0 is the rule of NSG and HNSW, and α > 1 with τ = 0 is Vamana's. δ is never a square.
///
/// ```
/// let rule = alpha_cng::prune::Rule::new(1.5, 0.4)?;
/// assert!(rule.drops(10.0, 5.0));
/// assert!(!rule.drops(10.0, 7.0));
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rule {
    alpha: f32,
    tau: f32,
}

impl Rule {
    /// `alpha` must be above 0 and `tau` at least 0. Both must be finite.
    ///
    /// # Errors
    /// A number is out of its range.
    pub fn new(alpha: f32, tau: f32) -> Result<Self> {
        if !(alpha > 0.0 && alpha.is_finite()) {
            return Err(Error::parameter("alpha", format!("must be a finite number above 0, not {alpha}")));
        }
        if !(tau >= 0.0 && tau.is_finite()) {
            return Err(Error::parameter("tau", format!("must be a finite number, 0 or more, not {tau}")));
        }
        Ok(Self { alpha, tau })
    }

    /// α.
    pub fn alpha(&self) -> f32 {
        self.alpha
    }

    /// τ.
    pub fn tau(&self) -> f32 {
        self.tau
    }

    /// Whether v drops u, given δ(p,u) and δ(u,v).
    #[inline]
    pub fn drops(&self, from_point: f32, from_kept: f32) -> bool {
        self.ratio(from_point, from_kept) > self.alpha
    }

    /// The paper's ᾱ(u,v): v drops u at any α below it. It is NaN for 0/0, and so drops nothing.
    #[inline(always)]
    pub(crate) fn ratio(&self, from_point: f32, from_kept: f32) -> f32 {
        (from_point - self.tau) / (from_kept + self.tau)
    }
}

/// A [`Rule`] whose α rises until enough neighbours are kept. A plain rule converts into one that never rises.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Adaptive {
    pub(crate) first: Rule,
    pub(crate) step: f32,
    pub(crate) passes: usize,
    pub(crate) enough: Option<usize>,
}

impl Adaptive {
    /// Tries α₀ from `first`, then α₀ + i·Δα with `step` as Δα, up to `alpha_max`.
    ///
    /// # Errors
    /// A number is out of its range.
    pub fn new(first: Rule, step: f32, alpha_max: f32) -> Result<Self> {
        check_range("the step of alpha", step, 1e-6..=1e6)?;
        check_range("the largest alpha", alpha_max, first.alpha..=f32::MAX)?;
        // The slack keeps the last step when rounding puts it a hair past the maximum.
        let passes = (((alpha_max - first.alpha) / step + 1e-3) as usize).saturating_add(1);
        check_range("the number of alpha steps", passes, 1..=MAX_ALPHA_STEPS)?;
        Ok(Self { first, step, passes, enough: None })
    }

    /// Stops once `count` neighbours are kept. The default is the paper's: half the largest degree.
    pub fn until(self, count: usize) -> Self {
        Self { enough: Some(count), ..self }
    }

    pub(crate) fn alphas(self) -> impl Iterator<Item = f32> {
        (0..self.passes).map(move |pass| self.first.alpha + pass as f32 * self.step)
    }

    pub(super) fn rules(self) -> impl Iterator<Item = Rule> {
        self.alphas().map(move |alpha| Rule { alpha, ..self.first })
    }

    /// How many kept neighbours end the passes: the rule's own count, or else `wanted`.
    pub(super) fn enough(self, wanted: usize, max_degree: usize, candidates: usize) -> usize {
        self.enough.unwrap_or(wanted).min(max_degree).min(candidates)
    }

    /// The rule of the last pass, which drops least.
    pub(crate) fn loosest(self) -> Rule {
        self.rules().last().unwrap_or(self.first)
    }
}

impl From<Rule> for Adaptive {
    fn from(first: Rule) -> Self {
        Self { first, step: 1.0, passes: 1, enough: None }
    }
}

pub(super) fn is_distance(distance: f32) -> bool {
    distance >= 0.0
}
