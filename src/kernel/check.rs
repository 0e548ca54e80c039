//! Holds a user's own kernel to the scalar reference.

use super::{CACHE_LINE, Element, ElementType, Measure, scalar};
use crate::error::{Error, Result, check_range};
use crate::limits::MAX_DIMENSION;

/// Every length up to a few of the widest registers, the dimensions of common embeddings, and some just off them.
const SHORT_LENGTHS: std::ops::RangeInclusive<usize> = 0..=130;
const LONG_LENGTHS: [usize; 22] = [
    192, 200, 256, 300, 320, 384, 512, 640, 768, 769, 784, 960, 1024, 1280, 1535, 1536, 2048, 2560, 3072, 3584, 4096,
    40_000,
];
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

/// Checks that `kernel` stays within [`scalar::error_bound`] of [`scalar::distance`], on all common lengths, at every
/// alignment, and on awkward values. The error names the first case that fails.
///
/// ```
/// use alpha_cng::kernel::{Measure, check_kernel};
///
/// let overflows = |a: &[u8], b: &[u8]| a.iter().zip(b).fold(0u16, |sum, (a, b)| sum.wrapping_add(a.abs_diff(*b).into()));
/// assert!(check_kernel(Measure::L1, |a, b| overflows(a, b).into()).is_err());
/// ```
pub fn check_kernel<T: Element>(measure: Measure, kernel: impl Fn(&[T], &[T]) -> f32) -> Result<()> {
    check_kernel_at(measure, SHORT_LENGTHS.chain(LONG_LENGTHS), kernel)
}

/// Like [`check_kernel`], for a kernel that supports only some lengths. There must be at least one.
///
/// ```
/// use alpha_cng::kernel::{Measure, check_kernel_at};
///
/// let of_384 = |a: &[f32], b: &[f32]| (0..384).map(|at| (a[at] - b[at]).abs()).sum();
/// check_kernel_at(Measure::L1, [384], of_384)?;
/// # Ok::<(), alpha_cng::Error>(())
/// ```
pub fn check_kernel_at<T: Element>(
    measure: Measure,
    lengths: impl IntoIterator<Item = usize>,
    kernel: impl Fn(&[T], &[T]) -> f32,
) -> Result<()> {
    measure.check_operands(T::TYPE == ElementType::U8)?;
    let mut lengths = lengths.into_iter().peekable();
    if lengths.peek().is_none() {
        return Err(Error::parameter("the lengths", "must be at least one"));
    }
    for len in lengths {
        check_range("a length", len, 0..=MAX_DIMENSION)?;
        for (number, (name, pattern)) in PATTERNS.into_iter().enumerate() {
            let pairs = Vec::from_iter((0..len).map(|at| pattern(scattered(2 * at), scattered(2 * at + 1))));
            let [a, b] = [0, 1].map(|side| Vec::from_iter(pairs.iter().map(|pair| scaled::<T>(pair[side]))));
            let (expected, bound) = (scalar::between(measure, &a, &b), scalar::error_bound(measure, &a, &b));
            // One pattern meets every place in a cache line: in both slices at once, and in each beside an aligned one.
            let places = if number == 0 { CACHE_LINE / size_of::<T>() } else { 1 };
            for offsets in (1..places).flat_map(|at| [[at, at], [at, 0], [0, at]]).chain([[0, 0], [1, 2]]) {
                let [(a, a_start), (b, b_start)] = [fenced(&a, offsets[0]), fenced(&b, offsets[1])];
                let found = kernel(&a[a_start..][..len], &b[b_start..][..len]);
                if found.is_nan() || (found - expected).abs() > bound {
                    let case = format!("{name} of length {len}, starting {offsets:?} elements into a cache line");
                    return Err(Error::parameter(
                        "the kernel",
                        format!("gives {found} for {expected} ± {bound}, on {case}"),
                    ));
                }
            }
        }
    }
    Ok(())
}

/// The values between fences, and where they start, which is `offset` elements into a cache line.
fn fenced<T: Element>(values: &[T], offset: usize) -> (Vec<T>, usize) {
    let poison = if size_of::<T>() == 1 { scaled(1.0) } else { T::narrow(f32::NAN) };
    let mut all = vec![poison; values.len() + 2 * (FENCE + CACHE_LINE)];
    let start = FENCE + all.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<T>() + offset;
    all[start..][..values.len()].copy_from_slice(values);
    (all, start)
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
