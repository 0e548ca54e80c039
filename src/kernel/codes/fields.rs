//! Dot products between a query of signed bytes and *planes* of 1, 2 or 4 bits for each coordinate.
//!
//! In a plane of `n` bytes, field `j` of byte `i` belongs to coordinate `j·n + i`. So a register of bytes, shifted and
//! masked, meets a stretch of the query. Each step takes two fields: one from the low half of each byte, and one from the
//! high half. A coarse query saves the shifts: it is smaller by as much as a field lies high, so a mask alone will do.

use super::super::simd::padded;
use super::super::{CACHE_LINE, Cpu, Gather, Lines, Simd, by_fours, prefetch, with_simd};
use super::rounding::rounded_byte;
use bytemuck::{Pod, pod_read_unaligned as read};

/// Where a plane lies in a row.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plane {
    pub start: usize,
    pub bytes: usize,
    /// For each coordinate: 1, 2 or 4.
    pub bits: usize,
}

/// Values from −127 to 127, rounded and laid out to meet one plane.
#[derive(Clone, Debug, Default)]
pub(crate) struct PlaneQuery {
    /// For each cache line of the plane, a line for each field. They end in zeros.
    lines: Lines,
    is_coarse: bool,
    /// Of the values, as they were rounded.
    pub sum: f32,
}

impl PlaneQuery {
    /// `values` has at least the plane's coordinates. A coarse query keeps only 5 bits of some of them.
    #[inline(always)]
    pub fn set(&mut self, plane: Plane, values: &[f32], is_coarse: bool) {
        let fields = 8 / plane.bits;
        let lines = self.lines.resize::<[u8; CACHE_LINE]>(plane.bytes.div_ceil(CACHE_LINE) * fields);
        (self.is_coarse, self.sum) = (is_coarse, 0.0);
        for (field, values) in values.chunks(plane.bytes).take(fields).enumerate() {
            let (weight, mut sum) = (if is_coarse { (1 << (field * plane.bits % 4)) as f32 } else { 1.0 }, 0);
            for (line, values) in lines.iter_mut().skip(field).step_by(fields).zip(values.chunks(CACHE_LINE)) {
                *line = [0; CACHE_LINE];
                line.iter_mut().zip(values).for_each(|(byte, value)| *byte = rounded_byte(value * weight.recip()));
                sum += line.iter().map(|&byte| i32::from(byte as i8)).sum::<i32>();
            }
            self.sum += weight * sum as f32;
        }
    }

    /// `plane` is the one that it was set for. Meanwhile it loads the first `prefetched` bytes of the rows ahead.
    #[inline(always)]
    pub fn dots(&self, cpu: Cpu, plane: Plane, rows: Gather, out: &mut [f32]) {
        let query = self.lines.get();
        with_simd!(cpu, Bytes, |v| match (plane.bits, self.is_coarse) {
            (1, true) => dots::<_, 8, false>(v, plane, query, rows, out),
            (1, false) => dots::<_, 8, true>(v, plane, query, rows, out),
            (2, true) => dots::<_, 4, false>(v, plane, query, rows, out),
            (2, false) => dots::<_, 4, true>(v, plane, query, rows, out),
            _ => dots::<_, 2, false>(v, plane, query, rows, out),
        });
    }
}

#[inline(always)]
fn dots<V: Simd, const FIELDS: usize, const SHIFTS: bool>(
    v: V,
    plane: Plane,
    query: &[[u8; CACHE_LINE]],
    rows: Gather,
    out: &mut [f32],
) {
    let (size, query, mut ahead) = (size_of::<V::Reg>(), query.as_chunks::<FIELDS>().0, rows.ahead.iter());
    by_fours(
        rows.ids,
        out,
        #[inline(always)]
        |_, ids| {
            let mut sums = [v.splat(0); 4];
            for row in 0..4 {
                // One row at a time, so that the CPU works while it waits for room to load the next.
                ahead.next().into_iter().for_each(|&id| prefetch_start(rows, id));
                let start = ids[row] as usize * rows.stride + plane.start;
                for at in (0..plane.bytes.div_ceil(size)).map(|step| step * size) {
                    let signed = &query[at / CACHE_LINE];
                    sums[row] = add_fields::<_, FIELDS, SHIFTS>(v, sums[row], load(rows.bytes, start + at), signed, at);
                }
            }
            let [a, b, c, d] = v.totals_i32(sums);
            [a as f32, b as f32, c as f32, d as f32]
        },
    );
    ahead.for_each(|&id| prefetch_start(rows, id));
}

/// For the register of `codes` that lies `at` bytes into its plane.
#[inline(always)]
fn add_fields<V: Simd, const FIELDS: usize, const SHIFTS: bool>(
    v: V,
    mut sum: V::Reg,
    codes: V::Reg,
    signed: &[[u8; CACHE_LINE]; FIELDS],
    at: usize,
) -> V::Reg {
    let (bits, size) = (8 / FIELDS, size_of::<V::Reg>());
    let part = |field: usize| read(&signed[field][at / size % (CACHE_LINE / size) * size..][..size]);
    for field in 0..FIELDS / 2 {
        let (shift, height) = if SHIFTS { (field * bits, 0) } else { (0, field * bits) };
        let mask = v.splat((((1 << bits) - 1) * 0x0101_0101) << height);
        let fields = [v.and(shifted(v, codes, shift), mask), v.and(shifted(v, codes, shift + 4), mask)];
        sum = v.add_byte_product_pairs(sum, fields, [part(field), part(FIELDS / 2 + field)]);
    }
    sum
}

/// The compiler makes one shift of these.
#[inline(always)]
fn shifted<V: Simd>(v: V, mut codes: V::Reg, bits: usize) -> V::Reg {
    for _ in 0..bits {
        codes = v.halve_u32(codes);
    }
    codes
}

/// With zeros for whatever lies past the last row.
#[inline(always)]
fn load<T: Pod>(bytes: &[u8], at: usize) -> T {
    match bytes.get(at..at + size_of::<T>()) {
        Some(whole) => read(whole),
        None => padded(bytes.get(at..).unwrap_or_default()),
    }
}

/// Starts loading the first `prefetched` bytes of a row, wherever in a cache line it begins.
#[inline(always)]
pub(crate) fn prefetch_start(rows: Gather, id: u32) {
    let row = rows.bytes.as_ptr().wrapping_add((id as usize).wrapping_mul(rows.stride));
    (0..rows.prefetched.div_ceil(CACHE_LINE)).for_each(|line| prefetch(row.wrapping_add(line * CACHE_LINE)));
    prefetch(row.wrapping_add(rows.prefetched - 1));
}
