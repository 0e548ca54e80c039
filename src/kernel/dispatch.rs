//! Compiles the kernels once per instruction set, and hands them out only where the CPU can run them.
#![allow(unsafe_code)]

use super::element::{NumberType, Real};
use super::error::{Error, Result};
#[cfg(target_arch = "aarch64")]
use super::neon::Neon;
use super::operands::{Bytes, Floats, Operands};
use super::sums::{self, MeasureType};
use super::{Backend, Element, ElementType, FirstFactor, Gather, Measure, Portable, Simd, Work, fold};
#[cfg(target_arch = "x86_64")]
use super::{avx2::Avx2, avx512::Avx512};
use bytemuck::cast_slice;
use half::f16;

// These kernels take raw bytes. Only a `Cpu` makes one.

#[derive(Clone, Copy, Debug)]
pub(crate) struct PairKernel(unsafe fn(&[u8], &[u8]) -> f32);

#[derive(Clone, Copy, Debug)]
pub(crate) struct ManyKernel(unsafe fn(&[u8], Gather, &mut [f32]));

#[derive(Clone, Copy, Debug)]
pub(super) struct RawKernel {
    pub pair: PairKernel,
    pub many: ManyKernel,
    scan: unsafe fn(&[u8], &[u8], &mut [f32]),
    pub cpu: Cpu,
    pub measure: Measure,
    /// Of the query, and of the rows.
    pub types: [NumberType; 2],
}

impl PairKernel {
    #[inline]
    pub fn call(self, a: &[u8], b: &[u8]) -> f32 {
        // SAFETY: the function came from a `Cpu`, which proves its instruction set.
        unsafe { self.0(a, b) }
    }
}

impl ManyKernel {
    #[inline]
    pub fn call(self, query: &[u8], rows: Gather, out: &mut [f32]) {
        // SAFETY: the function came from a `Cpu`, which proves its instruction set.
        unsafe { self.0(query, rows, out) }
    }
}

impl RawKernel {
    /// `rows` holds one row for each of `out`, end to end.
    #[inline]
    pub fn scan(&self, query: &[u8], rows: &[u8], out: &mut [f32]) {
        // SAFETY: the function came from a `Cpu`, which proves its instruction set.
        unsafe { (self.scan)(query, rows, out) }
    }
}

