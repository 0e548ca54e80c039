//! The text and JSON readers, with and without their flags.
#![no_main]

use alpha_cng::io::Reader;

libfuzzer_sys::fuzz_target!(|input: ([Option<bool>; 3], u8, &[u8])| {
    let ([header, labels, totals], choice, bytes) = input;
    let reader = header.into_iter().fold(Reader::new().pack_booleans(choice > 127), Reader::header);
    let reader = totals.into_iter().fold(labels.into_iter().fold(reader, Reader::labels), Reader::totals);
    alpha_cng_fuzz::read(reader, if choice % 4 == 0 { "jsonl" } else { "csv" }, bytes);
});
