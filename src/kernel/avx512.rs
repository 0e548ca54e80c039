//! The vector operations in AVX-512, with VNNI and vector popcount as options.
#![allow(unsafe_code)]

use super::avx2::Avx2;
use super::simd::{BITS_IN_NIBBLE, FirstFactor, LANES, Simd};
use bytemuck::{Pod, bytes_of, cast, pod_read_unaligned as read};
use pulp::x86::V4;
use std::arch::x86_64::*;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx512<const VNNI: bool, const POPCOUNT: bool> {
    wide: V4,
    narrow: Avx2<false>,
}

impl<const VNNI: bool, const POPCOUNT: bool> Avx512<VNNI, POPCOUNT> {
    pub fn detect() -> Option<Self> {
        let has_options = (!VNNI || is_x86_feature_detected!("avx512vnni"))
            && (!POPCOUNT || is_x86_feature_detected!("avx512vpopcntdq"));
        has_options.then_some(Self { wide: V4::try_new()?, narrow: Avx2::detect()? })
    }

    #[inline(always)]
    fn nibbles(self, a: __m512i) -> [__m512i; 2] {
        let (x, mask) = (self.wide.avx512f, self.splat(0x0f0f_0f0f));
        [x._mm512_and_si512(a, mask), x._mm512_and_si512(x._mm512_srli_epi32::<4>(a), mask)]
    }

    #[inline(always)]
    fn halve_f32(self, a: __m512i) -> __m256i {
        let [low, high]: [__m256i; 2] = cast(a);
        self.narrow.add_f32(low, high)
    }

    #[inline(always)]
    fn halve_i32(self, a: __m512i) -> __m256i {
        let [low, high]: [__m256i; 2] = cast(a);
        self.narrow.add_i32(low, high)
    }
}

/// Adds up each of four registers, by transposing them as it goes.
macro_rules! totals {
    ($v:ident, $add:ident, $regs:ident) => {{
        let (x, [a, b, c, d]) = ($v.wide.avx512f, $regs);
        let ab = $v.$add(x._mm512_unpacklo_epi32(a, b), x._mm512_unpackhi_epi32(a, b));
        let cd = $v.$add(x._mm512_unpacklo_epi32(c, d), x._mm512_unpackhi_epi32(c, d));
        let [low, high] = cast($v.$add(x._mm512_unpacklo_epi64(ab, cd), x._mm512_unpackhi_epi64(ab, cd)));
        let half = $v.narrow.$add(low, high);
        cast::<_, [_; 2]>($v.narrow.$add(half, $v.wide.avx2._mm256_permute2x128_si256::<1>(half, half)))[0]
    }};
}

impl<const VNNI: bool, const POPCOUNT: bool> Simd for Avx512<VNNI, POPCOUNT> {
    type Reg = __m512i;
    type Half = __m256i;
    type Quarter = __m128i;

    const FIRST_FACTOR: FirstFactor = if VNNI { FirstFactor::Unsigned } else { FirstFactor::SevenBits };
    const TILE_SUMS: usize = 24;
    const MASKS_LOADS: bool = true;

    #[inline(always)]
    fn tail<T: Pod>(self, bytes: &[u8], count: usize) -> T {
        let tail = &bytes[bytes.len().saturating_sub(count)..];
        let (mask, start) = ((1u64 << (tail.len() % 64)) - 1, tail.as_ptr().cast());
        // SAFETY: `detect` found AVX-512 BW and VL, and a masked load touches only the bytes in its mask.
        unsafe {
            match size_of::<T>() {
                16 => read(bytes_of(&_mm_maskz_loadu_epi8(mask as u16, start))),
                32 => read(bytes_of(&_mm256_maskz_loadu_epi8(mask as u32, start))),
                _ => read(bytes_of(&_mm512_maskz_loadu_epi8(mask, start))),
            }
        }
    }

