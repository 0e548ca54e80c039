//! The text reader, with and without its flags.
#![no_main]

use alpha_cng::io::Reader;

libfuzzer_sys::fuzz_target!(|input: (Option<bool>, Option<bool>, &[u8])| {
    let (header, labels, bytes) = input;
    let reader = header.map_or(Reader::new(), |header| Reader::new().header(header));
    alpha_cng_fuzz::read(labels.map_or(reader, |labels| reader.labels(labels)), "csv", bytes);
});
