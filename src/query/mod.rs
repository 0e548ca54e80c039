//! What a search request means, and how much effort it gets. It is the same in memory and on disk.
//!
//! An index answers one question, as a [`Source`]: *find this many accepted vertices with this effort*. A [`Searcher`]
//! asks it in rounds, and judges each round by its exact results alone.

mod answer;
mod any_index;
mod batch;
pub mod budget;
mod calibrate;
pub mod calibration;
mod groups;
mod id_set;
mod key;
mod originals;
mod pages;
pub mod proof;
mod request;
mod rounds;
mod scan;
mod scratch;
mod source;

pub use answer::{Answer, merge_nearest};
pub use any_index::AnyIndex;
pub use groups::Groups;
pub use id_set::IdSet;
pub use key::Key;
pub use originals::Originals;
pub use pages::{Pages, TryPages};
pub use request::Search;
pub(crate) use {
    any_index::shared_calls,
    budget::{Budget, Method},
    calibrate::{RANKED, TRIALS, Trial, calibrate, choose_margins},
    calibration::Calibration,
    id_set::Listing,
    rounds::{Origin, Searcher},
    scratch::{Pool, Scratch},
    source::{Found, Outline, Source},
};
