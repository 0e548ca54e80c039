//! The few steps of a search that compile badly from plain loops: masks, packing and shifts across lanes.
#![allow(unsafe_code)]

use crate::kernel::{Cpu, LANES};
#[cfg(target_arch = "x86_64")]
use {bytemuck::cast, std::arch::x86_64::*};

/// The instructions that the steps may use. The default runs on any CPU.
#[derive(Clone, Copy, Default)]
pub(crate) struct Lanes {
    #[cfg(target_arch = "x86_64")]
    avx512: bool,
}

impl Cpu {
    /// Like `vectorize`, and gives the closure the steps that suit this back end.
    #[inline(always)]
    pub fn with_lanes<R>(self, work: impl FnOnce(Lanes) -> R) -> R {
        self.vectorize_telling_avx512(
            #[inline(always)]
            |_avx512| {
                work(Lanes {
                    #[cfg(target_arch = "x86_64")]
                    avx512: _avx512,
                })
            },
        )
    }
}

impl Lanes {
    /// Bit `i` is set if `scores[i] <= bound`.
    #[inline(always)]
    pub fn at_most(self, scores: &[f32; LANES], bound: f32) -> u32 {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `self` proves AVX-512 where it is used, and SSE2 is part of x86-64.
        unsafe {
            if self.avx512 {
                return _mm512_cmp_ps_mask::<_CMP_LE_OQ>(cast(*scores), _mm512_set1_ps(bound)).into();
            }
            let ([a, b, c, d], bound): ([__m128; 4], _) = (cast(*scores), _mm_set1_ps(bound));
            let [a, b, c, d]: [__m128i; 4] =
                cast([_mm_cmple_ps(a, bound), _mm_cmple_ps(b, bound), _mm_cmple_ps(c, bound), _mm_cmple_ps(d, bound)]);
            _mm_movemask_epi8(_mm_packs_epi16(_mm_packs_epi32(a, b), _mm_packs_epi32(c, d))) as u32
        }
        #[cfg(not(target_arch = "x86_64"))]
        scores.iter().enumerate().fold(0, |mask, (at, &score)| mask | u32::from(score <= bound) << at)
    }

    /// The totals of three sets of sums, added in the same order on every CPU.
    #[inline(always)]
    pub fn totals(self, sums: [[f32; LANES]; 3]) -> [f32; 3] {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: SSE is part of x86-64.
        unsafe {
            let mut fours = [_mm_setzero_ps(); 4];
            for (four, [a, b, c, d]) in fours.iter_mut().zip(cast::<_, [[__m128; 4]; 3]>(sums)) {
                *four = _mm_add_ps(_mm_add_ps(a, c), _mm_add_ps(b, d));
            }
            let [mut a, mut b, mut c, mut d] = fours;
            _MM_TRANSPOSE4_PS(&mut a, &mut b, &mut c, &mut d);
            let [a, b, c, _]: [f32; 4] = cast(_mm_add_ps(_mm_add_ps(a, b), _mm_add_ps(c, d)));
            [a, b, c]
        }
        #[cfg(not(target_arch = "x86_64"))]
        sums.map(|sums| {
            let [a, b, c, d] = [0, 1, 2, 3].map(|at| (sums[at] + sums[at + 8]) + (sums[at + 4] + sums[at + 12]));
            (a + b) + (c + d)
        })
    }

    /// Bit `i` is the lowest bit of `cells[i]`.
    #[inline(always)]
    pub fn lowest_bits(self, cells: &[f64; LANES]) -> u32 {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `self` proves AVX-512 where it is used, and SSE2 is part of x86-64.
        unsafe {
            if self.avx512 {
                let ([low, high], one): ([__m512i; 2], _) = (cast(*cells), _mm512_set1_epi64(1));
                return u32::from(_mm512_test_epi64_mask(low, one)) | u32::from(_mm512_test_epi64_mask(high, one)) << 8;
            }
            let mut bits = 0;
            for (at, [low, high]) in cast::<_, [[__m128; 2]; 4]>(*cells).into_iter().enumerate() {
                let signs = _mm_slli_epi32::<31>(cast(_mm_shuffle_ps::<0b10_00_10_00>(low, high)));
                bits |= (_mm_movemask_ps(cast(signs)) as u32) << (4 * at);
            }
            bits
        }
        #[cfg(not(target_arch = "x86_64"))]
        cells.iter().enumerate().fold(0, |mask, (at, cell)| mask | (cell.to_bits() as u32 & 1) << at)
    }

    /// Sets the bit of each of `ids`, writes those whose bit was clear to the start of `new`, and counts them.
    ///
    /// `bits` is a power of two long, and an id past its end wraps round.
    #[inline(always)]
    pub fn set_bits(self, bits: &mut [u32], ids: &[u32; LANES], new: &mut [u32; LANES]) -> usize {
        let last = bits.len() - 1;
        let bits = &mut bits[..=last];
        #[cfg(target_arch = "x86_64")]
        if self.avx512 {
            // SAFETY: `self` proves AVX-512, and every place is masked to at most `last`.
            return unsafe {
                let places = _mm512_and_si512(_mm512_srli_epi32::<5>(cast(*ids)), _mm512_set1_epi32(last as i32));
                let own = _mm512_rolv_epi32(_mm512_set1_epi32(1), cast(*ids));
                let stored = _mm512_i32gather_epi32::<4>(places, bits.as_ptr().cast());
                let before = _mm512_or_si512(stored, from_earlier_lanes(places, own));
                let clear = _mm512_testn_epi32_mask(before, own);
                _mm512_i32scatter_epi32::<4>(bits.as_mut_ptr().cast(), places, _mm512_or_si512(before, own));
                *new = cast(_mm512_maskz_compress_epi32(clear, cast(*ids)));
                clear.count_ones() as usize
            };
        }
        // Whether a bit is clear is a coin toss, so no branch depends on it, and no address until all are read.
        let mut clear = 0u32;
        for &id in ids {
            let word = &mut bits[(id as usize / 32) & last];
            let before = std::mem::replace(word, *word | 1 << (id % 32));
            clear = 2 * clear + u32::from(before < *word);
        }
        let mut count = 0;
        for (at, &id) in ids.iter().enumerate() {
            new[count] = id;
            count += (clear >> (LANES - 1 - at) & 1) as usize;
        }
        count
    }

