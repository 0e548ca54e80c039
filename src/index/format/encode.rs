//! An index as the file's sections.

use super::fields::{Fields, GateFields, MoreFields, TransformFields};
use crate::build::EFFORT;
use crate::codes::COMPONENT_STEP;
use crate::error::Result;
use crate::file::container;
use crate::file::keys::push_key;
use crate::file::sections::{Section, Sections};
use crate::file::tags::Tagged;
use crate::graph::{Layer, Links};
use crate::index::Parts;
use crate::query::Calibration;
use bytemuck::{bytes_of, cast_slice};
use std::io::Write;

pub(super) fn write(parts: &Parts, calibration: Option<&Calibration>, writer: &mut dyn Write) -> Result<()> {
    let Parts { space, graph, hubs, codes, cells, ids, keys, settings, tuning, wear } = parts;
    let params = &settings.params;
    let fields = Fields {
        seed: params.seed,
        dimension: space.vectors.dimension() as u32,
        element: space.vectors.element_type().tag(),
        metric: space.metric.tag(),
        next_id: ids.next,
        until_refresh: 0,
        layer_beam: graph.layers.widest_beam.min(u32::MAX as usize) as u32,
        code_bits: codes.rows.as_ref().map(|rows| rows.quantizer.bits).tag(),
        wanted_codes: settings.codes.tag(),
        compact: if settings.compact { 1 } else { 2 * u32::from(settings.has_rounded_rows) },
        kind: params.kind.tag(),
        source: params.source.tag(),
        has_seeds: params.aids.seeds.into(),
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
    let (offsets, edges): (&[u64], _) = match &graph.links {
        Links::Capped(slots) => (&[], slots.rows.pieces()),
        Links::Uncapped(csr) => (&csr.offsets, vec![cast_slice(&csr.targets)]),
    };
    let layers: Vec<u32> = graph.layers.layers.iter().flat_map(layer_words).collect();
    let sketcher = codes.edges.as_ref();
    let more = MoreFields {
        wants_sketches: settings.sketches.into(),
        fits_degree: params.fits_degree.into(),
        exact_distances: params.exact_distances.into(),
        sketch_bits: sketcher.map_or(0, |sketcher| sketcher.transform.width() as u32),
        sketch_error: sketcher.map_or(0.0, |sketcher| sketcher.error),
        hub_radius: hubs.radius,
        accepts_zero: space.accepts_zero.into(),
        wide_layers: (0..u32::BITS).zip(&graph.layers.layers).map(|(bit, layer)| u32::from(layer.is_wide) << bit).sum(),
        sample_element: settings.sample_queries.as_ref().map_or(0, |queries| queries.element_type().tag()),
    };

    let row_transform = codes.rows.as_ref().map(|rows| &rows.quantizer.transform);
    let transforms = TransformFields {
        code_width: row_transform.map_or(0, |transform| transform.width() as u32),
        codes_project: row_transform.is_some_and(|transform| transform.basis.is_some()).into(),
        sketches_project: sketcher.is_some_and(|sketcher| sketcher.transform.basis.is_some()).into(),
    };
    let gate = sketcher.map(|sketcher| GateFields { shared: sketcher.shared, margins: sketcher.margins });
    let widest = codes.widest_projection();
    let components = widest.and_then(|transform| {
        let basis = transform.basis.as_ref()?;
        Some(basis.rows(transform.width().next_multiple_of(COMPONENT_STEP)))
    });
    let seeds = Vec::from_iter(graph.seeds.lists.iter().flat_map(|list| [&[list.len() as u32], &list[..]].concat()));
    let cell_words = [&[cells.centres.vectors.element_type().tag()], &cells.cell_of[..]].concat();
    let coarse_bits = space.vectors.store().map(|store| store.coarse_bits());
    let mut key_bytes = Vec::new();
    keys.iter().for_each(|key| push_key(key, &mut key_bytes));

    let mut sections = Sections::<&[u8]>::default();
    sections[Section::Settings] = bytes_of(&fields);
    sections[Section::MoreSettings] = bytes_of(&more);
    sections[Section::Lengths] = cast_slice(&space.inverse_lengths);
    sections[Section::Ids] = cast_slice(&directory);
    sections[Section::Keys] = &key_bytes;
    sections[Section::Offsets] = cast_slice(offsets);
    sections[Section::Entries] = cast_slice(&graph.layers.entries);
    sections[Section::Seeds] = cast_slice(&seeds);
    sections[Section::Layers] = cast_slice(&layers);
    sections[Section::Hubs] = cast_slice(&hubs.ids);
    sections[Section::Origin] = cast_slice(space.origin.as_deref().unwrap_or_default());
    sections[Section::Calibration] = calibration.map_or(&[], Calibration::as_bytes);
    sections[Section::Tuning] = bytes_of(tuning);
    sections[Section::Wear] = bytes_of(wear);
    sections[Section::Cells] = cast_slice(&cell_words);
    sections[Section::Gate] = gate.as_ref().filter(|&gate| *gate != GateFields::default()).map_or(&[], bytes_of);
    sections[Section::Effort] = if params.effort == EFFORT { &[] } else { bytes_of(&params.effort) };
    sections[Section::Storage] = settings.store.as_ref().map_or(&[], bytes_of);
    sections[Section::StoreCentre] = space.vectors.store().map_or(&[], |store| cast_slice(store.centre()));
    sections[Section::CoarseBits] = coarse_bits.as_ref().map_or(&[], bytes_of);
    if let Some(transform) = widest {
        sections[Section::Transforms] = bytes_of(&transforms);
        sections[Section::UsualLoss] = bytes_of(&codes.usual_loss);
        sections[Section::Centre] = cast_slice(&transform.centre.rows);
    }
    if let Some(components) = &components {
        sections[Section::Components] = &components.codes;
        sections[Section::ComponentFactors] = cast_slice(&components.factors);
    }

    // A writer's tables lie in several pieces.
    let mut sections = Sections(sections.0.map(|section| vec![section]));
    sections[Section::Vectors] = space.vectors.rows.pieces();
    sections[if sketcher.is_some() { Section::SketchedEdges } else { Section::Edges }] = edges;
    sections[Section::CodeRows].extend(codes.rows.iter().flat_map(|rows| rows.table.pieces()));
    sections[Section::SampleQueries].extend(settings.sample_queries.iter().flat_map(|queries| queries.rows.pieces()));
    sections[Section::CellCentres] = cells.centres.vectors.rows.pieces();
    container::write(writer, sections)
}

/// The number of members, the slots that each has, their ids, and then all the slots.
fn layer_words(layer: &Layer) -> Vec<u32> {
    let sizes = [layer.cells.len() / layer.width, layer.width].map(|size| size as u32);
    sizes.into_iter().chain(layer.members()).chain(layer.cells.iter().copied()).collect()
}
