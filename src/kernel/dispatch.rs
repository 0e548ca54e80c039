//! Compiles the kernels once per instruction set, and hands them out only where the CPU can run them.
#![allow(unsafe_code)]

use super::operands::{Bytes, Floats, Operands};
use super::sums::{self, MeasureType};
use super::{Backend, Element, ElementType, Gather, Measure, SignTables, Work, fold, scalar, signs};
use crate::error::{Error, Result};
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

macro_rules! kernels {
    ($($arch:literal, $name:ident, $module:ident, $simd:ty, $features:literal;)*) => {
        $(#[cfg(target_arch = $arch)]
        pub(crate) mod $module {
            use super::*;

            #[target_feature(enable = $features)]
            #[inline]
            pub fn simd() -> $simd {
                // SAFETY: the token has no size, and claims only the features that are enabled here.
                unsafe { std::mem::transmute(()) }
            }
            #[target_feature(enable = $features)]
            #[allow(dead_code, reason = "plain loops gain nothing from the extensions, so they share one copy")]
            pub fn run<R>(work: impl FnOnce() -> R) -> R {
                work()
            }
            #[target_feature(enable = $features)]
            #[inline(never)]
            pub fn pair<O: Operands, M: MeasureType>(a: &[u8], b: &[u8]) -> f32 {
                fold::pair::<_, O, M>(simd(), a, b)
            }
            #[target_feature(enable = $features)]
            pub fn pair_of<O: Operands, M: MeasureType, const LEN: usize>(a: &[u8], b: &[u8]) -> f32 {
                let bytes = LEN * size_of::<O::Row>();
                if a.len() != bytes || b.len() != bytes {
                    std::hint::cold_path();
                    return pair::<O, M>(a, b);
                }
                fold::pair::<_, O, M>(simd(), a, b)
            }
            #[target_feature(enable = $features)]
            pub fn pair_f64<M: MeasureType>(a: &[f64], b: &[f64]) -> f64 {
                fold::pair_f64::<_, M>(simd(), a, b)
            }
            #[target_feature(enable = $features)]
            pub fn many<O: Operands, M: MeasureType>(query: &[u8], rows: Gather, out: &mut [f32]) {
                fold::many::<_, O, M>(simd(), query, rows, out)
            }
            #[target_feature(enable = $features)]
            pub fn scan<O: Operands, M: MeasureType>(query: &[u8], rows: &[u8], out: &mut [f32]) {
                fold::scan::<_, O, M>(simd(), query, rows, out)
            }
            #[target_feature(enable = $features)]
            pub fn sign_dots(query: &SignTables, planes: &[u8], out: &mut [f32]) {
                signs::dots(query, planes, out, |planes| signs::totals(simd(), query, planes))
            }
        })*

        impl Cpu {
            pub fn new(backend: Backend) -> Result<Self> {
                let supported = match backend {
                    $(#[cfg(target_arch = $arch)] Backend::$name => <$simd>::detect().is_some(),)*
                    other => other == Backend::Scalar,
                };
                if supported { Ok(Self(backend)) } else { Err(Error::UnsupportedBackend(backend.name())) }
            }

            pub fn pair<O: Operands, M: MeasureType>(self) -> PairKernel {
                PairKernel(match self.for_pairs::<O, M>() {
                    $(#[cfg(target_arch = $arch)]
                    Backend::$name if const { Backend::$name.serves(work::<O, M>()) } => $module::pair::<O, M>,)*
                    _ => fold::reference::<O, M>,
                })
            }

            pub fn many<O: Operands, M: MeasureType>(self) -> ManyKernel {
                ManyKernel(match self.serving(work::<O, M>()) {
                    $(#[cfg(target_arch = $arch)]
                    Backend::$name if const { Backend::$name.serves(work::<O, M>()) } => $module::many::<O, M>,)*
                    _ => scalar_many::<O, M>,
                })
            }

            fn instantiate<O: Operands, M: MeasureType>(self) -> RawKernel {
                let scan = match self.serving(work::<O, M>()) {
                    $(#[cfg(target_arch = $arch)]
                    Backend::$name if const { Backend::$name.serves(work::<O, M>()) } => $module::scan::<O, M>,)*
                    _ => scalar_scan::<O, M> as unsafe fn(&[u8], &[u8], &mut [f32]),
                };
                RawKernel { pair: self.pair::<O, M>(), many: self.many::<O, M>(), scan }
            }

            /// A kernel whose pairs are unrolled for `LEN` elements. Pairs of other lengths still work.
            pub(super) fn unrolled<O: Operands, M: MeasureType, const LEN: usize>(self, kernel: RawKernel) -> RawKernel {
                match self.for_pairs::<O, M>() {
                    $(#[cfg(target_arch = $arch)] Backend::$name if const { Backend::$name.serves(work::<O, M>()) } =>
                        RawKernel { pair: PairKernel($module::pair_of::<O, M, LEN>), ..kernel },)*
                    _ => kernel,
                }
            }

            /// `a` and `b` are equally long.
            #[inline]
            pub(super) fn pair_f64<M: MeasureType>(self, a: &[f64], b: &[f64]) -> f64 {
                match self.serving(Work::Floats) {
                    $(#[cfg(target_arch = $arch)] Backend::$name if const { Backend::$name.serves(Work::Floats) } => {
                        // SAFETY: `new` found this instruction set, or one that extends it.
                        unsafe { $module::pair_f64::<M>(a, b) }
                    })*
                    _ => scalar::in_f64(M::MEASURE, a, b),
                }
            }

            /// The dot product of the query with each vector of signs.
            pub fn sign_dots(self, query: &SignTables, planes: &[u8], out: &mut [f32]) {
                match self.serving(Work::Floats) {
                    $(#[cfg(target_arch = $arch)] Backend::$name if const { Backend::$name.serves(Work::Floats) } => {
                        // SAFETY: `new` found this instruction set, or one that extends it.
                        unsafe { $module::sign_dots(query, planes, out) }
                    })*
                    _ => signs::dots(query, planes, out, |planes| scalar::sign_totals(query, planes)),
                }
            }
        }
    };
}