    #[inline(always)]
    fn splat(self, word: u32) -> __m512i {
        self.wide.avx512f._mm512_set1_epi32(word as i32)
    }
    #[inline(always)]
    fn and(self, a: __m512i, b: __m512i) -> __m512i {
        self.wide.avx512f._mm512_and_si512(a, b)
    }
    #[inline(always)]
    fn halve_u32(self, a: __m512i) -> __m512i {
        self.wide.avx512f._mm512_srli_epi32::<1>(a)
    }
    #[inline(always)]
    fn xor(self, a: __m512i, b: __m512i) -> __m512i {
        self.wide.avx512f._mm512_xor_si512(a, b)
    }
    #[inline(always)]
    fn interleave(self, a: __m512i, b: __m512i) -> [__m512i; 2] {
        let (x, low) = (self.wide.avx512f, cast([0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23u32]));
        [x._mm512_permutex2var_epi32(a, low, b), x._mm512_permutex2var_epi32(a, self.add_i32(low, self.splat(8)), b)]
    }
    #[inline(always)]
    fn add_f32(self, a: __m512i, b: __m512i) -> __m512i {
        cast(self.wide.avx512f._mm512_add_ps(cast(a), cast(b)))
    }
    #[inline(always)]
    fn sub_f32(self, a: __m512i, b: __m512i) -> __m512i {
        cast(self.wide.avx512f._mm512_sub_ps(cast(a), cast(b)))
    }
    #[inline(always)]
    fn abs_f32(self, a: __m512i) -> __m512i {
        self.wide.avx512f._mm512_and_si512(a, self.splat(0x7fff_ffff))
    }
    #[inline(always)]
    fn add_f32_products(self, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
        cast(self.wide.avx512f._mm512_fmadd_ps(cast(a), cast(b), cast(sum)))
    }
    #[inline(always)]
    fn total_f32(self, a: __m512i) -> f32 {
        self.narrow.total_f32(self.halve_f32(a))
    }
    #[inline(always)]
    fn totals_f32(self, regs: [__m512i; 4]) -> [f32; 4] {
        totals!(self, add_f32, regs)
    }
    #[inline(always)]
    fn add_f64(self, a: __m512i, b: __m512i) -> __m512i {
        cast(self.wide.avx512f._mm512_add_pd(cast(a), cast(b)))
    }
    #[inline(always)]
    fn sub_f64(self, a: __m512i, b: __m512i) -> __m512i {
        cast(self.wide.avx512f._mm512_sub_pd(cast(a), cast(b)))
    }
    #[inline(always)]
    fn abs_f64(self, a: __m512i) -> __m512i {
        self.wide.avx512f._mm512_and_si512(a, cast([i64::MAX; 8]))
    }
    #[inline(always)]
    fn add_f64_products(self, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
        cast(self.wide.avx512f._mm512_fmadd_pd(cast(a), cast(b), cast(sum)))
    }
    #[inline(always)]
    fn widen_bf16(self, a: __m256i) -> __m512i {
        self.wide.avx512f._mm512_slli_epi32::<16>(self.wide.avx512f._mm512_cvtepu16_epi32(a))
    }
    #[inline(always)]
    fn widen_f16(self, a: __m256i) -> __m512i {
        // The plain intrinsic suppresses exceptions, and that form of the instruction cannot load its own operand.
        // SAFETY: `detect` found AVX-512.
        cast(unsafe { _mm512_cvt_roundph_ps::<_MM_FROUND_CUR_DIRECTION>(a) })
    }
    #[inline(always)]
    fn widen_u8(self, a: __m128i) -> __m512i {
        self.i32_to_f32(self.wide.avx512f._mm512_cvtepu8_epi32(a))
    }
    #[inline(always)]
    fn widen_i8(self, a: __m128i) -> __m512i {
        self.i32_to_f32(self.wide.avx512f._mm512_cvtepi8_epi32(a))
    }
    #[inline(always)]
    fn i32_to_f32(self, a: __m512i) -> __m512i {
        cast(self.wide.avx512f._mm512_cvtepi32_ps(a))
    }
    #[inline(always)]
    fn add_i32(self, a: __m512i, b: __m512i) -> __m512i {
        self.wide.avx512f._mm512_add_epi32(a, b)
    }
    #[inline(always)]
    fn sub_i32(self, a: __m512i, b: __m512i) -> __m512i {
        self.wide.avx512f._mm512_sub_epi32(a, b)
    }
    #[inline(always)]
    fn add_i16_products(self, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
        self.add_i32(sum, self.wide.avx512bw._mm512_madd_epi16(a, b))
    }
    #[inline(always)]
    fn total_i32(self, a: __m512i) -> i32 {
        self.narrow.total_i32(self.halve_i32(a))
    }
    #[inline(always)]
    fn totals_i32(self, regs: [__m512i; 4]) -> [i32; 4] {
        totals!(self, add_i32, regs)
    }
    #[inline(always)]
    fn add_u8_gaps(self, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
        self.add_i32(sum, self.wide.avx512bw._mm512_sad_epu8(a, b))
    }
    #[inline(always)]
    fn add_u8_products(self, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
        let (x, words, even) = (self.wide.avx512f, self.wide.avx512bw, self.splat(0x00ff_00ff));
        let sum = self.add_i16_products(sum, x._mm512_and_si512(a, even), x._mm512_and_si512(b, even));
        self.add_i16_products(sum, words._mm512_srli_epi16::<8>(a), words._mm512_srli_epi16::<8>(b))
    }
    #[inline(always)]
    fn add_i8_products(self, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
        let (x, [a0, a1], [b0, b1]): (_, [__m256i; 2], [__m256i; 2]) = (self.wide.avx512bw, cast(a), cast(b));
        let sum = self.add_i16_products(sum, x._mm512_cvtepi8_epi16(a0), x._mm512_cvtepi8_epi16(b0));
        self.add_i16_products(sum, x._mm512_cvtepi8_epi16(a1), x._mm512_cvtepi8_epi16(b1))
    }
    #[inline(always)]
    fn add_u8_squared_gaps(self, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
        // With the bytes side by side, one multiplication by 1 and −1 both subtracts and widens them.
        let (x, signs) = (self.wide.avx512bw, cast([[1i8, -1]; 32]));
        let low = x._mm512_maddubs_epi16(x._mm512_unpacklo_epi8(a, b), signs);
        let high = x._mm512_maddubs_epi16(x._mm512_unpackhi_epi8(a, b), signs);
        self.add_i16_products(self.add_i16_products(sum, low, low), high, high)
    }
    #[inline(always)]
    fn add_differing_bits(self, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
        let counts = self.count_bits(self.xor(a, b));
        if POPCOUNT { self.add_i32(sum, counts) } else { self.add_u8_gaps(sum, counts, self.splat(0)) }
    }
    #[inline(always)]
    fn count_bits(self, a: __m512i) -> __m512i {
        if POPCOUNT {
            // SAFETY: `detect` found vector popcount.
            return unsafe { _mm512_popcnt_epi32(a) };
        }
        self.look_up_nibbles(a, cast([BITS_IN_NIBBLE; 4]), cast([BITS_IN_NIBBLE; 4]))
    }
    #[inline(always)]
    fn lane_counts(self, counts: __m512i) -> __m512i {
        if POPCOUNT { counts } else { self.add_byte_products(self.splat(0), counts, self.splat(0x0101_0101)) }
    }
    #[inline(always)]
    fn add_byte_products(self, sum: __m512i, codes: __m512i, signed: __m512i) -> __m512i {
        if VNNI {
            // SAFETY: `detect` found VNNI.
            return unsafe { _mm512_dpbusd_epi32(sum, codes, signed) };
        }
        self.add_i16_products(sum, self.wide.avx512bw._mm512_maddubs_epi16(codes, signed), self.splat(0x0001_0001))
    }
    #[inline(always)]
    fn add_nibble_products(self, sums: [__m512i; 2], codes: __m512i, signed: [__m512i; 2]) -> [__m512i; 2] {
        let ([low, high], [sum, shifted]) = (self.nibbles(codes), sums);
        if !VNNI {
            return [self.add_small_byte_products(sum, [low, high], signed), shifted];
        }
        [self.add_byte_products(sum, low, signed[0]), self.add_byte_products(shifted, self.xor(codes, low), signed[1])]
    }
    #[inline(always)]
    fn nibble_sum(self, [sum, shifted]: [__m512i; 2]) -> __m512i {
        if VNNI { self.add_i32(sum, self.wide.avx512f._mm512_srai_epi32::<4>(shifted)) } else { sum }
    }
    #[inline(always)]
    fn look_up_nibbles(self, codes: __m512i, low: __m512i, high: __m512i) -> __m512i {
        let (x, codes) = (self.wide.avx512bw, self.nibbles(codes));
        x._mm512_add_epi8(x._mm512_shuffle_epi8(low, codes[0]), x._mm512_shuffle_epi8(high, codes[1]))
    }
    #[inline(always)]
    fn add_u16(self, a: __m512i, b: __m512i) -> __m512i {
        self.wide.avx512bw._mm512_add_epi16(a, b)
    }
    #[inline(always)]
    fn odd_bytes(self, a: __m512i) -> __m512i {
        self.wide.avx512bw._mm512_srli_epi16::<8>(a)
    }
    #[inline(always)]
    fn plane_totals(self, pairs: __m512i, odd: __m512i) -> [f32; 16] {
        let (narrow, [a, b], [c, d]) = (self.narrow, cast(pairs), cast(odd));
        let totals = narrow.whole_planes(narrow.add_u16(a, b), narrow.add_u16(c, d));
        cast(self.i32_to_f32(self.wide.avx512f._mm512_cvtepu16_epi32(totals)))
    }
    #[inline(always)]
    fn at_most(self, values: [f32; 16], bound: f32) -> u32 {
        let x = self.wide.avx512f;
        x._mm512_cmp_ps_mask::<_CMP_LE_OQ>(cast(values), x._mm512_set1_ps(bound)).into()
    }
    #[inline(always)]
    fn ordered_totals(self, sums: [[f32; LANES]; 3]) -> [f32; 3] {
        self.narrow.ordered_totals(sums)
    }
    #[inline(always)]
    fn compress(self, values: &[u32; LANES], chosen: u16, out: &mut [u32; LANES]) {
        *out = cast(self.wide.avx512f._mm512_maskz_compress_epi32(chosen, cast(*values)));
    }
    #[inline(always)]
    fn lowest_bits(self, cells: &[f64; LANES]) -> u32 {
        let (x, [low, high], one) = (self.wide.avx512f, cast(*cells), cast([1u64; 8]));
        u32::from(x._mm512_test_epi64_mask(low, one)) | u32::from(x._mm512_test_epi64_mask(high, one)) << 8
    }
    #[inline(always)]
    fn insert_sorted(self, before: f64, cells: &mut [f64; LANES], new: f64) {
        let (x, [low, high], new): (_, [__m512d; 2], _) = (self.wide.avx512f, cast(*cells), cast([new; 8]));
        let moved_low = cast(x._mm512_alignr_epi64::<7>(cast(low), cast([before; 8])));
        let moved_high = cast(x._mm512_alignr_epi64::<7>(cast(high), cast(low)));
        *cells = cast([
            x._mm512_max_pd(moved_low, x._mm512_min_pd(low, new)),
            x._mm512_max_pd(moved_high, x._mm512_min_pd(high, new)),
        ]);
    }
}
