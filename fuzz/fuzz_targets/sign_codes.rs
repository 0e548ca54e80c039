//! The scan of 1-bit codes: every back end against the scalar reference, and that against plain sums.
#![no_main]

use alpha_cng::kernel::{Backend, SignCodes};

libfuzzer_sys::fuzz_target!(|input: (Vec<f32>, Vec<i8>)| {
    let (query, values) = (input.0, Vec::from_iter(input.1.into_iter().map(f32::from)));
    let scan = |backend| {
        let mut codes = SignCodes::with_backend(query.len(), backend).ok()?;
        values.windows(query.len()).for_each(|row| codes.push(row).unwrap());
        let mut dots = vec![0.0; codes.len()];
        codes.dots(&query, &mut dots).ok().map(|bound| (dots, bound))
    };
    let reference = scan(Backend::Scalar);
    Backend::available().for_each(|backend| assert_eq!(scan(backend), reference, "{backend}"));
    let Some((dots, bound)) = reference else { return };
    for (row, found) in values.windows(query.len()).zip(dots) {
        let terms = row.iter().zip(&query).map(|(&sign, &value)| f64::from(if sign > 0.0 { value } else { -value }));
        assert!((f64::from(found) - terms.sum::<f64>()).abs() <= f64::from(bound));
    }
});
