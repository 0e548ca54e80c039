//! What the default graph has beyond the paper's.

use super::space::Metric;

/// The paper's graphs have none of these, so that they are built and searched as it says.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Aids {
    /// Searches start from seeds, and bridges supply the long edges.
    pub seeds: bool,
    /// A walk ends once its next point is far beyond the results. The rule is for squared lengths.
    pub early_stop: bool,
    /// Hubs may be left out of the graph. Under inner product, inversion puts them where they lead a walk well.
    pub hubs: bool,
    /// Inner product inverts about the centroid.
    pub centring: bool,
    /// Recall is measured by the build, and not on first need.
    pub calibration: bool,
}

impl Aids {
    /// Those that suit the metric, which a user's own space does not have.
    pub fn new(wanted: bool, metric: Option<Metric>) -> Self {
        let is_product = metric == Some(Metric::InnerProduct);
        Self {
            seeds: wanted,
            early_stop: wanted && matches!(metric, Some(Metric::Euclidean | Metric::Cosine)),
            hubs: wanted && !is_product,
            centring: wanted && is_product,
            calibration: wanted,
        }
    }
}
