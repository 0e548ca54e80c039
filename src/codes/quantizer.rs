//! A transform, and then rounding to a few bits.

use super::matrix::Bits;
use super::transform::{Energy, Transform, Workspace};
use crate::kernel::CACHE_LINE;
use crate::space::{Dense, View};

/// A row of codes ends in two `f32`, so that a score reads nothing else.
pub(crate) const FACTOR_BYTES: usize = 8;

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
        self.transform.width() >> usize::from(self.bits == Bits::Four)
    }

    /// Bytes in a row with its factors. That is whole cache lines, unless the codes alone fill theirs.
    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.code_bytes().next_multiple_of(CACHE_LINE).max(self.code_bytes() + FACTOR_BYTES)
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
