//! Compiles the kernels once per instruction set, and hands them out only where the CPU can run them.
#![allow(unsafe_code)]

use super::operands::{Bytes, Floats, Operands};
use super::simd::Simd;
use super::sums::{self, MeasureType};
use super::{
    Backend, ElementType, Gather, LANES, Lanes, Measure, Panels, Rescale, SignTables, SignTest, Word, codes, fold,
    scalar, signs, tile,
};
use crate::error::{Error, Result};
use half::f16;

/// A kernel over raw bytes. Only a [`Cpu`] makes one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RawKernel {
    pair: unsafe fn(&[u8], &[u8]) -> f32,
    many: unsafe fn(&[u8], Gather, &mut [f32]),
    scan: unsafe fn(&[u8], &[u8], &mut [f32]),
}

impl RawKernel {
    #[inline]
    pub fn pair(&self, a: &[u8], b: &[u8]) -> f32 {
        // SAFETY: the function came from a `Cpu`, which proves its instruction set.
        unsafe { (self.pair)(a, b) }
    }

    #[inline]
    pub fn many(&self, query: &[u8], rows: Gather, out: &mut [f32]) {
        // SAFETY: the function came from a `Cpu`, which proves its instruction set.
        unsafe { (self.many)(query, rows, out) }
    }

    /// `rows` holds one row for each of `out`, end to end.
    #[inline]
    pub(super) fn scan(&self, query: &[u8], rows: &[u8], out: &mut [f32]) {
        // SAFETY: the function came from a `Cpu`, which proves its instruction set.
        unsafe { (self.scan)(query, rows, out) }
    }
}

