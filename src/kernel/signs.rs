//! Dot products between a query and vectors of signs, by table look-up, sixteen vectors at a time.
//!
//! A block holds sixteen vectors as *planes* of 16 bytes. Plane `p` has the signs of coordinates `8p..8p + 8`,
//! with a set bit for plus, and vector `i` has the byte `plane_position(i)` of each. One byte shuffle then looks
//! up four coordinates of all sixteen in each 128 bits of a register.
//!
//! ```text
//! block:   | factors: 16 × u32 | plane 0 | plane 1 | … |      factors:  | offset: bf16 | weight: bf16 |
//! ```

use super::element::round_small;
use super::simd::Simd;
use super::{CACHE_LINE, LANES};
use bytemuck::{cast_slice, cast_slice_mut, pod_read_unaligned as read};
use half::bf16;

/// Coordinates come in multiples of this: two of the widest registers, whose look-ups add up within a byte.
pub(crate) const SIGN_STEP: usize = 64;
/// Four entries must fit into a byte, so each is at most 63. Rounding four values can add 2 to this.
const LARGEST_ENTRY: f32 = 61.0;
/// The totals are 16 bits wide.
pub(crate) const MOST_SIGNS: usize = 4096;

/// Bytes in a block of vectors with this many coordinates.
pub(crate) const fn sign_block_bytes(coordinates: usize) -> usize {
    CACHE_LINE + coordinates * LANES / 8
}

/// Totals are widened from the even and the odd bytes apart. This order puts them back in a row.
pub(crate) const fn plane_position(vector: usize) -> usize {
    2 * (vector % 8) + vector / 8
}

/// A query's dot product with every pattern of four signs, for each four of its coordinates.
#[derive(Clone, Debug, Default)]
pub(crate) struct SignTables {
    pub(super) tables: Vec<Tables>,
    /// A dot product is `step · total + base`.
    pub(super) step: f32,
    pub(super) base: f32,
}

/// For the low and the high nibble of each of eight planes.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub(super) struct Tables {
    pub low: [[u64; 2]; SIGN_STEP / 8],
    pub high: [[u64; 2]; SIGN_STEP / 8],
}

impl SignTables {
    /// `query` is a multiple of [`SIGN_STEP`] long, and at most [`MOST_SIGNS`].
    #[inline(always)]
    pub fn set(&mut self, query: &[f32]) {
        let spans = query.as_chunks().0.iter().map(|[a, b, c, d]| (a.abs() + b.abs()) + (c.abs() + d.abs()));
        let widest = f32::from_bits(spans.map(f32::to_bits).fold(0, u32::max));
        let unit = (widest / LARGEST_ENTRY).max(f32::MIN_POSITIVE);
        let mut magnitude = 0;
        self.tables.clear();
        for values in query.as_chunks::<SIGN_STEP>().0 {
            let mut whole = [0; SIGN_STEP];
            whole.iter_mut().zip(values).for_each(|(whole, value)| *whole = round_small(value * unit.recip()));
            magnitude += whole.iter().map(|value| value.unsigned_abs() & 0xff).sum::<u32>();
            let mut tables = Tables { low: Default::default(), high: Default::default() };
            for (plane, [low, high]) in whole.as_chunks().0.as_chunks().0.iter().enumerate() {
                tables.low[plane] = table(low);
                tables.high[plane] = table(high);
            }
            self.tables.push(tables);
        }
        self.step = 2.0 * unit;
        self.base = -unit * magnitude as f32;
    }

    pub fn coordinates(&self) -> usize {
        self.tables.len() * SIGN_STEP
    }

    /// The standard error that rounding the query adds to a dot product.
    pub fn rounding_error(&self) -> f32 {
        self.step / 2.0 * (self.coordinates() as f32 / 12.0).sqrt()
    }
}

/// Byte `e` is the sum of the values whose bit is set in `e`, less the smallest such sum.
#[inline(always)]
fn table(values: &[i32; 4]) -> [u64; 2] {
    const EVERY_BYTE: u64 = 0x0101_0101_0101_0101;
    const BYTES_WITH_BIT: [u64; 3] = [0x0100_0100_0100_0100, 0x0101_0000_0101_0000, 0x0101_0101_0000_0000];
    // Negative values borrow from the next byte, and the sum as a whole pays every borrow back.
    let spread = |value: i32, bytes: u64| (value as u64).wrapping_mul(bytes);
    let smallest = values.iter().fold(0i32, |sum, &value| sum.wrapping_add(value.min(0)));
    let mut first = spread(smallest, EVERY_BYTE).wrapping_neg();
    for (&value, bytes) in values.iter().zip(BYTES_WITH_BIT) {
        first = first.wrapping_add(spread(value, bytes));
    }
    [first.to_le(), first.wrapping_add(spread(values[3], EVERY_BYTE)).to_le()]
}

/// Which vectors may be near. Each passes if `offset − weight · (dot product + slack) <= limit`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SignTest {
    pub slack: f32,
    pub limit: f32,
}

