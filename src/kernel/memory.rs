//! Hints to the memory system and the compiler. They never change a result.
#![allow(unsafe_code)]

pub(crate) const CACHE_LINE: usize = 64;

/// Starts loading the cache line that holds `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults and changes no state.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{0}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// Starts loading `count` cache lines in a row.
#[inline(always)]
pub(crate) fn prefetch_lines<T>(start: *const T, count: usize) {
    let line = |at: usize| prefetch(start.cast::<u8>().wrapping_add(at * CACHE_LINE));
    // The last three may overlap those before, which costs less than a second loop.
    let (mut at, last) = (0, count.saturating_sub(3));
    while at < last {
        line(at);
        line(at + 1);
        line(at + 2);
        at += 3;
    }
    line(last);
    line(count.saturating_sub(2));
    line(count.saturating_sub(1));
}

/// Like `prefetch`, but only as far as the second-level cache, which can have many more loads under way.
#[inline(always)]
pub(super) fn prefetch_far<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    prefetch(address);
}

/// Marks the branch that calls it as rare.
#[cold]
#[inline(always)]
pub(crate) fn cold_path() {}
