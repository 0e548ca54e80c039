//! A first look at a cluster's members, on one bit for each coordinate.
//!
//! Past a point's nearest few clusters, hardly one member in a hundred is among its neighbours. So each member is
//! sketched as an edge from its cluster's mean, and only those whose estimate may beat the point's bound are measured.
//! A look-up covers four times the coordinates that a multiplication of bytes does.

use super::kernel::{LANES, MOST_SIGNS, SignTables};
use super::sketch::{Ends, SIGN_ERROR};
use super::space::{Buffer, Metric, Nearest, parallel};
use super::steps::{SIGN_TILE, SignTest, sign_block_bytes};
use super::symmetric::SymmetricCodes;
use super::{TileRows, TiledSpace};

/// In standard errors. Those that it loses lie near the end of a list, where the rule keeps few.
const MARGIN: f32 = 1.0;

pub(crate) struct ClusterSketches<'a> {
    tiled: &'a TiledSpace<'a>,
    codes: &'a SymmetricCodes,
    members: &'a [Vec<u32>],
    /// For each cluster.
    blocks: Vec<Buffer<u8>>,
}

/// A point that probes a cluster.
#[derive(Clone, Copy)]
pub(crate) struct Visitor {
    /// Its position among the points that are served together.
    pub at: u32,
    /// Its squared distance from the cluster's mean.
    pub square: f32,
}

impl<'a> ClusterSketches<'a> {
    /// Only byte codes have them: data that those cannot resolve is beyond one bit.
    pub fn new(tiled: &'a TiledSpace<'a>, members: &'a [Vec<u32>], means: &TileRows) -> Option<Self> {
        let (TileRows::Codes(codes), TileRows::Codes(means)) = (tiled.rows, means) else { return None };
        let sketch = |(cluster, ids): (u32, &Vec<u32>)| {
            let (block_bytes, mut mean) = (sign_block_bytes(codes.width()), vec![0.0; codes.width()]);
            let mut blocks = Buffer::zeroed(ids.len().div_ceil(LANES) * block_bytes);
            means.decode(cluster, &mut mean);
            for (ids, block) in ids.chunks(LANES).zip(blocks.chunks_mut(block_bytes)) {
                let members = Ends::whole(codes.width(), ids.len(), |at, values| codes.decode(ids[at], values));
                members.sketch_block(codes.cpu, Metric::Euclidean, &mean, block);
            }
            blocks
        };
        (codes.width() <= MOST_SIGNS).then(|| Self {
            tiled,
            codes,
            members,
            blocks: parallel::each((0..).zip(members), sketch),
        })
    }

    /// The size of a row's tables: sixteen bytes for each four coordinates.
    pub fn prepared_bytes(&self) -> usize {
        4 * self.codes.width()
    }

    pub fn prepare(&self, rows: &[u32]) -> Vec<PreparedRow> {
        let (mut all, mut values) = (Vec::with_capacity(rows.len()), vec![0.0; self.codes.width()]);
        self.codes.cpu.vectorize(
            #[inline(always)]
            || {
                for &id in rows {
                    let mut tables = SignTables::default();
                    self.codes.decode(id, &mut values);
                    tables.set(&values);
                    let (least_variance, least_bound) = (tables.rounding_error().powi(2), self.codes.finest_square(id));
                    all.push(PreparedRow { id, tables, least_variance, least_bound });
                }
            },
        );
        all
    }

    /// Offers each visitor the members of a cluster that may be among its nearest, and counts those.
    /// `rows` and `nearest` are those of all the points that are served together.
    pub fn visit(&self, cluster: usize, visitors: &[Visitor], rows: &[PreparedRow], nearest: &mut [Nearest]) -> usize {
        let members = &self.members[cluster];
        // The ids of all the visitors, end to end, and where those of each end.
        let (mut ids, mut ends) = (Vec::new(), Vec::with_capacity(visitors.len()));
        let mut passing = vec![[0; SIGN_TILE]; members.len().div_ceil(LANES).next_multiple_of(4)];
        let (mut squares, mut start) = (vec![0.0; members.len()], 0);
        self.codes.cpu.vectorize(
            #[inline(always)]
            || {
                for (number, few) in visitors.chunks(SIGN_TILE).enumerate() {
                    for next in visitors.iter().skip((number + 1) * SIGN_TILE).take(SIGN_TILE) {
                        rows[next.at as usize].tables.prefetch();
                    }
                    let mut queries = [&rows[0].tables; SIGN_TILE];
                    let mut tests = [SignTest { slack: 0.0, limit: 0.0 }; SIGN_TILE];
                    for (place, &Visitor { at, square }) in few.iter().enumerate() {
                        queries[place] = &rows[at as usize].tables;
                        tests[place] = rows[at as usize].test(square, nearest[at as usize].bound());
                    }
                    self.codes.cpu.passing_sign_tile(queries, tests, &self.blocks[cluster], &mut passing);
                    for place in 0..few.len() {
                        push_passing(members, &passing, place, &mut ids);
                        ends.push(ids.len());
                    }
                }
                for (visitor, &end) in visitors.iter().zip(&ends) {
                    let ids = &ids[std::mem::replace(&mut start, end)..end];
                    if !ids.is_empty() {
                        self.tiled.squares(self.codes, rows[visitor.at as usize].id, ids, &mut squares[..ids.len()]);
                        nearest[visitor.at as usize].offer(ids, &squares[..ids.len()]);
                    }
                }
            },
        );
        ids.len()
    }
}

/// A point as it meets the sketches.
pub(crate) struct PreparedRow {
    id: u32,
    tables: SignTables,
    /// What rounding it adds to the variance of a sum of signs.
    least_variance: f32,
    /// Pairs that are too close for the byte codes must all be measured.
    least_bound: f32,
}

impl PreparedRow {
    /// For the members that may lie within `bound`, of a cluster whose mean is at this squared distance.
    #[inline(always)]
    fn test(&self, square: f32, bound: f32) -> SignTest {
        let variance = SIGN_ERROR.powi(2) * square.max(0.0) + self.least_variance;
        SignTest { slack: MARGIN * variance.sqrt(), limit: bound.max(self.least_bound) - square }
    }
}

/// Appends the members that passed for the visitor at one place of a tile. Few do, so four blocks share one hard branch.
#[inline(always)]
fn push_passing(members: &[u32], passing: &[[u16; SIGN_TILE]], place: usize, out: &mut Vec<u32>) {
    for (members, blocks) in members.chunks(4 * LANES).zip(passing.as_chunks::<4>().0) {
        let mut bits = blocks.iter().rfold(0, |bits, block| bits << LANES | u64::from(block[place]));
        while bits != 0 {
            // Under an infinite bound the free slots pass too.
            out.extend(members.get(bits.trailing_zeros() as usize));
            bits &= bits - 1;
        }
    }
}
