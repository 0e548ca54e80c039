//! The file's sections as an index. Nothing is trusted: a checksum stops accidents, not forgeries.

use super::container::Sections;
use super::damaged;
use super::encode::{CODE_BITS, ELEMENT_TYPES, Fields};
use crate::build::{GraphKind, Plan, Source};
use crate::error::{Result, check_range};
use crate::graph::{Adjacency, Csr, Graph, Layer, Links, Slots};
use crate::index::{Ids, Index, Settings};
use crate::kernel::{CACHE_LINE, Cpu, ElementType};
use crate::limits::{MAX_ALPHA_STEPS, MAX_DEGREE, MAX_DIMENSION, MAX_POINTS};
use crate::prune::{Adaptive, Rule};
use crate::space::codes::{Bits, CodeTable, Codec, MOST_COMPONENTS, Quantized};
use crate::space::{Buffer, Codes, Dense, Metric, Space, Vectors};
use bytemuck::Pod;

const MOST_LAYERS: usize = 64;

fn require(holds: bool, part: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(format!("its {part} do not fit the rest"))) }
}

fn typed<T: Pod>(section: Buffer<u8>) -> Result<Buffer<T>> {
    section.cast().ok_or_else(|| damaged("a section ends in the middle of a number"))
}

fn choice<T: Copy>(options: &[T], position: u32) -> Result<T> {
    options.get(position as usize).copied().ok_or_else(|| damaged("a setting has an unknown value"))
}

fn all_below(ids: &[u32], bound: usize) -> bool {
    ids.is_empty() || (ids.iter().copied().fold(0, u32::max) as usize) < bound
}

pub(super) fn index(sections: Sections) -> Result<Index> {
    let [
        vectors,
        codes,
        fields,
        directory,
        offsets,
        edges,
        entries,
        layers,
        lengths,
        centre,
        basis_factors,
        basis_codes,
        factors,
    ] = sections;
    let fields: Fields =
        bytemuck::try_pod_read_unaligned(&fields).map_err(|_| damaged("its settings have the wrong size"))?;
    let settings = Settings {
        plan: plan(&fields)?,
        codes: choice(&Codes::ALL, fields.wanted_codes)?,
        compact: fields.compact != 0,
    };
    let space = space(&fields, vectors, typed(lengths)?)?;
    let vertices = space.len();

    let links = links(&settings.plan, typed(offsets)?, typed(edges)?, vertices)?;
    let (entries, layers) = (typed::<u32>(entries)?.to_vec(), self::layers(&typed(layers)?, vertices)?);
    require(
        all_below(&entries, vertices) && entries.is_empty() == (vertices == 0) && fields.layer_beam > 0,
        "entry points",
    )?;
    let graph = Graph { links, layers, entries, layer_beam: fields.layer_beam as usize };

    let codes = match choice(&CODE_BITS, fields.code_bits)? {
        None => None,
        Some(bits) => {
            let codec = codec(bits, &typed(centre)?, basis_codes, typed(basis_factors)?, fields.dimension as usize)?;
            let rows = Quantized { bits, stride: codec.stride(), codes, factors: typed(factors)? };
            require(rows.factors.len() == vertices && rows.codes.len() == vertices * rows.stride, "codes")?;
            Some(CodeTable { codec, rows })
        }
    };

    let directory = typed::<[u32; 2]>(directory)?;
    let in_range = directory.iter().all(|&[id, vertex]| id < fields.next_id && (vertex as usize) < vertices);
    require(in_range && directory.is_sorted_by(|a, b| a[0] < b[0]) && fields.next_id as usize <= MAX_POINTS, "ids")?;
    let ids = Ids::new(directory.iter().map(|&entry| entry.into()), vertices, fields.next_id);
    Ok(Index { until_refresh: fields.until_refresh as usize, ..Index::from_parts(space, graph, codes, ids, settings) })
}

