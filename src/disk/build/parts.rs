//! Cuts the vectors into parts that each fit in memory.
//!
//! A vector is at *home* in the part with the nearest centre, and gets its edges there. It is also a *guest* in the
//! second nearest, so that edges lead across the border.

use super::spool::{Batch, read_at, scratch_file, write_at};
use crate::error::Result;
use crate::space::random::sample;
use crate::space::{Dense, SortKey, Space, Vectors, View, keep_nearest, parallel};
use bytemuck::{Pod, Zeroable, bytes_of, pod_read_unaligned};
use std::fs::File;
use std::path::Path;

/// The share of a part's room that its own vectors take on average, and at most. Guests get the rest.
const USUAL_HOME_SHARE: f64 = 0.42;
const MOST_HOME_SHARE: f64 = 0.75;
const ITERATIONS: usize = 6;
/// A vector whose nearest parts are all full goes to any that is not.
const CHOICES: usize = 4;
const READ_BYTES: usize = 1 << 20;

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
    centres: Vec<Vec<f32>>,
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
        let (count, room) = (part_count(rows, room), room.min(rows));
        let (centres, like) = (k_means(sampled, count), sampled.vectors.select(&[]));
        Ok(Self { file: scratch_file(folder)?, centres, room, counts: vec![[0; 2]; count], like })
    }

    pub fn len(&self) -> usize {
        self.counts.len()
    }

    fn entry_bytes(&self) -> usize {
        size_of::<Label>() + self.like.stride()
    }

    fn offset(&self, part: usize, side: usize, entry: usize) -> u64 {
        (((2 * part + side) * self.room) as u64 + entry as u64) * self.entry_bytes() as u64
    }

    /// `space` has the batch's vectors.
    pub fn add(&mut self, space: &Dense, Batch { first_row, key_places, .. }: &Batch) -> Result<()> {
        let most_own = if self.len() == 1 { self.room } else { (MOST_HOME_SHARE * self.room as f64) as usize };
        let (before, mut pending) = (self.counts.clone(), vec![[Vec::new(), Vec::new()]; self.len()]);
        for (row, nearest) in nearest_centres(space, &self.centres, CHOICES).into_iter().enumerate() {
            let any = (0..self.len() as u32).map(|part| SortKey::new(f32::INFINITY, part));
            let home = nearest.iter().copied().chain(any).find(|part| self.counts[part.id() as usize][0] < most_own);
            let home = home.expect("the parts have room for all");
            let host =
                nearest.iter().find(|part| part.id() != home.id() && self.counts[part.id() as usize][1] < self.room);
            for (side, part) in [home].iter().chain(host).enumerate() {
                let label = Label {
                    key_place: key_places[row],
                    record: first_row + row as u32,
                    detour: part.score() - home.score(),
                };
                self.counts[part.id() as usize][side] += 1;
                pending[part.id() as usize][side].extend(bytes_of(&label).iter().chain(space.vectors.padded_row(row)));
            }
        }
        for (part, side) in (0..self.len()).flat_map(|part| [(part, 0), (part, 1)]) {
            write_at(&self.file, self.offset(part, side, before[part][side]), &pending[part][side])?;
        }
        Ok(())
    }

    /// If the guests are too many, it takes those that are nearest to the border.
    pub fn load(&self, part: usize) -> Result<Part> {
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
                    loaded.vectors.bytes.extend(row);
                }
            })?;
        }
        Ok(loaded)
    }

    fn for_each(&self, part: usize, side: usize, mut visit: impl FnMut(Label, &[u8])) -> Result<()> {
        let (count, step, mut bytes) = (self.counts[part][side], READ_BYTES.div_ceil(self.entry_bytes()), Vec::new());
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

fn point(space: &Dense, row: usize) -> Vec<f32> {
    let mut values = vec![0.0; space.vectors.dimension()];
    space.coordinates(row as u32, View::Search, &mut values);
    values
}

/// For each row, the `count` nearest centres with their distances, nearest first.
fn nearest_centres(space: &Dense, centres: &[Vec<f32>], count: usize) -> Vec<Vec<SortKey>> {
    parallel::map(space.len(), 256, |row| {
        let point = point(space, row);
        let distance =
            |(at, centre): (u32, &Vec<f32>)| SortKey::new(space.cpu().squared_distance(centre, &point).sqrt(), at);
        let mut nearest = Vec::from_iter((0..).zip(centres).map(distance));
        keep_nearest(&mut nearest, count);
        nearest.to_vec()
    })
}

fn k_means(space: &Dense, count: usize) -> Vec<Vec<f32>> {
    let mut centres = Vec::from_iter(sample(space.len(), count, 0).map(|row| point(space, row as usize)));
    for _ in 0..if count > 1 { ITERATIONS } else { 0 } {
        let mut sizes = vec![0.0; centres.len()];
        for (row, nearest) in nearest_centres(space, &centres, 1).into_iter().enumerate() {
            let (centre, size) = (&mut centres[nearest[0].id() as usize], &mut sizes[nearest[0].id() as usize]);
            *size += 1.0;
            centre.iter_mut().zip(point(space, row)).for_each(|(mean, value)| *mean += (value - *mean) / *size);
        }
    }
    centres
}
