//! The settings of an index, as a user gives them.

use super::GivenGraph;
use crate::build::{BuildParams, GraphBuilder, GraphKind};
use crate::error::{Error, Result, check_dimension, check_memory};
use crate::graph::Adjacency;
use crate::index::{Contents, Index, Key, Settings, Storage, build};
use crate::kernel::{Backend, Cpu};
use crate::space::random::sample;
use crate::space::{Codes, Dense, Metric, Space, Vectors};
use std::sync::Arc;

/// More would sharpen neither the shape nor the calibration.
const MOST_SAMPLE_QUERIES: usize = 4096;

/// Settings for an [`Index`].
///
/// ```
/// use alpha_cng::{Codes, GraphBuilder, IndexBuilder, Metric, Vectors};
///
/// let as_in_the_paper = IndexBuilder::new(Metric::Euclidean).graph(GraphBuilder::paper()).codes(Codes::None);
/// let index = as_in_the_paper.build(Vectors::from_slice(&[1u8, 2, 3, 4, 5, 6], 2)?)?;
/// assert_eq!(index.info().alpha, 0.9);
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct IndexBuilder {
    pub(crate) metric: Metric,
    pub(crate) graph: GraphBuilder,
    pub(crate) given: Option<Arc<GivenGraph>>,
    codes: Codes,
    pub(crate) compact: bool,
    pub(crate) store: Option<u32>,
    lean: bool,
    pub(crate) allow_zero: bool,
    pub(crate) sample_queries: Option<Vectors>,
    pub(crate) backend: Backend,
}

impl IndexBuilder {
    /// The default settings.
    pub fn new(metric: Metric) -> Self {
        Self {
            metric,
            graph: GraphBuilder::new(),
            given: None,
            codes: Codes::Auto,
            compact: false,
            store: None,
            lean: false,
            allow_zero: false,
            sample_queries: None,
            backend: Backend::best(),
        }
    }

    /// The graph's settings, which include the seed and the progress callback.
    ///
    /// With a [`rule`](GraphBuilder::rule) of your own, the index can later only have vectors removed.
    pub fn graph(self, graph: GraphBuilder) -> Self {
        Self { graph, ..self }
    }

    /// A finished graph from anywhere, with a list for each row of the vectors, in place of one that is built. The index
    /// can later only have vectors removed. `entry` is the row from which all others must be reachable, and where a
    /// search without [`search_aids`](GraphBuilder::search_aids) starts. By default it is the one nearest the centroid.
    ///
    /// A repeated edge counts once, and one from a row to itself not at all. A row that cannot be reached gets an edge
    /// from a near one, in place of a late one if that list is as long as the longest. Every row takes the memory of
    /// the longest list. A zero vector under cosine loses its edges, since every search scores it.
    ///
    /// The build refuses a graph that has no edge to most rows, and any setting of [`graph`](Self::graph) that would
    /// choose edges.
    ///
    /// ```
    /// use alpha_cng::{IndexBuilder, Metric, Vectors};
    ///
    /// let ring = Vec::from_iter((0..100).map(|row| [(row + 1) % 100, (row + 99) % 100]));
    /// let line = Vectors::from_slice(&Vec::from_iter(0..100u8), 1)?;
    /// let index = IndexBuilder::new(Metric::Euclidean).edges(&ring, None).build(line)?;
    /// assert_eq!(index.info().graph.edges, 200);
    /// assert!(index.search(&[70u8], 1)?.ids().eq([70]));
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    pub fn edges(self, graph: &impl Adjacency, entry: Option<u32>) -> Self {
        Self { given: Some(Arc::new(GivenGraph::new(graph, entry))), ..self }
    }

    /// What a search walks on. Hamming distance and the exact α-CG take no codes.
    pub fn codes(self, codes: Codes) -> Self {
        Self { codes, ..self }
    }

    /// Whether to store `f32` vectors as `f16`, which halves them. Distances then come from the rounded values.
    /// A vector that `f16` cannot hold to 0.1% of its length is an error.
    pub fn compact(self, compact: bool) -> Self {
        Self { compact, ..self }
    }

    /// Keeps only codes of 8 or 4 `bits` for each dimension, made as by [`QuantizedRows`](crate::kernel::QuantizedRows), and
    /// no exact vectors. With its graph a vector then takes about 150 bytes more than its codes.
    ///
    /// Distances are then estimates, and `get` returns the decoded vector. [`Info::best_recall`](crate::index::Info) has
    /// the recall that the codes allow, and [`Search::rerank`](crate::Search::rerank) wins back the rest. Updates never
    /// round a vector again, but a [`merge`](Index::merge) does. Vectors stay as they came while there are fewer than 256,
    /// and where codes would be no smaller, as for bytes in 8 bits. An insert that would widen those bytes makes codes of them all.
    ///
    /// The build refuses it beside [`compact`](Self::compact), [`codes`](Self::codes), Hamming distance or the exact α-CG.
    pub fn store(self, bits: u32) -> Self {
        Self { store: Some(bits), ..self }
    }

    /// Whether to leave out the edge sketches. They make a search faster, and can take as much memory as the rest.
    /// A compact index has none either, nor has one with a store or with [`Codes::None`].
    pub fn lean(self, lean: bool) -> Self {
        Self { lean, ..self }
    }

