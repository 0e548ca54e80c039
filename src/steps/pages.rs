//! A hint to the operating system. It never changes a result.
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
