//! The vecs, bin, word2vec and safetensors readers.
#![no_main]

use alpha_cng::io::Reader;

const EXTENSIONS: [&str; 11] =
    ["fvecs", "bvecs", "ivecs", "fbin", "u8bin", "i8bin", "ibin", "bin", "word2vec", "safetensors", "unknown"];

libfuzzer_sys::fuzz_target!(|input: (u8, Option<u8>, &[u8])| {
    let (choice, rows, bytes) = input;
    let reader = rows.into_iter().map(usize::from).fold(Reader::new(), Reader::rows);
    alpha_cng_fuzz::read(reader, EXTENSIONS[usize::from(choice) % EXTENSIONS.len()], bytes);
});
