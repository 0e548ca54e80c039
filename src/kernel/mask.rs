//! Comparisons gathered into bits, so that a loop branches only for the few scores that matter.
#![allow(unsafe_code)]

pub(crate) const MASK_WIDTH: usize = 16;

/// Bit `i` is set if `scores[i] <= bound`.
#[inline(always)]
pub(crate) fn mask_at_most(scores: &[f32; MASK_WIDTH], bound: f32) -> u32 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE2 is part of x86-64.
    unsafe {
        use std::arch::x86_64::*;
        let ([a, b, c, d], bound): ([__m128; 4], _) = (bytemuck::cast(*scores), _mm_set1_ps(bound));
        let [a, b, c, d]: [__m128i; 4] = bytemuck::cast([
            _mm_cmple_ps(a, bound),
            _mm_cmple_ps(b, bound),
            _mm_cmple_ps(c, bound),
            _mm_cmple_ps(d, bound),
        ]);
        _mm_movemask_epi8(_mm_packs_epi16(_mm_packs_epi32(a, b), _mm_packs_epi32(c, d))) as u32
    }
    #[cfg(not(target_arch = "x86_64"))]
    scores.iter().enumerate().fold(0, |mask, (at, &score)| mask | u32::from(score <= bound) << at)
}
