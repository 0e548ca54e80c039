//! The npy reader: raw bytes, or a plausible header with some of its bytes changed.
#![no_main]

type Header = ([u8; 5], Vec<(u8, u8)>);

libfuzzer_sys::fuzz_target!(|input: (Option<Header>, &[u8])| {
    let mut file = Vec::new();
    if let Some(([kind, order, fortran, rows, width], edits)) = input.0 {
        let kind = ["f2", "f4", "f8", "i1", "i2", "i8", "u1", "u4", "b1", "c8"][usize::from(kind % 10)];
        let (order, fortran) = (["<", ">", "|"][usize::from(order % 3)], ["True", "False"][usize::from(fortran % 2)]);
        let header = format!(
            "{{'descr': '{order}{kind}', 'fortran_order': {fortran}, 'shape': ({rows}, {width}), }}{:40}\n",
            ""
        );
        file = [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes()].concat();
        let len = file.len();
        edits.into_iter().for_each(|(at, byte)| file[usize::from(at) % len] = byte);
    }
    file.extend(input.1);
    alpha_cng_fuzz::read(Default::default(), "npy", &file);
});
