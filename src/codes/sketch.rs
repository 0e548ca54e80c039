//! Edge sketches: one bit for each coordinate of each edge, from which a hop estimates all its neighbours' scores.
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

use super::transform::{Energy, Transform, Workspace, product_weight};
use crate::graph::Slots;
use crate::kernel::{CACHE_LINE, Cpu, LANES, Lanes, SignSlot, SignTables, SignTest, prefetch, sign_block_bytes};
use crate::search::{GATE_WIDTH, Gate, PREFETCH_PARTS};
use crate::space::{Buffer, Dense, Metric, View};
use half::bf16;
use rayon::prelude::*;
use std::collections::BTreeMap;

/// In standard errors. A point has many edges leading to it and needs only one to pass, so a slightly wider beam is
/// cheaper than a wider margin.
pub(crate) const LEAST_MARGIN: f32 = 0.3;
/// How many edges ahead a build loads the far ends.
const ENDS_AHEAD: usize = 2;

/// A way to sketch edges.
#[derive(Clone, Debug)]
pub(crate) struct Sketcher {
    pub transform: Transform,
    /// The standard error of ⟨s, q⟩ as an estimate, over the root of the score at u. Under inner product it is over ‖q‖.
    pub error: f32,
}

/// The sketches of a graph's slots, in blocks of sixteen.
#[derive(Clone, Debug)]
pub(crate) struct EdgeSketches {
    pub sketcher: Sketcher,
    pub blocks: Buffer<u8>,
    /// Bytes for each vertex.
    pub stride: usize,
}

/// A vertex after the transform.
#[derive(Clone, Copy)]
pub(super) struct End<'a> {
    pub values: &'a [f32],
    /// What its scores hold besides the kept coordinates.
    pub dropped_term: f32,
}

/// Some vertices after the transform.
pub(super) struct Ends {
    values: Buffer<f32>,
    dropped_terms: Vec<f32>,
    width: usize,
}

impl Ends {
    pub fn new(transform: &Transform, space: &Dense, ids: &[u32]) -> Self {
        let width = transform.width();
        let (mut values, mut dropped_terms) = (Buffer::zeroed(ids.len() * width), vec![0.0; ids.len()]);
        let each = values.par_chunks_mut(width).zip(&mut dropped_terms).zip(ids).with_min_len(256);
        each.for_each_init(Workspace::default, |work, ((values, dropped_term), &id)| {
            let energy = space.cpu().vectorize(
                #[inline(always)]
                || {
                    transform.centre_row(space, id, View::Search, work);
                    transform.apply(space.cpu(), work)
                },
            );
            values.copy_from_slice(&work.values);
            *dropped_term = Energy { kept: 0.0, ..energy }.own_term(space.metric);
        });
        Self { values, dropped_terms, width }
    }

    #[inline(always)]
    pub fn get(&self, at: usize) -> End<'_> {
        End { values: &self.values[at * self.width..][..self.width], dropped_term: self.dropped_terms[at] }
    }
}

/// Writes one edge's signs and factors, and returns its offset and weight.
#[inline(always)]
pub(super) fn sketch_edge(lanes: Lanes, metric: Metric, from: End, to: End, mut slot: SignSlot) -> [f32; 2] {
    let mut sums = [[0.0f32; LANES]; 3];
    let chunks = from.values.as_chunks::<LANES>().0.iter().zip(to.values.as_chunks::<LANES>().0);
    for (chunk, (u, v)) in chunks.enumerate() {
        let mut r = [0.0; LANES];
        for lane in 0..LANES {
            r[lane] = v[lane] - u[lane];
            sums[0][lane] += r[lane] * r[lane];
            sums[1][lane] += r[lane].abs();
            sums[2][lane] += if r[lane] <= 0.0 { -u[lane] } else { u[lane] };
        }
        slot.set_signs(chunk, !lanes.at_most(&r, 0.0) as u16);
    }
    let [square, along_edge, along_start] = lanes.totals(sums);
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
}

impl EdgeSketches {
    pub fn new(sketcher: Sketcher, space: &Dense, graph: &Slots) -> Self {
        let (count, stride) = (space.vectors.len(), sketcher.stride(graph.width));
        let ends = Ends::new(&sketcher.transform, space, &Vec::from_iter(0..count as u32));
        let (mut blocks, block_bytes) = (Buffer::zeroed(count * stride), sketcher.stride(1));
        blocks.par_chunks_mut(stride).enumerate().with_min_len(64).for_each(|(from, blocks)| {
            let list = graph.padded(from as u32);
            space.cpu().with_lanes(
                #[inline(always)]
                |lanes| {
                    for (at, &to) in list.iter().enumerate() {
                        if let Some(&soon) = list.get(at + ENDS_AHEAD) {
                            ends.get(soon as usize).values.iter().step_by(LANES).for_each(|line| prefetch(line));
                        }
                        let slot = slot(blocks, block_bytes, at);
                        sketch_slot(lanes, space.metric, [from, to as usize], &ends, slot);
                    }
                },
            );
        });
        Self { sketcher, blocks, stride }
    }

