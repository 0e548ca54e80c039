//! Dot products between a query and vectors of signs, by table look-up, sixteen vectors at a time.
//!
//! A block holds sixteen vectors as *planes* of 16 bytes. Plane `p` has the signs of coordinates `8p..8p + 8`,
//! with a set bit for plus, and vector `i` has the byte `plane_position(i)` of each. One byte shuffle then looks
//! up four coordinates of all sixteen in each 128 bits of a register.

use super::super::element::round_small;
use super::super::{CACHE_LINE, Cpu, LANES, Simd, prefetch_lines, with_simd};
use bytemuck::{cast_slice, pod_read_unaligned as read};

/// Coordinates come in multiples of this: two of the widest registers, whose look-ups add up within a byte.
pub(crate) const SIGN_STEP: usize = 64;
/// Four entries must fit into a byte, so each is at most 63. Rounding four values can add 2 to this.
const LARGEST_ENTRY: f32 = 61.0;
/// The totals are 16 bits wide.
pub(crate) const MOST_SIGNS: usize = 4096;

/// Totals are widened from the even and the odd bytes apart. This order puts them back in a row.
pub(crate) const fn plane_position(vector: usize) -> usize {
    2 * (vector % 8) + vector / 8
}

/// A query's dot product with every pattern of four signs, for each four of its coordinates.
#[derive(Clone, Debug, Default)]
pub(crate) struct SignTables {
    pub(crate) tables: Vec<Tables>,
    /// A dot product is `step · total + base`.
    pub(crate) step: f32,
    pub(crate) base: f32,
}

/// For the low and the high nibble of each of eight planes.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub(crate) struct Tables {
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

    /// Starts loading the first tables. The hardware follows by itself from there.
    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch_lines(self.tables.as_ptr(), 2 * size_of::<Tables>() / CACHE_LINE);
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

/// The sums of a block's table entries. `planes` are those of one block.
#[inline(always)]
pub(crate) fn totals<V: Simd>(v: V, query: &SignTables, planes: &[u8]) -> [f32; LANES] {
    let [[pairs, odd]] = plane_sums(v, [query], planes);
    v.plane_totals(pairs, odd)
}

/// What `plane_totals` takes, for each of several queries. They share the work of splitting the planes into nibbles.
#[inline(always)]
pub(crate) fn plane_sums<V: Simd, const N: usize>(v: V, queries: [&SignTables; N], planes: &[u8]) -> [[V::Reg; 2]; N] {
    let (size, steps) = (size_of::<V::Reg>(), planes.as_chunks::<{ 2 * CACHE_LINE }>().0);
    // With one known length for all, the loop checks no bounds.
    let (mut sums, mut tables) = ([[v.splat(0); 2]; N], [&[][..]; N]);
    for query in 0..N {
        tables[query] = &queries[query].tables[..steps.len()];
    }
    for step in 0..steps.len() {
        for at in (0..CACHE_LINE / size).map(|part| 2 * part * size) {
            let [a, b] = read(&steps[step][at..at + 2 * size]);
            for query in 0..N {
                let (Tables { low, high }, [pairs, odd]) = (&tables[query][step], sums[query]);
                let [low_a, low_b] = read(&cast_slice(low)[at..at + 2 * size]);
                let [high_a, high_b] = read(&cast_slice(high)[at..at + 2 * size]);
                // No byte overflows, so wider lanes add them just as well.
                let bytes = v.add_u16(v.look_up_nibbles(a, low_a, high_a), v.look_up_nibbles(b, low_b, high_b));
                sums[query] = [v.add_u16(pairs, bytes), v.add_u16(odd, v.odd_bytes(bytes))];
            }
        }
    }
    sums
}

impl Cpu {
    /// The dot product of the query with each vector, for blocks that have only planes.
    pub fn sign_dots(self, query: &SignTables, planes: &[u8], out: &mut [f32]) {
        with_simd!(self, Floats, |v| {
            for (planes, out) in planes.chunks(query.coordinates() / 8 * LANES).zip(out.chunks_mut(LANES)) {
                out.iter_mut()
                    .zip(totals(v, query, planes))
                    .for_each(|(out, total)| *out = query.step * total + query.base);
            }
        });
    }
}

/// Sets the bits of one vector of a block, for the values that are above zero.
#[inline(always)]
pub(super) fn set_signs(planes: &mut [u8], vector: usize, values: &[f32]) {
    for (plane, values) in planes.chunks_mut(LANES).zip(values.chunks(8)) {
        plane[plane_position(vector)] = values.iter().rfold(0, |bits, &value| bits << 1 | u8::from(value > 0.0));
    }
}
