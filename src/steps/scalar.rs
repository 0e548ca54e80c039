//! The reference: plain loops, which every other back end is tested against.

use super::{Panels, Rescale, SignTest, Word, sign_block_bytes};
use crate::kernel::scalar::sign_totals;
use crate::kernel::{CACHE_LINE, Gather, SignTables};
use bytemuck::{cast, cast_slice, pod_read_unaligned};

fn code_dot(signed: &[u8], codes: impl Iterator<Item = u8>) -> i32 {
    signed.iter().zip(codes).map(|(&a, b)| i32::from(a as i8) * i32::from(b)).sum()
}

pub(super) fn code_dots<const NIBBLES: bool>(query: &[u8], rows: Gather, rescale: impl Rescale, out: &mut [f32]) {
    for (at, out) in out.iter_mut().enumerate().take(rows.ids.len()) {
        let factors = pod_read_unaligned(&rows.row(at)[rows.stride - size_of::<[f32; 2]>()..]);
        let row = rows.row(at)[..rows.stride / CACHE_LINE * CACHE_LINE].iter();
        let dot = if NIBBLES {
            code_dot(query, row.clone().map(|byte| byte & 15).chain(row.map(|byte| byte >> 4)))
        } else {
            code_dot(query, row.copied())
        };
        *out = rescale.finish([factors; 4], [dot as f32; 4])[0];
    }
}

pub(super) fn passing_signs(query: &SignTables, blocks: &[u8], test: SignTest) -> u64 {
    let estimates = blocks.chunks_exact(sign_block_bytes(query.coordinates())).flat_map(|block| {
        let (factors, planes) = block.split_at(CACHE_LINE);
        test.estimates(query, pod_read_unaligned(factors), sign_totals(query, planes))
    });
    (0..u64::BITS).zip(estimates).map(|(bit, estimate)| u64::from(estimate <= test.limit) << bit).sum()
}

pub(super) fn tile(rows: &[u32], panels: &Panels, out: &mut [f32]) {
    for (row, out) in rows.chunks_exact(panels.depth).zip(out.chunks_mut(panels.width().max(1))) {
        for (column, out) in out.iter_mut().enumerate().take(panels.width()) {
            let words = panels.column(column);
            *out = match panels.word {
                Word::Codes => code_dot(cast_slice(row), words.flat_map(u32::to_ne_bytes)) as f32,
                Word::Float => {
                    words.zip(row).fold(0.0, |sum, (a, &b)| sum + f64::from(cast::<_, f32>(a) * cast::<_, f32>(b)))
                        as f32
                }
            };
        }
    }
}

pub(super) fn row_dots(row: &[u32], panels: &Panels, out: &mut [f32]) {
    for (column, out) in out.iter_mut().enumerate().take(panels.width()) {
        let products = panels
            .column(column)
            .zip(row)
            .map(|(signed, codes)| code_dot(&signed.to_ne_bytes(), codes.to_ne_bytes().into_iter()));
        *out = products.sum::<i32>() as f32;
    }
}
