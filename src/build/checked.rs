//! A user's space, with its distances checked.

use super::error::{Error, Result};
use super::space::Space;
use std::sync::OnceLock;

/// Remembers the first distance that is negative or NaN, and lets the build run on as if it were 0.
pub(super) struct Checked<'a> {
    space: &'a dyn Space,
    fault: OnceLock<Error>,
}

impl<'a> Checked<'a> {
    pub fn new(space: &'a dyn Space) -> Self {
        Self { space, fault: OnceLock::new() }
    }

    pub fn verdict(self) -> Result<()> {
        self.fault.into_inner().map_or(Ok(()), Err)
    }

    fn checked(&self, distance: f32) -> f32 {
        if distance >= 0.0 {
            return distance;
        }
        self.fault.get_or_init(|| Error::BadDistance(distance));
        0.0
    }
}

impl Space for Checked<'_> {
    fn len(&self) -> usize {
        self.space.len()
    }

    fn distance(&self, a: u32, b: u32) -> f32 {
        self.checked(self.space.distance(a, b))
    }

    fn distances(&self, from: u32, to: &[u32], out: &mut [f32]) {
        self.space.distances(from, to, out);
        out.iter_mut().for_each(|out| *out = self.checked(*out));
    }

    fn prefetch(&self, ids: &[u32]) {
        self.space.prefetch(ids);
    }
}