impl SignTest {
    /// The left side of the test for each vector of a block.
    #[inline(always)]
    pub(super) fn estimates(self, query: &SignTables, factors: [u32; LANES], mut totals: [f32; LANES]) -> [f32; LANES] {
        for (total, factors) in totals.iter_mut().zip(factors) {
            let (offset, weight) = (f32::from_bits(factors & 0xffff_0000), f32::from_bits(factors << 16));
            *total = offset - weight * (query.step * *total + (query.base + self.slack));
        }
        totals
    }
}

/// The sums of a block's table entries. `planes` are those of one block.
#[inline(always)]
pub(super) fn totals<V: Simd>(v: V, query: &SignTables, planes: &[u8]) -> [f32; LANES] {
    let size = size_of::<V::Reg>();
    let (mut pairs, mut odd) = (v.splat(0), v.splat(0));
    for (planes, tables) in planes.as_chunks::<{ 2 * CACHE_LINE }>().0.iter().zip(&query.tables) {
        let (low, high): (&[u8], &[u8]) = (cast_slice(&tables.low), cast_slice(&tables.high));
        for at in (0..CACHE_LINE / size).map(|part| 2 * part * size) {
            let [a, b] = read(&planes[at..at + 2 * size]);
            let ([low_a, low_b], [high_a, high_b]) = (read(&low[at..at + 2 * size]), read(&high[at..at + 2 * size]));
            // No byte overflows, so wider lanes add them just as well.
            let bytes = v.add_u16(v.look_up_nibbles(a, low_a, high_a), v.look_up_nibbles(b, low_b, high_b));
            pairs = v.add_u16(pairs, bytes);
            odd = v.add_u16(odd, v.odd_bytes(bytes));
        }
    }
    v.plane_totals(pairs, odd)
}

/// Writes the dot products of blocks that have only planes, from the `totals` of each.
#[inline(always)]
pub(super) fn dots(query: &SignTables, planes: &[u8], out: &mut [f32], totals: impl Fn(&[u8]) -> [f32; LANES]) {
    for (planes, out) in planes.chunks(query.coordinates() / 8 * LANES).zip(out.chunks_mut(LANES)) {
        out.iter_mut().zip(totals(planes)).for_each(|(out, total)| *out = query.step * total + query.base);
    }
}

/// A bit for each vector that passes, in up to four blocks.
#[inline(always)]
pub(super) fn passing<V: Simd>(v: V, query: &SignTables, blocks: &[u8], test: SignTest) -> u64 {
    let (mut rest, mut passing, mut first) = (blocks, 0, 0);
    while first < u64::BITS
        && let Some(block) = rest.split_off(..sign_block_bytes(query.coordinates()))
    {
        let (factors, planes) = block.split_at(CACHE_LINE);
        let estimates = test.estimates(query, read(factors), totals(v, query, planes));
        passing |= u64::from(v.at_most(estimates, test.limit)) << first;
        first += LANES as u32;
    }
    passing
}

/// For each of the sixteen places in a block, the vector with the least estimate among all `blocks`.
#[inline(always)]
pub(super) fn least(query: &SignTables, blocks: &[u8], totals: impl Fn(&[u8]) -> [f32; LANES]) -> [u32; LANES] {
    let (mut least, mut firsts) = ([f32::INFINITY; LANES], [0u32; LANES]);
    for (first, block) in (0..).step_by(LANES).zip(blocks.chunks_exact(sign_block_bytes(query.coordinates()))) {
        let (factors, planes) = block.split_at(CACHE_LINE);
        let estimates = SignTest { slack: 0.0, limit: 0.0 }.estimates(query, read(factors), totals(planes));
        for lane in 0..LANES {
            // A maximum, since a choice between the two would compile to a masked store.
            firsts[lane] = firsts[lane].max(if estimates[lane] < least[lane] { first } else { 0 });
            least[lane] = if least[lane] < estimates[lane] { least[lane] } else { estimates[lane] };
        }
    }
    std::array::from_fn(|lane| firsts[lane] + lane as u32)
}

/// One vector's place in a block, to write to.
pub(crate) struct SignSlot<'a> {
    pub block: &'a mut [u8],
    pub vector: usize,
}

impl SignSlot<'_> {
    /// Takes the signs and the factors of another slot.
    pub fn copy_from(&mut self, other: &Self) {
        let (factors, planes) = self.block.split_at_mut(CACHE_LINE);
        factors.as_chunks_mut::<4>().0[self.vector] = other.block.as_chunks().0[other.vector];
        for (plane, from) in planes.chunks_mut(LANES).zip(other.block[CACHE_LINE..].chunks(LANES)) {
            plane[plane_position(self.vector)] = from[plane_position(other.vector)];
        }
    }
    /// Sets the signs of the `chunk`-th sixteen coordinates.
    #[inline(always)]
    pub fn set_signs(&mut self, chunk: usize, plus: u16) {
        let planes = &mut self.block[CACHE_LINE + 2 * LANES * chunk..][..2 * LANES];
        let at = plane_position(self.vector % LANES);
        [planes[at], planes[LANES + at]] = plus.to_le_bytes();
    }

    #[inline(always)]
    pub fn set_factors(&mut self, offset: bf16, weight: bf16) {
        let factors: &mut [[u8; 4]] = cast_slice_mut(&mut self.block[..CACHE_LINE]);
        factors[self.vector] = (u32::from(offset.to_bits()) << 16 | u32::from(weight.to_bits())).to_ne_bytes();
    }
}
