//! Every back end against the scalar reference.
#![no_main]

use alpha_cng::kernel::{Backend, Element, Kernel, Measure, f16, scalar};

fn check<T: Element + Into<f64>>(values: Vec<T>, rows: usize) {
    let len = (values.len() / (rows + 1)).min(300);
    let (query, others) = values[values.len() - len * (rows + 1)..].split_at(len);
    // The stated bound holds while no term overflows or vanishes. Other values must only be safe.
    let is_tame = values.iter().all(|&value| value.into() == 0.0 || (1e-9..1e9).contains(&value.into().abs()));

    for measure in [
        Measure::SquaredEuclidean,
        Measure::InnerProduct,
        Measure::Cosine,
        Measure::L1,
        Measure::Hamming,
        Measure::Jaccard,
    ] {
        for kernel in Backend::available().filter_map(|backend| Kernel::with_backend(measure, backend).ok()) {
            // Enough repeats for a real tile, which has the query's distances in its first row.
            let mut table = vec![0.0; 12 * 16 * rows];
            assert_eq!(kernel.tile(&query.repeat(12), &others.repeat(16), len, &mut table).is_ok(), len > 0);
            let mut many = vec![0.0; rows];
            kernel.distances(query, others, &mut many).unwrap();
            assert_eq!(kernel.distance(query, others).is_ok(), others.len() == len);
            for (at, row) in (0..rows).map(|at| (at, &others[at * len..][..len])) {
                let expected = f64::from(scalar::distance(measure, query, row).unwrap());
                let bound = f64::from(scalar::error_bound(measure, query, row));
                for found in
                    [many[at], kernel.distance(query, row).unwrap()].into_iter().chain((len > 0).then(|| table[at]))
                {
                    assert!(
                        !is_tame || (f64::from(found) - expected).abs() <= bound,
                        "{kernel:?}: {found} for {expected}"
                    );
                }
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: (u8, &[u8])| {
    let (rows, bytes) = (usize::from(input.0 / 4 % 7), input.1);
    match input.0 % 4 {
        0 => check(bytes.to_vec(), rows),
        1 => check(bytemuck::cast_slice::<_, i8>(bytes).to_vec(), rows),
        2 => check(bytes.as_chunks().0.iter().map(|&bytes| f16::from_le_bytes(bytes)).collect(), rows),
        _ => check(bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect(), rows),
    }
});
