//! Seeded choices that depend on nothing but their arguments, so that no thread order can change them.

pub(crate) use super::kernel::mix;

/// Up to `count` distinct ids below `len`, ascending: one from each of `count` equal stretches.
pub(crate) fn sample(len: usize, count: usize, seed: u64) -> impl ExactSizeIterator<Item = u32> + Clone {
    let (len, count) = (len as u64, count.min(len));
    (0..count).map(move |at| {
        let [start, end] = [at, at + 1].map(|at| at as u64 * len / count as u64);
        (start + mix(seed, at as u64) % (end - start)) as u32
    })
}
