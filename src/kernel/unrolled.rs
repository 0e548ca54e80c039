//! Pairs of the short dimensions that embeddings commonly have. At these, a loop's branches cost as much as its sums.
//!
//! All of it is generic, so only a program that asks for it compiles it.

use super::operands::{Bytes, Floats, Operands};
use super::sums::{self, MeasureType};
use super::{Cpu, Element, ElementType, Measure, RawKernel, f16};

/// `kernel`, with code for `dimension` if there is any.
pub(super) fn for_dimension<T: Element>(cpu: Cpu, kernel: RawKernel, measure: Measure, dimension: usize) -> RawKernel {
    if const { matches!(T::TYPE, ElementType::F32) } {
        by_measure::<Floats<f32, f32>>(cpu, kernel, measure, dimension)
    } else if const { matches!(T::TYPE, ElementType::F16) } {
        by_measure::<Floats<f16, f16>>(cpu, kernel, measure, dimension)
    } else if const { matches!(T::TYPE, ElementType::U8) } {
        by_measure::<Bytes<u8>>(cpu, kernel, measure, dimension)
    } else {
        by_measure::<Bytes<i8>>(cpu, kernel, measure, dimension)
    }
}

fn by_measure<O: Operands>(cpu: Cpu, kernel: RawKernel, measure: Measure, dimension: usize) -> RawKernel {
    match measure {
        Measure::SquaredEuclidean => by_dimension::<O, sums::SquaredEuclidean>(cpu, kernel, dimension),
        Measure::InnerProduct => by_dimension::<O, sums::InnerProduct>(cpu, kernel, dimension),
        Measure::Cosine => by_dimension::<O, sums::Cosine>(cpu, kernel, dimension),
        _ => kernel,
    }
}

fn by_dimension<O: Operands, M: MeasureType>(cpu: Cpu, kernel: RawKernel, dimension: usize) -> RawKernel {
    match dimension {
        64 => cpu.unrolled::<O, M, 64>(kernel),
        96 => cpu.unrolled::<O, M, 96>(kernel),
        100 => cpu.unrolled::<O, M, 100>(kernel),
        128 => cpu.unrolled::<O, M, 128>(kernel),
        256 => cpu.unrolled::<O, M, 256>(kernel),
        384 => cpu.unrolled::<O, M, 384>(kernel),
        768 => cpu.unrolled::<O, M, 768>(kernel),
        _ => kernel,
    }
}
