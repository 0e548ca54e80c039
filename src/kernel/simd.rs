//! The small set of vector operations that every kernel is written over.

use super::CACHE_LINE;
use bytemuck::{Pod, bytes_of, bytes_of_mut, pod_read_unaligned as read};

/// One instruction set. Holding a value proves that the CPU has it.
///
/// A register is untyped: each operation says how it reads the lanes. The `add_*` operations on bytes
/// add into 32-bit lanes, and only the total over all lanes has a meaning, except in `add_u7_products`.
pub(crate) trait Simd: Copy {
    type Reg: Pod;
    /// The bytes of as many `f16` as a register holds `f32`.
    type Half: Pod;
    /// As many bytes as a register holds `f32`.
    type Quarter: Pod;

    /// Whether `add_u7_products` is right for all 256 codes, and so is the fastest way to multiply any bytes.
    const MULTIPLIES_MIXED_BYTES: bool = false;
    /// Whether `tail` costs no more on a slice that is shorter than a register.
    const MASKS_LOADS: bool = false;
    /// Whether a load takes a whole cache line, which leaves the CPU time for a prefetch beside each.
    const LOADS_LINES: bool = size_of::<Self::Reg>() == CACHE_LINE;

    /// The last `count` bytes, which are fewer than a `T` holds, with zeros in the other lanes.
    /// Zeros add nothing to any measure.
    #[inline(always)]
    fn tail<T: Pod>(self, bytes: &[u8], count: usize) -> T {
        const RAMP: &[[u8; 32]; 2] = &[[0; 32], [0xff; 32]];
        let Some(start) = bytes.len().checked_sub(size_of::<T>()) else { return padded(bytes) };
        let mut value: T = read(&bytes[start..]);
        let mask: T = read(&RAMP.as_flattened()[32 - size_of::<T>() + count..][..size_of::<T>()]);
        bytes_of_mut(&mut value).iter_mut().zip(bytes_of(&mask)).for_each(|(byte, mask)| *byte &= mask);
        value
    }

    fn splat(self, word: u32) -> Self::Reg;
    fn xor(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;

    fn add_f32(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn sub_f32(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn abs_f32(self, a: Self::Reg) -> Self::Reg;
    fn add_f32_products(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn total_f32(self, a: Self::Reg) -> f32;
    fn totals_f32(self, regs: [Self::Reg; 4]) -> [f32; 4];

    fn add_f64(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn sub_f64(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn abs_f64(self, a: Self::Reg) -> Self::Reg;
    fn add_f64_products(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg;

    fn widen_bf16(self, a: Self::Half) -> Self::Reg;
    fn widen_f16(self, a: Self::Half) -> Self::Reg;
    fn widen_u8(self, a: Self::Quarter) -> Self::Reg;
    fn widen_i8(self, a: Self::Quarter) -> Self::Reg;
    fn i32_to_f32(self, a: Self::Reg) -> Self::Reg;

    fn add_i32(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn sub_i32(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn total_i32(self, a: Self::Reg) -> i32;
    fn totals_i32(self, regs: [Self::Reg; 4]) -> [i32; 4];

    /// |a − b| as unsigned bytes.
    fn gap_u8(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    /// |a − b| as unsigned bytes.
    fn gap_i8(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn add_u8_gaps(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn add_u8_products(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn add_i8_products(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    #[inline(always)]
    fn add_u8_squared_gaps(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg {
        let gap = self.gap_u8(a, b);
        self.add_u8_products(sum, gap, gap)
    }
    #[inline(always)]
    fn add_i8_squared_gaps(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg {
        let gap = self.gap_i8(a, b);
        self.add_u8_products(sum, gap, gap)
    }
    fn add_differing_bits(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg;

    /// Adds to each lane the four products of its bytes. With `codes` below 128, x86 multiplies
    /// bytes in one instruction without saturating.
    fn add_u7_products(self, sum: Self::Reg, codes: Self::Reg, signed: Self::Reg) -> Self::Reg;
    /// `add_u7_products` twice, for signed bytes from −64 to 63.
    #[inline(always)]
    fn add_u7_product_pairs(self, sum: Self::Reg, codes: [Self::Reg; 2], signed: [Self::Reg; 2]) -> Self::Reg {
        self.add_u7_products(self.add_u7_products(sum, codes[0], signed[0]), codes[1], signed[1])
    }
    /// Adds the low nibbles of `codes` times `low`, and the high nibbles times `high`.
    fn add_nibble_products(self, sum: Self::Reg, codes: Self::Reg, low: Self::Reg, high: Self::Reg) -> Self::Reg;

    /// For each byte, `low[its low nibble] + high[its high nibble]`, from the 16-byte tables in its own 128 bits.
    fn look_up_nibbles(self, codes: Self::Reg, low: Self::Reg, high: Self::Reg) -> Self::Reg;
    fn add_u16(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    /// The high byte of each 16-bit lane.
    fn odd_bytes(self, a: Self::Reg) -> Self::Reg;
    /// Over every 128 bits, the totals of the eight even bytes and then of the eight odd ones. `pairs` has added up
    /// whole 16-bit lanes, and `odd` their high bytes.
    fn plane_totals(self, pairs: Self::Reg, odd: Self::Reg) -> [f32; 16];
    /// Bit `i` is set if `values[i] <= bound`.
    fn at_most(self, values: [f32; 16], bound: f32) -> u32;
}

/// Out of line, so that the usual tail never goes through memory.
#[cold]
#[inline(never)]
fn padded<T: Pod>(bytes: &[u8]) -> T {
    let mut value = T::zeroed();
    bytes_of_mut(&mut value)[..bytes.len()].copy_from_slice(bytes);
    value
}
