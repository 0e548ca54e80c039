//! A transform, and then rounding to a few bits.

use super::kernel::CACHE_LINE;
use super::kernel::codes::{Bits, FACTOR_BYTES};
use super::space::{Dense, View};
use super::transform::{Energy, Transform, Workspace};

/// A way to turn vectors into codes.
#[derive(Clone, Debug)]
pub(crate) struct Quantizer {
    pub bits: Bits,
    pub transform: Transform,
}

impl Quantizer {
    /// The coordinates that fit into this many cache lines, beside the factors.
    pub(super) fn width_of(bits: Bits, lines: usize) -> usize {
        (lines * CACHE_LINE - FACTOR_BYTES) * bits.per_byte()
    }

    #[inline(always)]
    pub fn code_bytes(&self) -> usize {
        self.bits.code_bytes(self.transform.width())
    }

    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.bits.stride(self.transform.width())
    }

    /// Writes a row's codes into the start of `out`, and returns their scale and the row's energy.
    pub(super) fn encode_row(
        &self,
        space: &Dense,
        id: u32,
        view: View,
        work: &mut Workspace,
        out: &mut [u8],
    ) -> (f32, Energy) {
        space.cpu().vectorize(
            #[inline(always)]
            || {
                self.transform.centre_row(space, id, view, work);
                let energy = self.transform.apply(space.cpu(), work);
                (self.bits.round(&mut work.values, &mut out[..self.code_bytes()]), energy)
            },
        )
    }
}

impl std::fmt::Display for Quantizer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{}", self.transform, if self.bits == Bits::Four { "sq4" } else { "sq8" })
    }
}
