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

pub(crate) mod build;
mod cell_scan;
mod cells;
#[cfg(feature = "persist")]
mod durable;
#[cfg(feature = "persist")]
mod format;
mod ids;
mod info;
mod keys;
mod navigator;
mod parts;
mod search;
mod shared;
pub(crate) mod storage;
mod tuning;
mod update;
mod wear;

pub use crate::query::{Answer, AnyIndex, Groups, IdSet, Key, Originals, Pages, Search, TryPages, merge_nearest};
pub use build::IndexBuilder;
#[cfg(feature = "persist")]
pub use durable::DurableWriter;
pub use info::Info;
pub use shared::{IndexWriter, Maintenance, SharedIndex};
pub use wear::Upkeep;

use crate::build::Callback;
use crate::error::Result;
use crate::kernel::{Backend, ElementType};
use crate::query::{Calibration, Pool, Scratch};
use crate::space::{Metric, Vectors};
use cells::{Cells, LOOSE};
use ids::Ids;
use keys::Keys;
use navigator::Navigator;
pub(crate) use parts::{Contents, Parts, Settings};
use std::sync::OnceLock;
pub(crate) use storage::Storage;
use tuning::Tuning;
use update::{Recording, Updater};
use wear::Wear;

/// Vectors, and a graph that finds the nearest of them quickly. Any number of threads may search it at once.
///
/// An id is a vector's row number. Inserted vectors continue the numbers, and a removal never changes them.
#[derive(Clone, Debug)]
pub struct Index {
    pub(crate) parts: Parts,
    /// A file of format 1 has none until it is needed, and nor has a graph without seeds.
    calibration: OnceLock<Calibration>,
    updater: Option<Updater>,
    recording: Recording,
    progress: Option<Callback>,
    scratch: Pool<Scratch>,
    /// Whether an update was cancelled halfway. Its writer drops it, and nothing else may build on it.
    is_torn: bool,
    #[cfg(feature = "persist")]
    unverified: crate::file::container::Unverified,
}

impl Index {
    /// Builds an index with the default settings. [`IndexBuilder`] has the others.
    ///
    /// # Errors
    /// As for [`IndexBuilder::build`].
    pub fn build(vectors: Vectors, metric: Metric) -> Result<Self> {
        IndexBuilder::new(metric).build(vectors)
    }

    /// An empty index, to insert into.
    ///
    /// # Errors
    /// The dimension is 0 or over the [limit](crate::limits).
    pub fn new(dimension: usize, metric: Metric) -> Result<Self> {
        Self::build(Vectors::new(dimension)?, metric)
    }

    /// The vector with this id. `f32` holds every element type exactly. From a store it is the decoded vector.
    pub fn get(&self, id: u32) -> Option<Vec<f32>> {
        self.parts.space.vectors.get(self.parts.ids.vertex(id)? as usize)
    }

    /// The type that the vectors are held in, unless a [`store`](IndexBuilder::store) has made codes of them. An insert
    /// that does not fit it widens them all, so one `f32` vector can make an index of bytes several times as large.
    pub fn element_type(&self) -> Option<ElementType> {
        let vectors = &self.parts.space.vectors;
        vectors.store().is_none().then(|| vectors.element_type())
    }

    /// Like `clone`, but never aborts for a lack of memory.
    ///
    /// # Errors
    /// The system refuses the memory.
    pub fn try_clone(&self) -> Result<Self> {
        self.parts.check_room_for(1).map(|()| self.clone())
    }

    /// The ids, ascending.
    pub fn ids(&self) -> impl Iterator<Item = u32> + '_ {
        self.parts.ids.live().map(|(id, _)| id)
    }

    /// Runs the kernels on `backend` from now on.
    ///
    /// # Errors
    /// This CPU lacks the back end.
    pub fn set_backend(&mut self, backend: Backend) -> Result<()> {
        self.parts.space.set_backend(backend)
    }

    /// Describes the index. It reads the whole graph, and calibrates an index that has not needed that yet.
    pub fn info(&self) -> Info {
        Info::of(
            &self.parts,
            self.calibration().default_recall(self.parts.tuning.default_beam),
            self.storage(),
            self.updater.as_ref().map_or(0, Updater::memory_bytes),
        )
    }

    fn from_build(parts: Parts) -> Self {
        let mut index = Self::from_parts(parts, None);
        index.fit_margins();
        index.recalibrate();
        index
    }

    fn from_parts(parts: Parts, calibration: Option<Calibration>) -> Self {
        Self {
            parts,
            calibration: calibration.map_or_else(OnceLock::new, OnceLock::from),
            updater: None,
            recording: Recording::default(),
            progress: None,
            scratch: Pool::default(),
            is_torn: false,
            #[cfg(feature = "persist")]
            unverified: Default::default(),
        }
    }
}
