//! Whatever leads to an index.

use crate::index::{AnyIndex, Index};
use std::ops::Deref;

/// An index of either kind, or a pointer to one such as an `Arc<Index>`. A [`Judge`](super::Judge) takes them all.
pub trait AsAnyIndex {
    /// The index.
    fn as_any_index(&self) -> &dyn AnyIndex;
}

impl AsAnyIndex for Index {
    fn as_any_index(&self) -> &dyn AnyIndex {
        self
    }
}

#[cfg(feature = "disk")]
impl AsAnyIndex for crate::disk::DiskIndex {
    fn as_any_index(&self) -> &dyn AnyIndex {
        self
    }
}

impl AsAnyIndex for dyn AnyIndex + '_ {
    fn as_any_index(&self) -> &dyn AnyIndex {
        self
    }
}

impl<P: Deref<Target: AsAnyIndex>> AsAnyIndex for P {
    fn as_any_index(&self) -> &dyn AnyIndex {
        (**self).as_any_index()
    }
}
