//! Marks points as visited, and lists those that were not.
//!
//! Whether a bit is clear is a coin toss, so no branch depends on it.
#![allow(unsafe_code)]

use super::kernel::{LANES, Simd};

/// Sets the bit of each of `ids`, writes those whose bit was clear to the start of `new`, and counts them.
///
/// `bits` is a power of two long, and an id past its end wraps round.
#[inline(always)]
pub(crate) fn set_bits<V: Simd>(v: V, bits: &mut [u32], ids: &[u32; LANES], new: &mut [u32; LANES]) -> usize {
    let last = bits.len() - 1;
    let (bits, mut clear) = (&mut bits[..=last], 0u32);
    for &id in ids {
        let word = &mut bits[(id as usize / 32) & last];
        let before = std::mem::replace(word, *word | 1 << (id % 32));
        clear = 2 * clear + u32::from(before < *word);
    }
    v.compress(ids, (clear as u16).reverse_bits(), new);
    clear.count_ones() as usize
}

/// Like [`set_bits`], for those of `ids` whose bit is set in `chosen`. `last` stands in for any id past it.
#[inline(always)]
pub(crate) fn set_chosen_bits(bits: &mut [u32], last: u32, ids: &[u32], chosen: u64, new: &mut [u32; 64]) -> usize {
    assert!(last as usize / 32 < bits.len());
    let (mut chosen, mut count) = (chosen & !u64::MAX.unbounded_shl(ids.len().min(64) as u32), 0);
    while chosen != 0 {
        // SAFETY: no bit of `chosen` lies past `ids`, `bits` holds `last`, and `count` grows at most once for a bit.
        unsafe {
            let id = last.min(*ids.get_unchecked(chosen.trailing_zeros() as usize));
            let word = bits.get_unchecked_mut(id as usize / 32);
            let before = std::mem::replace(word, *word | 1 << (id % 32));
            *new.get_unchecked_mut(count) = id;
            count += usize::from(before < *word);
        }
        chosen &= chosen - 1;
    }
    count
}