/// Hands the table of instruction sets to another macro.
macro_rules! for_backends {
    ($consumer:ident) => {
        $consumer! {
            "x86_64", Avx2, avx2, crate::kernel::avx2::Avx2, "avx2,fma,f16c,bmi1,bmi2,lzcnt,popcnt";
            "x86_64", Avx512, avx512, crate::kernel::avx512::Avx512<false, false>,
                "avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt";
            "x86_64", Avx512Vnni, avx512_vnni, crate::kernel::avx512::Avx512<true, false>,
                "avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt,avx512vnni";
            "x86_64", Avx512VnniPopcount, avx512_vnni_popcount, crate::kernel::avx512::Avx512<true, true>,
                "avx512bw,avx512cd,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt,avx512vnni,avx512vpopcntdq";
            "aarch64", Neon, neon, crate::kernel::neon::Neon<false>, "neon";
            "aarch64", NeonDot, neon_dot, crate::kernel::neon::Neon<true>, "neon,dotprod";
        }
    };
}
pub(crate) use for_backends;

for_backends!(kernels);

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

    pub fn backend(self) -> Backend {
        self.0
    }

    /// The back end whose code does this work.
    #[inline(always)]
    pub fn serving(self, work: Work) -> Backend {
        self.0.for_work(work)
    }

    /// Widening both vectors of a pair is no faster in 512 bits than in 256, and the final sum is slower.
    fn for_pairs<O: Operands, M: MeasureType>(self) -> Backend {
        match self.serving(work::<O, M>()) {
            Backend::Avx512 if size_of::<O::Query>() == 2 => Backend::Avx2,
            backend => backend,
        }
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
        self.vectorize_telling_avx512(
            #[inline(always)]
            |_| work(),
        )
    }

    /// Like `vectorize`, and tells the closure, as a constant, whether it may use AVX-512.
    #[inline(always)]
    pub fn vectorize_telling_avx512<R>(self, work: impl FnOnce(bool) -> R) -> R {
        #[cfg(target_arch = "x86_64")]
        match self.0 {
            // SAFETY: `new` found this instruction set.
            Backend::Avx2 => unsafe {
                return avx2::run(
                    #[inline(always)]
                    || work(false),
                );
            },
            // SAFETY: `new` found this instruction set, or one that extends it.
            Backend::Avx512 | Backend::Avx512Vnni | Backend::Avx512VnniPopcount => unsafe {
                return avx512::run(
                    #[inline(always)]
                    || work(true),
                );
            },
            _ => {}
        }
        work(false)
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
