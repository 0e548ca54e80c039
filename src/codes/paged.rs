//! The sketches of an index on disk, which ranks neighbours by their estimates and does not only gate them.

use super::kernel::{CACHE_LINE, LANES, SIGN_STEP, SignTables};
use super::matrix::CodeMatrix;
use super::space::{Buffer, Dense, ExactQuery};
use super::transform::{Transform, Workspace};
use super::{Basis, COMPONENT_STEP, Centre, DataSample, MOST_COMPONENTS};
use bytemuck::{cast_slice, pod_read_unaligned, try_cast_slice};
use std::sync::Arc;

/// A read costs far more than any sketch, so they are as wide as a projection can be. A small index has half as many.
pub(crate) fn paged_bits(dimension: usize, is_small: bool) -> usize {
    (dimension.min(MOST_COMPONENTS) >> usize::from(is_small)).max(1).next_multiple_of(SIGN_STEP)
}

/// The transform onto so many coordinates. Longer vectors are always projected, since no choice of columns is safe.
pub(crate) fn paged_transform(sample: &DataSample, bits: usize) -> Transform {
    let dimension = sample.space.vectors.dimension();
    Transform::new(sample.centre(), (bits < dimension).then(|| sample.strongest_components(bits)), bits)
}

impl Transform {
    pub fn to_bytes(&self) -> [Vec<u8>; 4] {
        let basis = self.basis.as_ref().map_or_else(|| CodeMatrix::zeroed(0, 0), |basis| basis.rows(self.width()));
        [cast_slice(&self.centre.rows), cast_slice(&self.centre.queries), &*basis.codes, cast_slice(&basis.factors)]
            .map(<[u8]>::to_vec)
    }

    /// Nothing, if the bytes do not fit the sizes.
    pub fn from_bytes([rows, queries, codes, factors]: [&[u8]; 4], dimension: usize, width: usize) -> Option<Self> {
        let floats = |bytes: &[u8]| {
            try_cast_slice::<u8, [u8; 4]>(bytes)
                .ok()
                .map(|all| Vec::from_iter(all.iter().map(|&one| f32::from_le_bytes(one))))
        };
        let (centre, stride) =
            (Centre { rows: floats(rows)?, queries: floats(queries)? }, dimension.next_multiple_of(CACHE_LINE));
        let factors: Buffer<[f32; 2]> = Buffer::from_slice(factors).cast()?;
        let fits = centre.rows.len() == stride
            && [0, stride].contains(&centre.queries.len())
            && [0, width].contains(&factors.len())
            && codes.len() == factors.len() * stride
            && (1..=MOST_COMPONENTS).contains(&width)
            && width.is_multiple_of(COMPONENT_STEP);
        let basis = || Arc::new(Basis::new(CodeMatrix { stride, codes: Buffer::from_slice(codes), factors }));
        fits.then(|| Self::new(centre, (!codes.is_empty()).then(basis), width))
    }
}

/// Reusable room for one query.
#[derive(Default)]
pub(crate) struct PagedQuery {
    work: Workspace,
    tables: SignTables,
}

impl PagedQuery {
    pub fn set(&mut self, space: &Dense, transform: &Transform, query: &ExactQuery) {
        space.cpu().vectorize(
            #[inline(always)]
            || {
                transform.centre_query(space, query, &mut self.work);
                transform.apply(space.cpu(), &mut self.work);
                self.tables.set(&self.work.values);
            },
        );
    }

    /// For each edge of a block, what it adds to the score and its weight. Its error is in proportion to the weight.
    pub fn estimates(&self, space: &Dense, block: &[u8]) -> [[f32; 2]; LANES] {
        let ((factors, planes), mut dots) = (block.split_at(CACHE_LINE), [0.0; LANES]);
        space.cpu().sign_dots(&self.tables, planes, &mut dots);
        let factors: [u32; LANES] = pod_read_unaligned(factors);
        std::array::from_fn(|at| {
            let [offset, weight] = [factors[at] & 0xffff_0000, factors[at] << 16].map(f32::from_bits);
            [offset - weight * dots[at], weight]
        })
    }
}
