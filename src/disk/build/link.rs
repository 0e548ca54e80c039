//! Links one part, and writes the records of its own vectors.

use super::parts::Part;
use super::spool::write_at;
use crate::build::{Monitor, connect_some, seed_count};
use crate::codes::{Ends, Transform};
use crate::disk::layout::{Layout, PAGE};
use crate::error::Result;
use crate::graph::{Adjacency, Slots};
use crate::index::Settings;
use crate::index::build::{Plan, group_equal_rows};
use crate::space::random::mix;
use crate::space::{Dense, Space, Vectors, parallel, positions};
use std::fs::File;

/// A seed saves reads, which cost far more than hops in memory. So there are this many times as many, within this size.
const SEEDS_FOR_ONE_IN_MEMORY: usize = 4;
pub(super) const MOST_SEED_BYTES: usize = 12 << 20;
/// Records are made about this many bytes at a time.
const BATCH_BYTES: usize = 1 << 21;

pub(super) struct Linker<'a> {
    pub file: &'a File,
    pub layout: &'a Layout,
    pub like: &'a Dense,
    pub settings: Settings,
    pub transform: &'a Transform,
    pub monitor: &'a Monitor,
    pub seeds: Vectors,
    pub seed_records: Vec<u32>,
}

impl Linker<'_> {
    pub fn link(&mut self, Part { vectors, labels, own }: Part) -> Result<()> {
        if own == 0 {
            return Ok(());
        }
        // Own rows come first, so a group that has any is led by one.
        let (leaders, group_of) = group_equal_rows(&vectors);
        let mut space = self.like.addition({ vectors }.select(&leaders))?;
        let mut settings = self.settings.clone();
        settings.params.rescale_tau(&space)?;
        let linked = Plan::new(&mut space, &mut settings)?.link(space, None, &settings.params, self.monitor)?;
        let (space, mut graph) = (linked.space, linked.graph);
        let rows = Vec::from_iter(linked.order.iter().map(|&group| leaders[group as usize] as usize));
        let vertex_of_group = positions(&linked.order, leaders.len());
        let lists = graph.slots_mut().expect("the exact α-CG was refused");
        let root = without_ways_through_guests(&space, lists, |vertex| rows[vertex as usize] < own);

        // The copies of a vector form a chain, and only the first has edges.
        let (mut next_copy, mut latest) = (vec![0; own], vec![None; leaders.len()]);
        for row in (0..own).rev() {
            next_copy[row] = latest[group_of[row] as usize].replace(labels[row].record).unwrap_or(labels[row].record);
        }
        let ends = Ends::new(self.transform, &space, &Vec::from_iter(0..space.len() as u32));
        let (layout, lists) = (self.layout, &*lists);
        let fill = |row: usize, bytes: &mut [u8]| {
            let (vertex, record) = (vertex_of_group[group_of[row] as usize], labels[row].record);
            let no_edges = vec![vertex; lists.width];
            let list = if rows[vertex as usize] == row { lists.padded(vertex) } else { &no_edges };
            let records = list.iter().map(|&to| if to == vertex { record } else { labels[rows[to as usize]].record });
            bytes[layout.vector.clone()].copy_from_slice(space.vectors.padded_row(vertex as usize));
            ends.sketch_list(&space, vertex, list, &mut bytes[layout.sketches.clone()]);
            bytes[layout.edges.clone()].copy_from_slice(bytemuck::cast_slice(&Vec::from_iter(records)));
            bytes[layout.next_copy.clone()].copy_from_slice(&next_copy[row].to_le_bytes());
            bytes[layout.key.clone()].copy_from_slice(&labels[row].key_place.to_le_bytes()[..layout.key.len()]);
        };
        self.write(own, |row| labels[row].record, fill)?;

        let wanted = (SEEDS_FOR_ONE_IN_MEMORY * seed_count(layout.len())).min(MOST_SEED_BYTES / space.vectors.stride());
        for (vertex, &row) in (0..).zip(&rows).filter(|&(_, &row)| row < own) {
            if vertex == root
                || mix(settings.params.seed, labels[row].record.into()) % (layout.len() as u64) < wanted as u64
            {
                self.seeds.bytes.extend(space.vectors.padded_row(vertex as usize));
                self.seed_records.push(labels[row].record);
            }
        }
        Ok(())
    }

    fn write(
        &self,
        count: usize,
        record_of: impl Fn(usize) -> u32,
        fill: impl Fn(usize, &mut [u8]) + Sync,
    ) -> Result<()> {
        let (phase, size) = (self.monitor.phase("writing", count)?, self.layout.record_bytes);
        let step = BATCH_BYTES.div_ceil(size);
        for first in (0..count).step_by(step) {
            let mut batch = vec![0; step.min(count - first) * size];
            parallel::map_rows(&mut batch, size, 16, || (), |(), at, bytes| fill(first + at, bytes));
            for (row, bytes) in (first..).zip(batch.chunks(size)) {
                let (page, start) = self.layout.place(record_of(row));
                write_at(self.file, page * PAGE as u64 + start as u64, bytes)?;
            }
            phase.advance(step)?;
        }
        Ok(())
    }
}

/// A guest gets its edges in another part. So this links whatever was reached only through one, and returns the root.
fn without_ways_through_guests(space: &Dense, lists: &mut Slots, is_own: impl Fn(u32) -> bool + Sync) -> u32 {
    lists.edit_rows(
        || (),
        |(), mut row| {
            if !is_own(row.id) {
                row.set([])
            }
        },
    );
    let root = (0..lists.len() as u32).find(|&vertex| is_own(vertex)).expect("the part has rows of its own");
    connect_some(space, lists, root, is_own);
    root
}
