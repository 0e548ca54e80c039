//! What a graph's entry can reach, and figures about its degrees.

use super::Adjacency;

pub(crate) const UNREACHED: u32 = u32::MAX;

/// For each point reached so far, the point whose edge led to it. The root is its own parent.
#[derive(Clone, Debug)]
pub(crate) struct SpanningTree {
    pub parents: Vec<u32>,
}

impl SpanningTree {
    pub fn new(graph: &(impl Adjacency + ?Sized), root: u32) -> Self {
        let mut tree = Self { parents: vec![UNREACHED; graph.len()] };
        tree.grow(graph, root, root);
        tree
    }

    /// Hangs `start` under `parent`, and under it all that it leads to. Edges out of the graph are ignored.
    pub fn grow(&mut self, graph: &(impl Adjacency + ?Sized), parent: u32, start: u32) {
        const AHEAD: usize = 8;
        let Some(slot) = self.parents.get_mut(start as usize) else { return };
        *slot = parent;
        let (mut queue, mut next) = (vec![start], 0);
        while let Some(&from) = queue.get(next) {
            if let Some(&soon) = queue.get(next + AHEAD) {
                graph.prefetch(soon);
            }
            for &to in graph.neighbours(from) {
                if let Some(slot @ &mut UNREACHED) = self.parents.get_mut(to as usize) {
                    *slot = from;
                    queue.push(to);
                }
            }
            next += 1;
        }
    }

    /// The edges between `id` and the root, unless the way there is cut.
    pub fn depth(&self, mut id: u32) -> Option<usize> {
        for depth in 0..self.parents.len() {
            match self.parents[id as usize] {
                UNREACHED => break,
                parent if parent == id => return Some(depth),
                parent => id = parent,
            }
        }
        None
    }

    pub fn reaches(&self, id: u32) -> bool {
        self.parents[id as usize] != UNREACHED
    }
}

/// Figures about a graph.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Statistics {
    /// The number of edges.
    pub edges: u64,
    /// The largest out-degree.
    pub max_degree: usize,
    /// The mean out-degree.
    pub mean_degree: f64,
    /// The number of points that no path from the entry reaches.
    pub unreachable: usize,
}

impl Statistics {
    /// Reads the whole graph.
    pub fn of(graph: &(impl Adjacency + ?Sized), entry: u32) -> Self {
        let degrees = (0..graph.len() as u32).map(|id| graph.neighbours(id).len());
        let (edges, max_degree) = degrees.fold((0, 0), |(sum, most), degree| (sum + degree as u64, degree.max(most)));
        let unreachable = SpanningTree::new(graph, entry).parents.iter().filter(|&&parent| parent == UNREACHED).count();
        Self { edges, max_degree, mean_degree: edges as f64 / graph.len().max(1) as f64, unreachable }
    }
}
