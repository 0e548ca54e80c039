//! A graph that the user brings, in place of one that is built.

use crate::build::{BuildParams, Monitor, add_seeds, connect, entry_point};
use crate::error::{Error, Result};
use crate::graph::{Adjacency, Csr, Graph, Links, Slots};
use crate::limits::MAX_DEGREE;
use crate::space::{Space, positions};

/// Its points are the rows of the user's vectors.
#[derive(Debug)]
pub(crate) struct GivenGraph {
    pub lists: Csr,
    pub entry: Option<u32>,
}

impl GivenGraph {
    /// Refuses a graph that cannot be one over so many rows. It returns the slots that a list needs.
    pub fn checked_width(&self, rows: usize) -> Result<usize> {
        if self.lists.len() != rows {
            return Err(Error::parameter("the graph", format!("has {} lists for {rows} vectors", self.lists.len())));
        } else if let Some(entry) = self.entry.filter(|&entry| entry as usize >= rows) {
            return Err(Error::parameter("the entry", format!("must be one of the {rows} rows, not {entry}")));
        }
        match (0..rows as u32).map(|row| (self.list(row).len(), row)).max() {
            Some((0, _)) if rows > 1 => Err(Error::parameter("the graph", "has no edges")),
            Some((width, point)) if width > MAX_DEGREE => {
                Err(Error::BadList { point, problem: format!("it has {width} edges, and the most is {MAX_DEGREE}") })
            }
            widest => Ok(widest.map_or(1, |(width, _)| width.max(1))),
        }
    }

    /// Without repeats, or an edge to itself.
    fn list(&self, row: u32) -> Vec<u32> {
        let mut list = Vec::from_iter(self.lists.neighbours(row).iter().copied().filter(|&to| to != row));
        list.sort_unstable();
        list.dedup();
        list
    }

    /// The same graph over `space`, whose points are these `rows`. Edges to any other row are left out.
    pub fn over(&self, space: &dyn Space, rows: &[u32], params: &BuildParams, monitor: &Monitor) -> Result<Graph> {
        monitor.phase("connecting", 1)?;
        let points = positions(rows, self.lists.len());
        let point_of = |row: u32| Some(points[row as usize]).filter(|&point| point != u32::MAX);
        let mut slots = Slots::new(rows.len(), params.max_degree);
        slots.edit_rows(
            || (),
            |(), mut list| list.set(self.list(rows[list.id as usize]).into_iter().filter_map(point_of)),
        );
        let entry = self.entry.and_then(point_of).or_else(|| entry_point(space, params.seed));
        entry.into_iter().for_each(|entry| connect(space, &mut slots, entry));
        let mut graph = Graph::flat(Links::Capped(slots), entry);
        if params.aids.seeds && entry.is_some() {
            add_seeds(space, &mut graph, params.seed);
        }
        Ok(graph)
    }
}