    /// Clears the words of `bits` that hold `ids`. It wraps round as `set_bits` does.
    #[inline(always)]
    pub fn clear_words(self, bits: &mut [u32], ids: &[u32; LANES]) {
        let last = bits.len() - 1;
        let bits = &mut bits[..=last];
        #[cfg(target_arch = "x86_64")]
        if self.avx512 {
            // SAFETY: `self` proves AVX-512, and every place is masked to at most `last`.
            return unsafe {
                let places = _mm512_and_si512(_mm512_srli_epi32::<5>(cast(*ids)), _mm512_set1_epi32(last as i32));
                _mm512_i32scatter_epi32::<4>(bits.as_mut_ptr().cast(), places, _mm512_setzero_si512());
            };
        }
        ids.iter().for_each(|&id| bits[(id as usize / 32) & last] = 0);
    }

    /// Inserts `new` into sorted `cells` that follow `before`, with no search: each cell becomes the middle one
    /// of itself, the cell before it and the new one.
    #[inline(always)]
    pub fn insert_sorted(self, before: f64, cells: &mut [f64; LANES], new: f64) {
        #[cfg(target_arch = "x86_64")]
        if self.avx512 {
            // SAFETY: `self` proves AVX-512.
            *cells = unsafe {
                let ([low, high], new): ([__m512d; 2], _) = (cast(*cells), _mm512_set1_pd(new));
                let moved_low = cast(_mm512_alignr_epi64::<7>(cast(low), cast(_mm512_set1_pd(before))));
                let moved_high = cast(_mm512_alignr_epi64::<7>(cast(high), cast(low)));
                cast([
                    _mm512_max_pd(moved_low, _mm512_min_pd(low, new)),
                    _mm512_max_pd(moved_high, _mm512_min_pd(high, new)),
                ])
            };
            return;
        }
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

/// Like [`Lanes::set_bits`], for those of `ids` whose bit is set in `chosen`. `last` stands in for any id past it.
#[inline(always)]
pub(crate) fn set_chosen_bits(bits: &mut [u32], last: u32, ids: &[u32], chosen: u64, new: &mut [u32; 64]) -> usize {
    assert!(last as usize / 32 < bits.len());
    let (mut chosen, mut count) = (chosen & !u64::MAX.unbounded_shl(ids.len().min(64) as u32), 0);
    while chosen != 0 {
        // SAFETY: no bit of `chosen` lies past `ids`, `bits` holds `last`, and `count` grows at most once for a bit.
        unsafe {
            let id = last.min(*ids.get_unchecked(chosen.trailing_zeros() as usize));
            let word = bits.get_unchecked_mut(id as usize / 32);
            let before = std::mem::replace(word, *word | 1 << (id % 32));
            *new.get_unchecked_mut(count) = id;
            count += usize::from(before < *word);
        }
        chosen &= chosen - 1;
    }
    count
}

/// For each lane, the union of `values` over the earlier lanes that have the same place.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx512cd")]
#[inline]
fn from_earlier_lanes(places: __m512i, values: __m512i) -> __m512i {
    // Each lane points to the last such lane, or is negative. Every round doubles how far the pointers reach.
    let mut previous = _mm512_sub_epi32(_mm512_set1_epi32(31), _mm512_lzcnt_epi32(conflicts(places)));
    let points = |previous| _mm512_cmpge_epi32_mask(previous, _mm512_setzero_si512());
    let mut union = _mm512_maskz_permutexvar_epi32(points(previous), previous, values);
    for _ in 0..LANES.ilog2() {
        let pointing = points(previous);
        union = _mm512_mask_or_epi32(union, pointing, union, _mm512_permutexvar_epi32(previous, union));
        previous = _mm512_mask_permutexvar_epi32(previous, pointing, previous, previous);
    }
    union
}

/// For each lane, a mask of the earlier lanes that equal it.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx512cd")]
#[inline]
fn conflicts(places: __m512i) -> __m512i {
    // The tests also run on Bochs 2.7, which gets this instruction wrong. There its definition stands in.
    #[cfg(test)]
    if cast::<_, [u32; LANES]>(_mm512_conflict_epi32(std::hint::black_box(_mm512_setzero_si512())))[1] != 1 {
        let places: [u32; LANES] = cast(places);
        let equal_before = |lane| (0..lane).map(|earlier| u32::from(places[earlier] == places[lane]) << earlier).sum();
        return cast::<[u32; LANES], _>(std::array::from_fn(equal_before));
    }
    _mm512_conflict_epi32(places)
}
