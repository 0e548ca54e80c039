//! Cuts the vectors into parts that each fit in memory.
//!
//! A vector is at *home* in the part with the nearest centre, and gets its edges there. It is also a *guest* in the
//! second nearest, so that edges lead across the border.

use super::BATCH_BYTES;
use super::spool::{scratch_file, write_at};
use crate::build::Clusters;
use crate::codes::TileRows;
use crate::error::Result;
use crate::file::read_at;
use crate::space::{Dense, SortKey, Space, Vectors, View};
use bytemuck::{Pod, Zeroable, bytes_of, pod_read_unaligned};
use std::fs::File;
use std::path::Path;

/// The share of a part's room that its own vectors take on average, and at most. Guests get the rest.
const USUAL_HOME_SHARE: f64 = 0.42;
const MOST_HOME_SHARE: f64 = 0.75;
/// A vector whose nearest parts are all full goes to any that is not.
const CHOICES: usize = 4;

/// What comes before each row in the scratch file.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Label {
    pub key_place: u64,
    pub record: u32,
    /// How much farther a guest is from this part than from its home.
    detour: f32,
}

pub(super) struct Parts {
    file: File,
    /// Those of a sample, unless there is only one part.
    clusters: Option<Clusters>,
    room: usize,
    /// For each part, its own rows and its guests. Each has a stretch of the file.
    counts: Vec<[usize; 2]>,
    like: Vectors,
}

/// One part in memory. Its own rows come first.
pub(super) struct Part {
    pub vectors: Vectors,
    pub labels: Vec<Label>,
    pub own: usize,
}

pub(super) fn part_count(rows: usize, room: usize) -> usize {
    if rows <= room { 1 } else { (rows as f64 / (USUAL_HOME_SHARE * room as f64)).ceil() as usize }
}

impl Parts {
    /// Each part has `room` for so many rows.
    pub fn new(sampled: &Dense, rows: usize, room: usize, folder: &Path) -> Result<Self> {
        let (count, like) = (part_count(rows, room), sampled.vectors.select(&[]));
        let clusters = (count > 1)
            .then(|| Clusters::even(&TileRows::floats(sampled, View::Search), sampled.len().div_ceil(count)));
        let counts = vec![[0; 2]; clusters.as_ref().map_or(1, |clusters| clusters.len().max(count))];
        Ok(Self { file: scratch_file(folder)?, clusters, room: room.min(rows), counts, like })
    }

    fn entry_bytes(&self) -> usize {
        size_of::<Label>() + self.like.stride()
    }

    fn offset(&self, part: usize, side: usize, entry: usize) -> u64 {
        (((2 * part + side) * self.room) as u64 + entry as u64) * self.entry_bytes() as u64
    }

    pub fn add(&mut self, first_row: u32, space: &Dense, key_places: &[u64]) -> Result<()> {
        let (parts, before) = (self.counts.len(), self.counts.clone());
        let most_own = if parts == 1 { self.room } else { (MOST_HOME_SHARE * self.room as f64) as usize };
        let mut pending = vec![[Vec::new(), Vec::new()]; parts];
        let nearest =
            self.clusters.as_ref().map(|clusters| clusters.nearest(&TileRows::floats(space, View::Search), CHOICES));
        for row in 0..space.len() {
            let nearest = nearest.as_ref().map_or(&[][..], |nearest| &nearest[row]);
            let any = (0..parts as u32).map(|part| SortKey::new(f32::INFINITY, part));
            let home = nearest.iter().copied().chain(any).find(|part| self.counts[part.id() as usize][0] < most_own);
            let home = home.expect("the parts have room for all");
            let host =
                nearest.iter().find(|part| part.id() != home.id() && self.counts[part.id() as usize][1] < self.room);
            for (side, part) in [home].iter().chain(host).enumerate() {
                let detour = part.score().sqrt() - home.score().sqrt();
                let label = Label { key_place: key_places[row], record: first_row + row as u32, detour };
                self.counts[part.id() as usize][side] += 1;
                pending[part.id() as usize][side].extend(bytes_of(&label).iter().chain(space.vectors.padded_row(row)));
            }
        }
        for (part, side) in (0..parts).flat_map(|part| [(part, 0), (part, 1)]) {
            write_at(&self.file, self.offset(part, side, before[part][side]), &pending[part][side])?;
        }
        Ok(())
    }

    pub fn load_each(&self, mut work: impl FnMut(Part) -> Result<()>) -> Result<()> {
        (0..self.counts.len()).filter(|&part| self.counts[part][0] > 0).try_for_each(|part| work(self.load(part)?))
    }

    /// If the guests are too many, it takes those that are nearest to the border.
    fn load(&self, part: usize) -> Result<Part> {
        let [own, guests] = self.counts[part];
        let (mut detours, welcome) = (Vec::new(), guests.min(self.room - own));
        self.for_each(part, 1, |label, _| detours.push(SortKey::new(label.detour, label.record)))?;
        let first_refused = (welcome < guests).then(|| *detours.select_nth_unstable(welcome).1);
        let mut loaded = Part { vectors: self.like.clone(), labels: Vec::with_capacity(own + welcome), own };
        loaded.vectors.reserve(own + welcome)?;
        for side in 0..2 {
            self.for_each(part, side, |label, row| {
                if side == 0 || first_refused.is_none_or(|first| SortKey::new(label.detour, label.record) < first) {
                    loaded.labels.push(label);
                    loaded.vectors.rows.push(row);
                }
            })?;
        }
        Ok(loaded)
    }

    fn for_each(&self, part: usize, side: usize, mut visit: impl FnMut(Label, &[u8])) -> Result<()> {
        let (count, step, mut bytes) = (self.counts[part][side], BATCH_BYTES.div_ceil(self.entry_bytes()), Vec::new());
        for first in (0..count).step_by(step) {
            bytes.resize(step.min(count - first) * self.entry_bytes(), 0);
            read_at(&self.file, self.offset(part, side, first), &mut bytes)?;
            for (label, row) in bytes.chunks(self.entry_bytes()).map(|entry| entry.split_at(size_of::<Label>())) {
                visit(pod_read_unaligned(label), row);
            }
        }
        Ok(())
    }
}
