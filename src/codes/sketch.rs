//! An edge's *sketch* is its 1-bit quantisation, stored beside the list. From those a hop estimates all its neighbours' scores.
//!
//! For an edge u → v, let r = v − u after the transform, s its signs, and f = ‖r‖² / ⟨s, r⟩. Then f·⟨s, x⟩ estimates
//! ⟨r, x⟩ without bias (RaBitQ; Gao and Long, 2024). Taking x = q − u,
//!
//! ```text
//! ‖q − v‖²  ≈  ‖q − u‖²  +  (‖r‖² + 2f·⟨s, u⟩)  −  2f · ⟨s, q⟩
//!                            the edge's offset     its weight
//! ```
//!
//! The query appears only in ⟨s, q⟩, so its tables serve every hop, and yet the error shrinks with ‖q − u‖.
//!
//! In many dimensions, near points share only a part ρ of their direction. Then v and q both lie nearer to ρ·u than to u,
//! so the edge is sketched from there, and the error shrinks with both distances. The score of ρ·u follows from that of u:
//!
//! ```text
//! ‖q − ρ·u‖²  =  ρ·‖q − u‖²  +  (1 − ρ)·‖q‖²  −  ρ·(1 − ρ)·‖u‖²
//! ```

use super::Margins;
use super::graph::Slots;
use super::kernel::codes::rounding::dot;
use super::kernel::{CACHE_LINE, Cpu, Gather, LANES, SignTables, Simd, prefetch, prefetch_lines, with_simd};
use super::search::{GATE_WIDTH, Gate, PREFETCH_PARTS};
use super::space::parallel;
use super::space::{Buffer, Dense, Metric, View};
use super::steps::{SignSlot, SignTest, sign_block_bytes};
use super::transform::{Energy, Transform, Workspace, product_weight};
use bytemuck::cast_slice;
use half::bf16;
use std::collections::BTreeMap;

/// The standard error of a sum of signs as an estimate, over the query's distance from the edge's start: √(1 − 2/π).
pub(super) const SIGN_ERROR: f32 = 0.6;
/// How many edges ahead a build loads the far ends.
const ENDS_AHEAD: usize = 2;

/// A way to sketch edges.
#[derive(Clone, Debug)]
pub(crate) struct Sketcher {
    pub transform: Transform,
    /// ρ. It is 1 under inner product.
    pub shared: f32,
    /// The standard error of ⟨s, q⟩ as an estimate, over the root of the score at ρ·u. Under inner product it is over ‖q‖.
    pub error: f32,
    pub margins: Margins,
}

/// A vertex after the transform.
#[derive(Clone, Copy)]
pub(super) struct End<'a> {
    pub values: &'a [f32],
    /// What its scores hold besides the kept coordinates.
    pub dropped_term: f32,
}

/// Where the edges of a vertex u start: at ρ·u.
pub(super) struct Start {
    values: Vec<f32>,
    /// What an offset must take off ρ times the score of u, so as to leave the kept coordinates' part at ρ·u.
    term: f32,
}

impl Start {
    #[inline(always)]
    pub fn new(metric: Metric, from: End, shared: f32) -> Self {
        let own_term = product_weight(metric) / 2.0 * dot(from.values, from.values);
        let term = shared * from.dropped_term + if shared < 1.0 { shared * (1.0 - shared) * own_term } else { 0.0 };
        Self { values: from.values.iter().map(|value| shared * value).collect(), term }
    }

    #[inline(always)]
    pub fn as_end(&self) -> End<'_> {
        End { values: &self.values, dropped_term: self.term }
    }
}

/// Some vertices after the transform.
pub(crate) struct Ends {
    values: Buffer<f32>,
    dropped_terms: Vec<f32>,
    width: usize,
}

impl Ends {
    pub fn new(transform: &Transform, space: &Dense, ids: &[u32]) -> Self {
        let width = transform.padded_width();
        let mut values = Buffer::zeroed(ids.len() * width);
        let dropped_terms = parallel::map_rows(&mut values, width, 256, Workspace::default, |work, at, values| {
            let energy = space.cpu().vectorize(
                #[inline(always)]
                || {
                    transform.centre_row(space, ids[at], View::Search, work);
                    transform.apply(space.cpu(), work)
                },
            );
            values.copy_from_slice(&work.values);
            Energy { kept: 0.0, ..energy }.own_term(space.metric)
        });
        Self { values, dropped_terms, width }
    }

    /// Points that have `width` coordinates as they are. `write` gives those of each.
    pub(super) fn whole(width: usize, count: usize, mut write: impl FnMut(usize, &mut [f32])) -> Self {
        let mut values = Buffer::zeroed(count * width);
        values.chunks_mut(width).enumerate().for_each(|(at, values)| write(at, values));
        Self { values, dropped_terms: vec![0.0; count], width }
    }

