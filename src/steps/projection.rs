//! One row against many columns, as when a vector is projected onto its components.
//!
//! The components are stored as columns, so one register holds the same four coordinates of many. Each word of the vector is
//! broadcast and multiplied with those, and every lane sums a different component. No sum across lanes is needed.

use super::kernel::tile::Columns;
use super::kernel::{CACHE_LINE, Cpu, LANES, Line, Simd, with_simd};
use bytemuck::{bytes_of, cast_slice_mut, pod_read_unaligned as read};

/// Panels whose sums are kept at once.
const PANELS: usize = 4;
/// The narrowest register is a quarter of a line.
const MOST_PARTS: usize = 4;

impl Cpu {
    /// One row of 7-bit codes times columns of signed bytes from −64 to 63, for as many 64 as `out` has room for.
    pub fn row_dots(self, row: &[u32], columns: &Columns, out: &mut [f32]) {
        with_simd!(self, Bytes, |v| row_dots(v, row, columns, out));
    }
}

#[inline(always)]
fn row_dots<V: Simd>(v: V, row: &[u32], columns: &Columns, out: &mut [f32]) {
    let (size, row) = (size_of::<V::Reg>(), row[..columns.depth()].as_chunks::<2>().0);
    for (first, out) in (0..columns.width() / LANES).step_by(PANELS).zip(out.chunks_exact_mut(PANELS * LANES)) {
        let block: [&[[Line; 2]]; PANELS] =
            std::array::from_fn(|at| &columns.panel(first + at).as_chunks().0[..row.len()]);
        let mut sums = [[v.splat(0); MOST_PARTS]; PANELS];
        for (at, &[first, second]) in row.iter().enumerate() {
            let words = [v.splat(first), v.splat(second)];
            for (sums, panel) in sums.iter_mut().zip(block) {
                for (part, sum) in sums[..CACHE_LINE / size].iter_mut().enumerate() {
                    let signed = |line: usize| read(&bytes_of(&panel[at][line])[part * size..][..size]);
                    *sum = v.add_small_byte_products(*sum, words, [signed(0), signed(1)]);
                }
            }
        }
        for (out, sums) in cast_slice_mut(out).chunks_exact_mut(CACHE_LINE).zip(sums) {
            for (out, sum) in out.chunks_exact_mut(size).zip(sums) {
                out.copy_from_slice(bytes_of(&v.i32_to_f32(sum)));
            }
        }
    }
}
