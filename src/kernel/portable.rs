//! The vector operations on plain arrays, which the compiler turns into whatever vectors its target has.
//!
//! Nearly every operation is a function of one lane, with shifts to take it apart. That shape vectorises reliably, and
//! arrays of bytes do not.

use super::simd::{FirstFactor, LANES, Simd, padded};
use bytemuck::{Pod, cast};
use std::array::from_fn;

/// 128 bits, as in SSE2, WebAssembly and most other baselines.
type Reg = [u32; 4];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Portable;

impl Portable {
    pub fn detect() -> Option<Self> {
        Some(Self)
    }
}

/// Reads two registers as `N` values of type `T`, and combines them one by one.
#[inline(always)]
fn zip<T: Pod, const N: usize>(a: Reg, b: Reg, combine: impl Fn(T, T) -> T) -> Reg
where
    [T; N]: Pod,
{
    let (mut a, b): ([T; N], [T; N]) = (cast(a), cast(b));
    for at in 0..N {
        a[at] = combine(a[at], b[at]);
    }
    cast(a)
}

#[inline(always)]
fn unsigned(lane: u32, at: u32) -> i32 {
    (lane >> (8 * at) & 0xff) as i32
}

#[inline(always)]
fn signed(lane: u32, at: u32) -> i32 {
    (lane << (24 - 8 * at)) as i32 >> 24
}

/// Adds to each lane a `term` for each of its four bytes.
#[inline(always)]
fn add_bytes(sum: Reg, a: Reg, b: Reg, term: impl Fn(u32, u32, u32) -> i32) -> Reg {
    Portable.add_i32(
        sum,
        zip::<u32, 4>(a, b, |a, b| (term(a, b, 0) + term(a, b, 1) + term(a, b, 2) + term(a, b, 3)) as u32),
    )
}

/// Out of line and in memory. Or else the compiler shapes the loop before it after this sum, in pieces of two lanes.
#[inline(never)]
fn total(reg: &Reg) -> f32 {
    let [a, b, c, d]: [f32; 4] = cast(*reg);
    (a + c) + (b + d)
}

/// `f16` to `f32` with no branch, and with no denormal `f32` on the way, which a thread may be set to read as zero.
#[inline(always)]
fn f16_to_f32(half: u16) -> u32 {
    const EXPONENT: u32 = 0x1f << 23;
    const BIAS: u32 = (127 - 15) << 23;
    const SMALLEST_NORMAL: u32 = BIAS + (1 << 23);
    let (sign, rest) = (u32::from(half & 0x8000) << 16, u32::from(half & 0x7fff) << 13);
    let denormal = (f32::from_bits(rest + SMALLEST_NORMAL) - f32::from_bits(SMALLEST_NORMAL)).to_bits();
    let normal = rest + BIAS + if rest & EXPONENT == EXPONENT { BIAS } else { 0 };
    sign | if rest & EXPONENT == 0 { denormal } else { normal }
}

impl Simd for Portable {
    type Reg = Reg;
    type Half = [u16; 4];
    type Quarter = [u8; 4];

    const FIRST_FACTOR: FirstFactor = FirstFactor::Unsigned;
    const MULTIPLIES_MIXED_BYTES: bool = false;
    const IS_PORTABLE: bool = true;
    const TILE_SUMS: usize = 8;

