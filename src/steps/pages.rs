//! Hints to the operating system. They never change a result.
#![allow(unsafe_code)]

/// Asks for huge pages under an allocation that is not yet touched, so that random reads miss the TLB less.
pub(crate) fn prefer_huge_pages(start: *const u8, len: usize) {
    // SAFETY: this advice changes no contents, and the kernel rejects a range that is not mapped.
    #[cfg(target_os = "linux")]
    unsafe {
        let skipped = start.align_offset(1 << 21);
        if skipped < len {
            libc::madvise(start.wrapping_add(skipped).cast_mut().cast(), len - skipped, libc::MADV_HUGEPAGE);
        }
    }
    let _ = (start, len);
}

/// Hands back the memory that has been freed. glibc keeps blocks of up to 32 MB for later, and seldom fills them again.
pub(crate) fn release_freed_pages() {
    // SAFETY: it touches only memory that nothing holds, under the allocator's own locks.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0);
    }
}
