//! From vectors to an index.

use super::{Ids, Index, Settings};
use crate::build::{Clusters, GraphBuilder, GraphKind, Ground, Monitor, Plan, add_layers};
use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::kernel::{Backend, Cpu};
use crate::space::codes::{CodeTable, Codec, Sketch, Trial};
use crate::space::{Codes, Dense, Metric, Space, Vectors};
use rayon::prelude::*;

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
    codes: Codes,
    compact: bool,
    backend: Backend,
}

impl IndexBuilder {
    /// The default settings.
    pub fn new(metric: Metric) -> Self {
        Self { metric, graph: GraphBuilder::new(), codes: Codes::Auto, compact: false, backend: Backend::best() }
    }

    /// The graph's settings, which include the seed and the progress callback.
    pub fn graph(self, graph: GraphBuilder) -> Self {
        Self { graph, ..self }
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

    /// The back end that runs the kernels.
    pub fn backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    /// Builds the index in the current rayon pool. A vector that the metric cannot compare is an error that
    /// names its row.
    pub fn build(&self, mut vectors: Vectors) -> Result<Index> {
        let takes_codes = self.metric != Metric::Hamming && self.graph.kind != GraphKind::Cg;
        if !takes_codes && !matches!(self.codes, Codes::Auto | Codes::None) {
            return Err(Error::parameter("codes", "cannot be used with Hamming distance or the cg graph"));
        }
        vectors.cpu = Cpu::new(self.backend)?;
        let space = Dense::new(if self.compact { vectors.halved()? } else { vectors }, self.metric)?;
        let plan = Plan::new(&self.graph, &space)?;
        let settings =
            Settings { plan, codes: if takes_codes { self.codes } else { Codes::None }, compact: self.compact };
        let rows = space.len() as u32;
        Index::assemble(space, (0..rows).collect(), rows, settings, &self.graph.monitor())
    }
}

impl Index {
    /// `ids` is ascending, with one for each row.
    fn assemble(space: Dense, ids: Vec<u32>, next_id: u32, settings: Settings, monitor: &Monitor) -> Result<Self> {
        monitor.phase("choosing codes", 1)?;
        let (distinct, group_of_row) = group_equal_rows(&space.vectors);
        let space = if distinct.len() < space.len() { select_and_free(space, &distinct) } else { space };
        let (plan, trial) = (&settings.plan, Trial::new(&space));
        let (search_codec, sketch_codec) = (trial.for_search(settings.codes), plan.sketch_codec(&trial));
        let (space, order, graph) = match sketch_codec {
            Some(codec) => build_in_cluster_order(space, &codec, plan, monitor)?,
            None => {
                let (order, graph) =
                    (Vec::from_iter(0..space.len() as u32), plan.build(Ground::Plain(&space), monitor)?);
                (space, order, graph)
            }
        };

        monitor.phase("encoding", 1)?;
        let codes = search_codec.map(|codec| encode_all(codec, &space));
        let vertex_of_group = positions(&order, order.len());
        let vertices = group_of_row.iter().map(|&group| vertex_of_group[group as usize]);
        let ids = Ids::new(ids.into_iter().zip(vertices), space.len(), next_id);
        Ok(Self::from_parts(space, graph, codes, ids, settings))
    }

    /// Builds anew on other contents, with the same settings.
    pub(super) fn rebuild(&mut self, space: Dense, ids: Vec<u32>, next_id: u32) -> Result<()> {
        let mut settings = self.settings.clone();
        settings.plan.rescale_tau(&space)?;
        *self = Self::assemble(space, ids, next_id, settings, &Monitor::default())?;
        Ok(())
    }

    /// Chooses τ, the codes and the layers afresh, for vectors that updates have changed.
    pub(super) fn refresh(&mut self) -> Result<()> {
        let Settings { plan, codes, .. } = &mut self.settings;
        plan.rescale_tau(&self.space)?;
        let trial = Trial::new(&self.space);
        self.codes = trial.for_search(*codes).map(|codec| encode_all(codec, &self.space));
        if plan.entry_layers || plan.kind.is_hnsw() {
            add_layers(Ground::Plain(&self.space), plan, &mut self.graph, &Monitor::default())?;
        }
        self.until_refresh = self.space.len() / 2;
        Ok(())
    }
}

fn select_and_free(space: Dense, rows: &[u32]) -> Dense {
    space.select(rows)
}

/// Returns the rows in their new order, the old row of each, and the graph over them.
fn build_in_cluster_order(
    space: Dense,
    codec: &Codec,
    plan: &Plan,
    monitor: &Monitor,
) -> Result<(Dense, Vec<u32>, Graph)> {
    monitor.phase("clustering", 1)?;
    let mut coded = Sketch::new(&space, codec).coded;
    let clusters = Clusters::new(&coded, plan.seed);
    let order = clusters.order();
    let space = select_and_free(space, &order);
    coded = coded.select(&order);
    let graph = plan.build(Ground::Sketched(&Sketch::from_parts(&space, coded), &clusters.renumbered()), monitor)?;
    Ok((space, order, graph))
}

fn encode_all(codec: Codec, space: &Dense) -> CodeTable {
    CodeTable::new(codec, space, &Vec::from_iter(0..space.len() as u32))
}

/// For each id below `len`, its position in `order`.
pub(super) fn positions(order: &[u32], len: usize) -> Vec<u32> {
    let mut positions = vec![u32::MAX; len];
    (0..).zip(order).for_each(|(at, &id)| positions[id as usize] = at);
    positions
}

/// The first row of each group of equal rows, ascending, and for each row the position of its group.
fn group_equal_rows(vectors: &Vectors) -> (Vec<u32>, Vec<u32>) {
    let bytes = |row: u32| vectors.padded_row(row as usize);
    // Sorting by a digest first spares most comparisons a visit to the rows.
    let digest = |row| {
        bytes(row)
            .as_chunks()
            .0
            .iter()
            .fold(0u64, |sum, &word| sum.rotate_left(7).wrapping_add(u64::from_le_bytes(word)))
    };
    let mut sorted: Vec<(u64, u32)> = (0..vectors.len() as u32).into_par_iter().map(|row| (digest(row), row)).collect();
    let by_content = |a: &(u64, u32), b: &(u64, u32)| a.0.cmp(&b.0).then_with(|| bytes(a.1).cmp(bytes(b.1)));
    sorted.par_sort_unstable_by(|a, b| by_content(a, b).then(a.1.cmp(&b.1)));
    let mut first_equal = vec![0; vectors.len()];
    for group in sorted.chunk_by(|a, b| by_content(a, b).is_eq()) {
        group.iter().for_each(|&(_, row)| first_equal[row as usize] = group[0].1);
    }
    let distinct: Vec<u32> = (0..vectors.len() as u32).filter(|&row| first_equal[row as usize] == row).collect();
    let group_of_first = positions(&distinct, vectors.len());
    (distinct, first_equal.iter().map(|&first| group_of_first[first as usize]).collect())
}
