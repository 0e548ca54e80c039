//! The instruction sets that kernels are compiled for.

use super::Cpu;
use super::error::{Error, parse_name};

/// An instruction set that kernels run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// The reference, in `f64`, for tests. It has no tiles, and its codes are those of `Portable`.
    Scalar,
    /// AVX2 with FMA and F16C.
    Avx2,
    /// AVX-512 F, BW, CD, DQ and VL.
    Avx512,
    /// AVX-512 with VNNI.
    Avx512Vnni,
    /// AVX-512 with VNNI and vector popcount.
    Avx512VnniPopcount,
    /// 64-bit ARM NEON.
    Neon,
    /// NEON with the dot-product extension.
    NeonDot,
    /// Plain arrays, which the compiler vectorises. It runs on any CPU, and in WebAssembly.
    Portable,
    /// AVX2 with AVX-VNNI.
    AvxVnni,
}

/// What a kernel multiplies, which decides the extensions that it has use for.
#[derive(Clone, Copy)]
pub(crate) enum Work {
    Floats,
    Bytes,
    Bits,
}

impl Backend {
    /// Within one architecture, worst first.
    const ALL: [Self; 9] = [
        Self::Scalar,
        Self::Portable,
        Self::Avx2,
        Self::AvxVnni,
        Self::Avx512,
        Self::Avx512Vnni,
        Self::Avx512VnniPopcount,
        Self::Neon,
        Self::NeonDot,
    ];

    /// The back ends that this CPU can run, worst first.
    pub fn available() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(|&backend| Cpu::new(backend).is_ok())
    }

    /// The fastest back end that this CPU can run.
    pub fn best() -> Self {
        Self::ALL.into_iter().rfind(|&backend| Cpu::new(backend).is_ok()).unwrap_or(Self::Portable)
    }

    /// This back end without the extensions that `work` has no use for, so that no copy of its code is compiled.
    #[inline(always)]
    pub(crate) const fn for_work(self, work: Work) -> Self {
        match (self, work) {
            (Self::Avx512Vnni | Self::Avx512VnniPopcount, Work::Floats) | (Self::Avx512Vnni, Work::Bits) => {
                Self::Avx512
            }
            (Self::Avx512VnniPopcount, Work::Bytes) => Self::Avx512Vnni,
            (Self::AvxVnni, Work::Floats | Work::Bits) => Self::Avx2,
            (Self::NeonDot, Work::Floats) => Self::Neon,
            _ => self,
        }
    }

    /// Whether it has code of its own for `work`.
    pub(crate) const fn serves(self, work: Work) -> bool {
        self.for_work(work) as u8 == self as u8
    }

    /// Whether it has such code for each common dimension too. Portable loops are too slow to notice their branches.
    pub(super) const fn unrolls(self, work: Work) -> bool {
        self.serves(work) && !matches!(self, Self::Portable)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Scalar => "scalar",
            Self::Portable => "portable",
            Self::Avx2 => "avx2",
            Self::AvxVnni => "avx-vnni",
            Self::Avx512 => "avx512",
            Self::Avx512Vnni => "avx512-vnni",
            Self::Avx512VnniPopcount => "avx512-vnni-popcount",
            Self::Neon => "neon",
            Self::NeonDot => "neon-dot",
        }
    }
}

impl std::fmt::Display for Backend {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.name())
    }
}

impl std::str::FromStr for Backend {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        parse_name("backend", name, &Self::ALL)
    }
}
