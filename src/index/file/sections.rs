//! The sections of each format version, and their places in the file.

use crate::error::{Error, Result};
use std::ops::{Index, IndexMut};

/// The version that is written.
pub(super) const VERSION: u32 = 2;

/// A later version only appends sections, so one that a file lacks is simply empty.
#[derive(Clone, Copy)]
pub(super) enum Section {
    Vectors = 0,
    Codes = 1,
    Settings = 2,
    Ids = 3,
    Offsets = 4,
    Edges = 5,
    Entries = 6,
    Layers = 7,
    Lengths = 8,
    Centre = 9,
    ComponentFactors = 10,
    Components = 11,
    CodeFactors = 12,
    // Version 2.
    MoreSettings = 13,
    SketchComponentFactors = 14,
    SketchComponents = 15,
    Sketches = 16,
    Hubs = 17,
    Origin = 18,
    SampleQueries = 19,
    Calibration = 20,
    Keys = 21,
}

impl Section {
    pub const COUNT: usize = 22;
    /// The large sections, which are not read when a file is mapped.
    pub const LAZY: [Self; 3] = [Self::Vectors, Self::Codes, Self::Sketches];
}

pub(super) fn section_count(version: u32) -> Result<usize> {
    match version {
        1 => Ok(13),
        VERSION => Ok(Section::COUNT),
        _ => Err(Error::Format(format!(
            "the index file has format version {version}, and this release reads up to {VERSION}"
        ))),
    }
}

#[derive(Default)]
pub(super) struct Sections<T>(pub [T; Section::COUNT]);

impl<T> Index<Section> for Sections<T> {
    type Output = T;

    fn index(&self, section: Section) -> &T {
        &self.0[section as usize]
    }
}

impl<T> IndexMut<Section> for Sections<T> {
    fn index_mut(&mut self, section: Section) -> &mut T {
        &mut self.0[section as usize]
    }
}
