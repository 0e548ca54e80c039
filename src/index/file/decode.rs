//! The file's sections as an index. Nothing is trusted: a checksum stops accidents, not forgeries.

use super::fields::{Fields, MoreFields, Tagged};
use super::sections::{Section, Sections};
use super::{Stored, damaged};
use crate::build::{BuildParams, GraphKind, Hubs, Source};
use crate::codes::{
    Basis, Bits, COMPONENT_STEP, Centre, CodeMatrix, EdgeSketches, IndexCodes, MOST_COMPONENTS, Quantizer, RowCodes,
    Sketcher, Transform,
};
use crate::error::{Result, check_range};
use crate::graph::{Adjacency, Csr, Graph, Layer, Links, Slots};
use crate::index::{Calibration, Ids, Parts, Settings};
use crate::kernel::{CACHE_LINE, Cpu, ElementType, MOST_SIGNS, SIGN_STEP};
use crate::limits::{MAX_ALPHA_STEPS, MAX_DEGREE, MAX_DIMENSION, MAX_POINTS};
use crate::prune::{Adaptive, Rule};
use crate::space::{Buffer, Codes, Dense, Metric, Space, Vectors};
use bytemuck::{Pod, Zeroable};

const MOST_LAYERS: usize = 64;

fn require(holds: bool, part: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(format!("its {part} do not fit the rest"))) }
}

type File = Sections<Buffer<u8>>;

impl File {
    fn take<T: Pod>(&mut self, section: Section) -> Result<Buffer<T>> {
        std::mem::take(&mut self[section]).cast().ok_or_else(|| damaged("a section ends in the middle of a number"))
    }

    fn fields<T: Pod>(&self, section: Section) -> Result<T> {
        bytemuck::try_pod_read_unaligned(&self[section]).map_err(|_| damaged("its settings have the wrong size"))
    }
}

fn all_below(ids: &[u32], bound: usize) -> bool {
    ids.is_empty() || (ids.iter().copied().fold(0, u32::max) as usize) < bound
}

pub(super) fn parts(mut file: File) -> Result<Stored> {
    let fields: Fields = file.fields(Section::Settings)?;
    let more =
        if file[Section::MoreSettings].is_empty() { MoreFields::zeroed() } else { file.fields(Section::MoreSettings)? };
    let settings = Settings {
        params: params(&fields, &more)?,
        codes: Codes::from_tag(fields.wanted_codes)?,
        compact: fields.compact != 0,
        sketches: more.wants_sketches != 0,
        sample_queries: sample_queries(&mut file, &fields, &more)?,
    };
    let mut space = space(&fields, file.take(Section::Vectors)?, file.take(Section::Lengths)?)?;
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

    let links = links(&settings.params, file.take(Section::Offsets)?, file.take(Section::Edges)?, vertices)?;
    let (entries, layers) = (
        file.take::<u32>(Section::Entries)?.to_vec(),
        self::layers(&file.take(Section::Layers)?, more.wide_layers, vertices)?,
    );
    require(
        all_below(&entries, vertices) && entries.is_empty() == (vertices == 0) && fields.layer_beam > 0,
        "entry points",
    )?;
    let graph = Graph { links, layers, entries, layer_beam: fields.layer_beam as usize };

    let centre = file.take::<f32>(Section::Centre)?;
    require(
        centre.is_empty() || centre.len() == (fields.dimension as usize).next_multiple_of(CACHE_LINE),
        "components",
    )?;
    let samples =
        settings.sample_queries.as_ref().filter(|_| space.metric == Metric::InnerProduct && !centre.is_empty());
    let centre = Centre::new(centre.to_vec(), samples);
    let codes = IndexCodes {
        rows: row_codes(&mut file, &fields, &centre, vertices)?,
        edges: sketches(&mut file, &fields, &more, &centre, &graph)?,
    };

    let directory = file.take::<[u32; 2]>(Section::Ids)?;
    let in_range = directory.iter().all(|&[id, vertex]| id < fields.next_id && (vertex as usize) < vertices);
    require(in_range && directory.is_sorted_by(|a, b| a[0] < b[0]) && fields.next_id as usize <= MAX_POINTS, "ids")?;
    let ids = Ids::new(directory.iter().map(|&entry| entry.into()), vertices, fields.next_id);
    let keys =
        super::keys::decode(&file[Section::Keys], &ids).ok_or_else(|| damaged("its keys do not fit the rest"))?;
    let parts = Parts { space, graph, hubs, codes, ids, keys, settings, until_refresh: fields.until_refresh as usize };
    Ok(Stored { parts, calibration: calibration(&file)? })
}

