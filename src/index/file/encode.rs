//! An index as the file's sections.

use super::container;
use super::fields::{Fields, MoreFields, Tagged};
use super::sections::{Section, Sections};
use crate::codes::{CodeMatrix, EdgeSketches, RowCodes, Transform};
use crate::error::Result;
use crate::graph::{Layer, Links};
use crate::index::{Calibration, Parts};
use bytemuck::{bytes_of, cast_slice};
use std::io::Write;

pub(in crate::index) fn write(parts: &Parts, calibration: Option<&Calibration>, writer: &mut dyn Write) -> Result<()> {
    let Parts { space, graph, hubs, codes, ids, keys, settings, until_refresh } = parts;
    let params = &settings.params;
    let fields = Fields {
        seed: params.seed,
        dimension: space.vectors.dimension() as u32,
        element: space.vectors.element_type().tag(),
        metric: space.metric.tag(),
        next_id: ids.next,
        until_refresh: *until_refresh as u32,
        layer_beam: graph.layer_beam.min(u32::MAX as usize) as u32,
        code_bits: codes.rows.as_ref().map(|rows| rows.quantizer.bits).tag(),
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
    let sketcher = codes.edges.as_ref().map(|edges| &edges.sketcher);
    let more = MoreFields {
        wants_sketches: settings.sketches.into(),
        fits_degree: params.fits_degree.into(),
        exact_distances: params.exact_distances.into(),
        sketch_bits: sketcher.map_or(0, |sketcher| sketcher.transform.width() as u32),
        sketch_error: sketcher.map_or(0.0, |sketcher| sketcher.error),
        hub_radius: hubs.radius,
        accepts_zero: space.accepts_zero.into(),
        wide_layers: (0..u32::BITS).zip(&graph.layers).map(|(bit, layer)| u32::from(layer.is_wide) << bit).sum(),
        sample_element: settings.sample_queries.as_ref().map_or(0, |queries| queries.element_type().tag()),
    };

    let components = |transform: &Transform| transform.basis.as_ref().map(|basis| basis.rows(basis.len()));
    let row_components = codes.rows.as_ref().and_then(|rows| components(&rows.quantizer.transform));
    let sketch_components = sketcher.and_then(|sketcher| components(&sketcher.transform));

    let keys = super::keys::encode(keys);

    let mut sections = Sections::<&[u8]>::default();
    sections[Section::Settings] = bytes_of(&fields);
    sections[Section::MoreSettings] = bytes_of(&more);
    sections[Section::Vectors] = &space.vectors.bytes;
    sections[Section::Lengths] = cast_slice(&space.inverse_lengths);
    sections[Section::Ids] = cast_slice(&directory);
    sections[Section::Keys] = &keys;
    sections[Section::Offsets] = cast_slice(offsets);
    sections[Section::Edges] = cast_slice(edges);
    sections[Section::Entries] = cast_slice(&graph.entries);
    sections[Section::Layers] = cast_slice(&layers);
    sections[Section::Hubs] = cast_slice(&hubs.ids);
    sections[Section::Origin] = cast_slice(space.origin.as_deref().unwrap_or_default());
    sections[Section::SampleQueries] = settings.sample_queries.as_ref().map_or(&[], |queries| &queries.bytes);
    sections[Section::Calibration] = calibration.map_or(&[], bytes_of);
    if let Some(RowCodes { quantizer, rows }) = &codes.rows {
        sections[Section::Centre] = cast_slice(&quantizer.transform.centre.rows);
        [sections[Section::Components], sections[Section::ComponentFactors]] = halves(row_components.as_ref());
        [sections[Section::Codes], sections[Section::CodeFactors]] = halves(Some(rows));
    }
    if let Some(EdgeSketches { sketcher, blocks, .. }) = &codes.edges {
        sections[Section::Centre] = cast_slice(&sketcher.transform.centre.rows);
        [sections[Section::SketchComponents], sections[Section::SketchComponentFactors]] =
            halves(sketch_components.as_ref());
        sections[Section::Sketches] = blocks;
    }
    container::write(writer, sections)
}

fn halves(rows: Option<&CodeMatrix>) -> [&[u8]; 2] {
    rows.map_or([&[], &[]], |rows| [&rows.codes, cast_slice(&rows.factors)])
}

/// The number of members, the slots that each has, their ids, and then all the slots.
fn layer_words(layer: &Layer) -> Vec<u32> {
    let sizes = [layer.cells.len() / layer.width, layer.width].map(|size| size as u32);
    sizes.into_iter().chain(layer.members()).chain(layer.cells.iter().copied()).collect()
}