fn plan(fields: &Fields) -> Result<Plan> {
    let first = Rule::new(fields.alpha, fields.tau).map_err(damaged)?;
    let rule = Adaptive::new(first, fields.alpha_step, fields.alpha).map_err(damaged)?;
    check_range("the number of alpha steps", fields.alpha_passes as usize, 1..=MAX_ALPHA_STEPS).map_err(damaged)?;
    let plan = Plan {
        kind: choice(&GraphKind::ALL, fields.kind)?,
        max_degree: fields.max_degree as usize,
        beam: fields.beam as usize,
        candidates: fields.candidates as usize,
        knn_degree: fields.knn_degree as usize,
        rule: Adaptive { passes: fields.alpha_passes as usize, ..rule },
        relative_tau: fields.relative_tau,
        reverse_target: fields.reverse_target as usize,
        source: choice(&Source::ALL, fields.source)?,
        entry_layers: fields.entry_layers != 0,
        seed: fields.seed,
    };
    plan.check().map_err(damaged).map(|()| plan)
}

fn space(fields: &Fields, bytes: Buffer<u8>, inverse_lengths: Buffer<f32>) -> Result<Dense> {
    let (metric, element) = (choice(&Metric::ALL, fields.metric)?, choice(&ELEMENT_TYPES, fields.element)?);
    check_range("the dimension", fields.dimension as usize, 1..=MAX_DIMENSION).map_err(damaged)?;
    let mut vectors = Vectors::empty(fields.dimension as usize, element, Cpu::best());
    vectors.bytes = bytes;
    require(
        vectors.bytes.len().is_multiple_of(vectors.stride()) && vectors.len() <= fields.next_id as usize,
        "vectors",
    )?;
    require(metric != Metric::Hamming || element == ElementType::U8, "vectors")?;
    require(inverse_lengths.len() == if metric.needs_lengths() { vectors.len() } else { 0 }, "lengths")?;
    Ok(Dense::from_parts(vectors, metric, inverse_lengths))
}

fn links(plan: &Plan, offsets: Buffer<u64>, edges: Buffer<u32>, vertices: usize) -> Result<Links> {
    require(all_below(&edges, vertices), "edges")?;
    if offsets.is_empty() {
        require(edges.len() == vertices * plan.max_degree, "edges")?;
        return Ok(Links::Capped(Slots { cells: edges, width: plan.max_degree }));
    }
    let spans_edges = offsets.is_sorted() && offsets.last() == Some(&(edges.len() as u64));
    let csr = Csr { offsets, targets: edges };
    require(spans_edges && csr.len() == vertices && plan.kind == GraphKind::Cg, "edges").map(|()| Links::Uncapped(csr))
}

fn layers(mut words: &[u32], vertices: usize) -> Result<Vec<Layer>> {
    let mut layers = Vec::new();
    while !words.is_empty() {
        let layer = layer(&mut words, vertices);
        require(layer.is_some() && layers.len() < MOST_LAYERS, "layers")?;
        layers.extend(layer);
    }
    Ok(layers)
}

fn layer(words: &mut &[u32], vertices: usize) -> Option<Layer> {
    let (count, width) = (*words.split_off_first()? as usize, *words.split_off_first()? as usize);
    let (members, cells) = (words.split_off(..count)?, words.split_off(..count.checked_mul(width)?)?);
    let in_range = (1..=MAX_DEGREE).contains(&width) && all_below(members, vertices) && all_below(cells, vertices);
    (in_range && members.is_sorted_by(|a, b| a < b)).then(|| {
        let mut layer = Layer::new(width);
        members.iter().zip(cells.chunks(width)).for_each(|(&id, row)| layer.push(id, row.iter().copied()));
        layer
    })
}

fn codec(bits: Bits, centre: &[f32], codes: Buffer<u8>, factors: Buffer<[f32; 2]>, dimension: usize) -> Result<Codec> {
    let stride = dimension.next_multiple_of(CACHE_LINE);
    require(
        centre.len() == stride && codes.len() == factors.len() * stride && factors.len() <= MOST_COMPONENTS,
        "components",
    )?;
    let basis = (!factors.is_empty()).then_some(Quantized { bits: Bits::Seven, stride, codes, factors });
    Ok(Codec::new(bits, centre.to_vec(), basis))
}
