//! The vector operations in NEON, with the dot-product extension as an option.
#![allow(unsafe_code)]

use super::simd::Simd;
use bytemuck::cast;
use std::arch::aarch64::{uint8x16_t as Reg, uint16x4_t, vqtbl1q_u8};
use std::arch::{asm, is_aarch64_feature_detected};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Neon<const DOT: bool>(pulp::core_arch::aarch64::Neon);

impl<const DOT: bool> Neon<DOT> {
    pub fn detect() -> Option<Self> {
        let has_options = !DOT || is_aarch64_feature_detected!("dotprod");
        pulp::aarch64::Neon::try_new().filter(|_| has_options).map(|token| Self(token.neon))
    }

    #[inline(always)]
    fn add_bytes(self, sum: Reg, a: Reg) -> Reg {
        cast(self.0.vpadalq_u16(cast(sum), self.0.vpaddlq_u8(a)))
    }
}

// Stable Rust has no intrinsics for the dot products.
macro_rules! dot_product {
    ($name:ident, $instruction:literal) => {
        #[inline]
        #[target_feature(enable = "dotprod")]
        fn $name(mut sum: Reg, a: Reg, b: Reg) -> Reg {
            // SAFETY: the instruction touches only these registers, and its feature is enabled here.
            unsafe { asm!($instruction, inout(vreg) sum, in(vreg) a, in(vreg) b, options(pure, nomem, nostack)) };
            sum
        }
    };
}
dot_product!(signed_dot, "sdot {0:v}.4s, {1:v}.16b, {2:v}.16b");
dot_product!(unsigned_dot, "udot {0:v}.4s, {1:v}.16b, {2:v}.16b");

impl<const DOT: bool> Simd for Neon<DOT> {
    type Reg = Reg;
    type Half = uint16x4_t;
    type Quarter = u32;

