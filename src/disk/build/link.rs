//! Links one part, and writes the records of its own vectors.

use super::BATCH_BYTES;
use super::parts::Part;
use super::room::Room;
use super::spool::write_at;
use crate::build::{Monitor, connect_some, seed_count};
use crate::codes::{Ends, Transform};
use crate::disk::layout::{Layout, PAGE};
use crate::error::Result;
use crate::graph::Adjacency;
use crate::index::build::rebuild;
use crate::index::{Contents, Parts, Settings};
use crate::space::random::mix;
use crate::space::{Dense, Space, Vectors, parallel};
use std::fs::File;

/// A seed saves reads, which cost far more than hops in memory. So there are this many times as many, within this size.
const SEEDS_FOR_ONE_IN_MEMORY: usize = 4;
pub(super) const MOST_SEED_BYTES: usize = 12 << 20;

pub(super) struct Linker<'a> {
    pub file: &'a File,
    pub layout: &'a Layout,
    pub like: &'a Dense,
    pub settings: &'a Settings,
    pub room: &'a Room,
    pub transform: &'a Transform,
    pub monitor: &'a Monitor,
}

/// What the parts leave behind, besides their records.
pub(super) struct Linked {
    pub seeds: Vectors,
    pub seed_records: Vec<u32>,
    /// It tells this file from others.
    pub sum: crc32fast::Hasher,
}

impl Linker<'_> {
    /// The part is built as an index in memory, whose ids are its rows. Its own come first, and so lead their copies.
    pub fn link(&self, Part { vectors, labels, own }: Part, linked: &mut Linked) -> Result<()> {
        let (layout, contents) = (self.layout, Contents::of_rows(self.like.addition(vectors)?, Vec::new()));
        let (mut settings, spare_ids) = (self.settings.clone(), self.room.spare_ids(contents.space.len()));
        settings.params.room_for_hubs = settings.params.room_for_hubs.min(spare_ids);
        let parts = rebuild(contents, settings, self.monitor);
        let Parts { space, mut graph, ids, .. } = parts.map_err(|error| error.renumbered(|row| labels[row].record))?;
        let first_row = |vertex: u32| ids.of(vertex).next().expect("a build leaves no vertex dead") as usize;
        let lists = graph.slots_mut().expect("the exact α-CG was refused");

        // A guest gets its edges in another part, so whatever was reached only through one needs another way.
        let guests = Vec::from_iter((0..lists.len() as u32).filter(|&vertex| first_row(vertex) >= own));
        guests.into_iter().for_each(|guest| lists.set(guest, []));
        let is_linked = |vertex| first_row(vertex) < own && !space.is_directionless(vertex);
        let root = (0..lists.len() as u32).find(|&vertex| is_linked(vertex));
        root.into_iter().for_each(|root| connect_some(&space, lists, root, is_linked));

        let own_rows = Vec::from_iter(ids.live().take(own).map(|(row, vertex)| [vertex, row]));
        let mut by_vertex = own_rows.clone();
        by_vertex.sort_unstable();
        let ends = Ends::new(self.transform, &space, &Vec::from_iter(0..space.len() as u32));
        let fill = |row: usize, bytes: &mut [u8]| {
            let ([vertex, _], record, no_edges) =
                (own_rows[row], labels[row].record, vec![own_rows[row][0]; lists.width]);
            let list = if first_row(vertex) == row { lists.padded(vertex) } else { &no_edges };
            let (listed, next) = copies_after(&by_vertex, own_rows[row], lists.width);
            let others = list.iter().map(|&to| if to == vertex { record } else { labels[first_row(to)].record });
            let records = listed.iter().map(|copy| labels[copy[1] as usize].record).chain(others).take(lists.width);
            bytes[layout.vector.clone()].copy_from_slice(space.vectors.padded_row(vertex as usize));
            ends.sketch_list(&space, 1.0, vertex, list, &mut bytes[layout.sketches.clone()]);
            bytes[layout.edges.clone()].copy_from_slice(bytemuck::cast_slice(&Vec::from_iter(records)));
            bytes[layout.next_copy.clone()].copy_from_slice(&labels[next as usize].record.to_le_bytes());
            bytes[layout.key.clone()].copy_from_slice(&labels[row].key_place.to_le_bytes()[..layout.key.len()]);
        };
        let (phase, size) = (self.monitor.phase("writing", own)?, layout.record_bytes);
        for (first, labels) in
            (0..).step_by(BATCH_BYTES.div_ceil(size)).zip(labels[..own].chunks(BATCH_BYTES.div_ceil(size)))
        {
            let mut batch = vec![0; labels.len() * size];
            parallel::map_rows(&mut batch, size, 16, || (), |(), at, bytes| fill(first + at, bytes));
            linked.sum.update(&batch);
            for ((page, start), bytes) in labels.iter().map(|label| layout.place(label.record)).zip(batch.chunks(size))
            {
                write_at(self.file, page * PAGE as u64 + start as u64, bytes)?;
            }
            phase.advance(labels.len())?;
        }

        let wanted = (SEEDS_FOR_ONE_IN_MEMORY * seed_count(layout.len())).min(MOST_SEED_BYTES / space.vectors.stride());
        for vertex in (0..space.len() as u32).filter(|&vertex| first_row(vertex) < own) {
            let record = labels[first_row(vertex)].record;
            let is_drawn = mix(self.settings.params.seed, record.into()) % (layout.len() as u64) < wanted as u64;
            // No edge leads to the zero vector.
            if is_drawn || root == Some(vertex) || !is_linked(vertex) {
                linked.seeds.rows.push(space.vectors.padded_row(vertex as usize));
                linked.seed_records.push(record);
            }
        }
        Ok(())
    }
}

/// The copies that one `[vertex, row]` lists in its slots, and the row that goes on from there, or else its own.
///
/// The first row of a vertex needs its slots for edges. It leads to the second, which lists as many as it can and leads to
/// the one after those. So a search passes copies that a filter hides with one read for each list.
fn copies_after(by_vertex: &[[u32; 2]], entry: [u32; 2], slots: usize) -> (&[[u32; 2]], u32) {
    let [start, at, end] =
        [[entry[0], 0], entry, [entry[0] + 1, 0]].map(|bound| by_vertex.partition_point(|&other| other < bound));
    let count = match at - start {
        0 => 0,
        position if (position - 1) % (slots + 1) == 0 => slots,
        _ => return (&[], entry[1]),
    };
    let later = &by_vertex[at + 1..end];
    (&later[..count.min(later.len())], later.get(count).unwrap_or(&entry)[1])
}
