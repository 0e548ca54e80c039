//! Converts whole vectors to `f32`.

use super::operands::Widen;
use super::simd::padded;
use super::{Cpu, Element, NumberType, Simd, bf16, f16, with_simd};
use bytemuck::{bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned as read};

impl Cpu {
    /// Converts values of any type but `f64` into the start of `out`.
    pub(crate) fn widen(self, number: NumberType, values: &[u8], out: &mut [f32]) {
        with_simd!(self, Floats, |v| match number {
            NumberType::F64 => unreachable!("it would be narrowed"),
            NumberType::F32 => widen::<_, f32>(v, values, out),
            NumberType::F16 => widen::<_, f16>(v, values, out),
            NumberType::Bf16 => widen::<_, bf16>(v, values, out),
            NumberType::U8 => widen::<_, u8>(v, values, out),
            NumberType::I8 => widen::<_, i8>(v, values, out),
        })
    }

    pub(crate) fn widen_values<T: Element>(self, values: &[T], out: &mut [f32]) {
        self.widen(T::TYPE_OF, cast_slice(values), out);
    }
}

#[inline(always)]
fn widen<V: Simd, T: Widen>(v: V, values: &[u8], out: &mut [f32]) {
    let steps = values.chunks_exact(size_of::<T::Raw<V>>());
    let left = steps.remainder().len();
    let out: &mut [u8] = cast_slice_mut(&mut out[..values.len() / size_of::<T>()]);
    let mut outs = out.chunks_exact_mut(size_of::<V::Reg>());
    for (step, out) in steps.zip(&mut outs) {
        out.copy_from_slice(bytes_of(&T::load(v, read(step))));
    }
    if left > 0 {
        let (last, out) = (T::load(v, padded(&values[values.len() - left..])), outs.into_remainder());
        out.copy_from_slice(&bytes_of(&last)[..out.len()]);
    }
}
