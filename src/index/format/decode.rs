//! The file's sections as an index. Nothing is trusted: a checksum stops accidents, not forgeries.

use super::fields::{Fields, GateFields, MoreFields, TransformFields};
use super::migrate::{migrate, old_tuning, old_wear, settle_wide_layers};
use crate::build::{Aids, BuildParams, EFFORT, GraphKind, Hubs, Source};
use crate::codes::{
    Basis, COMPONENT_STEP, Centre, CodeMatrix, IndexCodes, MOST_COMPONENTS, Quantizer, RowCodes, Sketcher, Transform,
};
use crate::error::{Result, check_range};
use crate::file::keys::take_key;
use crate::file::sections::{File, Section};
use crate::file::tags::Tagged;
use crate::file::{damaged, require};
use crate::graph::{Adjacency, Csr, Graph, Layer, Layers, Links, Seeds, Slots};
use crate::index::{Cells, Ids, Index, Keys, Parts, Settings, Tuning};
use crate::kernel::codes::{Bits, FACTOR_BYTES};
use crate::kernel::{CACHE_LINE, Cpu, ElementType, MOST_SIGNS, SIGN_STEP};
use crate::limits::{MAX_ALPHA_STEPS, MAX_DEGREE, MAX_DIMENSION, MAX_POINTS};
use crate::prune::{Adaptive, Rule};
use crate::query::Calibration;
use crate::space::{Buffer, Codes, Dense, Metric, Space, Store, Table, Vectors};
use bytemuck::Zeroable;
use std::sync::Arc;

const MOST_LAYERS: usize = 64;

fn all_below(ids: &[u32], bound: usize) -> bool {
    ids.is_empty() || (ids.iter().copied().fold(0, u32::max) as usize) < bound
}

pub(super) fn index(mut file: File) -> Result<Index> {
    let fields: Fields = file.fields(Section::Settings)?.ok_or_else(|| damaged("it has no settings"))?;
    let more = file.fields(Section::MoreSettings)?.unwrap_or_else(MoreFields::zeroed);
    let settings = Settings {
        params: params(&fields, &more, file.fields(Section::Effort)?.unwrap_or(EFFORT))?,
        codes: Codes::from_tag(fields.wanted_codes)?,
        compact: fields.compact == 1,
        store: file.fields(Section::Storage)?,
        has_rounded_rows: fields.compact != 0,
        sketches: more.wants_sketches != 0,
        sample_queries: sample_queries(&mut file, &fields, &more)?,
    };
    let store = store(&mut file, &fields, &more, &settings)?;
    let mut space = space(&fields, store, file.take(Section::Vectors)?, file.take(Section::Lengths)?)?;
    space.accepts_zero = more.accepts_zero != 0 && space.metric == Metric::Cosine;
    let vertices = space.len();
    let origin = file.take::<f32>(Section::Origin)?;
    require(
        origin.is_empty() || (space.metric == Metric::InnerProduct && origin.len() == fields.dimension as usize),
        "lengths",
    )?;
    space.origin = (!origin.is_empty()).then(|| origin.to_vec());
    let hubs = Hubs { ids: file.take(Section::Hubs)?.to_vec(), radius: more.hub_radius };
    require(all_below(&hubs.ids, vertices) && hubs.ids.is_sorted_by(|a, b| a < b), "hubs")?;

    migrate(&mut file, &fields)?;
    let mut codes = codes(&mut file, &fields, &more, &space, &settings)?;
    let mut graph = Graph {
        links: links(&mut file, &settings.params, codes.edges.as_ref(), vertices)?,
        seeds: seeds(&file.take(Section::Seeds)?, vertices).ok_or_else(|| damaged("its seeds do not fit the rest"))?,
        layers: layers(&mut file, &fields, &more, vertices)?,
    };
    settle_wide_layers(&space, &mut graph);
    codes.sketch_seeds(&space, &graph.seeds);

    let directory = file.take::<[u32; 2]>(Section::Ids)?;
    let in_range = directory.iter().all(|&[id, vertex]| id < fields.next_id && (vertex as usize) < vertices);
    require(in_range && directory.is_sorted_by(|a, b| a[0] < b[0]) && fields.next_id as usize <= MAX_POINTS, "ids")?;
    let ids = Ids::new(directory.iter().map(|&entry| entry.into()), vertices, fields.next_id);
    let keys = keys(&file[Section::Keys], &ids).ok_or_else(|| damaged("its keys do not fit the rest"))?;
    let cells = cells(&mut file, &fields, &space, &codes)?;
    let tuning = file.fields(Section::Tuning)?.map_or_else(|| old_tuning(&file, &settings.params), Ok)?;
    let calibration = Calibration::from_bytes(&file[Section::Calibration]);
    require(
        Tuning::is_valid(&tuning) && (calibration.is_some() || file[Section::Calibration].is_empty()),
        "recall figures",
    )?;
    let wear = file.fields(Section::Wear)?.unwrap_or_else(|| old_wear(&fields, vertices));
    let mut parts = Parts { space, graph, hubs, codes, cells, ids, keys, settings, tuning, wear };
    if parts.has_hubs_as_built() {
        parts.codes.sketch_hubs(&parts.space, &parts.hubs.ids);
    }
    Ok(Index::from_parts(parts, calibration))
}

