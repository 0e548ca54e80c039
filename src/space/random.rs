//! Seeded choices that depend on nothing but their arguments, so that no thread order can change them.

/// A well-spread hash of `value` under `seed` (the SplitMix64 finaliser).
pub(crate) fn mix(seed: u64, value: u64) -> u64 {
    let mut x = seed.rotate_left(32) ^ value.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    x = (x ^ x >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ x >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ x >> 31
}

/// Up to `count` distinct ids below `len`, ascending: one from each of `count` equal stretches.
pub(crate) fn sample(len: usize, count: usize, seed: u64) -> impl ExactSizeIterator<Item = u32> + Clone {
    let (len, count) = (len as u64, count.min(len));
    (0..count).map(move |at| {
        let [start, end] = [at, at + 1].map(|at| at as u64 * len / count as u64);
        (start + mix(seed, at as u64) % (end - start)) as u32
    })
}
