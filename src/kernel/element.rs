//! The number types that a vector may hold.

use half::{bf16, f16};

/// A vector's number type, as a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ElementType {
    /// `f32`.
    F32,
    /// [`f16`](struct@f16).
    F16,
    /// `u8`, also for packed bits.
    U8,
    /// `i8`.
    I8,
}

impl ElementType {
    pub(crate) fn size(self) -> usize {
        with_element!(self, T => size_of::<T>())
    }
}

impl std::fmt::Display for ElementType {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// A number type that a vector may hold: `f32`, [`f16`](struct@f16), `u8` or `i8`. It is sealed.
pub trait Element: sealed::Convert {
    /// This type, as a value.
    const TYPE: ElementType;
}

/// A number type that a kernel takes: an [`Element`], [`bf16`](struct@bf16) or `f64`. It is sealed.
///
/// It is apart from [`Element`] so that a float literal in a vector or a query goes on meaning `f32`.
pub trait Number: sealed::Real {}

macro_rules! number {
    ($($type:ty => $name:ident),*) => {$(
        impl Number for $type {}
        impl sealed::Real for $type {
            const TYPE_OF: NumberType = NumberType::$name;
            #[inline(always)]
            fn to_f64(self) -> f64 {
                self.into()
            }
        }
    )*};
}
number!(f64 => F64, f32 => F32, f16 => F16, bf16 => Bf16, u8 => U8, i8 => I8);

pub(crate) use sealed::{NumberType, Real};

mod sealed {
    /// A [`Number`](super::Number), as a value.
    #[derive(Clone, Copy, Debug, PartialEq)]
    pub enum NumberType {
        F64,
        F32,
        F16,
        Bf16,
        U8,
        I8,
    }

    impl NumberType {
        pub(crate) const fn size(self) -> usize {
            match self {
                Self::F64 => 8,
                Self::F32 => 4,
                Self::F16 | Self::Bf16 => 2,
                Self::U8 | Self::I8 => 1,
            }
        }
    }

    pub trait Real: bytemuck::Pod + Send + Sync + std::fmt::Debug {
        const TYPE_OF: NumberType;
        /// Always exact.
        fn to_f64(self) -> f64;
    }

    pub trait Convert: super::Number {
        /// Always exact.
        fn widen(self) -> f32;
        /// Exact if this type can hold `value`, and some other number if not.
        fn narrow(value: f32) -> Self;
    }
}

macro_rules! element {
    ($type:ty, $name:ident, $narrow:expr) => {
        impl Element for $type {
            const TYPE: ElementType = ElementType::$name;
        }
        impl sealed::Convert for $type {
            #[inline(always)]
            fn widen(self) -> f32 {
                self.into()
            }
            #[inline(always)]
            fn narrow(value: f32) -> Self {
                $narrow(value)
            }
        }
    };
}

element!(f32, F32, std::convert::identity);
element!(f16, F16, f16::from_f32);
element!(u8, U8, |value| round_small(value) as u8);
element!(i8, I8, |value| round_small(value) as i8);

/// Rounds a number below 2²² in size. Unlike `as`, which must saturate, this vectorises.
#[inline(always)]
pub(super) fn round_small(value: f32) -> i32 {
    const SHIFT: f32 = 12_582_912.0; // 1.5 · 2²³ pushes the fraction out of the mantissa
    (value + SHIFT).to_bits().wrapping_sub(SHIFT.to_bits()) as i32
}

/// Evaluates an expression with `$T` bound to the type that `$element` names. `ElementType` must be in scope.
macro_rules! with_element {
    ($element:expr, $T:ident => $body:expr) => {
        match $element {
            ElementType::F32 => {
                type $T = f32;
                $body
            }
            ElementType::F16 => {
                type $T = half::f16;
                $body
            }
            ElementType::U8 => {
                type $T = u8;
                $body
            }
            ElementType::I8 => {
                type $T = i8;
                $body
            }
        }
    };
}
pub(crate) use with_element;
