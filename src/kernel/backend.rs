//! The instruction sets that kernels are compiled for.

use super::Cpu;
use crate::error::{Error, parse_name};

/// An instruction set that kernels run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// Plain loops: the reference, and the fallback on any CPU.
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
}

impl Backend {
    /// Within one architecture, worst first.
    const ALL: [Self; 7] =
        [Self::Scalar, Self::Avx2, Self::Avx512, Self::Avx512Vnni, Self::Avx512VnniPopcount, Self::Neon, Self::NeonDot];

    /// The back ends that this CPU can run, worst first.
    pub fn available() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(|&backend| Cpu::new(backend).is_ok())
    }

    /// The fastest back end that this CPU can run.
    pub fn best() -> Self {
        Self::available().last().unwrap_or(Self::Scalar)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Scalar => "scalar",
            Self::Avx2 => "avx2",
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
