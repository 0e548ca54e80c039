//! Principal components, as byte codes to project vectors onto.

use super::matrix::{Bits, CodeMatrix, Int8Vector};
use crate::kernel::{Cpu, Panels, Word};
use bytemuck::cast_slice;

/// Components come in multiples of this.
pub(crate) const COMPONENT_STEP: usize = 64;
/// More would take longer to project a query onto than their codes save.
pub(crate) const MOST_COMPONENTS: usize = 256;

#[derive(Clone, Debug)]
pub(crate) struct Basis {
    /// Strongest first, with seven bits.
    pub rows: CodeMatrix,
    /// The same codes as columns, so that a projection needs no sum across lanes.
    columns: Panels,
}

impl Basis {
    pub fn new(rows: CodeMatrix) -> Self {
        let columns = Panels::new(Word::Codes, rows.stride / 4, rows.codes.chunks(rows.stride).map(cast_slice));
        Self { rows, columns }
    }

    pub fn len(&self) -> usize {
        self.rows.factors.len()
    }

    pub fn strongest(&self, count: usize) -> Self {
        Self::new(self.rows.select(&Vec::from_iter(0..count as u32)))
    }

    pub fn memory_bytes(&self) -> usize {
        self.rows.memory_bytes() + self.rows.codes.len()
    }

    #[inline(always)]
    pub(super) fn project(&self, cpu: Cpu, vector: &Int8Vector, out: &mut Vec<f32>) {
        out.resize(self.len(), 0.0);
        cpu.row_dots(cast_slice(&vector.bytes), &self.columns, out);
        let offset = Bits::Seven.zero() * vector.sum;
        for (out, [scale, _]) in out.iter_mut().zip(&*self.rows.factors) {
            *out = vector.scale * scale * (*out - offset);
        }
    }
}