    /// Sketches these points, which are at most sixteen, as edges from `start`. The block's other slots are free.
    pub(super) fn sketch_block(&self, cpu: Cpu, metric: Metric, start: &[f32], block: &mut [u8]) {
        let start = End { values: start, dropped_term: 0.0 };
        with_simd!(cpu, Floats, |v| {
            for vector in 0..self.dropped_terms.len() {
                sketch_edge(v, metric, start, self.get(vector), SignSlot { block, vector });
            }
        },);
        (self.dropped_terms.len()..LANES).for_each(|vector| free(SignSlot { block, vector }));
    }

    #[inline(always)]
    pub(super) fn get(&self, at: usize) -> End<'_> {
        End { values: &self.values[at * self.width..][..self.width], dropped_term: self.dropped_terms[at] }
    }

    /// Sketches the edges from one of these vertices to a list of others. `shared` is ρ.
    pub fn sketch_list(&self, space: &Dense, shared: f32, from: u32, list: &[u32], blocks: &mut [u8]) {
        let block_bytes = sign_block_bytes(self.width);
        with_simd!(space.cpu(), Floats, |v| {
            let start = Start::new(space.metric, self.get(from as usize), shared);
            for (at, &to) in list.iter().enumerate() {
                if let Some(&soon) = list.get(at + ENDS_AHEAD) {
                    self.get(soon as usize).values.iter().step_by(LANES).for_each(|line| prefetch(line));
                }
                if to == from {
                    free(slot(blocks, block_bytes, at));
                } else {
                    sketch_edge(v, space.metric, start.as_end(), self.get(to as usize), slot(blocks, block_bytes, at));
                }
            }
        },);
    }
}

/// Writes one edge's signs and factors, and returns its offset and weight.
#[inline(always)]
pub(super) fn sketch_edge(v: impl Simd, metric: Metric, from: End, to: End, mut slot: SignSlot) -> [f32; 2] {
    let mut sums = [[0.0f32; LANES]; 3];
    let chunks = from.values.as_chunks::<LANES>().0.iter().zip(to.values.as_chunks::<LANES>().0);
    for (chunk, (start, end)) in chunks.enumerate() {
        let mut r = [0.0; LANES];
        for lane in 0..LANES {
            r[lane] = end[lane] - start[lane];
            sums[0][lane] += r[lane] * r[lane];
            sums[1][lane] += r[lane].abs();
            sums[2][lane] += if r[lane] <= 0.0 { -start[lane] } else { start[lane] };
        }
        slot.set_signs(chunk, !v.at_most(r, 0.0) as u16);
    }
    let [square, along_edge, along_start] = v.ordered_totals(sums);
    // An edge that the transform shrinks to nothing has no direction.
    let weight = bf16::from_f32(product_weight(metric) * square / along_edge.max(f32::MIN_POSITIVE));
    // The offset takes the weight as it was rounded, so that ⟨s, u⟩ still cancels most of ⟨s, q⟩.
    let offset = match metric {
        Metric::InnerProduct => 0.0,
        _ => product_weight(metric) / 2.0 * square + weight.to_f32() * along_start,
    };
    let offset = bf16::from_f32(offset + to.dropped_term - from.dropped_term);
    slot.set_factors(offset, weight);
    [offset.to_f32(), weight.to_f32()]
}

impl Sketcher {
    /// Bytes for a vertex with this many slots.
    pub fn stride(&self, slots: usize) -> usize {
        slots.div_ceil(LANES) * sign_block_bytes(self.transform.width())
    }

    /// The graph with the sketches of each list as its annex, in blocks of sixteen.
    pub(super) fn sketch_all(&self, space: &Dense, graph: &Slots) -> Slots {
        let ends = Ends::new(&self.transform, space, &Vec::from_iter(0..space.vectors.len() as u32));
        graph.with_annex(self.stride(graph.width), |from, list, blocks| {
            ends.sketch_list(space, self.shared, from, list, blocks)
        })
    }