/// There is one for each live id, or none.
fn keys(mut bytes: &[u8], ids: &Ids) -> Option<Keys> {
    let keyed = ids.live().take(if bytes.is_empty() { 0 } else { ids.len() });
    let keys: Keys = keyed.map(|(id, _)| Some((id, take_key(&mut bytes)?))).collect::<Option<_>>()?;
    (bytes.is_empty() && keys.are_distinct()).then_some(keys)
}

fn cells(file: &mut File, fields: &Fields, space: &Dense, codes: &IndexCodes) -> Result<Cells> {
    let words = file.take::<u32>(Section::Cells)?;
    let Some((&element, cell_of)) = words.split_first() else { return Ok(Cells::all_loose(space, codes)) };
    let centres = vectors(fields, element, space.vectors.store().cloned(), file.take(Section::CellCentres)?)?;
    require(cell_of.len() == space.len() && all_below(cell_of, 1 + centres.len()), "cells")?;
    Ok(Cells::new(space.addition(centres).map_err(damaged)?, codes, cell_of.to_vec()))
}

fn sample_queries(file: &mut File, fields: &Fields, more: &MoreFields) -> Result<Option<Vectors>> {
    let queries = vectors(fields, more.sample_element, None, file.take(Section::SampleQueries)?)?;
    Ok((!queries.is_empty()).then_some(queries))
}

/// An index that has a store has no other codes.
fn store(file: &mut File, fields: &Fields, more: &MoreFields, settings: &Settings) -> Result<Option<Arc<Store>>> {
    let centre = file.take::<f32>(Section::StoreCentre)?;
    let Some(storage) = settings.store else { return require(centre.is_empty(), "codes").map(|()| None) };
    let is_alone =
        fields.code_bits == 0 && more.sketch_bits == 0 && settings.codes == Codes::None && !settings.sketches;
    let fits = storage.is_valid() && fields.compact == 2 && [0, fields.dimension as usize].contains(&centre.len());
    require(is_alone && fits, "codes")?;
    if centre.is_empty() {
        return Ok(None);
    }
    let coarse_bits = file.fields(Section::CoarseBits)?.unwrap_or(0);
    require(Store::COARSE_BITS.contains(&coarse_bits) && storage.roundings > 0, "codes")?;
    let store = Store::new(Metric::from_tag(fields.metric)?, storage.bits, &centre).map_err(damaged)?;
    Ok(Some(Arc::new(store.walked_on(coarse_bits))))
}

fn vectors(fields: &Fields, element: u32, store: Option<Arc<Store>>, bytes: Buffer<u8>) -> Result<Vectors> {
    check_range("the dimension", fields.dimension as usize, 1..=MAX_DIMENSION).map_err(damaged)?;
    let plain = Vectors::empty(fields.dimension as usize, ElementType::from_tag(element)?, Cpu::best());
    let mut vectors = store.map_or(plain, |store| Vectors::coded(store, Cpu::best()));
    require(bytes.len().is_multiple_of(vectors.stride()), "vectors")?;
    vectors.rows = Table::new(bytes, vectors.stride());
    Ok(vectors)
}