macro_rules! backends {
    ($(#[$target:meta] $name:ident, $module:ident, $simd:ty, #[$features:meta];)*) => {
        $(#[$target]
        mod $module {
            use super::*;

            /// # Safety
            /// The CPU has this instruction set.
            #[inline(always)]
            pub unsafe fn simd() -> $simd {
                // SAFETY: the token has no size, and claims only what the caller vouches for.
                unsafe { std::mem::transmute(()) }
            }

            impl Compile for $simd {
                #[inline(always)]
                fn compile<R>(self, work: impl FnOnce() -> R) -> R {
                    #[$features]
                    unsafe fn compiled<R>(work: impl FnOnce() -> R) -> R {
                        work()
                    }
                    // SAFETY: `self` proves the instruction set.
                    unsafe { compiled(work) }
                }
            }

            // These are called through pointers, with their arguments in registers. As for `simd`, the CPU must have
            // the instruction set.

            #[$features]
            pub unsafe fn pair<O: Operands, M: MeasureType>(a: &[u8], b: &[u8]) -> f32 {
                // SAFETY: the caller vouches for it.
                fold::pair::<_, O, M>(unsafe { simd() }, a, b)
            }
            #[$features]
            pub unsafe fn pair_of<O: Operands, M: MeasureType, const LEN: usize, const OR_MULTIPLE: bool>(a: &[u8], b: &[u8]) -> f32 {
                #[cold]
                #[inline(never)]
                unsafe fn of_other_length<O: Operands, M: MeasureType>(a: &[u8], b: &[u8]) -> f32 {
                    // SAFETY: the caller vouches for it.
                    unsafe { pair::<O, M>(a, b) }
                }
                let bytes = LEN * size_of::<O::Row>();
                // SAFETY: the caller vouches for it.
                unsafe {
                    if a.len() != b.len() || if OR_MULTIPLE { !a.len().is_multiple_of(bytes) } else { a.len() != bytes } {
                        return of_other_length::<O, M>(a, b);
                    }
                    fold::pair::<_, O, M>(simd(), a, b)
                }
            }
            #[$features]
            pub unsafe fn many<O: Operands, M: MeasureType>(query: &[u8], rows: Gather, out: &mut [f32]) {
                // SAFETY: the caller vouches for it.
                fold::many::<_, O, M>(unsafe { simd() }, query, rows, out)
            }
            #[$features]
            pub unsafe fn scan<O: Operands, M: MeasureType>(query: &[u8], rows: &[u8], out: &mut [f32]) {
                // SAFETY: the caller vouches for it.
                fold::scan::<_, O, M>(unsafe { simd() }, query, rows, out)
            }
        })*

        /// The proof of one instruction set, for [`with_simd`].
        pub(crate) enum Token {
            $(#[$target] $name($simd),)*
        }

        impl Cpu {
            pub fn new(backend: Backend) -> Result<Self> {
                let supported = match backend {
                    $(#[$target] Backend::$name => <$simd>::detect().is_some(),)*
                    other => other == Backend::Scalar,
                };
                if supported { Ok(Self(backend)) } else { Err(Error::UnsupportedBackend(backend.name())) }
            }

            #[inline(always)]
            pub fn token(self, work: Work) -> Token {
                match self.0.for_work(work) {
                    // SAFETY: `new` found this instruction set, or one that extends it.
                    $(#[$target] Backend::$name => Token::$name(unsafe { $module::simd() }),)*
                    _ => Token::Portable(Portable),
                }
            }

            pub fn first_factor(self) -> FirstFactor {
                match self.token(Work::Bytes) {
                    $(#[$target] Token::$name(_) => <$simd>::FIRST_FACTOR,)*
                }
            }

            pub fn pair<O: Operands, M: MeasureType>(self) -> PairKernel {
                PairKernel(match self.0.for_work(work::<O, M>()) {
                    $(#[$target]
                    Backend::$name if const { Backend::$name.serves(work::<O, M>()) } => $module::pair::<O, M>,)*
                    _ => fold::reference::<O, M>,
                })
            }

            pub fn many<O: Operands, M: MeasureType>(self) -> ManyKernel {
                ManyKernel(match self.0.for_work(work::<O, M>()) {
                    $(#[$target]
                    Backend::$name if const { Backend::$name.serves(work::<O, M>()) } => $module::many::<O, M>,)*
                    _ => scalar_many::<O, M>,
                })
            }

            fn instantiate<O: Operands, M: MeasureType>(self) -> RawKernel {
                let scan = match self.0.for_work(work::<O, M>()) {
                    $(#[$target]
                    Backend::$name if const { Backend::$name.serves(work::<O, M>()) } => $module::scan::<O, M>,)*
                    _ => scalar_scan::<O, M> as unsafe fn(&[u8], &[u8], &mut [f32]),
                };
                let (pair, many, types) = (self.pair::<O, M>(), self.many::<O, M>(), [O::Query::TYPE_OF, O::Row::TYPE_OF]);
                RawKernel { pair, many, scan, cpu: self, measure: M::MEASURE, types }
            }

            /// A kernel whose pairs are unrolled for `LEN` elements, or for its multiples. Pairs of other lengths still work.
            pub(super) fn unrolled<O: Operands, M: MeasureType, const LEN: usize, const OR_MULTIPLE: bool>(
                self,
                kernel: RawKernel,
            ) -> RawKernel {
                match self.0.for_work(work::<O, M>()) {
                    $(#[$target] Backend::$name if const { Backend::$name.unrolls(work::<O, M>()) } =>
                        RawKernel { pair: PairKernel($module::pair_of::<O, M, LEN, OR_MULTIPLE>), ..kernel },)*
                    _ => kernel,
                }
            }
        }
    };
}

backends! {
    #[cfg(true)]
    Portable, portable, Portable, #[inline(never)];
    #[cfg(target_arch = "x86_64")]
    Avx2, avx2, Avx2<false>, #[target_feature(enable = "avx2,fma,f16c,bmi1,bmi2,lzcnt,popcnt")];
    #[cfg(target_arch = "x86_64")]
    AvxVnni, avx_vnni, Avx2<true>,
        #[target_feature(enable = "avx2,fma,f16c,bmi1,bmi2,lzcnt,popcnt,avxvnni")];
    #[cfg(target_arch = "x86_64")]
    Avx512, avx512, Avx512<false, false>,
        #[target_feature(enable = "avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")];
    #[cfg(target_arch = "x86_64")]
    Avx512Vnni, avx512_vnni, Avx512<true, false>,
        #[target_feature(enable = "avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt,avx512vnni")];
    #[cfg(target_arch = "x86_64")]
    Avx512VnniPopcount, avx512_vnni_popcount, Avx512<true, true>,
        #[target_feature(enable = "avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt,avx512vnni,avx512vpopcntdq")];
    #[cfg(target_arch = "aarch64")]
    Neon, neon, Neon<false>, #[target_feature(enable = "neon")];
    #[cfg(target_arch = "aarch64")]
    NeonDot, neon_dot, Neon<true>, #[target_feature(enable = "neon,dotprod")];
}

pub(crate) trait Compile: Simd {
    /// Runs a closure, which must be `#[inline(always)]`, compiled for this instruction set.
    fn compile<R>(self, work: impl FnOnce() -> R) -> R;
}

/// `with_simd!(cpu, Floats, |v| …)` evaluates an expression with `v` bound to the [`Simd`] that `cpu` has for that
/// [`Work`]. What it calls with `v` must be `#[inline(always)]`. It is a macro because a closure cannot be generic.
macro_rules! match_token {
    ($cpu:expr, $work:ident, |$v:pat_param| $body:expr $(,)?) => {
        with_simd!(@ $cpu, $work, $v, $body,
            #[cfg(true)] Portable,
            #[cfg(target_arch = "x86_64")] Avx2,
            #[cfg(target_arch = "x86_64")] AvxVnni,
            #[cfg(target_arch = "x86_64")] Avx512,
            #[cfg(target_arch = "x86_64")] Avx512Vnni,
            #[cfg(target_arch = "x86_64")] Avx512VnniPopcount,
            #[cfg(target_arch = "aarch64")] Neon,
            #[cfg(target_arch = "aarch64")] NeonDot
        )
    };
    (@ $cpu:expr, $work:ident, $v:pat_param, $body:expr, $(#[$target:meta] $name:ident),*) => {{
        use with_simd::{Backend, Compile, Token, Work};
        match $cpu.token(Work::$work) {
            $(#[$target] Token::$name(token) if const { Backend::$name.serves(Work::$work) } => {
                let $v = token;
                token.compile(#[inline(always)] || $body)
            })*
            _ => unreachable!("a token serves its work"),
        }
    }};
}
pub(crate) use match_token as with_simd;

/// What the macro names. It shares the macro's name, so one import brings both, wherever this folder was copied to.
pub(crate) mod with_simd {
    pub(crate) use super::super::{Backend, Work};
    pub(crate) use super::{Compile, Token};
}

const fn work<O: Operands, M: MeasureType>() -> Work {
    match M::MEASURE {
        Measure::Hamming | Measure::Jaccard => Work::Bits,
        _ if O::INTEGER => Work::Bytes,
        _ => Work::Floats,
    }
}

/// A back end that this CPU is known to run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cpu(Backend);

impl Default for Cpu {
    fn default() -> Self {
        Self::best()
    }
}

impl Cpu {
    pub fn best() -> Self {
        Self(Backend::best())
    }

    pub fn scalar() -> Self {
        Self(Backend::Scalar)
    }

    pub fn is_reference(self) -> bool {
        self.0 == Backend::Scalar
    }

    pub fn backend(self) -> Backend {
        self.0
    }

    /// The conditions are constants, so that a program compiles the kernels of only the types that it uses.
    pub(super) fn for_type<T: Element>(self, measure: Measure) -> RawKernel {
        if const { matches!(T::TYPE, ElementType::F32) } {
            self.for_measure::<Floats<f32, f32>>(measure)
        } else if const { matches!(T::TYPE, ElementType::F16) } {
            self.for_measure::<Floats<f16, f16>>(measure)
        } else if const { matches!(T::TYPE, ElementType::I8) } {
            self.for_measure::<Bytes<i8>>(measure)
        } else {
            match measure {
                Measure::Hamming => self.instantiate::<Bytes<u8>, sums::Hamming>(),
                Measure::Jaccard => self.instantiate::<Bytes<u8>, sums::Jaccard>(),
                _ => self.for_measure::<Bytes<u8>>(measure),
            }
        }
    }

    pub(super) fn for_measure<O: Operands>(self, measure: Measure) -> RawKernel {
        match measure {
            Measure::SquaredEuclidean => self.instantiate::<O, sums::SquaredEuclidean>(),
            Measure::InnerProduct => self.instantiate::<O, sums::InnerProduct>(),
            Measure::Cosine => self.instantiate::<O, sums::Cosine>(),
            Measure::L1 => self.instantiate::<O, sums::L1>(),
            Measure::Hamming | Measure::Jaccard => unreachable!("these were refused"),
        }
    }

    /// Runs a closure, which must be `#[inline(always)]`, with its plain loops compiled for this back end.
    #[inline(always)]
    pub fn vectorize<R>(self, work: impl FnOnce() -> R) -> R {
        if cfg!(target_arch = "x86_64") { with_simd!(self, Floats, |_| work()) } else { work() }
    }

    pub fn squared_length(self, values: &[f32]) -> f32 {
        -self.pair::<Floats<f32, f32>, sums::InnerProduct>().call(cast_slice(values), cast_slice(values))
    }
}

fn scalar_many<O: Operands, M: MeasureType>(query: &[u8], rows: Gather, out: &mut [f32]) {
    for (at, out) in out.iter_mut().enumerate().take(rows.ids.len()) {
        *out = fold::reference::<O, M>(query, rows.row(at));
    }
}

fn scalar_scan<O: Operands, M: MeasureType>(query: &[u8], rows: &[u8], out: &mut [f32]) {
    let row_len = query.len() / size_of::<O::Query>() * size_of::<O::Row>();
    for (at, out) in out.iter_mut().enumerate() {
        *out = fold::reference::<O, M>(query, &rows[at * row_len..][..row_len]);
    }
}
