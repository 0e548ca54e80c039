//! The vector operations that every kernel and every step of a search is written over.

use super::CACHE_LINE;
use bytemuck::{Pod, bytes_of, bytes_of_mut, pod_read_unaligned as read};

/// Values in a cache line of words. The operations on arrays take this many, whatever a register holds.
pub(crate) const LANES: usize = 16;

/// What the first factor of [`Simd::add_byte_products`] may hold. The second holds signed bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum FirstFactor {
    /// 0 to 127. With more, the sum of two products would saturate its 16 bits.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    SevenBits,
    /// 0 to 255, as for x86's VNNI.
    Unsigned,
    /// −128 to 127, as on ARM.
    #[cfg_attr(not(target_arch = "aarch64"), allow(dead_code))]
    Signed,
}

/// One instruction set. Holding a value proves that the CPU has it.
///
/// A register is untyped: each operation says how it reads the bits. A *lane* is 32 of them. The `add_*` operations
/// on bytes add into lanes, and unless they name a lane only the total over all lanes has a meaning.
pub(crate) trait Simd: Copy {
    type Reg: Pod;
    /// The bytes of as many `f16` as a register holds `f32`.
    type Half: Pod;
    /// As many bytes as a register holds `f32`.
    type Quarter: Pod;

    const FIRST_FACTOR: FirstFactor;
    /// The most registers of sums that leave a tile room for its operands.
    const TILE_SUMS: usize;
    /// Whether unsigned by signed is the fastest way to multiply any bytes.
    const MULTIPLIES_MIXED_BYTES: bool = matches!(Self::FIRST_FACTOR, FirstFactor::Unsigned);
    /// Whether it is the compiler that must find the vectors, which it does only in simple loops.
    const IS_PORTABLE: bool = false;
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
    fn and(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn halve_u32(self, a: Self::Reg) -> Self::Reg;
    fn xor(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    /// Turns signed bytes into unsigned ones that are 128 larger, and back.
    #[inline(always)]
    fn flip_signs(self, a: Self::Reg) -> Self::Reg {
        self.xor(a, self.splat(0x8080_8080))
    }
    /// The lanes of `a` and `b` in turn.
    fn interleave(self, a: Self::Reg, b: Self::Reg) -> [Self::Reg; 2];

    fn add_f32(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn sub_f32(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn abs_f32(self, a: Self::Reg) -> Self::Reg;
    fn add_f32_products(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    /// With one of four words as the second factor of every lane. ARM loads all four at once, and names one.
    #[inline(always)]
    fn add_f32_products_by<const WORD: i32>(self, sum: Self::Reg, a: Self::Reg, words: &[u32; 4]) -> Self::Reg {
        self.add_f32_products(sum, a, self.splat(words[WORD as usize]))
    }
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
    /// Adds to each lane the two products of its halves.
    fn add_i16_products(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn total_i32(self, a: Self::Reg) -> i32;
    fn totals_i32(self, regs: [Self::Reg; 4]) -> [i32; 4];

    fn add_u8_gaps(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    /// With their sign bits flipped, signed bytes lie as far apart as before.
    #[inline(always)]
    fn add_i8_gaps(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg {
        self.add_u8_gaps(sum, self.flip_signs(a), self.flip_signs(b))
    }
    fn add_u8_products(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn add_i8_products(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    fn add_u8_squared_gaps(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    #[inline(always)]
    fn add_i8_squared_gaps(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg {
        self.add_u8_squared_gaps(sum, self.flip_signs(a), self.flip_signs(b))
    }

    fn add_differing_bits(self, sum: Self::Reg, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    /// The set bits of each lane, perhaps still spread over its bytes. Up to 31 such counts can be added as lanes.
    fn count_bits(self, a: Self::Reg) -> Self::Reg;
    /// Gathers such a sum into one number for each lane.
    fn lane_counts(self, counts: Self::Reg) -> Self::Reg;

    /// Adds to each lane the four products of its bytes. Codes below 128 suit every [`FirstFactor`].
    fn add_byte_products(self, sum: Self::Reg, codes: Self::Reg, signed: Self::Reg) -> Self::Reg;
    /// As `add_f32_products_by`.
    #[inline(always)]
    fn add_byte_products_by<const WORD: i32>(self, sum: Self::Reg, codes: Self::Reg, words: &[u32; 4]) -> Self::Reg {
        self.add_byte_products(sum, codes, self.splat(words[WORD as usize]))
    }
    /// `add_byte_products` N times, where any 2·N products together fit 16 bits. Two registers of nibbles do, and so do two
    /// of codes below 128 against signed bytes from −64 to 63.
    #[inline(always)]
    fn add_small_byte_products<const N: usize>(
        self,
        mut sum: Self::Reg,
        codes: [Self::Reg; N],
        signed: [Self::Reg; N],
    ) -> Self::Reg {
        for at in 0..N {
            sum = self.add_byte_products(sum, codes[at], signed[at]);
        }
        sum
    }
    /// Adds the low nibbles of `codes` times `signed[0]`, and the high nibbles times `signed[1]`. VNNI can leave the high
    /// nibbles where they are, which saves a shift: it adds 16 times their products to a second sum.
    fn add_nibble_products(self, sums: [Self::Reg; 2], codes: Self::Reg, signed: [Self::Reg; 2]) -> [Self::Reg; 2];
    /// Makes those two sums one.
    #[inline(always)]
    fn nibble_sum(self, [sum, _]: [Self::Reg; 2]) -> Self::Reg {
        sum
    }

    /// For each byte, `low[its low nibble] + high[its high nibble]`, from the 16-byte tables in its own 128 bits.
    fn look_up_nibbles(self, codes: Self::Reg, low: Self::Reg, high: Self::Reg) -> Self::Reg;
    fn add_u16(self, a: Self::Reg, b: Self::Reg) -> Self::Reg;
    /// The high byte of each 16-bit lane.
    fn odd_bytes(self, a: Self::Reg) -> Self::Reg;
    /// Over every 128 bits, the totals of the eight even bytes and then of the eight odd ones. `pairs` has added up
    /// whole 16-bit lanes, and `odd` their high bytes.
    fn plane_totals(self, pairs: Self::Reg, odd: Self::Reg) -> [f32; LANES];

    /// Bit `i` is set if `values[i] <= bound`.
    fn at_most(self, values: [f32; LANES], bound: f32) -> u32;
    /// The totals of three sets of sums, each with the same roundings on every back end.
    fn ordered_totals(self, sums: [[f32; LANES]; 3]) -> [f32; 3];
    /// Writes the values whose bit is set in `chosen` to the start of `out`, and anything behind them.
    fn compress(self, values: &[u32; LANES], chosen: u16, out: &mut [u32; LANES]);
    /// Bit `i` is the lowest bit of `cells[i]`.
    fn lowest_bits(self, cells: &[f64; LANES]) -> u32;
    /// Inserts `new` into sorted `cells` that follow `before`, with no search: each cell becomes the middle one
    /// of itself, the cell before it and the new one. None is NaN.
    fn insert_sorted(self, before: f64, cells: &mut [f64; LANES], new: f64);
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(super) const BITS_IN_NIBBLE: [u8; 16] = [0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4];

/// For each choice among four words, the bytes that a shuffle must pick to bring the chosen to the front.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(super) static COMPRESSING_SHUFFLES: [[u32; 4]; 16] = {
    let (mut shuffles, mut at) = ([[0; 4]; 16], 0u32);
    while at < 16 * 4 {
        let (chosen, word) = (at / 4, at % 4);
        if chosen >> word & 1 == 1 {
            let place = (chosen % (1 << word)).count_ones();
            shuffles[chosen as usize][place as usize] = 0x0302_0100 + 0x0404_0404 * word;
        }
        at += 1;
    }
    shuffles
};

/// Out of line, so that the usual tail never goes through memory.
#[cold]
#[inline(never)]
pub(super) fn padded<T: Pod>(bytes: &[u8]) -> T {
    let mut value = T::zeroed();
    bytes_of_mut(&mut value)[..bytes.len()].copy_from_slice(bytes);
    value
}
