//! The ways to compare dense vectors.

use super::error::{Error, parse_name};
use super::kernel::Measure;

/// How vectors are compared. Smaller always means closer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Metric {
    /// Euclidean distance, not squared.
    #[default]
    Euclidean,
    /// 1 − cosine.
    Cosine,
    /// −(inner product).
    InnerProduct,
    /// The number of differing bits, in vectors of packed bytes.
    Hamming,
}

impl Metric {
    const ALL: [Self; 4] = [Self::Euclidean, Self::Cosine, Self::InnerProduct, Self::Hamming];

    /// The kernel whose scores order points as this metric does.
    pub(crate) fn measure(self) -> Measure {
        match self {
            Self::Euclidean => Measure::SquaredEuclidean,
            Self::Cosine => Measure::Cosine,
            Self::InnerProduct => Measure::InnerProduct,
            Self::Hamming => Measure::Hamming,
        }
    }

    pub(crate) fn needs_lengths(self) -> bool {
        matches!(self, Self::Cosine | Self::InnerProduct)
    }

    /// The distance that a kernel's score stands for.
    #[inline]
    pub(crate) fn distance(self, score: f32) -> f32 {
        if self == Self::Euclidean { score.sqrt() } else { score }
    }

    /// The score of a distance, which is not negative unless the metric is inner product.
    pub(crate) fn score(self, distance: f32) -> f32 {
        if self == Self::Euclidean { distance * distance } else { distance }
    }

    /// Why a vector with this squared length cannot be compared, if it cannot.
    pub(crate) fn objection(self, values: &[f32], squared_length: f32, accepts_zero: bool) -> Option<String> {
        let column = |bad: fn(f32) -> bool| values.iter().position(|&value| bad(value));
        if squared_length.is_nan() || squared_length > LONGEST_SQUARED {
            return Some(match column(|value| !value.is_finite()) {
                Some(at) => format!("column {at} is {}", values[at]),
                None => "the vector is longer than 1e17, so distances would overflow; scale the data down".into(),
            });
        }
        match self {
            Self::Cosine if squared_length >= SHORTEST_SQUARED => None,
            Self::Cosine if values.iter().any(|&value| value != 0.0) => Some(NEARLY_ZERO.into()),
            Self::Cosine => (!accepts_zero).then(|| ZERO.into()),
            Self::Hamming => column(|value| value != f32::from(value as u8))
                .map(|at| format!("Hamming distance needs bytes from 0 to 255, but column {at} is {}", values[at])),
            _ => None,
        }
    }
}

const NEARLY_ZERO: &str = "a vector shorter than 1e-15 is too near a zero vector to have a cosine";
const ZERO: &str = "a zero vector has no cosine; an index built with --allow-zero (IndexBuilder::allow_zero) puts it at \
                    distance 1 from everything";

/// Between these, sums of squares neither overflow nor vanish in `f32`.
pub(super) const SHORTEST_SQUARED: f32 = 1e-30;
const LONGEST_SQUARED: f32 = 1e34;

impl std::fmt::Display for Metric {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Euclidean => "l2",
            Self::Cosine => "cosine",
            Self::InnerProduct => "ip",
            Self::Hamming => "hamming",
        })
    }
}

impl std::str::FromStr for Metric {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name.to_ascii_lowercase().replace(['_', '-', ' '], "").as_str() {
            "euclidean" | "euclid" => Ok(Self::Euclidean),
            "angular" | "cos" => Ok(Self::Cosine),
            "dot" | "dotproduct" | "innerproduct" | "mips" => Ok(Self::InnerProduct),
            _ => parse_name("metric", name, &Self::ALL),
        }
    }
}
