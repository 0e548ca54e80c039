//! A library that was linked with `-ffast-math` makes its thread treat denormal numbers as zero.
#![cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#![allow(unsafe_code)]

use crate::common::*;
use alpha_cng::kernel::Backend;
use alpha_cng::{Codes, IndexBuilder, Metric, Search};
use std::arch::asm;
use std::hint::black_box;

/// For the rest of this thread's life.
fn read_denormals_as_zero() {
    // SAFETY: it sets only the flags for denormal numbers, as such a library would.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        asm!("ldmxcsr [{}]", in(reg) &0x9fc0u32);
    }
    // SAFETY: the same.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        asm!("msr fpcr, {}", in(reg) 1u64 << 24);
    }
    assert_eq!((black_box(f64::from_bits(1)) * black_box(2.0)).to_bits(), 0);
}

/// CI runs this on emulated CPUs too.
#[test]
fn nothing_depends_on_denormal_numbers() {
    let rows = gaussian(600, 16, 1);
    for (metric, codes) in
        [(Metric::Euclidean, Codes::None), (Metric::Cosine, Codes::None), (Metric::Euclidean, Codes::Sq8)]
    {
        let answers = || {
            let mut index = IndexBuilder::new(metric).codes(codes).build(vectors(&rows)).unwrap();
            Vec::from_iter(Backend::available().map(|backend| {
                index.set_backend(backend).unwrap();
                index.search_batch(&vectors(&rows[..50]), Search::nearest(3).beam(20)).unwrap()
            }))
        };
        let found = on_threads(1, || {
            read_denormals_as_zero();
            answers()
        });
        assert!(found.iter().all(|answers| answers.iter().map(|answer| answer.neighbours[0].id).eq(0..50)));
        assert!(found == answers(), "{metric}");
    }
}