    #[inline(always)]
    fn tail<T: Pod>(self, bytes: &[u8], count: usize) -> T {
        padded(&bytes[bytes.len() - count..])
    }
    #[inline(always)]
    fn splat(self, word: u32) -> Reg {
        [word; 4]
    }
    #[inline(always)]
    fn and(self, a: Reg, b: Reg) -> Reg {
        zip::<u32, 4>(a, b, |a, b| a & b)
    }
    #[inline(always)]
    fn halve_u32(self, a: Reg) -> Reg {
        a.map(|lane| lane >> 1)
    }
    #[inline(always)]
    fn xor(self, a: Reg, b: Reg) -> Reg {
        zip::<u32, 4>(a, b, |a, b| a ^ b)
    }
    #[inline(always)]
    fn interleave(self, a: Reg, b: Reg) -> [Reg; 2] {
        [[a[0], b[0], a[1], b[1]], [a[2], b[2], a[3], b[3]]]
    }
    #[inline(always)]
    fn add_f32(self, a: Reg, b: Reg) -> Reg {
        zip::<f32, 4>(a, b, |a, b| a + b)
    }
    #[inline(always)]
    fn sub_f32(self, a: Reg, b: Reg) -> Reg {
        zip::<f32, 4>(a, b, |a, b| a - b)
    }
    #[inline(always)]
    fn abs_f32(self, a: Reg) -> Reg {
        zip::<f32, 4>(a, a, |a, _| a.abs())
    }
    #[inline(always)]
    fn add_f32_products(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        // Where the CPU cannot fuse them, `mul_add` is a slow call.
        self.add_f32(sum, zip::<f32, 4>(a, b, |a, b| a * b))
    }
    #[inline(always)]
    fn total_f32(self, a: Reg) -> f32 {
        total(std::hint::black_box(&a))
    }
    #[inline(always)]
    fn totals_f32(self, regs: [Reg; 4]) -> [f32; 4] {
        regs.map(|reg| self.total_f32(reg))
    }
    #[inline(always)]
    fn add_f64(self, a: Reg, b: Reg) -> Reg {
        zip::<f64, 2>(a, b, |a, b| a + b)
    }
    #[inline(always)]
    fn sub_f64(self, a: Reg, b: Reg) -> Reg {
        zip::<f64, 2>(a, b, |a, b| a - b)
    }
    #[inline(always)]
    fn abs_f64(self, a: Reg) -> Reg {
        zip::<f64, 2>(a, a, |a, _| a.abs())
    }
    #[inline(always)]
    fn add_f64_products(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        self.add_f64(sum, zip::<f64, 2>(a, b, |a, b| a * b))
    }
    #[inline(always)]
    fn widen_bf16(self, a: [u16; 4]) -> Reg {
        a.map(|half| u32::from(half) << 16)
    }
    #[inline(always)]
    fn widen_f16(self, a: [u16; 4]) -> Reg {
        from_fn(|at| f16_to_f32(a[at]))
    }
    #[inline(always)]
    fn widen_u8(self, a: [u8; 4]) -> Reg {
        cast(a.map(f32::from))
    }
    #[inline(always)]
    fn widen_i8(self, a: [u8; 4]) -> Reg {
        cast(a.map(|byte| f32::from(byte as i8)))
    }
    #[inline(always)]
    fn i32_to_f32(self, a: Reg) -> Reg {
        cast(a.map(|lane| lane as i32 as f32))
    }
    #[inline(always)]
    fn add_i32(self, a: Reg, b: Reg) -> Reg {
        zip::<u32, 4>(a, b, u32::wrapping_add)
    }
    #[inline(always)]
    fn sub_i32(self, a: Reg, b: Reg) -> Reg {
        zip::<u32, 4>(a, b, u32::wrapping_sub)
    }
    #[inline(always)]
    fn add_i16_products(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        let halves = |a: i32, b: i32| ((a << 16 >> 16) * (b << 16 >> 16)).wrapping_add((a >> 16) * (b >> 16));
        self.add_i32(sum, zip::<i32, 4>(a, b, halves))
    }
    #[inline(always)]
    fn total_i32(self, a: Reg) -> i32 {
        a.into_iter().fold(0, u32::wrapping_add) as i32
    }
    #[inline(always)]
    fn totals_i32(self, regs: [Reg; 4]) -> [i32; 4] {
        regs.map(|reg| self.total_i32(reg))
    }
    #[inline(always)]
    fn add_u8_gaps(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        add_bytes(sum, a, b, |a, b, at| (unsigned(a, at) - unsigned(b, at)).abs())
    }
    #[inline(always)]
    fn add_u8_products(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        add_bytes(sum, a, b, |a, b, at| unsigned(a, at) * unsigned(b, at))
    }
    #[inline(always)]
    fn add_i8_products(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        add_bytes(sum, a, b, |a, b, at| signed(a, at) * signed(b, at))
    }
    #[inline(always)]
    fn add_u8_squared_gaps(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        add_bytes(sum, a, b, |a, b, at| (unsigned(a, at) - unsigned(b, at)).pow(2))
    }
    #[inline(always)]
    fn add_differing_bits(self, sum: Reg, a: Reg, b: Reg) -> Reg {
        self.add_i32(sum, self.count_bits(self.xor(a, b)))
    }
    #[inline(always)]
    fn count_bits(self, a: Reg) -> Reg {
        a.map(u32::count_ones)
    }
    #[inline(always)]
    fn lane_counts(self, counts: Reg) -> Reg {
        counts
    }
    #[inline(always)]
    fn add_byte_products(self, sum: Reg, codes: Reg, bytes: Reg) -> Reg {
        add_bytes(sum, codes, bytes, |code, byte, at| unsigned(code, at) * signed(byte, at))
    }
    #[inline(always)]
    fn add_nibble_products(self, [sum, unused]: [Reg; 2], codes: Reg, signed: [Reg; 2]) -> [Reg; 2] {
        let codes = [0, 4].map(|shift| codes.map(|lane| lane >> shift & 0x0f0f_0f0f));
        [self.add_small_byte_products(sum, codes, signed), unused]
    }
    #[inline(always)]
    fn look_up_nibbles(self, codes: Reg, low: Reg, high: Reg) -> Reg {
        let [codes, low, high]: [[u8; 16]; 3] = cast([codes, low, high]);
        cast(codes.map(|code| low[usize::from(code & 15)].wrapping_add(high[usize::from(code >> 4)])))
    }
    #[inline(always)]
    fn add_u16(self, a: Reg, b: Reg) -> Reg {
        zip::<u16, 8>(a, b, u16::wrapping_add)
    }
    #[inline(always)]
    fn odd_bytes(self, a: Reg) -> Reg {
        a.map(|lane| lane >> 8 & 0x00ff_00ff)
    }
    #[inline(always)]
    fn plane_totals(self, pairs: Reg, high: Reg) -> [f32; LANES] {
        let low = zip::<u16, 8>(pairs, high, |pair, high| pair.wrapping_sub(high << 8));
        cast::<_, [u16; LANES]>(if cfg!(target_endian = "little") { [low, high] } else { [high, low] }).map(f32::from)
    }
    #[inline(always)]
    fn at_most(self, values: [f32; LANES], bound: f32) -> u32 {
        (0..LANES).fold(0, |mask, at| mask | u32::from(values[at] <= bound) << at)
    }
    #[inline(always)]
    fn ordered_totals(self, sums: [[f32; LANES]; 3]) -> [f32; 3] {
        sums.map(|sums| {
            let [a, b, c, d] = from_fn(|at| (sums[at] + sums[at + 8]) + (sums[at + 4] + sums[at + 12]));
            (a + b) + (c + d)
        })
    }
    #[inline(always)]
    fn compress(self, values: &[u32; LANES], chosen: u16, out: &mut [u32; LANES]) {
        let mut count = 0;
        for (at, &value) in values.iter().enumerate() {
            out[count] = value;
            count += usize::from(chosen >> at & 1);
        }
    }
    #[inline(always)]
    fn lowest_bits(self, cells: &[f64; LANES]) -> u32 {
        (0..LANES).fold(0, |mask, at| mask | (cells[at].to_bits() as u32 & 1) << at)
    }
    #[inline(always)]
    fn insert_sorted(self, before: f64, cells: &mut [f64; LANES], new: f64) {
        let mut moved = [before; LANES];
        moved[1..].copy_from_slice(&cells[..LANES - 1]);
        for (moved, &own) in moved.iter_mut().zip(&*cells) {
            // With the minimum last, this would compile to a masked store, which stalls the next load.
            let lesser = if own < new { own } else { new };
            *moved = if *moved > lesser { *moved } else { lesser };
        }
        *cells = moved;
    }
}
