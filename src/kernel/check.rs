//! Holds a user's own kernel to the scalar reference.

use super::{Element, ElementType, Measure, scalar};
use crate::error::{Error, Result};

/// Every length up to a few of the widest registers, and some long ones just off a round number.
const SHORT_LENGTHS: std::ops::RangeInclusive<usize> = 0..=130;
const LONG_LENGTHS: [usize; 3] = [769, 1535, 40_000];
/// Values around each slice, which spoil any sum that they get into.
const FENCE: usize = 64;

/// A name, and the values at one position of the two vectors, from two numbers scattered between −1 and 1.
type Pattern = (&'static str, fn(f32, f32) -> [f32; 2]);

const PATTERNS: [Pattern; 6] = [
    ("mixed signs", |a, b| [a, b]),
    ("zero vectors", |_, _| [0.0, 0.0]),
    ("equal vectors", |a, _| [a, a]),
    ("nearly equal vectors", |a, b| [a, a + b / 256.0]),
    ("the largest values", |_, _| [1.0, -1.0]),
    ("values of many sizes", |a, b| [a.powi(9), b.powi(9)]),
];

/// Checks that `kernel` stays within [`scalar::error_bound`] of [`scalar::distance`], on awkward lengths, values and
/// alignments. The error names the first case that fails.
///
/// ```
/// use alpha_cng::kernel::{Measure, check_kernel};
///
/// let overflows = |a: &[u8], b: &[u8]| a.iter().zip(b).fold(0u16, |sum, (a, b)| sum.wrapping_add(a.abs_diff(*b).into()));
/// assert!(check_kernel(Measure::L1, |a, b| overflows(a, b).into()).is_err());
/// ```
pub fn check_kernel<T: Element>(measure: Measure, kernel: impl Fn(&[T], &[T]) -> f32) -> Result<()> {
    measure.check_operands(T::TYPE == ElementType::U8)?;
    for (len, (name, pattern)) in SHORT_LENGTHS.chain(LONG_LENGTHS).flat_map(|len| PATTERNS.map(|each| (len, each))) {
        let fenced = |side: usize| {
            let values = (0..len).map(|at| scaled(pattern(scattered(2 * at), scattered(2 * at + 1))[side]));
            let poison =
                std::iter::repeat_n(if size_of::<T>() == 1 { scaled(1.0) } else { T::narrow(f32::NAN) }, FENCE);
            Vec::from_iter(poison.clone().take(1 + side).chain(values).chain(poison))
        };
        let (a, b) = (&fenced(0)[1..][..len], &fenced(1)[2..][..len]);
        let (found, expected) = (kernel(a, b), scalar::between(measure, a, b));
        let bound = scalar::error_bound(measure, a, b);
        if found.is_nan() || (found - expected).abs() > bound {
            let problem = format!("gives {found} for {expected} ± {bound}, on {name} of length {len}");
            return Err(Error::parameter("the kernel", problem));
        }
    }
    Ok(())
}

/// Between −1 and 1, with no pattern that a kernel could depend on.
fn scattered(at: usize) -> f32 {
    ((at * at) as f64 + 1.0).sin() as f32
}

/// Spreads −1 to 1 over the whole range of a byte. Floats reach 300, whose square `f16` cannot hold.
fn scaled<T: Element>(value: f32) -> T {
    T::narrow(match T::TYPE {
        ElementType::U8 if value == 0.0 => 0.0,
        ElementType::U8 => (127.5 * (value + 1.0)).min(255.0),
        ElementType::I8 => (128.0 * value).clamp(-128.0, 127.0),
        _ => 300.0 * value,
    })
}
