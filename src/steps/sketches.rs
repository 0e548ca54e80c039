//! Estimates from blocks of signs, each vector of which has an offset and a weight.
//!
//! ```text
//! block:   | factors: 16 × u32 | plane 0 | plane 1 | … |      factors:  | offset: bf16 | weight: bf16 |
//! ```
//!
//! The dot product of a query with four signs has only sixteen values, so a byte shuffle looks it up for many vectors at once,
//! as in faiss's fast scan. One multiply-add makes each total an estimate, and one comparison makes those a bit mask.

use super::kernel::codes::signs::{plane_position, plane_sums, totals};
use super::kernel::{CACHE_LINE, Cpu, LANES, SignTables, Simd, with_simd};
use bytemuck::{cast_slice_mut, pod_read_unaligned as read};
use half::bf16;

/// Bytes in a block of vectors with this many coordinates.
pub(crate) const fn sign_block_bytes(coordinates: usize) -> usize {
    CACHE_LINE + coordinates * LANES / 8
}

/// Queries that meet a block at once. With more, their sums would not fit into AVX2's registers.
pub(crate) const SIGN_TILE: usize = 4;

/// Which vectors may be near. Each passes if `offset − weight · (dot product + slack) <= limit`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SignTest {
    pub slack: f32,
    pub limit: f32,
}

impl SignTest {
    /// The left side of the test for each vector of a block.
    #[inline(always)]
    pub(crate) fn estimates(self, query: &SignTables, factors: [u32; LANES], mut totals: [f32; LANES]) -> [f32; LANES] {
        for (total, factors) in totals.iter_mut().zip(factors) {
            let (offset, weight) = (f32::from_bits(factors & 0xffff_0000), f32::from_bits(factors << 16));
            *total = offset - weight * (query.step * *total + (query.base + self.slack));
        }
        totals
    }
}

impl Cpu {
    /// A bit for each vector of signs that passes `test`, in up to four blocks.
    #[inline]
    pub fn passing_signs(self, query: &SignTables, blocks: &[u8], test: SignTest) -> u64 {
        with_simd!(self, Floats, |v| passing(v, query, blocks, test))
    }

    /// For each block and each query, a bit for every vector that passes the query's test.
    pub fn passing_sign_tile(
        self,
        queries: [&SignTables; SIGN_TILE],
        tests: [SignTest; SIGN_TILE],
        blocks: &[u8],
        out: &mut [[u16; SIGN_TILE]],
    ) {
        with_simd!(self, Floats, |v| {
            for (block, out) in blocks.chunks_exact(sign_block_bytes(queries[0].coordinates())).zip(out) {
                let (factors, planes) = block.split_at(CACHE_LINE);
                let (factors, sums) = (read(factors), plane_sums(v, queries, planes));
                for at in 0..SIGN_TILE {
                    let estimates = tests[at].estimates(queries[at], factors, v.plane_totals(sums[at][0], sums[at][1]));
                    out[at] = v.at_most(estimates, tests[at].limit) as u16;
                }
            }
        });
    }

    /// For each of the sixteen places in a block, the vector with the least estimate among all `blocks`.
    pub fn least_signs(self, query: &SignTables, blocks: &[u8]) -> [u32; LANES] {
        with_simd!(self, Floats, |v| least(v, query, blocks))
    }
}

#[inline(always)]
fn passing<V: Simd>(v: V, query: &SignTables, blocks: &[u8], test: SignTest) -> u64 {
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

#[inline(always)]
fn least<V: Simd>(v: V, query: &SignTables, blocks: &[u8]) -> [u32; LANES] {
    let (mut least, mut firsts) = ([f32::INFINITY; LANES], [0u32; LANES]);
    for (first, block) in (0..).step_by(LANES).zip(blocks.chunks_exact(sign_block_bytes(query.coordinates()))) {
        let (factors, planes) = block.split_at(CACHE_LINE);
        let estimates = SignTest { slack: 0.0, limit: 0.0 }.estimates(query, read(factors), totals(v, query, planes));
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
