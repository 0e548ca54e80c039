//! An index, described for people.

use super::{Parts, Storage, Upkeep, Wear};
use crate::build::GraphKind;
use crate::graph::{SpanningTree, Statistics};
use crate::kernel::{Backend, ElementType};
use crate::query::calibration::{USUAL_DEPTH, code_misses_at};

/// What an index holds, and what its build chose.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Info {
    /// The type that the vectors are stored in, or that their codes decode to.
    pub element_type: ElementType,
    /// The bits for each dimension that the [`store`](crate::IndexBuilder::store) was given, if it was.
    pub store: Option<u32>,
    /// How often the store has rounded any vector: 0 while it holds them as they came, and over 1 only after a merge.
    pub roundings: u32,
    /// The share of the 10 nearest original vectors that the store's codes allow, however wide the search. Without codes
    /// it is 1.
    pub best_recall: f64,
    /// The kind of graph.
    pub kind: GraphKind,
    /// The graph's figures. Equal vectors count once, and removed ones count until their space is reclaimed.
    pub graph: Statistics,
    /// The rule's α, or the first α of adaptive pruning. A custom graph has 0.
    pub alpha: f32,
    /// The rule's τ.
    pub tau: f32,
    /// What a search walks on, for people to read: `none`, `sq4`, `pca128-sq8` and so on.
    pub codes: String,
    /// Bits in the sketch of each edge, or 0 if there are no sketches.
    pub sketch_bits: usize,
    /// The slack that a sketch's estimate gets in a narrow beam, as a share of the distance from the query. The build
    /// measures what pays, which may be below zero. It is 0 if there are no sketches.
    pub sketch_margin: f32,
    /// Points that are near so many queries that every search looks at them. They are left out of the graph.
    pub hubs: usize,
    /// The sample queries that the index keeps.
    pub sample_queries: usize,
    /// The beam of a search for the 10 nearest that names none.
    pub default_beam: usize,
    /// The share of the 10 nearest that such a search finds, on average over queries like the sample, or like the
    /// index's own vectors. An index of a few hundred vectors is too small to measure.
    pub expected_recall: Option<f64>,
    /// Vectors that inserts have added since the last build. Equal ones count once.
    pub inserted: usize,
    /// Those of them that the codes fit badly. A search near one walks without codes, until the next rebuild.
    pub misfit_inserts: usize,
    /// Those others that a search did not find at first, and that were made starting points.
    pub lost_inserts: usize,
    /// The upkeep that an [`IndexWriter`](crate::IndexWriter) has yet to be given time for.
    pub upkeep_due: Option<Upkeep>,
    /// The back end that runs the kernels.
    pub backend: Backend,
    /// The bytes that the index holds or maps.
    pub memory_bytes: usize,
}

impl Info {
    /// `other_bytes` are held beside the parts.
    pub(super) fn of(
        parts @ Parts { space, graph, hubs, codes, cells, ids, keys, settings, tuning, wear }: &Parts,
        expected_recall: Option<f64>,
        storage: Option<Storage>,
        other_bytes: usize,
    ) -> Self {
        let samples = settings.sample_queries.as_ref();
        let aid_bytes =
            codes.memory_bytes() + size_of_val(&*hubs.ids) + samples.map_or(0, |samples| samples.rows.memory_bytes());
        let mut statistics = Statistics::of(graph, graph.entry().unwrap_or(0));
        // Searches reach the hubs without edges, and need not reach the dead.
        let tree = SpanningTree::new(graph, graph.entry().unwrap_or(0));
        let is_lost =
            |&vertex: &u32| !tree.reaches(vertex) && ids.is_live(vertex) && hubs.ids.binary_search(&vertex).is_err();
        statistics.unreachable = (0..ids.vertices() as u32).filter(is_lost).count();
        let code_misses = storage.map_or(0.0, |storage| code_misses_at(&storage.total_misses(), USUAL_DEPTH));
        let coarse = space.vectors.store().map_or("none".into(), |store| format!("sq{}", store.coarse_bits()));
        Self {
            element_type: space.vectors.element_type(),
            store: storage.map(|storage| storage.bits),
            roundings: storage.map_or(0, |storage| storage.roundings),
            best_recall: 1.0 - code_misses,
            kind: settings.params.kind,
            graph: statistics,
            hubs: hubs.ids.len(),
            sample_queries: samples.map_or(0, |samples| samples.len()),
            default_beam: tuning.default_beam as usize,
            expected_recall: expected_recall.map(|recall| recall * (1.0 - code_misses)),
            inserted: wear.inserted as usize,
            misfit_inserts: wear.misfits as usize,
            lost_inserts: wear.lost as usize,
            upkeep_due: Wear::upkeep_due(parts),
            alpha: if settings.has_custom_graph() { 0.0 } else { settings.params.rule.first.alpha() },
            tau: settings.params.rule.first.tau(),
            sketch_bits: codes.edges.as_ref().map_or(0, |edges| edges.transform.width()),
            sketch_margin: codes.edges.as_ref().map_or(0.0, |edges| edges.margins.at(1.0) * edges.error),
            codes: codes.rows.as_ref().map_or(coarse, |codes| codes.quantizer.to_string()),
            backend: space.cpu().backend(),
            memory_bytes: space.memory_bytes()
                + graph.memory_bytes()
                + cells.memory_bytes()
                + ids.memory_bytes()
                + keys.memory_bytes()
                + aid_bytes
                + other_bytes,
        }
    }
}
