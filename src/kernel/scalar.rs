//! The reference: plain loops in `f64`, which every other back end is tested against.

use super::error::{Result, check_dimension};
use super::{Element, Measure, Number};
use bytemuck::cast_slice;

/// The distance between two vectors.
///
/// # Errors
/// The two have different lengths.
///
/// # Examples
/// ```
/// use alpha_cng::kernel::{Measure, scalar};
/// assert_eq!(scalar::distance(Measure::L1, &[1i8, -2], &[-1, 2])?, 6.0);
/// # Ok::<(), alpha_cng::Error>(())
/// ```
pub fn distance<T: Element>(measure: Measure, a: &[T], b: &[T]) -> Result<f32> {
    check_dimension(a.len(), b.len())?;
    Ok(between(measure, a, b))
}

/// The most by which a kernel's result may differ from [`distance`], as the [module](super) states it.
pub fn error_bound<A: Number, B: Number>(measure: Measure, a: &[A], b: &[B]) -> f32 {
    if size_of::<A>() == 1 && measure != Measure::Cosine { 0.0 } else { float_error_bound(measure, a, b) }
}

/// For sums that are kept in `f32`.
pub(super) fn float_error_bound<A: Number, B: Number>(measure: Measure, a: &[A], b: &[B]) -> f32 {
    let unit = (a.len() + 4) as f32 * f32::EPSILON;
    match measure {
        Measure::Cosine => 2.0 * unit,
        Measure::InnerProduct => unit * sum(a.iter().zip(b).map(|(a, b)| (a.to_f64() * b.to_f64()).abs())) as f32,
        _ => unit * between(measure, a, b),
    }
}

pub(crate) fn between<A: Number, B: Number>(measure: Measure, a: &[A], b: &[B]) -> f32 {
    in_f64(measure, a, b) as f32
}

pub(crate) fn in_f64<A: Number, B: Number>(measure: Measure, a: &[A], b: &[B]) -> f64 {
    let pairs = || a.iter().zip(b).map(|(a, b)| (a.to_f64(), b.to_f64()));
    match measure {
        Measure::SquaredEuclidean => sum(pairs().map(|(a, b)| (a - b) * (a - b))),
        Measure::InnerProduct => -sum(pairs().map(|(a, b)| a * b)),
        Measure::L1 => sum(pairs().map(|(a, b)| (a - b).abs())),
        Measure::Cosine => {
            let (dot, left, right) = pairs().fold((0.0, 0.0, 0.0), |s, (a, b)| (s.0 + a * b, s.1 + a * a, s.2 + b * b));
            cosine(dot, left, right)
        }
        Measure::Hamming => count_bits(a, b, |a, b| a ^ b),
        Measure::Jaccard => count_bits(a, b, |a, b| a ^ b) / count_bits(a, b, |a, b| a | b).max(1.0),
    }
}

fn count_bits<A: Number, B: Number>(a: &[A], b: &[B], combine: fn(u8, u8) -> u8) -> f64 {
    let bytes = cast_slice::<A, u8>(a).iter().zip(cast_slice::<B, u8>(b));
    bytes.map(|(&a, &b)| u64::from(combine(a, b).count_ones())).sum::<u64>() as f64
}

/// Unlike `Iterator::sum`, gives +0 for no terms.
fn sum(terms: impl Iterator<Item = f64>) -> f64 {
    terms.fold(0.0, |sum, term| sum + term)
}

/// 1 − cosine, from a dot product and two squared lengths.
#[inline(always)]
pub(super) fn cosine(dot: f64, left: f64, right: f64) -> f64 {
    let lengths = (left * right).sqrt();
    if lengths == 0.0 { 1.0 } else { (1.0 - dot / lengths).clamp(0.0, 2.0) }
}
