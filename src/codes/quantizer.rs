//! The steps before rounding: centre, project, rotate.

use super::matrix::{Bits, CodeMatrix, Int8Vector, dot};
use crate::kernel::{CACHE_LINE, Cpu, FIRST_IDS};
use crate::space::Dense;
use crate::space::View;
use crate::space::random::mix;
use rayon::prelude::*;

/// More would take longer to project a query onto than their codes save.
pub(crate) const MOST_COMPONENTS: usize = 256;

/// A way to turn vectors into codes.
#[derive(Clone, Debug)]
pub(crate) struct Quantizer {
    pub bits: Bits,
    /// Padded with zeros to a multiple of 64.
    pub centre: Vec<f32>,
    /// Principal components, if vectors are projected.
    pub basis: Option<CodeMatrix>,
    /// One for each code in a row, with the size that keeps lengths through the rotation.
    signs: Vec<f32>,
}

/// Reusable room for one vector on its way through a quantizer.
#[derive(Default)]
pub(super) struct Workspace {
    pub values: Vec<f32>,
    spare: Vec<f32>,
    signed: Int8Vector,
}

/// A vector's squared length, split into what the codes hold and what the projection drops.
pub(super) struct Energy {
    pub kept: f32,
    pub dropped: f32,
}

impl Quantizer {
    pub fn new(bits: Bits, mut centre: Vec<f32>, basis: Option<CodeMatrix>) -> Self {
        centre.resize(centre.len().next_multiple_of(CACHE_LINE), 0.0);
        let coordinates = basis.as_ref().map_or(centre.len(), |basis| basis.factors.len());
        let width = bits.stride(coordinates) * bits.per_byte();
        let size = 0.5f32.powi(rotation_passes(width) as i32).sqrt();
        let signs = (0..width as u64).map(|at| if mix(0, at) & 1 == 0 { size } else { -size }).collect();
        Self { bits, centre, basis, signs }
    }

    /// Codes in a row.
    pub fn width(&self) -> usize {
        self.signs.len()
    }

    pub fn stride(&self) -> usize {
        self.bits.stride(self.width())
    }

    /// Centres `work.values`, which must be as long as the centre.
    #[inline(always)]
    pub(super) fn subtract_centre(&self, work: &mut Workspace) {
        work.values.iter_mut().zip(&self.centre).for_each(|(value, centre)| *value -= centre);
    }

    /// Projects and rotates `work.values`.
    #[inline(always)]
    pub(super) fn transform(&self, cpu: Cpu, work: &mut Workspace) -> Energy {
        let Workspace { values, spare, signed } = work;
        let whole = dot(values, values);
        let mut kept = whole;
        if let Some(basis) = &self.basis {
            signed.set(values);
            values.resize(basis.factors.len(), 0.0);
            basis.products(cpu, signed, [0.0, 1.0], basis.gather(&FIRST_IDS[..values.len()]), values);
            kept = dot(values, values);
        }
        values.resize(self.width(), 0.0);
        values.iter_mut().zip(&self.signs).for_each(|(value, sign)| *value *= sign);
        rotate(values, spare);
        // Rounded components can keep a hair more than the whole.
        Energy { kept, dropped: (whole - kept).max(0.0) }
    }

    /// Writes the codes of `ids`, each with its scale and what `second` makes of its energy.
    pub(super) fn encode(
        &self,
        space: &Dense,
        view: View,
        ids: &[u32],
        second: impl Fn(Energy) -> f32 + Sync,
    ) -> CodeMatrix {
        let mut rows = CodeMatrix::zeroed(self.bits, self.width(), ids.len());
        let each = rows.codes.par_chunks_mut(rows.stride).zip(&mut *rows.factors).zip(ids).with_min_len(256);
        each.for_each_init(Workspace::default, |work, ((codes, factors), &id)| {
            work.values.clear();
            work.values.resize(self.centre.len(), 0.0);
            space.coordinates(id, view, &mut work.values);
            *factors = space.cpu().vectorize(
                #[inline(always)]
                || {
                    self.subtract_centre(work);
                    let energy = self.transform(space.cpu(), work);
                    [self.bits.round(&mut work.values, codes), second(energy)]
                },
            );
        });
        rows
    }
}

impl std::fmt::Display for Quantizer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if let Some(basis) = &self.basis {
            write!(f, "pca{}-", basis.factors.len())?;
        }
        f.write_str(if self.bits == Bits::Four { "sq4" } else { "sq8" })
    }
}

fn rotation_passes(width: usize) -> u32 {
    width.next_power_of_two().ilog2()
}

/// A Walsh–Hadamard transform whose passes all have one shape, which makes it a rotation for any even length.
#[inline(always)]
fn rotate(values: &mut Vec<f32>, spare: &mut Vec<f32>) {
    spare.resize(values.len(), 0.0);
    for _ in 0..rotation_passes(values.len()) {
        let (low, high) = values.split_at(values.len() / 2);
        for ((out, a), b) in spare.as_chunks_mut().0.iter_mut().zip(low).zip(high) {
            *out = [a + b, a - b];
        }
        std::mem::swap(values, spare);
    }
}
