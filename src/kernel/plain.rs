//! Sums over bytes for the portable back end, as plain loops. Integers may be added in any order, so the compiler
//! vectorises these reliably, which it does not do for arrays of bytes.

use super::Measure;

/// The measure's sum, and for cosine and Jaccard the two squared lengths. Sums wrap round.
#[inline(always)]
pub(super) fn sums(measure: Measure, is_signed: bool, a: &[u8], b: &[u8]) -> [i32; 3] {
    let wide = |byte: u8| if is_signed { byte as i8 as u16 } else { u16::from(byte) };
    let gap = |a: u8, b: u8| if is_signed { (a as i8).abs_diff(b as i8) } else { a.abs_diff(b) };
    let product = |a: u8, b: u8| wide(a).wrapping_mul(wide(b));
    match measure {
        Measure::SquaredEuclidean => add_up(a, b, false, |a, b| [u16::from(gap(a, b)).pow(2), 0, 0]),
        Measure::InnerProduct => add_up(a, b, is_signed, |a, b| [product(a, b), 0, 0]),
        Measure::Cosine => add_up(a, b, is_signed, |a, b| [product(a, b), product(a, a), product(b, b)]),
        Measure::L1 => add_up(a, b, false, |a, b| [gap(a, b).into(), 0, 0]),
        Measure::Hamming => [count_bits(a, b, |a, b| a ^ b), 0, 0],
        Measure::Jaccard => [count_bits(a, b, |a, b| a ^ b), count_bits(a, b, |a, _| a), count_bits(a, b, |_, b| b)],
    }
}

/// A loop takes as many elements at once as its widest type allows, so this one keeps to 16 bits. Over 256 terms the
/// sum of the high bytes fits those, and so does the sum of the low bytes, which the wrapped sum of the terms reveals.
#[inline(always)]
fn add_up(a: &[u8], b: &[u8], are_signed: bool, terms: impl Fn(u8, u8) -> [u16; 3]) -> [i32; 3] {
    let mut totals = [0i32; 3];
    for (a, b) in a.chunks(256).zip(b.chunks(256)) {
        let (mut wrapped, mut high) = ([0u16; 3], [0u16; 3]);
        for (&a, &b) in a.iter().zip(b) {
            for (at, term) in terms(a, b).into_iter().enumerate() {
                wrapped[at] = wrapped[at].wrapping_add(term);
                high[at] = high[at].wrapping_add(if are_signed { (term as i16 >> 8) as u16 } else { term >> 8 });
            }
        }
        for at in 0..3 {
            let low = i32::from(wrapped[at].wrapping_sub(high[at] << 8));
            let high = if are_signed { i32::from(high[at] as i16) } else { i32::from(high[at]) };
            totals[at] = totals[at].wrapping_add((high << 8) + low);
        }
    }
    totals
}

#[inline(always)]
fn count_bits(a: &[u8], b: &[u8], combine: impl Fn(u64, u64) -> u64) -> i32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks(), b.as_chunks());
    let words = a.iter().zip(b).map(|(&a, &b)| combine(u64::from_ne_bytes(a), u64::from_ne_bytes(b)));
    let rest = a_rest.iter().zip(b_rest).map(|(&a, &b)| combine(a.into(), b.into()));
    words.chain(rest).map(u64::count_ones).sum::<u32>() as i32
}
