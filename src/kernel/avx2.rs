//! The vector operations in AVX2.
#![allow(unsafe_code)]

use super::simd::Simd;
use bytemuck::cast;
use pulp::x86::V3;
use std::arch::x86_64::{__m128, __m128i, __m256i, _CMP_LE_OQ, _mm256_cvtph_ps};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2(V3);

impl Avx2 {
    pub fn detect() -> Option<Self> {
        V3::try_new().filter(|_| is_x86_feature_detected!("f16c")).map(Self)
    }

    /// Adds the products of 16-bit lanes.
    #[inline(always)]
    fn add_i16_products(self, sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
        self.add_i32(sum, self.0.avx2._mm256_madd_epi16(a, b))
    }

    /// The same for two registers of each factor. Only the last addition has to wait for `sum`.
    #[inline(always)]
    fn add_wide_products(self, sum: __m256i, a: [__m256i; 2], b: [__m256i; 2]) -> __m256i {
        self.add_i32(sum, self.add_i16_products(self.0.avx2._mm256_madd_epi16(a[0], b[0]), a[1], b[1]))
    }

    /// Each half is widened as it is loaded, which takes fewer instructions than masks and shifts.
    #[inline(always)]
    fn u8_to_i16(self, a: __m256i) -> [__m256i; 2] {
        let (x, [low, high]): (_, [__m128i; 2]) = (self.0.avx2, cast(a));
        [x._mm256_cvtepu8_epi16(low), x._mm256_cvtepu8_epi16(high)]
    }

    #[inline(always)]
    fn i8_to_i16(self, a: __m256i) -> [__m256i; 2] {
        let (x, [low, high]): (_, [__m128i; 2]) = (self.0.avx2, cast(a));
        [x._mm256_cvtepi8_epi16(low), x._mm256_cvtepi8_epi16(high)]
    }

    /// `plane_totals`, in 16-bit lanes.
    #[inline(always)]
    pub fn whole_planes(self, pairs: __m256i, odd: __m256i) -> __m256i {
        let x = self.0.avx2;
        let even = x._mm256_sub_epi16(pairs, x._mm256_slli_epi16::<8>(odd));
        self.add_u16(x._mm256_blend_epi32::<0xf0>(even, odd), x._mm256_permute2x128_si256::<0x21>(even, odd))
    }

    #[inline(always)]
    fn nibbles(self, a: __m256i) -> [__m256i; 2] {
        let (x, mask) = (self.0.avx2, self.splat(0x0f0f_0f0f));
        [x._mm256_and_si256(a, mask), x._mm256_and_si256(x._mm256_srli_epi16::<4>(a), mask)]
    }
}

impl Simd for Avx2 {
    type Reg = __m256i;
    type Half = __m128i;
    type Quarter = u64;

