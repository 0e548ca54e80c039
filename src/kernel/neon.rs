//! The vector operations in NEON, with the dot-product extension as an option.
//!
//! A `Reg` is two of NEON's registers. So a loop has enough sums for four pipelines, and a load widens eight values.
#![allow(unsafe_code)]

use super::simd::{BITS_IN_NIBBLE, COMPRESSING_SHUFFLES, FirstFactor, LANES, Simd};
use bytemuck::cast;
use std::arch::aarch64::{float32x4_t, float64x2_t, uint8x16_t, uint16x4_t, uint32x4_t, vqtbl1q_u8};
use std::arch::{asm, is_aarch64_feature_detected};

type Half = uint8x16_t;
type Reg = [Half; 2];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Neon<const DOT: bool>(pulp::core_arch::aarch64::Neon);

/// An array of an expression for each of some positions. `map` is not always inlined, and then spills every register.
macro_rules! each {
    ([$($position:literal),*], |$at:ident| $body:expr) => {
        [$({ let $at: usize = $position; $body }),*]
    };
}

/// Applies an intrinsic to the low halves of its arguments, and to the high ones.
macro_rules! halves {
    ($v:ident.$name:ident$(::<$constant:literal>)?($($arg:expr),*)) => {
        each!([0, 1], |half| cast::<_, Half>($v.0.$name$(::<$constant>)?($(cast($arg[half])),*)))
    };
}

impl<const DOT: bool> Neon<DOT> {
    pub fn detect() -> Option<Self> {
        let has_options = !DOT || is_aarch64_feature_detected!("dotprod");
        pulp::aarch64::Neon::try_new().filter(|_| has_options).map(|token| Self(token.neon))
    }

    #[inline(always)]
    fn add_bytes(self, sum: Reg, a: Reg) -> Reg {
        if DOT {
            return self.add_u8_products(sum, a, self.splat(0x0101_0101));
        }
        let pairs = halves!(self.vpaddlq_u8(a));
        halves!(self.vpadalq_u16(sum, pairs))
    }

    #[inline(always)]
    fn nibbles(self, a: Reg) -> [Reg; 2] {
        [halves!(self.vandq_u8(a, self.splat(0x0f0f_0f0f))), halves!(self.vshrq_n_u8::<4>(a))]
    }

    #[inline(always)]
    fn widen_u16(self, a: Half) -> Reg {
        each!([0, 1], |half| cast(self.0.vmovl_u16(cast::<_, [uint16x4_t; 2]>(a)[half])))
    }

    #[inline(always)]
    fn shuffle(self, table: Half, places: Half) -> Half {
        // SAFETY: `detect` found NEON.
        unsafe { vqtbl1q_u8(table, places) }
    }

    /// A bit for each lane, which has all its bits set or none. NEON has no instruction for it.
    #[inline(always)]
    fn mask(self, [a, b, c, d]: [uint32x4_t; 4]) -> u32 {
        let x = self.0;
        let narrow = [x.vuzp1q_u16(cast(a), cast(b)), x.vuzp1q_u16(cast(c), cast(d))];
        let bits: [_; 2] =
            cast([each!([0, 1, 2, 3, 4, 5, 6, 7], |at| 1u16 << at), each!([0, 1, 2, 3, 4, 5, 6, 7], |at| 0x100 << at)]);
        x.vaddvq_u16(x.vorrq_u16(x.vandq_u16(narrow[0], bits[0]), x.vandq_u16(narrow[1], bits[1]))).into()
    }
}

// Stable Rust has no intrinsics for the dot products.
macro_rules! dot_product {
    ($name:ident$(<$word:ident>)?, $instruction:literal) => {
        #[inline]
        #[target_feature(enable = "dotprod")]
        fn $name$(<const $word: i32>)?(mut sum: Half, a: Half, b: Half) -> Half {
            // SAFETY: the instruction touches only these registers, and its feature is enabled here.
            unsafe {
                asm!($instruction, inout(vreg) sum, in(vreg) a, in(vreg) b, $(const $word,)? options(pure, nomem, nostack));
            }
            sum
        }
    };
}
dot_product!(signed_dot, "sdot {0:v}.4s, {1:v}.16b, {2:v}.16b");
dot_product!(signed_dot_by<WORD>, "sdot {0:v}.4s, {1:v}.16b, {2:v}.4b[{3}]");
dot_product!(unsigned_dot, "udot {0:v}.4s, {1:v}.16b, {2:v}.16b");

