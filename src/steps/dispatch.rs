//! Compiles the steps once per instruction set, and runs those that a [`Cpu`] proves.
#![allow(unsafe_code)]

use super::{Panels, Rescale, SignTest, Word, codes, scalar, sketches, tile};
use crate::kernel::scalar::sign_totals;
use crate::kernel::{Backend, Cpu, Gather, LANES, SignTables, Simd, Work, for_backends, signs};

macro_rules! steps {
    ($($arch:literal, $name:ident, $module:ident, $simd:ty, $features:literal;)*) => {
        $(#[cfg(target_arch = $arch)]
        mod $module {
            use super::*;
            use crate::kernel::dispatch::$module::simd;

            #[target_feature(enable = $features)]
            pub fn code_dots<const NIBBLES: bool>(query: &[u8], rows: Gather, rescale: impl Rescale, out: &mut [f32]) {
                codes::dots::<_, NIBBLES>(simd(), query, rows, rescale, out)
            }
            #[target_feature(enable = $features)]
            pub fn passing_signs(query: &SignTables, blocks: &[u8], test: SignTest) -> u64 {
                sketches::passing(simd(), query, blocks, test)
            }
            #[target_feature(enable = $features)]
            pub fn least_signs(query: &SignTables, blocks: &[u8]) -> [u32; LANES] {
                sketches::least(query, blocks, #[inline(always)] |planes| signs::totals(simd(), query, planes))
            }
            #[target_feature(enable = $features)]
            pub fn row_dots(row: &[u32], panels: &Panels, out: &mut [f32]) {
                match size_of::<<$simd as Simd>::Reg>() {
                    16 => tile::row_dots::<_, 2, 8>(simd(), row, panels, out),
                    32 => tile::row_dots::<_, 2, 4>(simd(), row, panels, out),
                    _ => tile::row_dots::<_, 2, 2>(simd(), row, panels, out),
                }
            }
            #[target_feature(enable = $features)]
            pub fn tile(rows: &[u32], panels: &Panels, out: &mut [f32]) {
                // As many rows as leave the sums in registers.
                match (panels.word, size_of::<<$simd as Simd>::Reg>()) {
                    (Word::Float, _) => tile::dots::<_, false, 6>(simd(), rows, panels, out),
                    (Word::Codes, 32) => tile::dots::<_, true, 4>(simd(), rows, panels, out),
                    (Word::Codes, _) => tile::dots::<_, true, 8>(simd(), rows, panels, out),
                }
            }
        })*

        impl Cpu {
            /// Dot products of signed bytes with rows of 4-bit codes, or else of 7-bit codes.
            #[inline]
            pub fn code_dots<const NIBBLES: bool>(self, query: &[u8], rows: Gather, rescale: impl Rescale, out: &mut [f32]) {
                match self.serving(Work::Bytes) {
                    $(#[cfg(target_arch = $arch)] Backend::$name if const { Backend::$name.serves(Work::Bytes) } => {
                        // SAFETY: `Cpu::new` found this instruction set, or one that extends it.
                        unsafe { $module::code_dots::<NIBBLES>(query, rows, rescale, out) }
                    })*
                    _ => scalar::code_dots::<NIBBLES>(query, rows, rescale, out),
                }
            }

            /// A bit for each vector of signs that passes `test`, in up to four blocks.
            #[inline]
            pub fn passing_signs(self, query: &SignTables, blocks: &[u8], test: SignTest) -> u64 {
                match self.serving(Work::Floats) {
                    $(#[cfg(target_arch = $arch)] Backend::$name if const { Backend::$name.serves(Work::Floats) } => {
                        // SAFETY: `Cpu::new` found this instruction set, or one that extends it.
                        unsafe { $module::passing_signs(query, blocks, test) }
                    })*
                    _ => scalar::passing_signs(query, blocks, test),
                }
            }

            /// For each place in a block, the position of the vector of signs with the least estimate.
            pub fn least_signs(self, query: &SignTables, blocks: &[u8]) -> [u32; LANES] {
                match self.serving(Work::Floats) {
                    $(#[cfg(target_arch = $arch)] Backend::$name if const { Backend::$name.serves(Work::Floats) } => {
                        // SAFETY: `Cpu::new` found this instruction set, or one that extends it.
                        unsafe { $module::least_signs(query, blocks) }
                    })*
                    _ => sketches::least(query, blocks, |planes| sign_totals(query, planes)),
                }
            }

            /// One row of 7-bit codes times as many pairs of panels of small signed bytes as `out` has room for.
            pub fn row_dots(self, row: &[u32], panels: &Panels, out: &mut [f32]) {
                match self.serving(Work::Bytes) {
                    $(#[cfg(target_arch = $arch)] Backend::$name if const { Backend::$name.serves(Work::Bytes) } => {
                        // SAFETY: `Cpu::new` found this instruction set, or one that extends it.
                        unsafe { $module::row_dots(row, panels, out) }
                    })*
                    _ => scalar::row_dots(row, panels, out),
                }
            }

            /// The dot product of each of `rows` with each column, in rows of `panels.width()`.
            pub fn tile(self, rows: &[u32], panels: &Panels, out: &mut [f32]) {
                match self.serving(Work::Bytes) {
                    $(#[cfg(target_arch = $arch)] Backend::$name if const { Backend::$name.serves(Work::Bytes) } => {
                        // SAFETY: `Cpu::new` found this instruction set, or one that extends it.
                        unsafe { $module::tile(rows, panels, out) }
                    })*
                    _ => scalar::tile(rows, panels, out),
                }
            }
        }
    };
}

for_backends!(steps);
