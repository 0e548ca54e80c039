//! Dot products between a query of signed bytes and *planes* of 1, 2 or 4 bits for each coordinate.
//!
//! In a plane of `n` bytes, field `j` of byte `i` belongs to coordinate `j·n + i`. So a register of bytes, shifted and
//! masked, meets a stretch of the query. A coarse query saves all shifts but one: it is smaller by as much as a field lies
//! high within its nibble, so a mask alone will do.

use super::super::{CACHE_LINE, Cpu, Gather, Lines, Simd, by_fours, prefetch, with_simd};
use super::dots::Rescale;
use super::rounding::rounded_byte;
use super::{FACTOR_BYTES, FromZero};
use bytemuck::pod_read_unaligned as read;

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
    /// `values` has at least the plane's coordinates. A coarse query is for a plane of 1 bit, and keeps only 5 bits of some
    /// of them.
    #[inline(always)]
    pub fn set(&mut self, plane: Plane, values: &[f32], is_coarse: bool) {
        let fields = 8 / plane.bits;
        let lines = self.lines.resize::<[u8; CACHE_LINE]>(plane.bytes.div_ceil(CACHE_LINE) * fields);
        (self.is_coarse, self.sum) = (is_coarse, 0.0);
        for (field, values) in values.chunks(plane.bytes).take(fields).enumerate() {
            let (weight, mut sum) = (if is_coarse { (1 << (field % 4)) as f32 } else { 1.0 }, 0);
            for (line, values) in lines.iter_mut().skip(field).step_by(fields).zip(values.chunks(CACHE_LINE)) {
                *line = [0; CACHE_LINE];
                line.iter_mut().zip(values).for_each(|(byte, value)| *byte = rounded_byte(value * weight.recip()));
                sum += line.iter().map(|&byte| i32::from(byte as i8)).sum::<i32>();
            }
            self.sum += weight * sum as f32;
        }
    }

    /// `plane` is the one that it was set for. Meanwhile it loads the first `prefetched` bytes of the rows ahead.
    ///
    /// To `rescale` the products, the plane must be followed by a row's two factors.
    #[inline(always)]
    pub fn dots(&self, cpu: Cpu, plane: Plane, rows: Gather, rescale: Option<FromZero>, out: &mut [f32]) {
        let (query, reach) = (self.lines.get(), plane.start + plane.bytes.next_multiple_of(CACHE_LINE));
        if reach > rows.stride && rows.ids.iter().any(|&id| rows.span(id, reach).is_none()) {
            return self.dots_bytewise(plane, rows, rescale, out);
        }
        with_simd!(cpu, Bytes, |v| match (plane.bits, self.is_coarse) {
            (1, true) => dots::<_, 8, false>(v, plane, query, rows, rescale, out),
            (1, false) => dots::<_, 8, true>(v, plane, query, rows, rescale, out),
            (2, _) => dots::<_, 4, true>(v, plane, query, rows, rescale, out),
            _ => dots::<_, 2, true>(v, plane, query, rows, rescale, out),
        });
    }

    /// For rows from which a register would run into bytes that cannot be read. A check at each load would cost more than this does.
    #[cold]
    fn dots_bytewise(&self, plane: Plane, rows: Gather, rescale: Option<FromZero>, out: &mut [f32]) {
        let (fields, mask) = (8 / plane.bits, (1 << plane.bits) - 1);
        for (at, out) in out.iter_mut().enumerate().take(rows.ids.len()) {
            let ((codes, rest), mut dot) = (rows.row(at)[plane.start..].split_at(plane.bytes), 0);
            for (at, signed) in self.lines.get::<[i8; CACHE_LINE]>().iter().enumerate() {
                let (codes, field) = (&codes[at / fields * CACHE_LINE..], at % fields);
                let product =
                    |(code, &signed): (&u8, &i8)| i32::from(code >> (field * plane.bits) & mask) * i32::from(signed);
                dot += codes.iter().zip(signed).map(product).sum::<i32>() << if self.is_coarse { field % 4 } else { 0 };
            }
            *out = rescale.map_or(dot as f32, |it| it.finish([read(&rest[..FACTOR_BYTES]); 4], [dot as f32; 4])[0]);
        }
    }
}