fn params(fields: &Fields, more: &MoreFields, effort: f32) -> Result<BuildParams> {
    let first = Rule::new(fields.alpha, fields.tau).map_err(damaged)?;
    let rule = Adaptive::new(first, fields.alpha_step, fields.alpha).map_err(damaged)?;
    check_range("the number of alpha steps", fields.alpha_passes as usize, 1..=MAX_ALPHA_STEPS).map_err(damaged)?;
    let params = BuildParams {
        kind: GraphKind::from_tag(fields.kind)?,
        max_degree: fields.max_degree as usize,
        beam: fields.beam as usize,
        candidates: fields.candidates as usize,
        knn_degree: fields.knn_degree as usize,
        effort,
        rule: Adaptive { passes: fields.alpha_passes as usize, ..rule },
        own_rule: None,
        relative_tau: fields.relative_tau,
        reverse_target: fields.reverse_target as usize,
        source: Source::from_tag(fields.source)?,
        aids: Aids::new(fields.has_seeds != 0, Some(Metric::from_tag(fields.metric)?)),
        seed: fields.seed,
        fits_degree: more.fits_degree != 0,
        room_for_hubs: 0,
        exact_distances: more.exact_distances != 0,
    };
    params.check().map_err(damaged).map(|()| params)
}

fn space(fields: &Fields, store: Option<Arc<Store>>, bytes: Buffer<u8>, inverse_lengths: Buffer<f32>) -> Result<Dense> {
    let (metric, vectors) = (Metric::from_tag(fields.metric)?, vectors(fields, fields.element, store, bytes)?);
    require(vectors.len() <= MAX_POINTS, "vectors")?;
    require(metric != Metric::Hamming || vectors.element_type() == ElementType::U8, "vectors")?;
    require(inverse_lengths.len() == if metric.needs_lengths() { vectors.len() } else { 0 }, "lengths")?;
    Ok(Dense::from_parts(vectors, metric, inverse_lengths))
}

fn links(file: &mut File, params: &BuildParams, sketcher: Option<&Sketcher>, vertices: usize) -> Result<Links> {
    let (offsets, width) = (file.take::<u64>(Section::Offsets)?, params.max_degree);
    if let Some(sketcher) = sketcher {
        let (bytes, stride) = (file.take(Section::SketchedEdges)?, Slots::stride_with(width, sketcher.stride(width)));
        require(offsets.is_empty() && vertices.checked_mul(stride) == Some(bytes.len()), "sketches")?;
        return Ok(Links::Capped(Slots { rows: Table::new(bytes, stride), width }));
    }
    let edges = file.take(Section::Edges)?;
    require(all_below(&edges, vertices), "edges")?;
    if offsets.is_empty() {
        require(edges.len() == vertices * width, "edges")?;
        return Ok(Links::Capped(Slots { rows: Table::new(edges.into_bytes(), Slots::stride_with(width, 0)), width }));
    }
    let spans_edges = offsets.is_sorted() && offsets.last() == Some(&(edges.len() as u64));
    let csr = Csr { offsets, targets: edges };
    require(spans_edges && csr.len() == vertices && params.kind == GraphKind::Cg, "edges")
        .map(|()| Links::Uncapped(csr))
}

/// A search is safe without this check, which reads every page of the sketches. An update is not.
pub(in crate::index) fn check_sketched_edges(graph: &Graph) -> Result<()> {
    let Some(slots) = graph.slots().filter(|slots| slots.has_annex()) else { return Ok(()) };
    let vertices = slots.len();
    require((0..vertices as u32).all(|vertex| all_below(slots.padded(vertex), vertices)), "edges")
}

fn seeds(mut words: &[u32], vertices: usize) -> Option<Seeds> {
    let mut lists = Vec::new();
    while let Some(&count) = words.split_off_first() {
        lists.push(words.split_off(..count as usize).filter(|list| all_below(list, vertices))?.to_vec());
    }
    (lists.len() <= 1 || lists.len() == 1 + lists[0].len()).then_some(Seeds { lists })
}