impl<const DOT: bool> Simd for Neon<DOT> {
    type Reg = Reg;
    type Half = Half;
    type Quarter = u64;

    const FIRST_FACTOR: FirstFactor = FirstFactor::Signed;
    const TILE_SUMS: usize = 8;

    #[inline(always)]
    fn splat(self, word: u32) -> Reg {
        cast([word; 8])
    }
    #[inline(always)]
    fn and(self, a: Reg, b: Reg) -> Reg {
        halves!(self.vandq_u8(a, b))
    }
    #[inline(always)]
    fn halve_u32(self, a: Reg) -> Reg {
        halves!(self.vshrq_n_u32::<1>(a))
    }
    #[inline(always)]
    fn xor(self, a: Reg, b: Reg) -> Reg {
        halves!(self.veorq_u8(a, b))
    }
    #[inline(always)]
    fn interleave(self, a: Reg, b: Reg) -> [Reg; 2] {
        let (x, a, b): (_, [_; 2], [_; 2]) = (self.0, cast(a), cast(b));
        each!([0, 1], |half| cast([x.vzip1q_u32(a[half], b[half]), x.vzip2q_u32(a[half], b[half])]))
    }
    #[inline(always)]
    fn add_f32(self, a: Reg, b: Reg) -> Reg {
        halves!(self.vaddq_f32(a, b))
    }
    #[inline(always)]
    fn sub_f32(self, a: Reg, b: Reg) -> Reg {
        halves!(self.vsubq_f32(a, b))
    }
    #[inline(always)]
    fn abs_f32(self, a: Reg) -> Reg {
        halves!(self.vabsq_f32(a))
    }
    #[inline(always)]
    fn add_f32_products(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        halves!(self.vfmaq_f32(sum, a, b))
    }
    #[inline(always)]
    fn add_f32_products_by<const WORD: i32>(self, sum: Reg, a: Reg, words: &[u32; 4]) -> Reg {
        each!([0, 1], |half| cast(self.0.vfmaq_laneq_f32::<WORD>(cast(sum[half]), cast(a[half]), cast(*words))))
    }
    #[inline(always)]
    fn total_f32(self, [low, high]: Reg) -> f32 {
        self.0.vaddvq_f32(self.0.vaddq_f32(cast(low), cast(high)))
    }
    #[inline(always)]
    fn totals_f32(self, regs: [Reg; 4]) -> [f32; 4] {
        let (x, [a, b, c, d]) =
            (self.0, each!([0, 1, 2, 3], |at| self.0.vaddq_f32(cast(regs[at][0]), cast(regs[at][1]))));
        cast(x.vpaddq_f32(x.vpaddq_f32(a, b), x.vpaddq_f32(c, d)))
    }
    #[inline(always)]
    fn add_f64(self, a: Reg, b: Reg) -> Reg {
        halves!(self.vaddq_f64(a, b))
    }
    #[inline(always)]
    fn sub_f64(self, a: Reg, b: Reg) -> Reg {
        halves!(self.vsubq_f64(a, b))
    }
    #[inline(always)]
    fn abs_f64(self, a: Reg) -> Reg {
        halves!(self.vabsq_f64(a))
    }
    #[inline(always)]
    fn add_f64_products(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        halves!(self.vfmaq_f64(sum, a, b))
    }
    #[inline(always)]
    fn widen_bf16(self, a: Half) -> Reg {
        let (x, zeros) = (self.0, cast([0u16; 8]));
        cast([x.vzip1q_u16(zeros, cast(a)), x.vzip2q_u16(zeros, cast(a))])
    }
    #[inline(always)]
    fn widen_f16(self, a: Half) -> Reg {
        let (low, high);
        // SAFETY: the instructions are part of base NEON and touch only these registers.
        unsafe {
            asm!("fcvtl {0:v}.4s, {1:v}.4h", lateout(vreg) low, in(vreg) a, options(pure, nomem, nostack));
            asm!("fcvtl2 {0:v}.4s, {1:v}.8h", lateout(vreg) high, in(vreg) a, options(pure, nomem, nostack));
        }
        [low, high]
    }
    #[inline(always)]
    fn widen_u8(self, a: u64) -> Reg {
        self.i32_to_f32(self.widen_u16(cast(self.0.vmovl_u8(cast(a)))))
    }
    #[inline(always)]
    fn widen_i8(self, a: u64) -> Reg {
        let fours: [_; 2] = cast(self.0.vmovl_s8(cast(a)));
        self.i32_to_f32(each!([0, 1], |half| cast(self.0.vmovl_s16(fours[half]))))
    }
    #[inline(always)]
    fn i32_to_f32(self, a: Reg) -> Reg {
        halves!(self.vcvtq_f32_s32(a))
    }
    #[inline(always)]
    fn add_i32(self, a: Reg, b: Reg) -> Reg {
        halves!(self.vaddq_s32(a, b))
    }
    #[inline(always)]
    fn sub_i32(self, a: Reg, b: Reg) -> Reg {
        halves!(self.vsubq_s32(a, b))
    }
    #[inline(always)]
    fn add_i16_products(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        let (x, a, b): (_, [_; 4], [_; 4]) = (self.0, cast(a), cast(b));
        let [first, second, third, fourth] = each!([0, 1, 2, 3], |at| x.vmull_s16(a[at], b[at]));
        self.add_i32(sum, cast([x.vpaddq_s32(first, second), x.vpaddq_s32(third, fourth)]))
    }
    #[inline(always)]
    fn total_i32(self, [low, high]: Reg) -> i32 {
        self.0.vaddvq_s32(self.0.vaddq_s32(cast(low), cast(high)))
    }
    #[inline(always)]
    fn totals_i32(self, regs: [Reg; 4]) -> [i32; 4] {
        let (x, [a, b, c, d]) =
            (self.0, each!([0, 1, 2, 3], |at| self.0.vaddq_s32(cast(regs[at][0]), cast(regs[at][1]))));
        cast(x.vpaddq_s32(x.vpaddq_s32(a, b), x.vpaddq_s32(c, d)))
    }
    #[inline(always)]
    fn add_u8_gaps(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        self.add_bytes(sum, halves!(self.vabdq_u8(a, b)))
    }
    #[inline(always)]
    fn add_i8_gaps(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        self.add_bytes(sum, halves!(self.vabdq_s8(a, b)))
    }
    #[inline(always)]
    fn add_u8_squared_gaps(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        let gaps = halves!(self.vabdq_u8(a, b));
        self.add_u8_products(sum, gaps, gaps)
    }
    #[inline(always)]
    fn add_i8_squared_gaps(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        let gaps = halves!(self.vabdq_s8(a, b));
        self.add_u8_products(sum, gaps, gaps)
    }
    #[inline(always)]
    fn add_u8_products(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        if DOT {
            // SAFETY: `detect` found the dot-product extension.
            return unsafe { [unsigned_dot(sum[0], a[0], b[0]), unsigned_dot(sum[1], a[1], b[1])] };
        }
        let x = self.0;
        let low = each!([0, 1], |half| x.vmull_u8(x.vget_low_u8(a[half]), x.vget_low_u8(b[half])));
        let (sum, high) = (halves!(self.vpadalq_u16(sum, low)), halves!(self.vmull_high_u8(a, b)));
        halves!(self.vpadalq_u16(sum, high))
    }
    #[inline(always)]
    fn add_i8_products(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        if DOT {
            // SAFETY: `detect` found the dot-product extension.
            return unsafe { [signed_dot(sum[0], a[0], b[0]), signed_dot(sum[1], a[1], b[1])] };
        }
        // Pairwise sums keep each product in its own lane, which `add_byte_products` needs.
        let (x, a, b): (_, [_; 4], [_; 4]) = (self.0, cast(a), cast(b));
        let [first, second, third, fourth] = each!([0, 1, 2, 3], |at| x.vpaddlq_s16(x.vmull_s8(a[at], b[at])));
        self.add_i32(sum, cast([x.vpaddq_s32(first, second), x.vpaddq_s32(third, fourth)]))
    }
    #[inline(always)]
    fn add_differing_bits(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        self.add_bytes(sum, self.count_bits(self.xor(a, b)))
    }
    #[inline(always)]
    fn count_bits(self, a: Reg) -> Reg {
        halves!(self.vcntq_u8(a))
    }
    #[inline(always)]
    fn lane_counts(self, counts: Reg) -> Reg {
        self.add_bytes(self.splat(0), counts)
    }
    #[inline(always)]
    fn add_byte_products(self, sum: Reg, codes: Reg, signed: Reg) -> Reg {
        self.add_i8_products(sum, codes, signed)
    }
    #[inline(always)]
    fn add_byte_products_by<const WORD: i32>(self, sum: Reg, codes: Reg, words: &[u32; 4]) -> Reg {
        if !DOT {
            return self.add_i8_products(sum, codes, self.splat(words[WORD as usize]));
        }
        let words = cast(*words);
        // SAFETY: `detect` found the dot-product extension.
        unsafe { [signed_dot_by::<WORD>(sum[0], codes[0], words), signed_dot_by::<WORD>(sum[1], codes[1], words)] }
    }
    #[inline(always)]
    fn add_nibble_products(self, [sum, unused]: [Reg; 2], codes: Reg, signed: [Reg; 2]) -> [Reg; 2] {
        [self.add_small_byte_products(sum, self.nibbles(codes), signed), unused]
    }
    #[inline(always)]
    fn look_up_nibbles(self, codes: Reg, low: Reg, high: Reg) -> Reg {
        let codes = self.nibbles(codes);
        each!([0, 1], |half| {
            self.0.vaddq_u8(self.shuffle(low[half], codes[0][half]), self.shuffle(high[half], codes[1][half]))
        })
    }
    #[inline(always)]
    fn add_u16(self, a: Reg, b: Reg) -> Reg {
        halves!(self.vaddq_u16(a, b))
    }
    #[inline(always)]
    fn odd_bytes(self, a: Reg) -> Reg {
        halves!(self.vshrq_n_u16::<8>(a))
    }
    #[inline(always)]
    fn plane_totals(self, pairs: Reg, odd: Reg) -> [f32; LANES] {
        let x = self.0;
        let (pairs, odd) = (x.vaddq_u16(cast(pairs[0]), cast(pairs[1])), x.vaddq_u16(cast(odd[0]), cast(odd[1])));
        let even = x.vsubq_u16(pairs, x.vshlq_n_u16::<8>(odd));
        cast([self.i32_to_f32(self.widen_u16(cast(even))), self.i32_to_f32(self.widen_u16(cast(odd)))])
    }
    #[inline(always)]
    fn at_most(self, values: [f32; LANES], bound: f32) -> u32 {
        let fours: [_; 4] = cast(values);
        self.mask(each!([0, 1, 2, 3], |at| self.0.vcleq_f32(fours[at], cast([bound; 4]))))
    }
    #[inline(always)]
    fn ordered_totals(self, sums: [[f32; LANES]; 3]) -> [f32; 3] {
        let (x, sums): (_, [[float32x4_t; 4]; 3]) = (self.0, cast(sums));
        let [a, b, c] = each!([0, 1, 2], |at| {
            let [a, b, c, d] = sums[at];
            x.vaddq_f32(x.vaddq_f32(a, c), x.vaddq_f32(b, d))
        });
        let [a, b, c, _]: [f32; 4] = cast(x.vpaddq_f32(x.vpaddq_f32(a, b), x.vpaddq_f32(c, c)));
        [a, b, c]
    }
    #[inline(always)]
    fn compress(self, values: &[u32; LANES], chosen: u16, out: &mut [u32; LANES]) {
        let mut count = 0;
        for (at, &four) in values.as_chunks::<4>().0.iter().enumerate() {
            let chosen = usize::from(chosen >> (4 * at)) % 16;
            let four: [u32; 4] = cast(self.shuffle(cast(four), cast(COMPRESSING_SHUFFLES[chosen])));
            out[count..][..4].copy_from_slice(&four);
            // NEON counts bits only in its vector registers, which are far from an address.
            count += usize::from(BITS_IN_NIBBLE[chosen]);
        }
    }
    #[inline(always)]
    fn lowest_bits(self, cells: &[f64; LANES]) -> u32 {
        let (x, cells): (_, [[uint32x4_t; 2]; 4]) = (self.0, cast(*cells));
        self.mask(each!([0, 1, 2, 3], |at| x.vtstq_u32(x.vuzp1q_u32(cells[at][0], cells[at][1]), cast([1u32; 4]))))
    }
    #[inline(always)]
    fn insert_sorted(self, before: f64, cells: &mut [f64; LANES], new: f64) {
        let (x, twos): (_, [float64x2_t; 8]) = (self.0, cast(*cells));
        *cells = cast(each!([0, 1, 2, 3, 4, 5, 6, 7], |at| {
            let previous = at.checked_sub(1).map_or(cast([before; 2]), |at| twos[at]);
            x.vmaxq_f64(x.vextq_f64::<1>(previous, twos[at]), x.vminq_f64(twos[at], cast([new; 2])))
        }));
    }
}