#[inline(always)]
fn dots<V: Simd, const FIELDS: usize, const SHIFTS: bool>(
    v: V,
    plane: Plane,
    query: &[[u8; CACHE_LINE]],
    rows: Gather,
    rescale: Option<FromZero>,
    out: &mut [f32],
) {
    let (query, mut ahead) = (query.as_chunks::<FIELDS>().0, rows.ahead.iter());
    let len = plane.bytes.next_multiple_of(size_of::<V::Reg>());
    let reach = rows.stride.max(plane.start + len);
    by_fours(
        rows.ids,
        out,
        #[inline(always)]
        |_, ids| {
            ahead.by_ref().take(4).for_each(|&id| prefetch_start(rows, id));
            let (mut sums, mut factors) = ([v.splat(0); 4], [[0.0; 2]; 4]);
            for at in 0..4 {
                let row = &rows.span(ids[at], reach).expect("the row can be read")[plane.start..];
                sums[at] = row_sum::<_, FIELDS, SHIFTS>(v, &row[..len], query);
                if rescale.is_some() {
                    factors[at] = read(&row[plane.bytes..][..FACTOR_BYTES]);
                }
            }
            let [a, b, c, d] = v.totals_i32(sums);
            let dots = [a as f32, b as f32, c as f32, d as f32];
            rescale.map_or(dots, |rescale| rescale.finish(factors, dots))
        },
    );
    ahead.for_each(|&id| prefetch_start(rows, id));
}

/// `codes` are whole registers.
#[inline(always)]
fn row_sum<V: Simd, const FIELDS: usize, const SHIFTS: bool>(
    v: V,
    codes: &[u8],
    query: &[[[u8; CACHE_LINE]; FIELDS]],
) -> V::Reg {
    let (size, (lines, rest), mut sum) = (size_of::<V::Reg>(), codes.as_chunks::<CACHE_LINE>(), v.splat(0));
    for (line, signed) in lines.iter().zip(query) {
        for at in (0..CACHE_LINE / size).map(|part| part * size) {
            sum = add_fields::<_, FIELDS, SHIFTS>(v, sum, read(&line[at..][..size]), signed, at);
        }
    }
    for at in (0..CACHE_LINE / size - 1).map(|part| part * size) {
        if let (Some(codes), Some(signed)) = (rest.get(at..at + size), query.last()) {
            sum = add_fields::<_, FIELDS, SHIFTS>(v, sum, read(codes), signed, at);
        }
    }
    sum
}

/// For the register of `codes` that lies `at` bytes into its line.
#[inline(always)]
fn add_fields<V: Simd, const FIELDS: usize, const SHIFTS: bool>(
    v: V,
    sum: V::Reg,
    codes: V::Reg,
    signed: &[[u8; CACHE_LINE]; FIELDS],
    at: usize,
) -> V::Reg {
    let (bits, size) = (8 / FIELDS, size_of::<V::Reg>());
    let (mut fields, mut parts) = ([codes; FIELDS], [codes; FIELDS]);
    for field in 0..FIELDS {
        let height = if SHIFTS { 0 } else { field % 4 };
        let mask = v.splat((((1 << bits) - 1) * 0x0101_0101) << height);
        fields[field] = v.and(shifted(v, codes, field * bits - height), mask);
        parts[field] = read(&signed[field][at..][..size]);
    }
    v.add_small_byte_products(sum, fields, parts)
}

/// The compiler makes one shift of these.
#[inline(always)]
fn shifted<V: Simd>(v: V, mut codes: V::Reg, bits: usize) -> V::Reg {
    for _ in 0..bits {
        codes = v.halve_u32(codes);
    }
    codes
}

/// Starts loading the first `prefetched` bytes of a row, wherever in a cache line it begins.
#[inline(always)]
pub(crate) fn prefetch_start(rows: Gather, id: u32) {
    let (row, last) = (rows.address(id), rows.prefetched - 1);
    // Most are short, and spared the loop.
    for at in [0, last.min(CACHE_LINE), last] {
        prefetch(row.wrapping_add(at));
    }
    (2..=last / CACHE_LINE).for_each(|line| prefetch(row.wrapping_add(line * CACHE_LINE)));
}
