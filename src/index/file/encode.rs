//! An index as the file's sections.

use super::container;
use crate::build::{GraphKind, Source};
use crate::error::Result;
use crate::graph::{Layer, Links};
use crate::index::Index;
use crate::kernel::ElementType;
use crate::space::codes::{Bits, Quantized};
use crate::space::{Codes, Metric};
use bytemuck::{Pod, Zeroable, bytes_of, cast_slice};
use std::io::Write;

/// The settings section. A choice is stored as its position in its type's `ALL`, so those lists may only grow.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Fields {
    pub seed: u64,
    pub dimension: u32,
    pub element: u32,
    pub metric: u32,
    pub next_id: u32,
    pub until_refresh: u32,
    pub layer_beam: u32,
    pub code_bits: u32,
    pub wanted_codes: u32,
    pub compact: u32,
    pub kind: u32,
    pub source: u32,
    pub entry_layers: u32,
    pub max_degree: u32,
    pub beam: u32,
    pub candidates: u32,
    pub knn_degree: u32,
    pub reverse_target: u32,
    pub alpha_passes: u32,
    pub alpha: f32,
    pub alpha_step: f32,
    pub tau: f32,
    pub relative_tau: f32,
}

pub(super) const ELEMENT_TYPES: [ElementType; 4] =
    [ElementType::F32, ElementType::F16, ElementType::U8, ElementType::I8];
pub(super) const CODE_BITS: [Option<Bits>; 3] = [None, Some(Bits::Four), Some(Bits::Seven)];

fn position<T: PartialEq>(options: &[T], choice: T) -> u32 {
    options.iter().position(|option| *option == choice).expect("the list has every choice") as u32
}

pub(super) fn write(index: &Index, writer: &mut dyn Write) -> Result<()> {
    let Index { space, graph, codes, ids, settings, .. } = index;
    let plan = &settings.plan;
    let fields = Fields {
        seed: plan.seed,
        dimension: index.dimension() as u32,
        element: position(&ELEMENT_TYPES, space.vectors.element_type()),
        metric: position(&Metric::ALL, space.metric),
        next_id: ids.next,
        until_refresh: index.until_refresh as u32,
        layer_beam: graph.layer_beam.min(u32::MAX as usize) as u32,
        code_bits: position(&CODE_BITS, codes.as_ref().map(|table| table.codec.bits)),
        wanted_codes: position(&Codes::ALL, settings.codes),
        compact: settings.compact.into(),
        kind: position(&GraphKind::ALL, plan.kind),
        source: position(&Source::ALL, plan.source),
        entry_layers: plan.entry_layers.into(),
        max_degree: plan.max_degree as u32,
        beam: plan.beam as u32,
        candidates: plan.candidates as u32,
        knn_degree: plan.knn_degree as u32,
        reverse_target: plan.reverse_target as u32,
        alpha_passes: plan.rule.passes as u32,
        alpha: plan.rule.first.alpha(),
        alpha_step: plan.rule.step,
        tau: plan.rule.first.tau(),
        relative_tau: plan.relative_tau,
    };
    let directory: Vec<[u32; 2]> = ids.live().map(Into::into).collect();
    let (offsets, edges): (&[u64], &[u32]) = match &graph.links {
        Links::Capped(slots) => (&[], &slots.cells),
        Links::Uncapped(csr) => (&csr.offsets, &csr.targets),
    };
    let layers: Vec<u32> = graph.layers.iter().flat_map(layer_words).collect();
    let centre = codes.as_ref().map_or(&[][..], |table| &table.codec.centre);
    let [basis_codes, basis_factors] = halves(codes.as_ref().and_then(|table| table.codec.basis.as_ref()));
    let [row_codes, row_factors] = halves(codes.as_ref().map(|table| &table.rows));
    container::write(
        writer,
        [
            &space.vectors.bytes,
            row_codes,
            bytes_of(&fields),
            cast_slice(&directory),
            cast_slice(offsets),
            cast_slice(edges),
            cast_slice(&graph.entries),
            cast_slice(&layers),
            cast_slice(&space.inverse_lengths),
            cast_slice(centre),
            basis_factors,
            basis_codes,
            row_factors,
        ],
    )
}

fn halves(rows: Option<&Quantized>) -> [&[u8]; 2] {
    rows.map_or([&[], &[]], |rows| [&rows.codes, cast_slice(&rows.factors)])
}

/// The number of members, the slots that each has, their ids, and then all the slots.
fn layer_words(layer: &Layer) -> Vec<u32> {
    let sizes = [layer.cells.len() / layer.width, layer.width].map(|size| size as u32);
    sizes.into_iter().chain(layer.members()).chain(layer.cells.iter().copied()).collect()
}
