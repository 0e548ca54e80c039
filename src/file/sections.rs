//! The sections of a file, and their tags.

use super::damaged;
use crate::error::Result;
use crate::space::Buffer;
use bytemuck::Pod;
use std::ops::{Index, IndexMut};

/// A section's number is its tag. In formats 1 and 2 it is its position, and no tag is written.
#[derive(Clone, Copy)]
pub enum Section {
    Vectors = 0,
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
    MoreSettings = 13,
    Hubs = 17,
    Origin = 18,
    SampleQueries = 19,
    Keys = 21,
    Transforms = 22,
    CodeRows = 23,
    SketchedEdges = 24,
    Seeds = 25,
    Calibration = 26,
    Tuning = 27,
    Cells = 28,
    CellCentres = 29,
    Wear = 30,
    UsualLoss = 31,
    Gate = 32,
    Effort = 33,
    Storage = 34,
    StoreCentre = 35,
    CoarseBits = 36,
    // Only formats 1 and 2 have these, and `migrate` turns them into the others.
    OldCodes = 1,
    OldCodeFactors = 12,
    OldSketchComponentFactors = 14,
    OldSketchComponents = 15,
    OldSketches = 16,
    OldCalibration = 20,
}

impl Section {
    pub const COUNT: usize = 37;
    /// The large sections, which are not read when a file is mapped.
    pub const LAZY: [Self; 3] = [Self::Vectors, Self::CodeRows, Self::SketchedEdges];
}

/// One that a file lacks is empty.
pub struct Sections<T>(pub [T; Section::COUNT]);

impl<T: Default> Default for Sections<T> {
    fn default() -> Self {
        Self(std::array::from_fn(|_| T::default()))
    }
}

/// As they were read.
pub type File = Sections<Buffer<u8>>;

impl File {
    pub fn take<T: Pod>(&mut self, section: Section) -> Result<Buffer<T>> {
        std::mem::take(&mut self[section]).cast().ok_or_else(|| damaged("a section ends in the middle of a number"))
    }

    /// Nothing, if the file lacks the section.
    pub fn fields<T: Pod>(&self, section: Section) -> Result<Option<T>> {
        let fields = (!self[section].is_empty()).then(|| bytemuck::try_pod_read_unaligned(&self[section]));
        fields.transpose().map_err(|_| damaged("its settings have the wrong size"))
    }
}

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
