//! A graph that the user brings, in place of one that is built.

use crate::build::{BuildParams, Monitor, add_seeds, connect, entry_point};
use crate::error::{Error, Result};
use crate::graph::{Adjacency, Graph, Links, Slots};
use crate::limits::MAX_DEGREE;
use crate::space::{Dense, Space, positions};
use std::collections::HashSet;

/// Its points are the rows of the user's vectors.
#[derive(Debug)]
pub(crate) struct GivenGraph {
    /// In the user's order, without repeats or loops.
    lists: Vec<Vec<u32>>,
    entry: Option<u32>,
}

impl GivenGraph {
    pub fn new(graph: &impl Adjacency, entry: Option<u32>) -> Self {
        let mut seen = HashSet::new();
        let list = |row: u32| {
            seen.clear();
            graph.neighbours(row).iter().copied().filter(|&to| to != row && seen.insert(to)).collect()
        };
        Self { lists: (0..graph.len() as u32).map(list).collect(), entry }
    }

    /// The slots that a list needs.
    pub fn width(&self) -> usize {
        self.lists.iter().map(Vec::len).fold(1, usize::max)
    }

    /// Refuses a graph that cannot be one over `space`.
    pub fn check(&self, space: &Dense) -> Result<()> {
        let rows = space.len();
        if self.lists.len() != rows {
            return Err(Error::parameter("the graph", format!("has {} lists for {rows} vectors", self.lists.len())));
        } else if let Some(entry) = self.entry.filter(|&entry| entry as usize >= rows || space.is_directionless(entry))
        {
            return Err(Error::parameter(
                "the entry",
                format!("must be one of the {rows} rows, and have a direction; {entry} is not"),
            ));
        }
        let mut is_led_to = vec![false; rows];
        for (point, list) in (0..).zip(&self.lists) {
            let refusal = |problem| Error::BadList { point, problem };
            if list.len() > MAX_DEGREE {
                return Err(refusal(format!("it has {} edges, and the most is {MAX_DEGREE}", list.len())));
            }
            for &to in list {
                let stray = || refusal(format!("it has an edge to {to}, and there are {rows} vectors"));
                *is_led_to.get_mut(to as usize).ok_or_else(stray)? = true;
            }
        }
        // Linking so many would make the graph ours. An adjacency matrix that is taken for lists looks like this.
        match is_led_to.iter().filter(|&&is_led_to| !is_led_to).count() {
            lone if lone > rows.div_ceil(2) => {
                Err(Error::parameter("the graph", format!("has no edge to {lone} of its {rows} rows")))
            }
            _ => Ok(()),
        }
    }

    /// The same graph over `space`, whose points are these `rows`. Edges to any other row are left out.
    pub fn over(&self, space: &dyn Space, rows: &[u32], params: &BuildParams, monitor: &Monitor) -> Result<Graph> {
        monitor.phase("connecting", 1)?;
        let points = positions(rows, self.lists.len());
        let point_of = |row: u32| Some(points[row as usize]).filter(|&point| point != u32::MAX);
        let list_of = |point: u32| self.lists[rows[point as usize] as usize].iter().copied().filter_map(point_of);
        let mut slots = Slots::new(rows.len(), params.max_degree);
        slots.edit_rows(|| (), |(), mut list| list.set(list_of(list.id)));
        let entry = self.entry.and_then(point_of).or_else(|| entry_point(space, params.seed));
        entry.into_iter().for_each(|entry| connect(space, &mut slots, entry));
        let mut graph = Graph::flat(Links::Capped(slots), entry);
        if params.aids.seeds && entry.is_some() {
            add_seeds(space, &mut graph, params.seed);
        }
        Ok(graph)
    }
}
