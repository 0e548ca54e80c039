//! The vector operations in AVX2, with AVX-VNNI as an option.
#![allow(unsafe_code)]

use super::portable::Portable;
use super::simd::{BITS_IN_NIBBLE, COMPRESSING_SHUFFLES, FirstFactor, LANES, Simd};
use bytemuck::cast;
use pulp::x86::V3;
use std::arch::x86_64::{__m128, __m128i, __m256i, _CMP_LE_OQ, _mm256_cvtph_ps, _mm256_dpbusd_avx_epi32};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2<const VNNI: bool>(V3);

impl<const VNNI: bool> Avx2<VNNI> {
    pub fn detect() -> Option<Self> {
        let has_options = is_x86_feature_detected!("f16c") && (!VNNI || is_x86_feature_detected!("avxvnni"));
        V3::try_new().filter(|_| has_options).map(Self)
    }

    /// `add_i16_products` for two registers of each factor. Only the last addition has to wait for `sum`.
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

impl<const VNNI: bool> Simd for Avx2<VNNI> {
    type Reg = __m256i;
    type Half = __m128i;
    type Quarter = u64;

    const FIRST_FACTOR: FirstFactor = if VNNI { FirstFactor::Unsigned } else { FirstFactor::SevenBits };
    const TILE_SUMS: usize = 12;

    #[inline(always)]
    fn splat(self, word: u32) -> __m256i {
        self.0.avx._mm256_set1_epi32(word as i32)
    }
    #[inline(always)]
    fn and(self, a: __m256i, b: __m256i) -> __m256i {
        self.0.avx2._mm256_and_si256(a, b)
    }
    #[inline(always)]
    fn halve_u32(self, a: __m256i) -> __m256i {
        self.0.avx2._mm256_srli_epi32::<1>(a)
    }
    #[inline(always)]
    fn xor(self, a: __m256i, b: __m256i) -> __m256i {
        self.0.avx2._mm256_xor_si256(a, b)
    }
    #[inline(always)]
    fn interleave(self, a: __m256i, b: __m256i) -> [__m256i; 2] {
        let x = self.0.avx2;
        let (low, high) = (x._mm256_unpacklo_epi32(a, b), x._mm256_unpackhi_epi32(a, b));
        [x._mm256_permute2x128_si256::<0x20>(low, high), x._mm256_permute2x128_si256::<0x31>(low, high)]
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
    fn add_i16_products(self, sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
        self.add_i32(sum, self.0.avx2._mm256_madd_epi16(a, b))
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
        self.add_u8_gaps(sum, self.count_bits(self.xor(a, b)), self.splat(0))
    }
    #[inline(always)]
    fn count_bits(self, a: __m256i) -> __m256i {
        self.look_up_nibbles(a, cast([BITS_IN_NIBBLE; 2]), cast([BITS_IN_NIBBLE; 2]))
    }
    #[inline(always)]
    fn lane_counts(self, counts: __m256i) -> __m256i {
        self.add_byte_products(self.splat(0), counts, self.splat(0x0101_0101))
    }
    #[inline(always)]
    fn add_byte_products(self, sum: __m256i, codes: __m256i, signed: __m256i) -> __m256i {
        if VNNI {
            // SAFETY: `detect` found AVX-VNNI.
            return unsafe { _mm256_dpbusd_avx_epi32(sum, codes, signed) };
        }
        self.add_i16_products(sum, self.0.avx2._mm256_maddubs_epi16(codes, signed), self.splat(0x0001_0001))
    }
    #[inline(always)]
    fn add_small_byte_products<const N: usize>(
        self,
        mut sum: __m256i,
        codes: [__m256i; N],
        signed: [__m256i; N],
    ) -> __m256i {
        let mut pairs = self.splat(0);
        for at in 0..N {
            if VNNI {
                sum = self.add_byte_products(sum, codes[at], signed[at]);
            } else {
                pairs = self.add_u16(pairs, self.0.avx2._mm256_maddubs_epi16(codes[at], signed[at]));
            }
        }
        if VNNI { sum } else { self.add_i16_products(sum, pairs, self.splat(0x0001_0001)) }
    }
    #[inline(always)]
    fn add_nibble_products(self, sums: [__m256i; 2], codes: __m256i, signed: [__m256i; 2]) -> [__m256i; 2] {
        let ([low, high], [sum, shifted]) = (self.nibbles(codes), sums);
        if !VNNI {
            return [self.add_small_byte_products(sum, [low, high], signed), shifted];
        }
        [self.add_byte_products(sum, low, signed[0]), self.add_byte_products(shifted, self.xor(codes, low), signed[1])]
    }
    #[inline(always)]
    fn nibble_sum(self, [sum, shifted]: [__m256i; 2]) -> __m256i {
        if VNNI { self.add_i32(sum, self.0.avx2._mm256_srai_epi32::<4>(shifted)) } else { sum }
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
    #[inline(always)]
    fn ordered_totals(self, sums: [[f32; LANES]; 3]) -> [f32; 3] {
        let (x, mut fours) = (self.0.sse, [cast([0f32; 4]); 3]);
        for (four, [a, b, c, d]) in fours.iter_mut().zip(cast::<_, [[__m128; 4]; 3]>(sums)) {
            *four = x._mm_add_ps(x._mm_add_ps(a, c), x._mm_add_ps(b, d));
        }
        let (x, [a, b, c]) = (self.0.sse3, fours);
        let [a, b, c, _]: [f32; 4] = cast(x._mm_hadd_ps(x._mm_hadd_ps(a, b), x._mm_hadd_ps(c, c)));
        [a, b, c]
    }
    #[inline(always)]
    fn compress(self, values: &[u32; LANES], chosen: u16, out: &mut [u32; LANES]) {
        for (at, &four) in values.as_chunks::<4>().0.iter().enumerate() {
            let shuffle = cast(COMPRESSING_SHUFFLES[usize::from(chosen >> (4 * at)) % 16]);
            let four: [u32; 4] = cast(self.0.ssse3._mm_shuffle_epi8(cast(four), shuffle));
            out[(chosen % (1 << (4 * at))).count_ones() as usize..][..4].copy_from_slice(&four);
        }
    }
    #[inline(always)]
    fn lowest_bits(self, cells: &[f64; LANES]) -> u32 {
        let mut bits = 0;
        for (at, four) in cast::<_, [__m256i; 4]>(*cells).into_iter().enumerate() {
            bits |= self.0.avx._mm256_movemask_pd(cast(self.0.avx2._mm256_slli_epi64::<63>(four))) << (4 * at);
        }
        bits as u32
    }
    #[inline(always)]
    fn insert_sorted(self, before: f64, cells: &mut [f64; LANES], new: f64) {
        // The compiler turns these plain loops into the same shifts, minima and maxima.
        Portable.insert_sorted(before, cells, new);
    }
}