fn calibration(file: &File) -> Result<Option<Calibration>> {
    if file[Section::Calibration].is_empty() {
        return Ok(None);
    }
    let calibration: Calibration = file.fields(Section::Calibration)?;
    require(calibration.misses.as_flattened().iter().all(|share| (0.0..=1.0).contains(share)), "recall figures")?;
    Ok(Some(calibration))
}

fn sample_queries(file: &mut File, fields: &Fields, more: &MoreFields) -> Result<Option<Vectors>> {
    let queries = vectors(fields, more.sample_element, file.take(Section::SampleQueries)?)?;
    Ok((!queries.is_empty()).then_some(queries))
}

fn vectors(fields: &Fields, element: u32, bytes: Buffer<u8>) -> Result<Vectors> {
    check_range("the dimension", fields.dimension as usize, 1..=MAX_DIMENSION).map_err(damaged)?;
    let mut vectors = Vectors::empty(fields.dimension as usize, ElementType::from_tag(element)?, Cpu::best());
    vectors.bytes = bytes;
    require(vectors.bytes.len().is_multiple_of(vectors.stride()), "vectors").map(|()| vectors)
}

fn params(fields: &Fields, more: &MoreFields) -> Result<BuildParams> {
    let first = Rule::new(fields.alpha, fields.tau).map_err(damaged)?;
    let rule = Adaptive::new(first, fields.alpha_step, fields.alpha).map_err(damaged)?;
    check_range("the number of alpha steps", fields.alpha_passes as usize, 1..=MAX_ALPHA_STEPS).map_err(damaged)?;
    let params = BuildParams {
        kind: GraphKind::from_tag(fields.kind)?,
        max_degree: fields.max_degree as usize,
        beam: fields.beam as usize,
        candidates: fields.candidates as usize,
        knn_degree: fields.knn_degree as usize,
        rule: Adaptive { passes: fields.alpha_passes as usize, ..rule },
        relative_tau: fields.relative_tau,
        reverse_target: fields.reverse_target as usize,
        source: Source::from_tag(fields.source)?,
        entry_layers: fields.entry_layers != 0,
        seed: fields.seed,
        fits_degree: more.fits_degree != 0,
        exact_distances: more.exact_distances != 0,
    };
    params.check().map_err(damaged).map(|()| params)
}

fn space(fields: &Fields, bytes: Buffer<u8>, inverse_lengths: Buffer<f32>) -> Result<Dense> {
    let (metric, vectors) = (Metric::from_tag(fields.metric)?, vectors(fields, fields.element, bytes)?);
    require(vectors.len() <= MAX_POINTS, "vectors")?;
    require(metric != Metric::Hamming || vectors.element_type() == ElementType::U8, "vectors")?;
    require(inverse_lengths.len() == if metric.needs_lengths() { vectors.len() } else { 0 }, "lengths")?;
    Ok(Dense::from_parts(vectors, metric, inverse_lengths))
}