    /// Follows a graph whose lists have changed, and that may have grown. `before` has what each of those vertices' slots
    /// held, or nothing if the vertex has a new vector.
    pub fn update(&mut self, space: &Dense, graph: &Slots, before: &BTreeMap<u32, Vec<u32>>) {
        self.blocks.resize(space.vectors.len() * self.stride);
        let (block_bytes, mut new_edges, mut old_blocks) = (self.sketcher.stride(1), Vec::new(), Vec::new());
        for (&from, before) in before {
            let blocks = &mut self.blocks[from as usize * self.stride..][..self.stride];
            blocks.clone_into(&mut old_blocks);
            for (at, &to) in graph.padded(from).iter().enumerate().filter(|&(at, to)| before.get(at) != Some(to)) {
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
        let ends = Ends::new(&self.sketcher.transform, space, &ids);
        space.cpu().with_lanes(
            #[inline(always)]
            |lanes| {
                for (edge, at) in new_edges {
                    let slot = slot(&mut self.blocks[edge[0] as usize * self.stride..], block_bytes, at);
                    sketch_slot(
                        lanes,
                        space.metric,
                        edge.map(|id| ids.partition_point(|&other| other < id)),
                        &ends,
                        slot,
                    );
                }
            },
        );
    }

    pub fn memory_bytes(&self) -> usize {
        self.blocks.memory_bytes() + self.sketcher.transform.memory_bytes()
    }
}

#[inline(always)]
fn slot(blocks: &mut [u8], block_bytes: usize, at: usize) -> SignSlot<'_> {
    SignSlot { block: &mut blocks[at / LANES * block_bytes..][..block_bytes], vector: at % LANES }
}

#[inline(always)]
fn sketch_slot(lanes: Lanes, metric: Metric, [from, to]: [usize; 2], ends: &Ends, slot: SignSlot) {
    if from == to {
        free(slot);
    } else {
        sketch_edge(lanes, metric, ends.get(from), ends.get(to), slot);
    }
}

/// A free slot never passes.
#[inline(always)]
fn free(mut slot: SignSlot) {
    slot.set_factors(bf16::INFINITY, bf16::ZERO);
}

/// Reusable room for one query.
#[derive(Default)]
pub(crate) struct SketchQuery {
    tables: SignTables,
    /// The slack at a vertex is the root of `per_score · its score + constant`.
    per_score: f32,
    constant: f32,
}

impl SketchQuery {
    /// `work` holds the centred query. An edge gets the benefit of `margin` standard errors.
    #[inline(always)]
    pub(super) fn set(&mut self, space: &Dense, sketcher: &Sketcher, work: &mut Workspace, margin: f32) {
        let energy = sketcher.transform.apply(space.cpu(), work);
        self.tables.set(&work.values);
        let variance = (margin * sketcher.error).powi(2);
        self.constant = (margin * self.tables.rounding_error()).powi(2);
        self.per_score = 0.0;
        match space.metric {
            Metric::InnerProduct => self.constant += variance * (energy.kept + energy.dropped),
            _ => self.per_score = variance,
        }
    }

    #[inline(always)]
    pub fn against<'a>(&'a self, cpu: Cpu, sketches: &'a EdgeSketches) -> SketchGate<'a> {
        SketchGate { query: self, cpu, blocks: &sketches.blocks, stride: sketches.stride }
    }
}

pub(crate) struct SketchGate<'a> {
    query: &'a SketchQuery,
    cpu: Cpu,
    blocks: &'a [u8],
    stride: usize,
}

impl Gate for SketchGate<'_> {
    #[inline(always)]
    fn passing(&self, id: u32, group: usize, score: f32, bound: f32) -> u64 {
        if bound == f32::INFINITY {
            // A beam with room takes every neighbour, whatever a damaged sketch says.
            return u64::MAX;
        }
        let SketchQuery { tables, per_score, constant } = self.query;
        let blocks = &self.blocks[id as usize * self.stride..][..self.stride];
        let skipped = group * (GATE_WIDTH / LANES) * sign_block_bytes(tables.coordinates());
        // Codes can estimate a score below zero.
        let slack = (per_score * score.max(0.0) + constant).sqrt();
        self.cpu.passing_signs(tables, &blocks[skipped..], SignTest { slack, limit: bound - score })
    }

    #[inline(always)]
    fn prefetch(&self, id: u32, part: usize) {
        let lines = self.stride / CACHE_LINE;
        let start = self.blocks.as_ptr().wrapping_add(id as usize * self.stride);
        for line in part * lines / PREFETCH_PARTS..(part + 1) * lines / PREFETCH_PARTS {
            prefetch(start.wrapping_add(line * CACHE_LINE));
        }
    }
}
