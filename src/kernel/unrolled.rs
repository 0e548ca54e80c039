//! Pairs of the dimensions that embeddings commonly have. At the short ones, a loop's branches cost as much as its sums.
//!
//! All of it is generic, so only a program that asks for it compiles it.

use super::operands::{Bytes, Floats, Operands};
use super::sums::{self, MeasureType};
use super::{Element, ElementType, Measure, RawKernel, f16};

/// `kernel`, with code for `dimension` if there is any.
pub(super) fn for_dimension<T: Element>(kernel: RawKernel, dimension: usize) -> RawKernel {
    if const { matches!(T::TYPE, ElementType::F32) } {
        by_measure::<Floats<f32, f32>>(kernel, dimension)
    } else if const { matches!(T::TYPE, ElementType::F16) } {
        by_measure::<Floats<f16, f16>>(kernel, dimension)
    } else if const { matches!(T::TYPE, ElementType::U8) } {
        by_measure::<Bytes<u8>>(kernel, dimension)
    } else {
        by_measure::<Bytes<i8>>(kernel, dimension)
    }
}

fn by_measure<O: Operands>(kernel: RawKernel, dimension: usize) -> RawKernel {
    match kernel.measure {
        Measure::SquaredEuclidean => by_dimension::<O, sums::SquaredEuclidean>(kernel, dimension),
        Measure::InnerProduct => by_dimension::<O, sums::InnerProduct>(kernel, dimension),
        Measure::Cosine => by_dimension::<O, sums::Cosine>(kernel, dimension),
        _ => kernel,
    }
}

fn by_dimension<O: Operands, M: MeasureType>(kernel: RawKernel, dimension: usize) -> RawKernel {
    match dimension {
        64 => kernel.cpu.unrolled::<O, M, 64, false>(kernel),
        96 => kernel.cpu.unrolled::<O, M, 96, false>(kernel),
        100 => kernel.cpu.unrolled::<O, M, 100, false>(kernel),
        128 => kernel.cpu.unrolled::<O, M, 128, false>(kernel),
        256 => kernel.cpu.unrolled::<O, M, 256, false>(kernel),
        384 => kernel.cpu.unrolled::<O, M, 384, false>(kernel),
        768 => kernel.cpu.unrolled::<O, M, 768, false>(kernel),
        // Longer loops are too large to unroll, and only lose their tails.
        _ if dimension.is_multiple_of(128) => kernel.cpu.unrolled::<O, M, 128, true>(kernel),
        _ => kernel,
    }
}