fn links(params: &BuildParams, offsets: Buffer<u64>, edges: Buffer<u32>, vertices: usize) -> Result<Links> {
    require(all_below(&edges, vertices), "edges")?;
    if offsets.is_empty() {
        require(edges.len() == vertices * params.max_degree, "edges")?;
        return Ok(Links::Capped(Slots { cells: edges, width: params.max_degree }));
    }
    let spans_edges = offsets.is_sorted() && offsets.last() == Some(&(edges.len() as u64));
    let csr = Csr { offsets, targets: edges };
    require(spans_edges && csr.len() == vertices && params.kind == GraphKind::Cg, "edges")
        .map(|()| Links::Uncapped(csr))
}

fn layers(mut words: &[u32], wide: u32, vertices: usize) -> Result<Vec<Layer>> {
    let mut layers = Vec::new();
    while !words.is_empty() {
        let layer = layer(&mut words, wide.unbounded_shr(layers.len() as u32) & 1 == 1, vertices);
        require(layer.is_some() && layers.len() < MOST_LAYERS, "layers")?;
        layers.extend(layer);
    }
    Ok(layers)
}

fn layer(words: &mut &[u32], is_wide: bool, vertices: usize) -> Option<Layer> {
    let (count, width) = (*words.split_off_first()? as usize, *words.split_off_first()? as usize);
    let (members, cells) = (words.split_off(..count)?, words.split_off(..count.checked_mul(width)?)?);
    let in_range = (1..=MAX_DEGREE).contains(&width) && all_below(members, vertices) && all_below(cells, vertices);
    (in_range && members.is_sorted_by(|a, b| a < b)).then(|| {
        let mut layer = Layer::new(width, is_wide);
        members.iter().zip(cells.chunks(width)).for_each(|(&id, row)| layer.set(id, row.iter().copied()));
        layer
    })
}

fn row_codes(file: &mut File, fields: &Fields, centre: &Centre, vertices: usize) -> Result<Option<RowCodes>> {
    let Some(bits) = Option::<Bits>::from_tag(fields.code_bits)? else { return Ok(None) };
    let basis = basis(file, [Section::Components, Section::ComponentFactors], fields, centre)?;
    let quantizer = Quantizer::new(bits, centre.clone(), basis);
    let (codes, factors) = (file.take(Section::Codes)?, file.take(Section::CodeFactors)?);
    let rows = CodeMatrix { bits, stride: quantizer.stride(), codes, factors };
    require(rows.factors.len() == vertices && rows.codes.len() == vertices * rows.stride, "codes")?;
    Ok(Some(RowCodes { quantizer, rows }))
}

fn sketches(
    file: &mut File,
    fields: &Fields,
    more: &MoreFields,
    centre: &Centre,
    graph: &Graph,
) -> Result<Option<EdgeSketches>> {
    if more.sketch_bits == 0 {
        return Ok(None);
    }
    let basis = basis(file, [Section::SketchComponents, Section::SketchComponentFactors], fields, centre)?;
    let sketcher = Sketcher { transform: Transform::new(centre.clone(), basis, SIGN_STEP), error: more.sketch_error };
    let (bits, stride) = (sketcher.transform.width(), sketcher.stride(fields.max_degree as usize));
    let blocks = file.take(Section::Sketches)?;
    let has_slots = matches!(graph.links, Links::Capped(_));
    require(
        has_slots && bits == more.sketch_bits as usize && bits <= MOST_SIGNS && blocks.len() == graph.len() * stride,
        "sketches",
    )?;
    Ok(Some(EdgeSketches { sketcher, blocks, stride }))
}

fn basis(file: &mut File, [codes, factors]: [Section; 2], fields: &Fields, centre: &Centre) -> Result<Option<Basis>> {
    let stride = (fields.dimension as usize).next_multiple_of(CACHE_LINE);
    let basis = CodeMatrix { bits: Bits::Seven, stride, codes: file.take(codes)?, factors: file.take(factors)? };
    let count = basis.factors.len();
    require(
        centre.rows.len() == stride
            && basis.codes.len() == count * stride
            && count <= MOST_COMPONENTS
            && count.is_multiple_of(COMPONENT_STEP),
        "components",
    )?;
    Ok((count > 0).then(|| Basis::new(basis)))
}