    #[inline(always)]
    fn splat(self, word: u32) -> Reg {
        cast([word; 4])
    }
    #[inline(always)]
    fn xor(self, a: Reg, b: Reg) -> Reg {
        self.0.veorq_u8(a, b)
    }
    #[inline(always)]
    fn add_f32(self, a: Reg, b: Reg) -> Reg {
        cast(self.0.vaddq_f32(cast(a), cast(b)))
    }
    #[inline(always)]
    fn sub_f32(self, a: Reg, b: Reg) -> Reg {
        cast(self.0.vsubq_f32(cast(a), cast(b)))
    }
    #[inline(always)]
    fn abs_f32(self, a: Reg) -> Reg {
        cast(self.0.vabsq_f32(cast(a)))
    }
    #[inline(always)]
    fn add_f32_products(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        cast(self.0.vfmaq_f32(cast(sum), cast(a), cast(b)))
    }
    #[inline(always)]
    fn total_f32(self, a: Reg) -> f32 {
        self.0.vaddvq_f32(cast(a))
    }
    #[inline(always)]
    fn totals_f32(self, [a, b, c, d]: [Reg; 4]) -> [f32; 4] {
        let x = self.0;
        cast(x.vpaddq_f32(x.vpaddq_f32(cast(a), cast(b)), x.vpaddq_f32(cast(c), cast(d))))
    }
    #[inline(always)]
    fn add_f64(self, a: Reg, b: Reg) -> Reg {
        cast(self.0.vaddq_f64(cast(a), cast(b)))
    }
    #[inline(always)]
    fn sub_f64(self, a: Reg, b: Reg) -> Reg {
        cast(self.0.vsubq_f64(cast(a), cast(b)))
    }
    #[inline(always)]
    fn abs_f64(self, a: Reg) -> Reg {
        cast(self.0.vabsq_f64(cast(a)))
    }
    #[inline(always)]
    fn add_f64_products(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        cast(self.0.vfmaq_f64(cast(sum), cast(a), cast(b)))
    }
    #[inline(always)]
    fn widen_bf16(self, a: uint16x4_t) -> Reg {
        cast(self.0.vshlq_n_u32::<16>(self.0.vmovl_u16(a)))
    }
    #[inline(always)]
    fn widen_f16(self, a: uint16x4_t) -> Reg {
        let wide;
        // SAFETY: the instruction is part of base NEON and touches only these registers.
        unsafe { asm!("fcvtl {0:v}.4s, {1:v}.4h", lateout(vreg) wide, in(vreg) a, options(pure, nomem, nostack)) };
        wide
    }
    #[inline(always)]
    fn widen_u8(self, a: u32) -> Reg {
        let x = self.0;
        self.i32_to_f32(cast(x.vmovl_u16(x.vget_low_u16(x.vmovl_u8(cast([a, 0]))))))
    }
    #[inline(always)]
    fn widen_i8(self, a: u32) -> Reg {
        let x = self.0;
        self.i32_to_f32(cast(x.vmovl_s16(x.vget_low_s16(x.vmovl_s8(cast([a, 0]))))))
    }
    #[inline(always)]
    fn i32_to_f32(self, a: Reg) -> Reg {
        cast(self.0.vcvtq_f32_s32(cast(a)))
    }
    #[inline(always)]
    fn add_i32(self, a: Reg, b: Reg) -> Reg {
        cast(self.0.vaddq_s32(cast(a), cast(b)))
    }
    #[inline(always)]
    fn sub_i32(self, a: Reg, b: Reg) -> Reg {
        cast(self.0.vsubq_s32(cast(a), cast(b)))
    }
    #[inline(always)]
    fn total_i32(self, a: Reg) -> i32 {
        self.0.vaddvq_s32(cast(a))
    }
    #[inline(always)]
    fn totals_i32(self, [a, b, c, d]: [Reg; 4]) -> [i32; 4] {
        let x = self.0;
        cast(x.vpaddq_s32(x.vpaddq_s32(cast(a), cast(b)), x.vpaddq_s32(cast(c), cast(d))))
    }
    #[inline(always)]
    fn gap_u8(self, a: Reg, b: Reg) -> Reg {
        self.0.vabdq_u8(a, b)
    }
    #[inline(always)]
    fn gap_i8(self, a: Reg, b: Reg) -> Reg {
        cast(self.0.vabdq_s8(cast(a), cast(b)))
    }
    #[inline(always)]
    fn add_u8_gaps(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        self.add_bytes(sum, self.gap_u8(a, b))
    }
    #[inline(always)]
    fn add_u8_products(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        if DOT {
            // SAFETY: `detect` found the dot-product extension.
            return unsafe { unsigned_dot(sum, a, b) };
        }
        let x = self.0;
        let sum = x.vpadalq_u16(cast(sum), x.vmull_u8(x.vget_low_u8(a), x.vget_low_u8(b)));
        cast(x.vpadalq_u16(sum, x.vmull_high_u8(a, b)))
    }
    #[inline(always)]
    fn add_i8_products(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        if DOT {
            // SAFETY: `detect` found the dot-product extension.
            return unsafe { signed_dot(sum, a, b) };
        }
        // Pairwise sums keep each product in its own lane, which `add_u7_products` needs.
        let (x, a, b) = (self.0, cast(a), cast(b));
        let (low, high) = (x.vmull_s8(x.vget_low_s8(a), x.vget_low_s8(b)), x.vmull_high_s8(a, b));
        self.add_i32(sum, cast(x.vpaddq_s32(x.vpaddlq_s16(low), x.vpaddlq_s16(high))))
    }
    #[inline(always)]
    fn add_differing_bits(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        self.add_bytes(sum, self.0.vcntq_u8(self.xor(a, b)))
    }
    #[inline(always)]
    fn add_u7_products(self, sum: Reg, codes: Reg, signed: Reg) -> Reg {
        self.add_i8_products(sum, codes, signed)
    }
    #[inline(always)]
    fn add_nibble_products(self, sum: Reg, codes: Reg, low: Reg, high: Reg) -> Reg {
        let sum = self.add_i8_products(sum, self.0.vandq_u8(codes, self.splat(0x0f0f_0f0f)), low);
        self.add_i8_products(sum, self.0.vshrq_n_u8::<4>(codes), high)
    }
    #[inline(always)]
    fn look_up_nibbles(self, codes: Reg, low: Reg, high: Reg) -> Reg {
        let x = self.0;
        let nibbles = [x.vandq_u8(codes, self.splat(0x0f0f_0f0f)), x.vshrq_n_u8::<4>(codes)];
        // SAFETY: `detect` found NEON.
        unsafe { x.vaddq_u8(vqtbl1q_u8(low, nibbles[0]), vqtbl1q_u8(high, nibbles[1])) }
    }
    #[inline(always)]
    fn add_u16(self, a: Reg, b: Reg) -> Reg {
        cast(self.0.vaddq_u16(cast(a), cast(b)))
    }
    #[inline(always)]
    fn odd_bytes(self, a: Reg) -> Reg {
        cast(self.0.vshrq_n_u16::<8>(cast(a)))
    }
    #[inline(always)]
    fn plane_totals(self, pairs: Reg, odd: Reg) -> [f32; 16] {
        let x = self.0;
        let even = x.vsubq_u16(cast(pairs), x.vshlq_n_u16::<8>(cast(odd)));
        let quarters: [uint16x4_t; 4] = cast([even, cast(odd)]);
        cast(quarters.map(|quarter| self.i32_to_f32(cast(x.vmovl_u16(quarter)))))
    }
    #[inline(always)]
    fn at_most(self, values: [f32; 16], bound: f32) -> u32 {
        let (x, mut bits) = (self.0, self.splat(0));
        for (at, values) in cast::<_, [_; 4]>(values).into_iter().enumerate() {
            let own = cast([1u32, 2, 4, 8].map(|bit| bit << (4 * at)));
            bits = self.xor(bits, x.vandq_u8(cast(x.vcleq_f32(values, cast([bound; 4]))), own));
        }
        self.total_i32(bits) as u32
    }
}
