//! What a sample tells about the data. Codes, sketches and the graph's degree are chosen by it.

use super::pca::principal_components;
use super::space::{Dense, Metric, Neighbourhood, QuerySource, SortKey, Space, Vectors, View, centroid};
use super::transform::Transform;
use super::{Basis, COMPONENT_STEP, Centre, MOST_COMPONENTS};
use std::cell::OnceCell;
use std::sync::Arc;

/// Each costs a scan of the data, and fewer make the choice a matter of luck.
const QUERIES: usize = 48;
/// Errors are set against the gap between these two ranks, which is what a search has to resolve.
pub(super) const NEAR_RANK: usize = 10;
pub(super) const FAR_RANK: usize = 100;
/// Below this many points the vectors stay in cache, and codes would gain nothing.
const FEWEST_POINTS: usize = 2048;
/// Past this dimension the sample for the components would take more memory than many an index.
const WIDEST_FOR_COMPONENTS: usize = 4096;

/// Each part is found when it is first needed.
pub(crate) struct DataSample<'a> {
    pub(super) space: &'a Dense,
    /// The user's sample of the queries to come.
    queries: Option<&'a Vectors>,
    neighbourhoods: OnceCell<Vec<Neighbourhood>>,
    centre: OnceCell<Centre>,
    components: OnceCell<Option<Arc<Basis>>>,
}

impl<'a> DataSample<'a> {
    pub fn new(space: &'a Dense, queries: Option<&'a Vectors>) -> Self {
        Self { space, queries, neighbourhoods: OnceCell::new(), centre: OnceCell::new(), components: OnceCell::new() }
    }

    /// The power of the radius that the number of points in a ball grows with, around a typical point.
    pub fn intrinsic_dimension(&self) -> Option<f32> {
        let ranks = (FAR_RANK as f32 / NEAR_RANK as f32).ln();
        let of_squares = |(_, nearest): &Neighbourhood| {
            2.0 * ranks / (nearest[FAR_RANK - 1].score() / nearest[NEAR_RANK - 1].score()).ln()
        };
        let has_distances = matches!(self.space.metric, Metric::Euclidean | Metric::Cosine);
        has_distances
            .then(|| quantile(self.neighbourhoods().iter().map(of_squares).collect(), 0.5))
            .filter(|dimension| dimension.is_finite())
    }

    pub(super) fn neighbourhoods(&self) -> &[Neighbourhood] {
        self.neighbourhoods.get_or_init(|| {
            let count = if self.is_worth_testing() { QUERIES } else { 0 };
            QuerySource { space: self.space, samples: self.queries }.neighbourhoods(count, FAR_RANK, 2)
        })
    }

    pub(super) fn centre(&self) -> Centre {
        self.centre.get_or_init(|| Centre::new(centroid(self.space, View::Search), self.queries_for_products())).clone()
    }

    /// The projections onto `width(1)`, `width(2)` and so on components.
    pub(super) fn projections(&self, width: impl Fn(usize) -> usize + Copy) -> impl Iterator<Item = Transform> {
        self.components().iter().flat_map(move |basis| {
            let widths = (1..).map(width).take_while(|&width| width <= basis.len());
            widths.map(|width| Transform::new(self.centre(), Some(basis.clone()), width))
        })
    }

    /// The projections onto each multiple of `step` components, and then no projection.
    pub(super) fn transforms(&self, step: usize) -> impl Iterator<Item = Transform> {
        let whole = Transform::new(self.centre(), None, self.space.vectors.dimension().next_multiple_of(step));
        self.projections(move |steps| steps * step).chain([whole])
    }

    /// Only under inner product do the queries say which directions matter.
    fn queries_for_products(&self) -> Option<&'a Vectors> {
        self.queries.filter(|_| self.space.metric == Metric::InnerProduct)
    }

    fn is_worth_testing(&self) -> bool {
        self.space.len() >= FEWEST_POINTS && self.space.metric != Metric::Hamming
    }

    fn components(&self) -> &Option<Arc<Basis>> {
        self.components.get_or_init(|| {
            let dimension = self.space.vectors.dimension();
            // A projection that drops less than a third does not repay its own cost.
            let count = ((dimension - dimension / 3) / COMPONENT_STEP * COMPONENT_STEP).min(MOST_COMPONENTS);
            // Inner-product queries often come from elsewhere than the data, so without a sample of them no direction
            // is safe to drop.
            let knows_directions = self.space.metric != Metric::InnerProduct || self.queries.is_some();
            let may_project = count > 0 && dimension <= WIDEST_FOR_COMPONENTS && knows_directions;
            (may_project && self.is_worth_testing()).then(|| self.strongest_components(count))
        })
    }

    pub(super) fn strongest_components(&self, count: usize) -> Arc<Basis> {
        Arc::new(principal_components(self.space, self.queries_for_products(), &self.centre(), count))
    }
}

pub(super) fn gap(nearest: &[SortKey]) -> f32 {
    nearest[FAR_RANK - 1].score() - nearest[NEAR_RANK - 1].score()
}

/// The size that this share of `figures` stay below. It is infinite if there are none.
pub(super) fn quantile(mut figures: Vec<f32>, share: f32) -> f32 {
    // A gap of 0 gives NaN, which sorts as the worst figure only without its sign.
    figures.iter_mut().for_each(|figure| *figure = figure.abs());
    figures.sort_by(f32::total_cmp);
    figures.get((figures.len() as f32 * share) as usize).copied().unwrap_or(f32::INFINITY)
}
