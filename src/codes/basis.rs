//! Principal components, as byte codes to project vectors onto.

use super::kernel::Cpu;
use super::kernel::codes::rounding::{largest, rounded_byte};
use super::kernel::tile::{Columns, Word};
use super::matrix::CodeMatrix;
use super::space::Buffer;
use bytemuck::cast_slice;

/// Components come in multiples of this.
pub(crate) const COMPONENT_STEP: usize = 64;
/// More would take longer to project a query onto than their codes save.
pub(crate) const MOST_COMPONENTS: usize = 256;

/// Seven bits hold the numbers from −64 to 63, or this much more.
const MIDDLE: u8 = 64;

#[derive(Clone, Debug)]
pub(crate) struct Basis {
    /// The 7-bit codes of each less `MIDDLE`, strongest first. As columns, so that a projection needs no sum across lanes.
    columns: Columns,
    scales: Vec<f32>,
    /// What a vector of zeros gives against each.
    offsets: Vec<f32>,
}

impl Basis {
    pub fn new(CodeMatrix { stride, mut codes, factors }: CodeMatrix) -> Self {
        codes.iter_mut().for_each(|code| *code = (*code & 0x7f).wrapping_sub(MIDDLE));
        let total = |signed: &[u8]| signed.iter().map(|&byte| i32::from(byte as i8)).sum::<i32>();
        Self {
            columns: Columns::new(Cpu::best(), Word::Codes, stride / 4, codes.chunks(stride).map(cast_slice)),
            scales: factors.iter().map(|&[scale, _]| scale).collect(),
            offsets: codes.chunks(stride).map(|signed| (i32::from(MIDDLE) * total(signed)) as f32).collect(),
        }
    }

    pub fn len(&self) -> usize {
        self.scales.len()
    }

    /// The first `count` components, one in each row.
    #[cfg(feature = "persist")]
    pub fn rows(&self, count: usize) -> CodeMatrix {
        use super::kernel::LANES;
        let column = |at: usize| self.columns.panel(at / LANES).iter().map(move |line| line.0[at % LANES]);
        let signed = (0..count).flat_map(column).flat_map(u32::to_ne_bytes);
        let codes = Buffer::from_slice(&Vec::from_iter(signed.map(|byte| byte.wrapping_add(MIDDLE))));
        let factors = Buffer::from_slice(&Vec::from_iter(self.scales[..count].iter().map(|&scale| [scale, 0.0])));
        CodeMatrix { stride: codes.len() / count, codes, factors }
    }

    pub fn memory_bytes(&self) -> usize {
        self.columns.memory_bytes() + 2 * size_of_val(&*self.scales)
    }

    /// Projects onto at least the first `count` components. `codes` is room to round the vector in.
    #[inline(always)]
    pub(super) fn project(&self, cpu: Cpu, vector: &[f32], count: usize, codes: &mut Buffer<u8>, out: &mut Vec<f32>) {
        let step = largest(vector) / f32::from(MIDDLE - 1);
        let per_step = if step > f32::MIN_POSITIVE { step.recip() } else { 0.0 };
        codes.resize(vector.len());
        codes
            .iter_mut()
            .zip(vector)
            .for_each(|(code, value)| *code = rounded_byte(value * per_step + f32::from(MIDDLE)));
        let total =
            codes.iter().map(|&code| u32::from(code)).sum::<u32>() as f32 - f32::from(MIDDLE) * vector.len() as f32;
        out.resize(count.next_multiple_of(COMPONENT_STEP), 0.0);
        cpu.row_dots(cast_slice(codes), &self.columns, out);
        // A component's zero lies half a step below `MIDDLE`.
        for (out, (scale, offset)) in out.iter_mut().zip(self.scales.iter().zip(&self.offsets)) {
            *out = step * scale * (*out - offset + total / 2.0);
        }
    }
}