fn layers(file: &mut File, fields: &Fields, more: &MoreFields, vertices: usize) -> Result<Layers> {
    let (entries, words) = (file.take::<u32>(Section::Entries)?.to_vec(), file.take::<u32>(Section::Layers)?);
    require(
        all_below(&entries, vertices) && entries.is_empty() == (vertices == 0) && fields.layer_beam > 0,
        "entry points",
    )?;
    let (mut layers, mut words) = (Vec::new(), &*words);
    while !words.is_empty() {
        let layer = layer(&mut words, more.wide_layers.unbounded_shr(layers.len() as u32) & 1 == 1, vertices);
        require(layer.is_some() && layers.len() < MOST_LAYERS, "layers")?;
        layers.extend(layer);
    }
    Ok(Layers { entries, layers, widest_beam: fields.layer_beam as usize })
}

fn layer(words: &mut &[u32], is_wide: bool, vertices: usize) -> Option<Layer> {
    let (count, width) = (*words.split_off_first()? as usize, *words.split_off_first()? as usize);
    let (members, cells) = (words.split_off(..count)?, words.split_off(..count.checked_mul(width)?)?);
    let in_range = (1..=MAX_DEGREE).contains(&width) && all_below(members, vertices) && all_below(cells, vertices);
    (in_range && members.is_sorted_by(|a, b| a < b)).then(|| Layer::new(members, cells.to_vec(), width, is_wide))
}

fn codes(
    file: &mut File,
    fields: &Fields,
    more: &MoreFields,
    space: &Dense,
    settings: &Settings,
) -> Result<IndexCodes> {
    let (bits, mut codes) = (Option::<Bits>::from_tag(fields.code_bits)?, IndexCodes::default());
    if bits.is_none() && more.sketch_bits == 0 {
        return Ok(codes);
    }
    let (widths, dimension) =
        (file.fields(Section::Transforms)?.unwrap_or_else(TransformFields::zeroed), space.vectors.dimension());
    let samples = settings.sample_queries.as_ref().filter(|_| space.metric == Metric::InnerProduct);
    let centre = file.take::<f32>(Section::Centre)?;
    require(centre.len() == dimension.next_multiple_of(CACHE_LINE), "components")?;
    let (centre, basis) = (Centre::new(centre.to_vec(), samples), basis(file, centre.len())?);
    let transform = |width: u32, projects: u32, step: usize| {
        let (width, basis) = (width as usize, basis.clone().filter(|_| projects != 0));
        let kept = basis.as_ref().map_or(dimension, |basis| basis.len());
        // Zeros may fill a row's last cache line, with up to two codes in a byte.
        let fits = if projects != 0 {
            basis.is_some() && width <= kept
        } else {
            (kept..kept + 2 * CACHE_LINE).contains(&width)
        };
        require(fits && width > 0 && width.is_multiple_of(step), "components")
            .map(|()| Transform::new(centre.clone(), basis, width))
    };
    if let Some(bits) = bits {
        let quantizer = Quantizer {
            bits,
            transform: transform(widths.code_width, widths.codes_project, FACTOR_BYTES * bits.per_byte())?,
        };
        let bytes = file.take(Section::CodeRows)?;
        require(bytes.len() == space.len() * quantizer.stride(), "codes")?;
        codes.rows = Some(RowCodes { table: Table::new(bytes, quantizer.stride()), quantizer });
    }
    if more.sketch_bits > 0 {
        require(more.sketch_bits as usize <= MOST_SIGNS, "sketches")?;
        let transform = transform(more.sketch_bits, widths.sketches_project, SIGN_STEP)?;
        let GateFields { shared, margins } = file.fields(Section::Gate)?.unwrap_or_default();
        require((0.0..=1.0).contains(&shared) && margins.0.iter().all(|margin| margin.is_finite()), "sketches")?;
        codes.edges = Some(Sketcher { transform, shared, error: more.sketch_error, margins });
    }
    match file.fields(Section::UsualLoss)? {
        Some(loss) => codes.usual_loss = loss,
        None => codes.measure_usual_loss(space),
    }
    Ok(codes)
}

fn basis(file: &mut File, stride: usize) -> Result<Option<Arc<Basis>>> {
    let (codes, factors) = (file.take(Section::Components)?, file.take(Section::ComponentFactors)?);
    let count = factors.len();
    require(
        codes.len() == count * stride && count <= MOST_COMPONENTS && count.is_multiple_of(COMPONENT_STEP),
        "components",
    )?;
    Ok((count > 0).then(|| Arc::new(Basis::new(CodeMatrix { stride, codes, factors }))))
}
