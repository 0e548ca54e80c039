//! An index as the file's sections.

use super::container;
use super::fields::{Fields, Tagged};
use crate::codes::CodeMatrix;
use crate::error::Result;
use crate::graph::{Layer, Links};
use crate::index::Parts;
use bytemuck::{bytes_of, cast_slice};
use std::io::Write;

pub(in crate::index) fn write(parts: &Parts, writer: &mut dyn Write) -> Result<()> {
    let Parts { space, graph, codes, ids, settings, until_refresh } = parts;
    let params = &settings.params;
    let fields = Fields {
        seed: params.seed,
        dimension: space.vectors.dimension() as u32,
        element: space.vectors.element_type().tag(),
        metric: space.metric.tag(),
        next_id: ids.next,
        until_refresh: *until_refresh as u32,
        layer_beam: graph.layer_beam.min(u32::MAX as usize) as u32,
        code_bits: codes.as_ref().map(|table| table.quantizer.bits).tag(),
        wanted_codes: settings.codes.tag(),
        compact: settings.compact.into(),
        kind: params.kind.tag(),
        source: params.source.tag(),
        entry_layers: params.entry_layers.into(),
        max_degree: params.max_degree as u32,
        beam: params.beam as u32,
        candidates: params.candidates as u32,
        knn_degree: params.knn_degree as u32,
        reverse_target: params.reverse_target as u32,
        alpha_passes: params.rule.passes as u32,
        alpha: params.rule.first.alpha(),
        alpha_step: params.rule.step,
        tau: params.rule.first.tau(),
        relative_tau: params.relative_tau,
    };
    let directory: Vec<[u32; 2]> = ids.live().map(Into::into).collect();
    let (offsets, edges): (&[u64], &[u32]) = match &graph.links {
        Links::Capped(slots) => (&[], &slots.cells),
        Links::Uncapped(csr) => (&csr.offsets, &csr.targets),
    };
    let layers: Vec<u32> = graph.layers.iter().flat_map(layer_words).collect();
    let centre = codes.as_ref().map_or(&[][..], |table| &table.quantizer.centre);
    let [basis_codes, basis_factors] = halves(codes.as_ref().and_then(|table| table.quantizer.basis.as_ref()));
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

fn halves(rows: Option<&CodeMatrix>) -> [&[u8]; 2] {
    rows.map_or([&[], &[]], |rows| [&rows.codes, cast_slice(&rows.factors)])
}

/// The number of members, the slots that each has, their ids, and then all the slots.
fn layer_words(layer: &Layer) -> Vec<u32> {
    let sizes = [layer.cells.len() / layer.width, layer.width].map(|size| size as u32);
    sizes.into_iter().chain(layer.members()).chain(layer.cells.iter().copied()).collect()
}
