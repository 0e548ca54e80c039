//! The SIMD steps that only graphs and indexes need: those of the queue and the bitmap, and products with codes,
//! sketches and tiles. They are written over the back ends of [`kernel`](crate::kernel).

// With no SIMD back end, nothing instantiates the loops that are written over one.
#![cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), allow(dead_code, unused_imports))]

mod codes;
mod dispatch;
mod lanes;
mod pages;
mod rows;
mod scalar;
mod sketches;
#[cfg(test)]
mod tests;
mod tile;

pub(crate) use codes::Rescale;
pub(crate) use lanes::{Lanes, set_chosen_bits};
pub(crate) use pages::{prefer_huge_pages, release_freed_pages};
pub(crate) use sketches::{SignSlot, SignTest, sign_block_bytes};
pub(crate) use tile::{Panels, Word};
