//! Seeded choices that depend on nothing but their arguments, so that no thread order can change them.

/// A well-spread hash of `value` under `seed` (the SplitMix64 finaliser).
pub(crate) fn mix(seed: u64, value: u64) -> u64 {
    let mut x = seed.rotate_left(32) ^ value.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    x = (x ^ x >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ x >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ x >> 31
}