    /// Whether to accept zero vectors under cosine, now and in later inserts and queries. They have no direction, so
    /// they are put at distance 1 from everything. By default they are an error.
    pub fn allow_zero(self, allow_zero: bool) -> Self {
        Self { allow_zero, ..self }
    }

    /// Queries like those to come, for data that they do not resemble. A few thousand are enough.
    ///
    /// The codes and the sketches are chosen for them, and [`Search::recall`](crate::Search::recall) is calibrated on
    /// them. Under inner product they also shape the graph. The index keeps up to 4,096, for its updates.
    pub fn sample_queries(self, queries: Vectors) -> Self {
        Self { sample_queries: Some(queries), ..self }
    }

    /// The back end that runs the kernels.
    pub fn backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    /// Builds the index in the current rayon pool.
    ///
    /// # Errors
    /// A vector cannot be compared under the metric, a setting is out of range or does not suit another, the system refuses
    /// the memory, or the progress callback cancels.
    pub fn build(&self, vectors: Vectors) -> Result<Index> {
        self.build_checked(Vec::new(), vectors)
    }

    /// Like [`build`](Self::build), with a key for each vector.
    ///
    /// # Errors
    /// As for [`build`](Self::build), or the keys are not one for each vector, or one is repeated.
    pub fn build_with_keys(&self, vectors: Vectors, keys: impl IntoIterator<Item = impl Into<Key>>) -> Result<Index> {
        self.build_checked(Key::checked(keys, vectors.len())?, vectors)
    }

    fn build_checked(&self, keys: Vec<Key>, mut vectors: Vectors) -> Result<Index> {
        vectors.cpu = Cpu::new(self.backend)?;
        if self.store.is_some() && self.codes != Codes::Auto {
            return Err(Error::parameter("codes", "cannot be set beside a store, whose own codes a search walks on"));
        }
        let space = self.space(if self.compact { vectors.halved()? } else { vectors })?;
        let given = self.given.as_deref();
        let settings = given.map_or_else(|| self.settings(&space), |given| self.settings_around(given, &space))?;
        // The lists of the K-NN graph and of the graph are held at once.
        let BuildParams { kind, max_degree, knn_degree, .. } = settings.params;
        let slots = if kind == GraphKind::Cg { 0 } else { max_degree + knn_degree.min(space.len()) };
        check_memory(space.len().saturating_mul(slots * size_of::<u32>()).max(space.vectors.rows.bytes()))?;
        build::build(Contents::of_rows(space, keys), settings, given, &self.graph.monitor()).map(Index::from_build)
    }

    fn settings_around(&self, given: &GivenGraph, space: &Dense) -> Result<Settings> {
        if let Some(name) = self.graph.setting_for_edges() {
            return Err(Error::parameter(name, "cannot be set for a graph whose edges are given"));
        }
        given.check(space)?;
        // No K-NN graph is made, so none needs memory.
        let graph = self.graph.clone().max_degree(given.width()).knn_degree(1);
        let mut settings = self.clone().graph(graph).settings(space)?;
        // They would lose their edges.
        settings.params.aids.hubs = false;
        Ok(settings)
    }

    pub(crate) fn settings(&self, space: &Dense) -> Result<Settings> {
        let takes_codes = self.metric != Metric::Hamming && self.graph.kind != GraphKind::Cg;
        if !takes_codes && !matches!(self.codes, Codes::Auto | Codes::None) {
            return Err(Error::parameter("codes", "cannot be used with Hamming distance or the cg graph"));
        }
        let takes_codes = takes_codes && self.store.is_none();
        Ok(Settings {
            params: BuildParams::new(&self.graph, space)?,
            codes: if takes_codes { self.codes } else { Codes::None },
            compact: self.compact,
            store: self.storage()?,
            has_rounded_rows: self.compact || self.store.is_some(),
            sketches: takes_codes && self.codes != Codes::None && !self.compact && !self.lean,
            sample_queries: self.sample_queries.as_ref().map(|queries| checked_sample(queries, space)).transpose()?,
        })
    }

    pub(crate) fn storage(&self) -> Result<Option<Storage>> {
        if self.store.is_some() && (self.compact || self.metric == Metric::Hamming || self.graph.kind == GraphKind::Cg)
        {
            return Err(Error::parameter("store", "cannot be used with compact, Hamming distance or the cg graph"));
        }
        self.store.map(Storage::new).transpose()
    }

    pub(crate) fn space(&self, vectors: Vectors) -> Result<Dense> {
        if self.allow_zero { Dense::allowing_zero(vectors, self.metric) } else { Dense::new(vectors, self.metric) }
    }
}

fn checked_sample(queries: &Vectors, space: &Dense) -> Result<Vectors> {
    if queries.is_empty() {
        return Err(Error::parameter("the sample queries", "must be at least one"));
    }
    let checked =
        check_dimension(space.vectors.dimension(), queries.dimension()).and_then(|()| space.addition(queries.clone()));
    let checked =
        checked.map_err(|error| Error::parameter("the sample queries", format!("cannot be used: {error}")))?;
    Ok(kept_samples(&checked.vectors))
}

pub(crate) fn kept_samples(queries: &Vectors) -> Vectors {
    queries.select(&Vec::from_iter(sample(queries.len(), MOST_SAMPLE_QUERIES, 0)))
}
