//! The vecs and bin readers.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some((&choice, bytes)) = bytes.split_first() {
        let extension =
            ["fvecs", "bvecs", "ivecs", "fbin", "u8bin", "i8bin", "ibin", "unknown"][usize::from(choice % 8)];
        alpha_cng_fuzz::read(Default::default(), extension, bytes);
    }
});
