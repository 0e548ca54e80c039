//! What an index does for a search.
//!
//! A *vertex* is one stored vector, and is *accepted* if the search allows one of its ids.

use super::{Answer, Budget, Method, Pool, Scratch, Search, Searcher};
use crate::error::Result;
use crate::space::Dense;

pub(crate) trait Source {
    fn outline(&self) -> Outline<'_>;

    fn vertex_of(&self, id: u32) -> Option<u32>;

    /// Tests a vertex's ids, ascending, until one passes.
    fn any_id_at(&self, vertex: u32, passes: &mut dyn FnMut(u32) -> bool) -> bool;

    /// The beam that finds `recall` of so many nearest vertices, or else the default one.
    fn beam(&self, depth: usize, recall: Option<f64>) -> usize;

    /// The share of the `k` nearest original vectors that even a scan misses, since the index has only their codes.
    fn code_misses(&self, k: usize) -> f64;

    /// A scan that would cost less than the walk of this budget, if there is one.
    fn cheaper_scan(&self, search: &Search, budget: &Budget) -> Option<Method>;

    /// Looks for `budget.depth` accepted vertices. It goes on with the walk of the last round, if there is one.
    fn find(&self, searcher: &Searcher, budget: &Budget, scratch: &mut Scratch) -> Result<Found>;

    /// If the outline says so, it takes the first walks of three queries in turn until one ends, and says which.
    fn take_turns(&self, _: &Searcher, _: [&mut Scratch; 3]) -> usize {
        0
    }

    /// Lends `work` a space that has the vectors of these vertices, and their rows in it. It returns the pages read.
    fn with_rows(&self, vertices: &[u32], work: &mut dyn FnMut(&Dense, &[u32])) -> Result<u64>;

    /// Appends the keys of an answer's neighbours, if they have any.
    fn add_keys(&self, answer: &mut Answer, scratch: &mut Scratch) -> Result<()>;
}

#[derive(Clone, Copy)]
pub(crate) struct Outline<'a> {
    /// It has the metric and the type of the vectors, though perhaps none of them.
    pub like: &'a Dense,
    /// Whether any vector may differ from the one that the user gave.
    pub has_rounded_rows: bool,
    pub ids: usize,
    /// No id is this large.
    pub next_id: u32,
    pub vertices: usize,
    /// Those that still have an id.
    pub live_vertices: usize,
    pub has_keys: bool,
    pub takes_turns: bool,
    pub pool: &'a Pool<Scratch>,
}

impl Outline<'_> {
    pub fn is_in_memory(&self) -> bool {
        self.like.vectors.len() == self.vertices
    }

    /// A proof needs the user's own vectors, and the length of the longest.
    pub fn can_prove(&self) -> bool {
        self.is_in_memory() && !self.has_rounded_rows && self.like.vectors.store().is_none()
    }
}

/// How a round ended.
pub(crate) enum Found {
    /// `scratch.nearest` has the accepted vertices up to this exact score, and perhaps some others.
    Within(f32),
    /// It met too few, so the next needs a wider beam.
    TooFew,
    /// Its method does not suit this query.
    Switch(Method),
}