    /// Follows a graph whose lists have changed, and that may have grown. `before` has what each of those vertices' slots
    /// held, or nothing if the vertex has a new vector.
    pub fn update(&self, space: &Dense, graph: &mut Slots, before: &BTreeMap<u32, Vec<u32>>) {
        let (block_bytes, mut new_edges, mut old_blocks) = (self.stride(1), Vec::new(), Vec::new());
        for (&from, before) in before {
            let (list, blocks) = graph.annex_mut(from);
            blocks.clone_into(&mut old_blocks);
            for (at, &to) in list.iter().enumerate().filter(|&(at, to)| before.get(at) != Some(to)) {
                match before.iter().position(|&old| old == to) {
                    _ if to == from => free(slot(blocks, block_bytes, at)),
                    // Most of the cost is in transforming the ends, which an edge that only moved is spared.
                    Some(old) => slot(blocks, block_bytes, at).copy_from(&slot(&mut old_blocks, block_bytes, old)),
                    None => new_edges.push(([from, to], at)),
                }
            }
        }
        let mut ids = Vec::from_iter(new_edges.iter().flat_map(|&(edge, _)| edge));
        ids.sort_unstable();
        ids.dedup();
        let ends = Ends::new(&self.transform, space, &ids);
        with_simd!(space.cpu(), Floats, |v| {
            let end = |id: u32| ends.get(ids.partition_point(|&other| other < id));
            for ([from, to], at) in new_edges {
                let start = Start::new(space.metric, end(from), self.shared);
                sketch_edge(v, space.metric, start.as_end(), end(to), slot(graph.annex_mut(from).1, block_bytes, at));
            }
        },);
    }
}

#[inline(always)]
pub(super) fn slot(blocks: &mut [u8], block_bytes: usize, at: usize) -> SignSlot<'_> {
    SignSlot { block: &mut blocks[at / LANES * block_bytes..][..block_bytes], vector: at % LANES }
}

/// A free slot never passes.
#[inline(always)]
fn free(mut slot: SignSlot) {
    slot.set_factors(bf16::INFINITY, bf16::ZERO);
}

/// Reusable room for one query.
#[derive(Default)]
pub(super) struct SketchQuery {
    pub(super) tables: SignTables,
    /// The slack at a vertex is `margin` times the root of `per_score · its score + constant`.
    margin: f32,
    per_score: f32,
    constant: f32,
    /// ρ, and the query's own part of a score at ρ·u.
    shared: f32,
    own_term: f32,
}

impl SketchQuery {
    /// `work` holds the centred query. An edge gets the benefit of `margin` standard errors.
    #[inline(always)]
    pub(super) fn set(&mut self, space: &Dense, sketcher: &Sketcher, work: &mut Workspace, margin: f32) -> Energy {
        let energy = sketcher.transform.apply(space.cpu(), work);
        self.tables.set(&work.values);
        (self.margin, self.shared) = (margin, sketcher.shared);
        self.own_term = (1.0 - sketcher.shared) * energy.own_term(space.metric);
        let variance = sketcher.error.powi(2);
        self.constant = self.tables.rounding_error().powi(2);
        self.per_score = 0.0;
        match space.metric {
            Metric::InnerProduct => self.constant += variance * (energy.kept + energy.dropped),
            _ => {
                // The score at ρ·u, taking u to be as long as the query.
                self.per_score = variance * self.shared;
                self.constant += variance * (1.0 - self.shared) * self.own_term;
            }
        }
        energy
    }

    #[inline(always)]
    pub fn against<'a>(&'a self, cpu: Cpu, graph: &'a Slots) -> SketchGate<'a> {
        let (rows, lines) = (graph.rows.gather(&[]), graph.rows.stride() / CACHE_LINE);
        let part_lines = lines.div_ceil(PREFETCH_PARTS);
        let part_starts = std::array::from_fn(|part| CACHE_LINE * (part * part_lines).min(lines - part_lines));
        SketchGate { query: self, cpu, rows, width: graph.width, part_starts, part_lines }
    }
}

pub(crate) struct SketchGate<'a> {
    query: &'a SketchQuery,
    cpu: Cpu,
    rows: Gather<'a>,
    width: usize,
    /// Where in a row each of the parts that are loaded begins.
    part_starts: [usize; PREFETCH_PARTS],
    part_lines: usize,
}

impl Gate for SketchGate<'_> {
    #[inline(always)]
    fn edges(&self, id: u32) -> &[u32] {
        cast_slice(&self.rows.row_of(id)[..self.width * size_of::<u32>()])
    }

    #[inline(always)]
    fn passing(&self, id: u32, group: usize, score: f32, bound: f32) -> u64 {
        if bound == f32::INFINITY {
            // Without a bound every neighbour passes, whatever a damaged sketch says.
            return u64::MAX;
        }
        let SketchQuery { tables, margin, per_score, constant, shared, own_term } = self.query;
        let blocks = &self.rows.row_of(id)[Slots::annex_start(self.width)..];
        let skipped = group * (GATE_WIDTH / LANES) * sign_block_bytes(tables.coordinates());
        // Codes can estimate a score below zero.
        let slack = margin * (per_score * score.max(0.0) + constant).sqrt();
        self.cpu.passing_signs(tables, &blocks[skipped..], SignTest { slack, limit: bound - own_term - shared * score })
    }

    #[inline(always)]
    fn prefetch(&self, id: u32, part: usize) {
        prefetch_lines(self.rows.address(id).wrapping_add(self.part_starts[part]), self.part_lines);
    }
}
