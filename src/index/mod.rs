//! [`Index`]: build, search, update, save and open.
//!
//! ```
//! use alpha_cng::{Index, Metric, Search, Vectors};
//!
//! let points: Vec<f32> = (0..1000).flat_map(|x| [x as f32, 0.0]).collect();
//! let mut index = Index::build(Vectors::from_slice(&points, 2)?, Metric::Euclidean)?;
//! index.remove(&[8])?;
//!
//! let even = |id: u32| id % 2 == 0;
//! let answer = index.search(&[7.9f32, 0.0], Search::nearest(2).filter(&even))?;
//! assert_eq!(answer.ids().collect::<Vec<_>>(), [6, 10]);
//! # Ok::<(), alpha_cng::Error>(())
//! ```

mod answer;
mod batch;
mod builder;
mod course;
#[cfg(feature = "persist")]
mod file;
mod ids;
mod insert;
mod link;
mod query;
mod remove;
mod request;
mod rerank;

pub use answer::{Answer, merge_nearest};
pub use builder::IndexBuilder;
pub use request::{IdSet, Search};

use crate::build::{GraphKind, Plan};
use crate::error::Result;
use crate::graph::{Graph, SpanningTree, Statistics};
use crate::kernel::{Backend, ElementType};
use crate::space::codes::CodeTable;
use crate::space::{Codes, Dense, Metric, Vectors};
use ids::Ids;
use query::ScratchPool;

/// Vectors, and a graph that finds the nearest of them quickly. Any number of threads may search it at once.
///
/// An id is a vector's row number. Inserted vectors continue the numbers, and a removal never changes them.
#[derive(Clone, Debug)]
pub struct Index {
    /// One row for each vertex. Equal vectors share one.
    space: Dense,
    graph: Graph,
    codes: Option<CodeTable>,
    ids: Ids,
    settings: Settings,
    /// Vertices that may still be added before the codes and the layers are chosen afresh.
    until_refresh: usize,
    /// Edges that an insert must keep, so that every vertex stays reachable. Made by the first insert.
    tree: Option<SpanningTree>,
    scratch: ScratchPool,
    #[cfg(feature = "persist")]
    unverified: file::Unverified,
}

#[derive(Clone, Debug)]
struct Settings {
    plan: Plan,
    codes: Codes,
    compact: bool,
}

/// What an index holds, and what its build chose.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Info {
    /// The type that the vectors are stored in.
    pub element_type: ElementType,
    /// The kind of graph.
    pub kind: GraphKind,
    /// The graph's figures. Equal vectors count once, and removed ones count until their space is reclaimed.
    pub graph: Statistics,
    /// The rule's α, or the first α of adaptive pruning.
    pub alpha: f32,
    /// The rule's τ.
    pub tau: f32,
    /// What a search walks on, for people to read: `none`, `sq4`, `pca128-sq8` and so on.
    pub codes: String,
    /// The back end that runs the kernels.
    pub backend: Backend,
    /// The bytes that the index holds or maps.
    pub memory_bytes: usize,
}

impl Index {
    /// Builds an index with the default settings. [`IndexBuilder`] has the others.
    pub fn build(vectors: Vectors, metric: Metric) -> Result<Self> {
        IndexBuilder::new(metric).build(vectors)
    }

    /// An empty index, to insert into.
    pub fn new(dimension: usize, metric: Metric) -> Result<Self> {
        Self::build(Vectors::new(dimension)?, metric)
    }

    fn from_parts(space: Dense, graph: Graph, codes: Option<CodeTable>, ids: Ids, settings: Settings) -> Self {
        Self {
            until_refresh: space.vectors.len() / 2,
            space,
            graph,
            codes,
            ids,
            settings,
            tree: None,
            scratch: ScratchPool::default(),
            #[cfg(feature = "persist")]
            unverified: file::Unverified::default(),
        }
    }

    /// The number of vectors.
    pub fn len(&self) -> usize {
        self.ids.len()
    }

    /// Whether there are no vectors.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The length of each vector.
    pub fn dimension(&self) -> usize {
        self.space.vectors.dimension()
    }

    /// The metric.
    pub fn metric(&self) -> Metric {
        self.space.metric
    }

    /// The vector with this id. `f32` holds every element type exactly.
    pub fn get(&self, id: u32) -> Option<Vec<f32>> {
        self.space.vectors.get(self.ids.vertex(id)? as usize)
    }

    /// Runs the kernels on `backend` from now on. One that this CPU lacks is an error.
    pub fn set_backend(&mut self, backend: Backend) -> Result<()> {
        self.space.set_backend(backend)
    }

    /// Describes the index. It reads the whole graph.
    pub fn info(&self) -> Info {
        let Plan { kind, rule, .. } = self.settings.plan;
        let codes = self.codes.as_ref().map_or(0, CodeTable::memory_bytes);
        let tree = self.tree.as_ref().map_or(0, |tree| 4 * tree.parents.capacity());
        Info {
            element_type: self.space.vectors.element_type(),
            kind,
            graph: Statistics::of(&self.graph, self.graph.entry().unwrap_or(0)),
            alpha: rule.first.alpha(),
            tau: rule.first.tau(),
            codes: self.codes.as_ref().map_or("none".into(), |table| table.codec.to_string()),
            backend: self.space.cpu().backend(),
            memory_bytes: self.space.memory_bytes()
                + self.graph.memory_bytes()
                + self.ids.memory_bytes()
                + codes
                + tree,
        }
    }

    /// The live ids, ascending, and their vectors.
    pub(crate) fn contents(&self) -> (Vec<u32>, Dense) {
        let (ids, vertices): (Vec<u32>, Vec<u32>) = self.ids.live().unzip();
        (ids, self.space.select(&vertices))
    }

    /// Refuses an update that would break the exact α-CG's guarantee, or would build on a damaged file.
    fn check_updatable(&mut self) -> Result<()> {
        if self.settings.plan.kind == GraphKind::Cg {
            return Err(crate::Error::parameter("an exact α-CG", "cannot be updated; build it again"));
        }
        #[cfg(feature = "persist")]
        {
            self.unverified.verify()?;
            self.unverified = file::Unverified::default();
        }
        Ok(())
    }
}