    #[inline(always)]
    fn splat(self, word: u32) -> __m256i {
        self.0.avx._mm256_set1_epi32(word as i32)
    }
    #[inline(always)]
    fn xor(self, a: __m256i, b: __m256i) -> __m256i {
        self.0.avx2._mm256_xor_si256(a, b)
    }
    #[inline(always)]
    fn add_f32(self, a: __m256i, b: __m256i) -> __m256i {
        cast(self.0.avx._mm256_add_ps(cast(a), cast(b)))
    }
    #[inline(always)]
    fn sub_f32(self, a: __m256i, b: __m256i) -> __m256i {
        cast(self.0.avx._mm256_sub_ps(cast(a), cast(b)))
    }
    #[inline(always)]
    fn abs_f32(self, a: __m256i) -> __m256i {
        self.0.avx2._mm256_and_si256(a, self.splat(0x7fff_ffff))
    }
    #[inline(always)]
    fn add_f32_products(self, sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
        cast(self.0.fma._mm256_fmadd_ps(cast(a), cast(b), cast(sum)))
    }
    #[inline(always)]
    fn total_f32(self, a: __m256i) -> f32 {
        let (x, [low, high]): (_, [__m128; 2]) = (self.0.sse, cast(a));
        let four = x._mm_add_ps(low, high);
        let two = x._mm_add_ps(four, x._mm_movehl_ps(four, four));
        x._mm_cvtss_f32(x._mm_add_ss(two, self.0.sse3._mm_movehdup_ps(two)))
    }
    #[inline(always)]
    fn totals_f32(self, [a, b, c, d]: [__m256i; 4]) -> [f32; 4] {
        let x = self.0.avx;
        let (ab, cd) = (x._mm256_hadd_ps(cast(a), cast(b)), x._mm256_hadd_ps(cast(c), cast(d)));
        let [low, high]: [__m128; 2] = cast(x._mm256_hadd_ps(ab, cd));
        cast(self.0.sse._mm_add_ps(low, high))
    }
    #[inline(always)]
    fn add_f64(self, a: __m256i, b: __m256i) -> __m256i {
        cast(self.0.avx._mm256_add_pd(cast(a), cast(b)))
    }
    #[inline(always)]
    fn sub_f64(self, a: __m256i, b: __m256i) -> __m256i {
        cast(self.0.avx._mm256_sub_pd(cast(a), cast(b)))
    }
    #[inline(always)]
    fn abs_f64(self, a: __m256i) -> __m256i {
        self.0.avx2._mm256_and_si256(a, cast([i64::MAX; 4]))
    }
    #[inline(always)]
    fn add_f64_products(self, sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
        cast(self.0.fma._mm256_fmadd_pd(cast(a), cast(b), cast(sum)))
    }
    #[inline(always)]
    fn widen_bf16(self, a: __m128i) -> __m256i {
        self.0.avx2._mm256_slli_epi32::<16>(self.0.avx2._mm256_cvtepu16_epi32(a))
    }
    #[inline(always)]
    fn widen_f16(self, a: __m128i) -> __m256i {
        // SAFETY: `detect` found F16C.
        cast(unsafe { _mm256_cvtph_ps(a) })
    }
    #[inline(always)]
    fn widen_u8(self, a: u64) -> __m256i {
        self.i32_to_f32(self.0.avx2._mm256_cvtepu8_epi32(cast([a, 0])))
    }
    #[inline(always)]
    fn widen_i8(self, a: u64) -> __m256i {
        self.i32_to_f32(self.0.avx2._mm256_cvtepi8_epi32(cast([a, 0])))
    }
    #[inline(always)]
    fn i32_to_f32(self, a: __m256i) -> __m256i {
        cast(self.0.avx._mm256_cvtepi32_ps(a))
    }
    #[inline(always)]
    fn add_i32(self, a: __m256i, b: __m256i) -> __m256i {
        self.0.avx2._mm256_add_epi32(a, b)
    }
    #[inline(always)]
    fn sub_i32(self, a: __m256i, b: __m256i) -> __m256i {
        self.0.avx2._mm256_sub_epi32(a, b)
    }
    #[inline(always)]
    fn total_i32(self, a: __m256i) -> i32 {
        let (x, [low, high]): (_, [__m128i; 2]) = (self.0.sse2, cast(a));
        let four = x._mm_add_epi32(low, high);
        let two = x._mm_add_epi32(four, x._mm_unpackhi_epi64(four, four));
        x._mm_cvtsi128_si32(x._mm_add_epi32(two, x._mm_shuffle_epi32::<1>(two)))
    }
    #[inline(always)]
    fn totals_i32(self, [a, b, c, d]: [__m256i; 4]) -> [i32; 4] {
        let x = self.0.avx2;
        let [low, high]: [__m128i; 2] = cast(x._mm256_hadd_epi32(x._mm256_hadd_epi32(a, b), x._mm256_hadd_epi32(c, d)));
        cast(self.0.sse2._mm_add_epi32(low, high))
    }
    #[inline(always)]
    fn gap_u8(self, a: __m256i, b: __m256i) -> __m256i {
        let x = self.0.avx2;
        x._mm256_sub_epi8(x._mm256_max_epu8(a, b), x._mm256_min_epu8(a, b))
    }
    #[inline(always)]
    fn gap_i8(self, a: __m256i, b: __m256i) -> __m256i {
        let x = self.0.avx2;
        x._mm256_sub_epi8(x._mm256_max_epi8(a, b), x._mm256_min_epi8(a, b))
    }
    #[inline(always)]
    fn add_u8_gaps(self, sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
        self.add_i32(sum, self.0.avx2._mm256_sad_epu8(a, b))
    }
    #[inline(always)]
    fn add_u8_products(self, sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
        self.add_wide_products(sum, self.u8_to_i16(a), self.u8_to_i16(b))
    }
    #[inline(always)]
    fn add_i8_products(self, sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
        self.add_wide_products(sum, self.i8_to_i16(a), self.i8_to_i16(b))
    }
    #[inline(always)]
    fn add_u8_squared_gaps(self, sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
        // With the bytes side by side, one multiplication by 1 and −1 both subtracts and widens them.
        let (x, signs) = (self.0.avx2, cast([[1i8, -1]; 16]));
        let low = x._mm256_maddubs_epi16(x._mm256_unpacklo_epi8(a, b), signs);
        let high = x._mm256_maddubs_epi16(x._mm256_unpackhi_epi8(a, b), signs);
        self.add_wide_products(sum, [low, high], [low, high])
    }
    #[inline(always)]
    fn add_i8_squared_gaps(self, sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
        let (x, a, b) = (self.0.avx2, self.i8_to_i16(a), self.i8_to_i16(b));
        let gaps = [x._mm256_sub_epi16(a[0], b[0]), x._mm256_sub_epi16(a[1], b[1])];
        self.add_wide_products(sum, gaps, gaps)
    }
    #[inline(always)]
    fn add_differing_bits(self, sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
        let (x, table) = (self.0.avx2, cast([BITS_IN_NIBBLE; 2]));
        let [low, high] = self.nibbles(self.xor(a, b));
        let counts = x._mm256_add_epi8(x._mm256_shuffle_epi8(table, low), x._mm256_shuffle_epi8(table, high));
        self.add_u8_gaps(sum, counts, self.splat(0))
    }
    #[inline(always)]
    fn add_u7_products(self, sum: __m256i, codes: __m256i, signed: __m256i) -> __m256i {
        self.add_i16_products(sum, self.0.avx2._mm256_maddubs_epi16(codes, signed), self.splat(0x0001_0001))
    }
    #[inline(always)]
    fn add_u7_product_pairs(self, sum: __m256i, codes: [__m256i; 2], signed: [__m256i; 2]) -> __m256i {
        let x = self.0.avx2;
        let both =
            self.add_u16(x._mm256_maddubs_epi16(codes[0], signed[0]), x._mm256_maddubs_epi16(codes[1], signed[1]));
        self.add_i16_products(sum, both, self.splat(0x0001_0001))
    }
    #[inline(always)]
    fn add_nibble_products(self, sum: __m256i, codes: __m256i, low: __m256i, high: __m256i) -> __m256i {
        let (x, codes) = (self.0.avx2, self.nibbles(codes));
        let both = x._mm256_add_epi16(x._mm256_maddubs_epi16(codes[0], low), x._mm256_maddubs_epi16(codes[1], high));
        self.add_i16_products(sum, both, self.splat(0x0001_0001))
    }
    #[inline(always)]
    fn look_up_nibbles(self, codes: __m256i, low: __m256i, high: __m256i) -> __m256i {
        let (x, codes) = (self.0.avx2, self.nibbles(codes));
        x._mm256_add_epi8(x._mm256_shuffle_epi8(low, codes[0]), x._mm256_shuffle_epi8(high, codes[1]))
    }
    #[inline(always)]
    fn add_u16(self, a: __m256i, b: __m256i) -> __m256i {
        self.0.avx2._mm256_add_epi16(a, b)
    }
    #[inline(always)]
    fn odd_bytes(self, a: __m256i) -> __m256i {
        self.0.avx2._mm256_srli_epi16::<8>(a)
    }
    #[inline(always)]
    fn plane_totals(self, pairs: __m256i, odd: __m256i) -> [f32; 16] {
        let x = self.0.avx2;
        let [even, odd]: [__m128i; 2] = cast(self.whole_planes(pairs, odd));
        cast([self.i32_to_f32(x._mm256_cvtepu16_epi32(even)), self.i32_to_f32(x._mm256_cvtepu16_epi32(odd))])
    }
    #[inline(always)]
    fn at_most(self, values: [f32; 16], bound: f32) -> u32 {
        let (x, [low, high], bound) = (self.0.avx, cast(values), self.0.avx._mm256_set1_ps(bound));
        let (low, high) = (x._mm256_cmp_ps::<_CMP_LE_OQ>(low, bound), x._mm256_cmp_ps::<_CMP_LE_OQ>(high, bound));
        (x._mm256_movemask_ps(low) | x._mm256_movemask_ps(high) << 8) as u32
    }
}

pub(crate) const BITS_IN_NIBBLE: [u8; 16] = [0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4];
