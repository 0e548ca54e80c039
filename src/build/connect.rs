//! Phase 4 of Algorithm 3: links every point that the entry cannot reach, within the cap on degree.

use super::graph::{Adjacency, Slots, SpanningTree};
use super::search::Walk;
use super::space::{PointQuery, Space};

/// Any near parent will do, so the search for one is narrow.
const BEAM: usize = 8;

pub(crate) fn connect(space: &dyn Space, graph: &mut Slots, root: u32) {
    connect_some(space, graph, root, |_| true);
}

/// The same for the points that `matter`, which the root does. No edge is added to or from any other.
pub(crate) fn connect_some(space: &dyn Space, graph: &mut Slots, root: u32, matters: impl Fn(u32) -> bool) {
    let (mut tree, mut walk) = (SpanningTree::new(graph, root), Walk::default());
    for point in 0..graph.len() as u32 {
        if tree.reaches(point) || !matters(point) {
            continue;
        }
        // A walk from reached points finds only reached points.
        let reached = graph.neighbours(point).iter().copied().filter(|&id| tree.reaches(id));
        let entries: Vec<u32> = reached.chain([root]).collect();
        walk.run(graph, &entries, &mut PointQuery(space, point), BEAM);
        let near: Vec<u32> = walk.beam().map(|key| key.id()).filter(|&id| matters(id)).collect();
        let roomy = near.iter().find(|&&id| graph.neighbours(id).len() < graph.width);
        let parent = *roomy.or(near.first()).unwrap_or(&root);
        attach(graph, &mut tree, parent, point);
        tree.grow(graph, parent, point);
    }
}

/// Adds an edge from `parent` to the unreached `point`, and keeps every edge of the tree.
///
/// If the list is full, the edge replaces the last one that the tree can spare. If it can spare none, the
/// point is spliced into the last edge.
fn attach(graph: &mut Slots, tree: &mut SpanningTree, parent: u32, point: u32) {
    let mut list = graph.neighbours(parent).to_vec();
    if list.len() == graph.width {
        let spare = list.iter().rposition(|&id| tree.parents[id as usize] != parent);
        let evicted = list.remove(spare.unwrap_or(list.len() - 1));
        if spare.is_none() {
            let others = graph.neighbours(point).iter().copied().filter(|&id| id != evicted);
            let own: Vec<u32> = others.take(graph.width - 1).chain([evicted]).collect();
            graph.set(point, own);
            tree.parents[evicted as usize] = point;
        }
    }
    graph.set(parent, list.into_iter().chain([point]));
}
