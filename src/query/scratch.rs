//! The memory that searches reuse.

use super::Method;
use crate::error::Result;
use crate::kernel::Element;
use crate::search::Cost;
use crate::space::{Dense, ExactQuery, SortKey};
use std::any::Any;
use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard};

/// The memory of one search.
#[derive(Default)]
pub(crate) struct Scratch {
    pub query: ExactQuery,
    pub cost: Cost,
    /// The method of the last round, unless this is the first.
    pub last_method: Option<Method>,
    /// Whether the walker has been given this query.
    pub has_begun: bool,
    pub walker: AnyWalker,
    /// Accepted vertices with their exact scores, in no order.
    pub nearest: Vec<SortKey>,
    /// Every vertex that may be the nearest, for all that `f32` can tell, or none if that is not known.
    pub rivals: Vec<SortKey>,
    /// Ids with their distances.
    pub(super) results: Vec<SortKey>,
    /// How many members of each group have been kept.
    pub(super) met: HashMap<u32, usize>,
    /// The vertices of a set that is scanned.
    pub(super) listed: Vec<u32>,
}

impl Scratch {
    /// `row` names the query in an error.
    pub fn start<T: Element>(&mut self, like: &Dense, query: &[T], row: usize) -> Result<()> {
        (self.cost, self.last_method, self.has_begun) = Default::default();
        self.query.set(like, query, row)
    }
}

/// What the index itself keeps from round to round.
#[derive(Default)]
pub(crate) struct AnyWalker(Option<Box<dyn Any + Send + Sync>>);

impl AnyWalker {
    pub fn get<W: Any + Default + Send + Sync>(&mut self) -> &mut W {
        self.0.get_or_insert_with(|| Box::<W>::default()).downcast_mut().expect("a scratch serves one kind of index")
    }
}

/// Lets `&self` searches reuse memory, so that they allocate nothing once warm. It is boxed, since it moves often.
#[derive(Default)]
pub(crate) struct Pool<T>(pub Mutex<Vec<Box<T>>>);

impl<T: Default> Pool<T> {
    pub fn lend<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let mut lent = self.spares().and_then(|mut spares| spares.pop()).unwrap_or_default();
        let outcome = work(&mut lent);
        if let Some(mut spares) = self.spares() {
            spares.push(lent);
        }
        outcome
    }

    /// It never sleeps: in a forked child, the thread that held the lock is gone.
    fn spares(&self) -> Option<MutexGuard<'_, Vec<Box<T>>>> {
        const TRIES: usize = 256;
        (0..TRIES).find_map(|_| self.0.try_lock().inspect_err(|_| std::hint::spin_loop()).ok())
    }
}

impl<T: Default> Clone for Pool<T> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl<T> std::fmt::Debug for Pool<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Pool")
    }
}
