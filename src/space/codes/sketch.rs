//! Byte codes as a space to build graphs on, with exact distances where the codes are too coarse.

use super::codec::Codec;
use super::quantize::{Bits, Quantized};
use crate::kernel::{Panels, Word, prefetch};
use crate::space::dense::View;
use crate::space::{Buffer, Dense, Space};
use bytemuck::{Pod, Zeroable, cast_slice};

pub(crate) struct Sketch<'a> {
    exact: &'a Dense,
    rows: Quantized,
    terms: Buffer<Terms>,
    /// Pairs whose squared distance is below this share of their squared lengths are measured exactly.
    too_close: f32,
}

/// What a row adds to a squared distance besides the dot product of its codes.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Terms {
    scale: f32,
    square: f32,
    /// Its half of what the codes' zero adds to a dot product.
    offset: f32,
}

impl Terms {
    /// The same bits whichever row comes first, so that a build does not depend on the order of work.
    #[inline(always)]
    fn squared_distance(self, other: Self, dot: f32) -> f32 {
        (self.square + other.square) - 2.0 * (self.scale * other.scale) * (dot - (self.offset + other.offset))
    }
}

impl<'a> Sketch<'a> {
    /// The codec must have seven bits.
    pub fn new(exact: &'a Dense, codec: &Codec) -> Self {
        let ids: Vec<u32> = (0..exact.len() as u32).collect();
        let mut rows = codec.encode(exact, View::Graph, &ids, |energy| energy.kept);
        let (zero, width) = (Bits::Seven.zero(), rows.stride as f32);
        let mut terms = Buffer::<Terms>::zeroed(ids.len());
        for ((terms, codes), &[scale, square]) in
            terms.iter_mut().zip(rows.codes.chunks(rows.stride)).zip(&*rows.factors)
        {
            let sum = codes.iter().map(|&code| u32::from(code)).sum::<u32>() as f32;
            *terms = Terms { scale, square, offset: zero * (sum - zero * width / 2.0) };
        }
        rows.factors = Buffer::default();
        // At this distance an estimate is off by about 2%. Wide rows add the rounding of their sums.
        Self { exact, rows, terms, too_close: (2.0 / width).max(2e-3) }
    }

    #[inline(always)]
    fn codes(&self, id: u32) -> &[u8] {
        &self.rows.codes[id as usize * self.rows.stride..][..self.rows.stride]
    }

    /// Turns dot products into squared distances. Those that need the exact vectors become negative.
    #[inline(always)]
    fn finish(&self, own: Terms, others: impl Iterator<Item = Terms>, out: &mut [f32]) -> bool {
        let mut any_close = false;
        for (out, other) in out.iter_mut().zip(others) {
            let square = own.squared_distance(other, *out);
            let trusted = square > self.too_close * (own.square + other.square);
            *out = if trusted { square } else { -1.0 };
            any_close |= !trusted;
        }
        any_close
    }

    #[inline(always)]
    fn measure_close_pairs(&self, from: u32, to: &[u32], out: &mut [f32]) {
        for (out, to) in out.chunks_mut(32).zip(to.chunks(32)) {
            if out.iter().fold(false, |any, &square| any | (square < 0.0)) {
                self.measure_chunk(from, to, out);
            }
        }
    }

    fn measure_chunk(&self, from: u32, to: &[u32], out: &mut [f32]) {
        let (mut ids, mut exact, mut count) = ([0; 33], [0.0; 32], 0);
        for (square, &id) in out.iter_mut().zip(to) {
            if id == from {
                *square = 0.0;
            }
            ids[count] = id;
            count += usize::from(*square < 0.0);
        }
        if count > 0 {
            self.exact.distances(from, &ids[..count], &mut exact[..count]);
            out.iter_mut().filter(|square| **square < 0.0).zip(exact).for_each(|(out, exact)| *out = exact * exact);
        }
    }
}

impl Space for Sketch<'_> {
    fn len(&self) -> usize {
        self.terms.len()
    }

    fn distance(&self, a: u32, b: u32) -> f32 {
        let mut out = [0.0];
        self.distances(a, &[b], &mut out);
        out[0]
    }

    fn distances(&self, from: u32, to: &[u32], out: &mut [f32]) {
        let (cpu, terms) = (self.exact.cpu(), &*self.terms);
        self.rows.dots(cpu, self.codes(from), Some(to), out);
        cpu.vectorize(
            #[inline(always)]
            || {
                if self.finish(terms[from as usize], to.iter().map(|&id| terms[id as usize]), out) {
                    self.measure_close_pairs(from, to, out);
                }
                out.iter_mut().for_each(|out| *out = out.sqrt());
            },
        );
    }

    fn tile(&self, rows: &[u32], columns: &[u32], each: &mut dyn FnMut(usize, &[f32])) {
        const BLOCK: usize = 16;
        let (cpu, terms) = (self.exact.cpu(), &*self.terms);
        let panels =
            Panels::new(Word::Codes, self.rows.stride / 4, columns.iter().map(|&id| cast_slice(self.codes(id))));
        let field = |get: fn(&Terms) -> f32| columns.iter().map(|&id| get(&terms[id as usize])).collect::<Vec<_>>();
        let (scales, squares, offsets) = (field(|t| t.scale), field(|t| t.square), field(|t| t.offset));
        let (mut block, mut dots) = (Vec::<u32>::new(), Buffer::<f32>::zeroed(BLOCK * panels.width()));
        for (number, ids) in rows.chunks(BLOCK).enumerate() {
            block.clear();
            ids.iter().for_each(|&id| block.extend_from_slice(cast_slice(self.codes(id))));
            self.prefetch(rows.chunks(BLOCK).nth(number + 1).unwrap_or_default());
            cpu.tile(&block, &panels, &mut dots);
            for (at, &id) in ids.iter().enumerate() {
                let out = &mut dots[at * panels.width()..][..columns.len()];
                let others = scales.iter().zip(&squares).zip(&offsets);
                let others = others.map(|((&scale, &square), &offset)| Terms { scale, square, offset });
                cpu.vectorize(
                    #[inline(always)]
                    || {
                        if self.finish(terms[id as usize], others, out) {
                            self.measure_close_pairs(id, columns, out);
                        }
                    },
                );
                each(number * BLOCK + at, out);
            }
        }
    }

    fn prefetch(&self, ids: &[u32]) {
        self.rows.gather(Some(ids)).prefetch();
        let terms = self.terms.as_ptr();
        ids.iter().for_each(|&id| prefetch(terms.wrapping_add(id as usize)));
    }

    fn centre(&self) -> Option<u32> {
        self.exact.centre()
    }
}
