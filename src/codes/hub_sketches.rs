//! Sketches of the hubs, so that a search scores only those that may be among its results.
//!
//! Hubs lie close together, so each is sketched as an edge from their mean. The edges are short, and so are the errors.

use super::Quantizer;
use super::kernel::codes::Bits;
use super::kernel::codes::rounding::dot;
use super::kernel::{Cpu, LANES, SignTables};
use super::search::{GATE_WIDTH, LeafGate};
use super::sketch::{Ends, SIGN_ERROR};
use super::space::{Buffer, Dense, Metric};
use super::steps::{SignTest, sign_block_bytes};
use super::transform::product_weight;

/// In standard errors. A hub gets no second chance, as a point does from each list that it is in. At two, a token table
/// needs a third more beam for a recall of 0.99.
const MARGIN: f32 = 3.0;
/// What rounding a row and a query to their codes moves a coordinate by, over the root of their mean square.
const FOUR_BIT_ERROR: f32 = 0.11;
const BYTE_ERROR: f32 = 0.02;
/// The mean of this many, spread over the list, is near enough to that of all.
const IN_MEAN: usize = 256;

/// They follow from the rest of an index, and are not saved.
#[derive(Clone, Debug)]
pub(crate) struct HubSketches {
    metric: Metric,
    mean: Vec<f32>,
    mean_square: f32,
    /// The standard error of a score from the row codes, over the lengths of the row and the query.
    code_error: f32,
    blocks: Buffer<u8>,
}

impl HubSketches {
    /// There are none where the codes' error is not known beforehand: under a projection, or inner product.
    pub(super) fn new(Quantizer { bits, transform }: &Quantizer, space: &Dense, hubs: &[u32]) -> Option<Self> {
        let (metric, width) = (space.metric, transform.padded_width());
        if hubs.is_empty() || transform.basis.is_some() || metric == Metric::InnerProduct {
            return None;
        }
        // So few at a time stay on this thread, so that opening a file starts no pool.
        let some = Vec::from_iter(hubs.iter().copied().step_by(hubs.len().div_ceil(IN_MEAN)));
        let (ends, mut mean) = (Ends::new(transform, space, &some), vec![0.0; width]);
        for at in 0..some.len() {
            mean.iter_mut().zip(ends.get(at).values).for_each(|(sum, value)| *sum += value / some.len() as f32);
        }
        let block_bytes = sign_block_bytes(width);
        let mut blocks = Buffer::zeroed(hubs.len().div_ceil(LANES) * block_bytes);
        for (ids, block) in hubs.chunks(LANES).zip(blocks.chunks_mut(block_bytes)) {
            Ends::new(transform, space, ids).sketch_block(space.cpu(), metric, &mean, block);
        }
        let rounding = if *bits == Bits::Four { FOUR_BIT_ERROR } else { BYTE_ERROR };
        let code_error = product_weight(metric) * rounding / (transform.width() as f32).sqrt();
        Some(Self { metric, mean_square: dot(&mean, &mean), mean, code_error, blocks })
    }

    pub(super) fn memory_bytes(&self) -> usize {
        size_of_val(&*self.mean) + self.blocks.len()
    }

    /// The test against a bound of 0, for a query after the transform. `tables` were made from it.
    #[inline(always)]
    pub(super) fn test(&self, cpu: Cpu, query: &[f32], tables: &SignTables) -> SignTest {
        let (from_mean, square) = (cpu.squared_distance(&self.mean, query), dot(query, query));
        // The bound is itself an estimate, from the codes of hubs or of rows about as long as the query.
        let bound_error = self.code_error * square.sqrt() * square.max(self.mean_square).sqrt();
        SignTest {
            slack: MARGIN * (SIGN_ERROR.powi(2) * from_mean + tables.rounding_error().powi(2)).sqrt(),
            limit: MARGIN * bound_error - product_weight(self.metric) / 2.0 * from_mean,
        }
    }
}

pub(crate) struct HubGate<'a> {
    pub(super) sketches: &'a HubSketches,
    pub(super) test: SignTest,
    pub(super) tables: &'a SignTables,
    pub(super) cpu: Cpu,
}

impl LeafGate for HubGate<'_> {
    fn passing(&self, group: usize, bound: f32) -> u64 {
        let skipped = group * (GATE_WIDTH / LANES) * sign_block_bytes(self.tables.coordinates());
        let test = SignTest { limit: self.test.limit + bound, ..self.test };
        self.cpu.passing_signs(self.tables, &self.sketches.blocks[skipped..], test)
    }
}
