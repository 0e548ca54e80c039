//! How each pair of element types is loaded and multiplied.

use super::simd::Simd;
use super::{Element, Number};
use bytemuck::Pod;
use half::{bf16, f16};

/// An element type that loads into `f32` lanes.
pub(crate) trait Widen: Number {
    type Raw<V: Simd>: Pod;
    fn load<V: Simd>(v: V, raw: Self::Raw<V>) -> V::Reg;
}

macro_rules! widen {
    ($type:ty, $raw:ident, |$v:pat_param, $value:ident| $body:expr) => {
        impl Widen for $type {
            type Raw<V: Simd> = V::$raw;
            #[inline(always)]
            fn load<V: Simd>($v: V, $value: V::$raw) -> V::Reg {
                $body
            }
        }
    };
}
widen!(f32, Reg, |_, raw| raw);
widen!(f16, Half, |v, raw| v.widen_f16(raw));
widen!(bf16, Half, |v, raw| v.widen_bf16(raw));
widen!(u8, Quarter, |v, raw| v.widen_u8(raw));
widen!(i8, Quarter, |v, raw| v.widen_i8(raw));

/// The arithmetic between a query of one element type and rows of another.
pub(crate) trait Operands {
    type Query: Number;
    type Row: Number;
    /// One step's worth of the query.
    type RawQuery<V: Simd>: Pod;
    /// The same elements of a row.
    type RawRow<V: Simd>: Pod;
    /// Whether sums are kept in `i32` lanes. If not, they are floats.
    const INTEGER: bool;
    /// Whether integers are signed.
    const SIGNED: bool = false;

    fn load<V: Simd>(v: V, query: Self::RawQuery<V>, row: Self::RawRow<V>) -> (V::Reg, V::Reg);
    #[inline(always)]
    fn add<V: Simd>(v: V, a: V::Reg, b: V::Reg) -> V::Reg {
        if Self::INTEGER { v.add_i32(a, b) } else { v.add_f32(a, b) }
    }
    fn add_products<V: Simd>(v: V, sum: V::Reg, a: V::Reg, b: V::Reg) -> V::Reg;
    fn add_squared_gaps<V: Simd>(v: V, sum: V::Reg, a: V::Reg, b: V::Reg) -> V::Reg;
    fn add_gaps<V: Simd>(v: V, sum: V::Reg, a: V::Reg, b: V::Reg) -> V::Reg;
}

pub(crate) struct Floats<Q, R>(Q, R);

impl<Q: Widen, R: Widen> Operands for Floats<Q, R> {
    type Query = Q;
    type Row = R;
    type RawQuery<V: Simd> = Q::Raw<V>;
    type RawRow<V: Simd> = R::Raw<V>;
    const INTEGER: bool = false;

    #[inline(always)]
    fn load<V: Simd>(v: V, query: Q::Raw<V>, row: R::Raw<V>) -> (V::Reg, V::Reg) {
        (Q::load(v, query), R::load(v, row))
    }
    #[inline(always)]
    fn add_products<V: Simd>(v: V, sum: V::Reg, a: V::Reg, b: V::Reg) -> V::Reg {
        v.add_f32_products(sum, a, b)
    }
    #[inline(always)]
    fn add_squared_gaps<V: Simd>(v: V, sum: V::Reg, a: V::Reg, b: V::Reg) -> V::Reg {
        let gap = v.sub_f32(a, b);
        v.add_f32_products(sum, gap, gap)
    }
    #[inline(always)]
    fn add_gaps<V: Simd>(v: V, sum: V::Reg, a: V::Reg, b: V::Reg) -> V::Reg {
        v.add_f32(sum, v.abs_f32(v.sub_f32(a, b)))
    }
}

/// `u8` against `u8`, or `i8` against `i8`.
pub(crate) struct Bytes<T>(T);

impl<T: Element> Operands for Bytes<T> {
    type Query = T;
    type Row = T;
    type RawQuery<V: Simd> = V::Reg;
    type RawRow<V: Simd> = V::Reg;
    const INTEGER: bool = true;
    const SIGNED: bool = matches!(T::TYPE, super::ElementType::I8);

    #[inline(always)]
    fn load<V: Simd>(_: V, query: V::Reg, row: V::Reg) -> (V::Reg, V::Reg) {
        (query, row)
    }
    #[inline(always)]
    fn add_products<V: Simd>(v: V, sum: V::Reg, a: V::Reg, b: V::Reg) -> V::Reg {
        if Self::SIGNED { v.add_i8_products(sum, a, b) } else { v.add_u8_products(sum, a, b) }
    }
    #[inline(always)]
    fn add_squared_gaps<V: Simd>(v: V, sum: V::Reg, a: V::Reg, b: V::Reg) -> V::Reg {
        if Self::SIGNED { v.add_i8_squared_gaps(sum, a, b) } else { v.add_u8_squared_gaps(sum, a, b) }
    }
    #[inline(always)]
    fn add_gaps<V: Simd>(v: V, sum: V::Reg, a: V::Reg, b: V::Reg) -> V::Reg {
        if Self::SIGNED { v.add_i8_gaps(sum, a, b) } else { v.add_u8_gaps(sum, a, b) }
    }
}

/// `f64` against `f64`, with sums of `f64`.
pub(crate) struct Doubles;

impl Operands for Doubles {
    type Query = f64;
    type Row = f64;
    type RawQuery<V: Simd> = V::Reg;
    type RawRow<V: Simd> = V::Reg;
    const INTEGER: bool = false;

    #[inline(always)]
    fn load<V: Simd>(_: V, query: V::Reg, row: V::Reg) -> (V::Reg, V::Reg) {
        (query, row)
    }
    #[inline(always)]
    fn add<V: Simd>(v: V, a: V::Reg, b: V::Reg) -> V::Reg {
        v.add_f64(a, b)
    }
    #[inline(always)]
    fn add_products<V: Simd>(v: V, sum: V::Reg, a: V::Reg, b: V::Reg) -> V::Reg {
        v.add_f64_products(sum, a, b)
    }
    #[inline(always)]
    fn add_squared_gaps<V: Simd>(v: V, sum: V::Reg, a: V::Reg, b: V::Reg) -> V::Reg {
        let gap = v.sub_f64(a, b);
        v.add_f64_products(sum, gap, gap)
    }
    #[inline(always)]
    fn add_gaps<V: Simd>(v: V, sum: V::Reg, a: V::Reg, b: V::Reg) -> V::Reg {
        v.add_f64(sum, v.abs_f64(v.sub_f64(a, b)))
    }
}
