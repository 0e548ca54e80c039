//! A transform, and then rounding to a few bits.

use super::matrix::{Bits, CodeMatrix};
use super::transform::{Energy, Transform, Workspace};
use super::{Basis, Centre};
use crate::kernel::CACHE_LINE;
use crate::space::{Dense, View};
use rayon::prelude::*;

/// A way to turn vectors into codes.
#[derive(Clone, Debug)]
pub(crate) struct Quantizer {
    pub bits: Bits,
    pub transform: Transform,
}

impl Quantizer {
    pub fn new(bits: Bits, centre: Centre, basis: Option<Basis>) -> Self {
        Self { bits, transform: Transform::new(centre, basis, CACHE_LINE * bits.per_byte()) }
    }

    pub fn stride(&self) -> usize {
        self.bits.stride(self.transform.width())
    }

    /// Writes the codes of `ids`, each with its scale and what `second` makes of its energy.
    pub(super) fn encode(
        &self,
        space: &Dense,
        view: View,
        ids: &[u32],
        second: impl Fn(Energy) -> f32 + Sync,
    ) -> CodeMatrix {
        let mut rows = CodeMatrix::zeroed(self.bits, self.transform.width(), ids.len());
        let each = rows.codes.par_chunks_mut(rows.stride).zip(&mut *rows.factors).zip(ids).with_min_len(256);
        each.for_each_init(Workspace::default, |work, ((codes, factors), &id)| {
            *factors = space.cpu().vectorize(
                #[inline(always)]
                || {
                    self.transform.centre_row(space, id, view, work);
                    let energy = self.transform.apply(space.cpu(), work);
                    [self.bits.round(&mut work.values, codes), second(energy)]
                },
            );
        });
        rows
    }
}

impl std::fmt::Display for Quantizer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{}", self.transform, if self.bits == Bits::Four { "sq4" } else { "sq8" })
    }
}
