//! Holds a user's own kernel to the scalar reference.

use super::error::{Error, Result, check_range};
use super::limits::MAX_DIMENSION;
use super::{CACHE_LINE, Element, ElementType, Measure, scalar};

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

const PATTERNS: [Pattern; 10] = [
    ("mixed signs", |a, b| [a, b]),
    ("zero vectors", |_, _| [0.0, 0.0]),
    ("equal vectors", |a, _| [a, a]),
    ("nearly equal vectors", |a, b| [a, a + b / 256.0]),
    ("the largest values", |_, _| [1.0, -1.0]),
    ("values of many sizes", |a, b| [a.powi(9), b.powi(9)]),
    // Their cosine is ±1, which rounding can overshoot.
    ("parallel vectors", |a, _| [a, 0.7 * a]),
    ("opposite vectors", |a, _| [a, -0.3 * a]),
    // In `f32` their squared lengths fit, and the product of two does not.
    ("huge values", |a, b| [1e10 * a, 1e10 * (a + b)]),
    ("tiny values", |a, b| [1e-15 * a, 1e-15 * (a + b)]),
];
/// The last patterns, which no other type can hold.
const ONLY_FOR_F32: usize = 2;

/// Checks that `kernel` stays within [`scalar::error_bound`] of [`scalar::distance`], on all common lengths, at every
/// alignment, and on awkward values. [`KernelCheck`] has more choices.
///
/// # Errors
/// The first case that fails.
///
/// # Examples
/// ```
/// use alpha_cng::kernel::{Measure, check_kernel};
///
/// let overflows = |a: &[u8], b: &[u8]| a.iter().zip(b).fold(0u16, |sum, (a, b)| sum.wrapping_add(a.abs_diff(*b).into()));
/// assert!(check_kernel(Measure::L1, |a, b| overflows(a, b).into()).is_err());
/// ```
pub fn check_kernel<T: Element>(measure: Measure, kernel: impl Fn(&[T], &[T]) -> f32) -> Result<()> {
    KernelCheck::new(measure).run(kernel)
}

/// Like [`check_kernel`], for a kernel that supports only some lengths. There must be at least one.
///
/// # Errors
/// The first case that fails.
///
/// # Examples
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
    KernelCheck::new(measure).lengths(lengths).run(kernel)
}

/// [`check_kernel`], for a kernel that differs from ours in a known way.
///
/// ```
/// use alpha_cng::kernel::{KernelCheck, Measure};
///
/// let euclidean = |a: &[u8], b: &[u8]| a.iter().zip(b).map(|(a, b)| f32::from(a.abs_diff(*b)).powi(2)).sum::<f32>().sqrt();
/// KernelCheck::new(Measure::SquaredEuclidean).rooted().summed_in_f32().run(euclidean)?;
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct KernelCheck {
    measure: Measure,
    lengths: Vec<usize>,
    is_rooted: bool,
    is_summed_in_f32: bool,
}

impl KernelCheck {
    /// The check that [`check_kernel`] makes.
    pub fn new(measure: Measure) -> Self {
        Self {
            measure,
            lengths: SHORT_LENGTHS.chain(LONG_LENGTHS).collect(),
            is_rooted: false,
            is_summed_in_f32: false,
        }
    }

    /// The kernel supports only these lengths.
    pub fn lengths(self, lengths: impl IntoIterator<Item = usize>) -> Self {
        // One too many is enough for the error, and an endless range must not fill the memory.
        Self { lengths: lengths.into_iter().take(MAX_DIMENSION + 2).collect(), ..self }
    }

    /// The kernel returns the root of [`Measure::SquaredEuclidean`].
    pub fn rooted(self) -> Self {
        Self { is_rooted: true, ..self }
    }

    /// The kernel sums bytes in `f32`, so they get the error bound of floats and need not be exact.
    pub fn summed_in_f32(self) -> Self {
        Self { is_summed_in_f32: true, ..self }
    }

    /// Runs the check.
    ///
    /// # Errors
    /// The first case that fails, or a setting that does not suit the measure.
    pub fn run<T: Element>(&self, kernel: impl Fn(&[T], &[T]) -> f32) -> Result<()> {
        self.measure.check_operands(T::TYPE == ElementType::U8)?;
        if self.lengths.is_empty() {
            return Err(Error::parameter("the lengths", "must be at least one"));
        } else if self.is_rooted && self.measure != Measure::SquaredEuclidean {
            return Err(Error::parameter("a root", "can be taken only of the squared Euclidean distance"));
        }
        let patterns = &PATTERNS[..PATTERNS.len() - if T::TYPE == ElementType::F32 { 0 } else { ONLY_FOR_F32 }];
        self.lengths.iter().try_for_each(|&len| check_range("a length", len, 0..=MAX_DIMENSION))?;
        for &len in &self.lengths {
            for (number, &pattern) in patterns.iter().enumerate() {
                // One pattern meets every place in a cache line.
                self.run_case(&kernel, len, pattern, if number == 0 { CACHE_LINE / size_of::<T>() } else { 1 })?;
            }
        }
        Ok(())
    }

    fn run_case<T: Element>(
        &self,
        kernel: impl Fn(&[T], &[T]) -> f32,
        len: usize,
        (name, pattern): Pattern,
        places: usize,
    ) -> Result<()> {
        let pairs = Vec::from_iter((0..len).map(|at| pattern(scattered(2 * at), scattered(2 * at + 1))));
        let [a, b] = [0, 1].map(|side| Vec::from_iter(pairs.iter().map(|pair| scaled::<T>(pair[side]))));
        let (expected, bound) = self.expected(&a, &b);
        // Each place comes in both slices at once, and in each beside an aligned one.
        for offsets in (1..places).flat_map(|at| [[at, at], [at, 0], [0, at]]).chain([[0, 0], [1, 2]]) {
            let [(a, a_start), (b, b_start)] = [fenced(&a, offsets[0]), fenced(&b, offsets[1])];
            let found = kernel(&a[a_start..][..len], &b[b_start..][..len]);
            let problem = if found.is_nan() || (found - expected).abs() > bound {
                format!("gives {found} for {expected} ± {bound}")
            } else if self.measure == Measure::Cosine && !(0.0..=2.0).contains(&found) {
                format!("gives {found}, which is not clamped to the range from 0 to 2")
            } else {
                continue;
            };
            let case = format!("{name} of length {len}, starting {offsets:?} elements into a cache line");
            return Err(Error::parameter("the kernel", format!("{problem}, on {case}")));
        }
        Ok(())
    }

    /// The right result, and by how much it may be missed.
    fn expected<T: Element>(&self, a: &[T], b: &[T]) -> (f32, f32) {
        let exact = scalar::between(self.measure, a, b);
        let bound = if self.is_summed_in_f32 { scalar::float_error_bound } else { scalar::error_bound };
        let bound = bound(self.measure, a, b);
        if !self.is_rooted {
            return (exact, bound);
        }
        // The root halves a relative error, and is then rounded itself.
        (exact.sqrt(), exact.sqrt() * (bound / exact.max(f32::MIN_POSITIVE) / 2.0 + f32::EPSILON))
    }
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
    ((at as f64).powi(2) + 1.0).sin() as f32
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
