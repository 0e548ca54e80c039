//! The SIMD steps that only graphs and indexes need: those of the bitmap, of edge sketches and of a projection.
//! They are written over the back ends of [`kernel`](super::kernel).

mod bitmap;
mod pages;
mod projection;
mod rows;
mod sketches;
#[cfg(test)]
mod tests;

// The layers that this one uses. Every path is relative, so that a copy works anywhere.
use super::kernel;

pub(crate) use bitmap::{set_bits, set_chosen_bits};
pub(crate) use pages::{prefer_huge_pages, release_freed_pages};
pub(crate) use sketches::{SIGN_TILE, SignSlot, SignTest, sign_block_bytes};