macro_rules! backends {
    ($($arch:literal, $name:ident, $module:ident, $simd:ty, $features:literal;)*) => {
        $(#[cfg(target_arch = $arch)]
        mod $module {
            use super::*;

            #[target_feature(enable = $features)]
            fn simd() -> $simd {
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
            pub fn code_dots<const NIBBLES: bool>(query: &[u8], rows: Gather, rescale: impl Rescale, out: &mut [f32]) {
                codes::dots::<_, NIBBLES>(simd(), query, rows, rescale, out)
            }
            #[target_feature(enable = $features)]
            pub fn passing_signs(query: &SignTables, blocks: &[u8], test: SignTest) -> u64 {
                signs::passing(simd(), query, blocks, test)
            }
            #[target_feature(enable = $features)]
            pub fn least_signs(query: &SignTables, blocks: &[u8]) -> [u32; LANES] {
                signs::least(query, blocks, #[inline(always)] |planes| signs::totals(simd(), query, planes))
            }
            #[target_feature(enable = $features)]
            pub fn row_dots(row: &[u32], panels: &Panels, out: &mut [f32]) {
                match size_of::<<$simd as Simd>::Reg>() {
                    16 => tile::row_dots::<_, 2, 8>(simd(), row, panels, out),
                    32 => tile::row_dots::<_, 2, 4>(simd(), row, panels, out),
                    _ => tile::row_dots::<_, 2, 2>(simd(), row, panels, out),
                }
            }
            #[target_feature(enable = $features)]
            pub fn sign_dots(query: &SignTables, planes: &[u8], out: &mut [f32]) {
                signs::dots(query, planes, out, |planes| signs::totals(simd(), query, planes))
            }
            #[target_feature(enable = $features)]
            pub fn tile(rows: &[u32], panels: &Panels, out: &mut [f32]) {
                // As many rows as leave the sums in registers.
                match (panels.word, size_of::<<$simd as Simd>::Reg>()) {
                    (Word::Float, _) => tile::dots::<_, false, 6>(simd(), rows, panels, out),
                    (Word::Codes, 32) => tile::dots::<_, true, 4>(simd(), rows, panels, out),
                    (Word::Codes, _) => tile::dots::<_, true, 8>(simd(), rows, panels, out),
                }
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

            fn instantiate<O: Operands, M: MeasureType>(self) -> RawKernel {
                let pair = match self.for_pairs::<O>() {
                    $(#[cfg(target_arch = $arch)] Backend::$name => $module::pair::<O, M>,)*
                    _ => fold::reference::<O, M> as unsafe fn(&[u8], &[u8]) -> f32,
                };
                match self.0 {
                    $(#[cfg(target_arch = $arch)]
                    Backend::$name => RawKernel { pair, many: $module::many::<O, M>, scan: $module::scan::<O, M> },)*
                    _ => RawKernel { pair, many: scalar_many::<O, M>, scan: scalar_scan::<O, M> },
                }
            }

            /// A kernel whose pairs are unrolled for `LEN` elements. Pairs of other lengths still work.
            pub(super) fn unrolled<O: Operands, M: MeasureType, const LEN: usize>(self, kernel: RawKernel) -> RawKernel {
                match self.for_pairs::<O>() {
                    $(#[cfg(target_arch = $arch)]
                    Backend::$name => RawKernel { pair: $module::pair_of::<O, M, LEN>, ..kernel },)*
                    _ => kernel,
                }
            }

            /// `a` and `b` are equally long.
            #[inline]
            pub(super) fn pair_f64<M: MeasureType>(self, a: &[f64], b: &[f64]) -> f64 {
                match self.0 {
                    // SAFETY: `new` found this instruction set.
                    $(#[cfg(target_arch = $arch)] Backend::$name => unsafe { $module::pair_f64::<M>(a, b) },)*
                    _ => scalar::in_f64(M::MEASURE, a, b),
                }
            }

            /// Dot products of signed bytes with rows of 4-bit codes, or else of 7-bit codes.
            #[inline]
            pub fn code_dots<const NIBBLES: bool>(self, query: &[u8], rows: Gather, rescale: impl Rescale, out: &mut [f32]) {
                match self.0 {
                    // SAFETY: `new` found this instruction set.
                    $(#[cfg(target_arch = $arch)] Backend::$name => unsafe { $module::code_dots::<NIBBLES>(query, rows, rescale, out) },)*
                    _ => scalar::code_dots::<NIBBLES>(query, rows, rescale, out),
                }
            }

            /// A bit for each vector of signs that passes `test`, in up to four blocks.
            #[inline]
            pub fn passing_signs(self, query: &SignTables, blocks: &[u8], test: SignTest) -> u64 {
                match self.0 {
                    // SAFETY: `new` found this instruction set.
                    $(#[cfg(target_arch = $arch)] Backend::$name => unsafe { $module::passing_signs(query, blocks, test) },)*
                    _ => scalar::passing_signs(query, blocks, test),
                }
            }

            /// For each place in a block, the position of the vector of signs with the least estimate.
            pub fn least_signs(self, query: &SignTables, blocks: &[u8]) -> [u32; LANES] {
                match self.0 {
                    // SAFETY: `new` found this instruction set.
                    $(#[cfg(target_arch = $arch)] Backend::$name => unsafe { $module::least_signs(query, blocks) },)*
                    _ => signs::least(query, blocks, |planes| scalar::sign_totals(query, planes)),
                }
            }

            /// The dot product of the query with each vector of signs, in blocks that have no factors.
            pub fn sign_dots(self, query: &SignTables, planes: &[u8], out: &mut [f32]) {
                match self.0 {
                    // SAFETY: `new` found this instruction set.
                    $(#[cfg(target_arch = $arch)] Backend::$name => unsafe { $module::sign_dots(query, planes, out) },)*
                    _ => signs::dots(query, planes, out, |planes| scalar::sign_totals(query, planes)),
                }
            }

            /// One row of 7-bit codes times as many pairs of panels of small signed bytes as `out` has room for.
            pub fn row_dots(self, row: &[u32], panels: &Panels, out: &mut [f32]) {
                match self.0 {
                    // SAFETY: `new` found this instruction set.
                    $(#[cfg(target_arch = $arch)] Backend::$name => unsafe { $module::row_dots(row, panels, out) },)*
                    _ => scalar::row_dots(row, panels, out),
                }
            }

            /// The dot product of each of `rows` with each column, in rows of `panels.width()`.
            pub fn tile(self, rows: &[u32], panels: &Panels, out: &mut [f32]) {
                match self.0 {
                    // SAFETY: `new` found this instruction set.
                    $(#[cfg(target_arch = $arch)] Backend::$name => unsafe { $module::tile(rows, panels, out) },)*
                    _ => scalar::tile(rows, panels, out),
                }
            }
        }
    };
}

backends! {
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

    /// Widening both vectors of a pair is no faster in 512 bits than in 256, and the final sum is slower.
    fn for_pairs<O: Operands>(self) -> Backend {
        let has_avx512 = matches!(self.0, Backend::Avx512 | Backend::Avx512Vnni | Backend::Avx512VnniPopcount);
        if has_avx512 && size_of::<O::Query>() == 2 { Backend::Avx2 } else { self.0 }
    }

    /// The kernel for a query that has the rows' type, or else is `f32`.
    pub fn resolve(self, measure: Measure, query: ElementType, rows: ElementType) -> RawKernel {
        use ElementType::{F16, F32, I8, U8};
        match (query, rows) {
            (U8, U8) => self.for_measure::<Bytes<u8>>(measure),
            (I8, I8) => self.for_measure::<Bytes<i8>>(measure),
            (F16, F16) => self.for_measure::<Floats<f16, f16>>(measure),
            (_, F32) => self.for_measure::<Floats<f32, f32>>(measure),
            (_, F16) => self.for_measure::<Floats<f32, f16>>(measure),
            (_, U8) => self.for_measure::<Floats<f32, u8>>(measure),
            (_, I8) => self.for_measure::<Floats<f32, i8>>(measure),
        }
    }

    pub fn squared_length(self, values: &[f32]) -> f32 {
        let bytes = bytemuck::cast_slice(values);
        -self.resolve(Measure::InnerProduct, ElementType::F32, ElementType::F32).pair(bytes, bytes)
    }

    pub(super) fn for_measure<O: Operands>(self, measure: Measure) -> RawKernel {
        match measure {
            Measure::SquaredEuclidean => self.instantiate::<O, sums::SquaredEuclidean>(),
            Measure::InnerProduct => self.instantiate::<O, sums::InnerProduct>(),
            Measure::Cosine => self.instantiate::<O, sums::Cosine>(),
            Measure::L1 => self.instantiate::<O, sums::L1>(),
            Measure::Hamming => self.instantiate::<Bytes<u8>, sums::Hamming>(),
            Measure::Jaccard => self.instantiate::<Bytes<u8>, sums::Jaccard>(),
        }
    }

    /// Runs a closure, which must be `#[inline(always)]`, with its plain loops compiled for this back end.
    #[inline(always)]
    pub fn vectorize<R>(self, work: impl FnOnce() -> R) -> R {
        self.with_lanes(
            #[inline(always)]
            |_| work(),
        )
    }

    /// Like `vectorize`, and gives the closure the steps that suit this back end.
    #[inline(always)]
    pub fn with_lanes<R>(self, work: impl FnOnce(Lanes) -> R) -> R {
        #[cfg(target_arch = "x86_64")]
        match self.0 {
            // SAFETY: `new` found this instruction set.
            Backend::Avx2 => unsafe {
                return avx2::run(
                    #[inline(always)]
                    || work(Lanes::default()),
                );
            },
            // SAFETY: `new` found this instruction set, or one that extends it.
            Backend::Avx512 | Backend::Avx512Vnni | Backend::Avx512VnniPopcount => unsafe {
                return avx512::run(
                    #[inline(always)]
                    || work(Lanes::avx512()),
                );
            },
            _ => {}
        }
        work(Lanes::default())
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
