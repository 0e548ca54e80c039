//! The few kernels that stored vectors are scored with. No others are compiled until a program asks for them.

use super::kernel::operands::{Bytes, Floats, Operands};
use super::kernel::{Cpu, ElementType, ManyKernel, Measure, f16, sums};
use bytemuck::cast_slice;

impl Cpu {
    /// The kernel for a query that has the rows' type, or else is `f32`. The measure is a metric's.
    pub fn resolve(self, measure: Measure, query: ElementType, rows: ElementType) -> ManyKernel {
        use ElementType::{F16, F32, I8, U8};
        match (query, rows) {
            (U8, U8) => self.for_metric::<Bytes<u8>>(measure),
            (I8, I8) => self.for_metric::<Bytes<i8>>(measure),
            (F16, F16) => self.for_metric::<Floats<f16, f16>>(measure),
            (_, F32) => self.for_metric::<Floats<f32, f32>>(measure),
            (_, F16) => self.for_metric::<Floats<f32, f16>>(measure),
            (_, U8) => self.for_metric::<Floats<f32, u8>>(measure),
            (_, I8) => self.for_metric::<Floats<f32, i8>>(measure),
        }
    }

    fn for_metric<O: Operands>(self, measure: Measure) -> ManyKernel {
        match measure {
            Measure::SquaredEuclidean => self.many::<O, sums::SquaredEuclidean>(),
            Measure::InnerProduct => self.many::<O, sums::InnerProduct>(),
            Measure::Cosine => self.many::<O, sums::Cosine>(),
            Measure::Hamming => self.many::<Bytes<u8>, sums::Hamming>(),
            Measure::L1 | Measure::Jaccard => unreachable!("no metric has this measure"),
        }
    }

    pub fn squared_distance(self, a: &[f32], b: &[f32]) -> f32 {
        self.pair::<Floats<f32, f32>, sums::SquaredEuclidean>().call(cast_slice(a), cast_slice(b))
    }
}
