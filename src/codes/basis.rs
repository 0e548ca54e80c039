//! Principal components, as byte codes to project vectors onto.

use super::matrix::{Bits, CodeMatrix, Int8Vector};
use crate::kernel::{Cpu, Panels, Word};
use crate::space::Buffer;
use bytemuck::cast_slice;

/// Components come in multiples of this.
pub(crate) const COMPONENT_STEP: usize = 64;
/// More would take longer to project a query onto than their codes save.
pub(crate) const MOST_COMPONENTS: usize = 256;

#[derive(Clone, Debug)]
pub(crate) struct Basis {
    /// The 7-bit codes of each, strongest first. As columns, so that a projection needs no sum across lanes.
    columns: Panels,
    factors: Buffer<[f32; 2]>,
}

impl Basis {
    pub fn new(CodeMatrix { stride, codes, factors, .. }: CodeMatrix) -> Self {
        Self { columns: Panels::new(Word::Codes, stride / 4, codes.chunks(stride).map(cast_slice)), factors }
    }

    pub fn len(&self) -> usize {
        self.factors.len()
    }

    /// The first `count` components, one in each row.
    pub fn rows(&self, count: usize) -> CodeMatrix {
        let words = Vec::from_iter((0..count).flat_map(|at| self.columns.column(at)));
        let (codes, factors) = (Buffer::from_slice(cast_slice(&words)), Buffer::from_slice(&self.factors[..count]));
        CodeMatrix { bits: Bits::Seven, stride: codes.len() / count, codes, factors }
    }

    pub fn strongest(&self, count: usize) -> Self {
        Self::new(self.rows(count))
    }

    pub fn memory_bytes(&self) -> usize {
        self.columns.memory_bytes() + self.factors.memory_bytes()
    }

    #[inline(always)]
    pub(super) fn project(&self, cpu: Cpu, vector: &Int8Vector, out: &mut Vec<f32>) {
        out.resize(self.len(), 0.0);
        cpu.row_dots(cast_slice(&vector.bytes), &self.columns, out);
        let offset = Bits::Seven.zero() * vector.sum;
        for (out, [scale, _]) in out.iter_mut().zip(&*self.factors) {
            *out = vector.scale * scale * (*out - offset);
        }
    }
}
