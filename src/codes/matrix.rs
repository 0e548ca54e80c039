//! Rows of 7-bit codes, apart from their factors.

use super::kernel::CACHE_LINE;
use super::space::Buffer;

/// Row `i` stands for `factors[i][0] · (codes − zero)`; the second factor is its owner's.
#[derive(Clone, Debug)]
pub(crate) struct CodeMatrix {
    pub stride: usize,
    pub codes: Buffer<u8>,
    pub factors: Buffer<[f32; 2]>,
}

impl CodeMatrix {
    pub fn zeroed(coordinates: usize, rows: usize) -> Self {
        let stride = coordinates.next_multiple_of(CACHE_LINE);
        Self { stride, codes: Buffer::zeroed(rows * stride), factors: Buffer::zeroed(rows) }
    }
}
