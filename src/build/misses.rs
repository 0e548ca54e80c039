//! Searches for a graph's own points, to learn where it leads nowhere.

use super::graph::{Adjacency, Graph};
use super::search::{EarlyStop, Plan, Walk};
use super::space::{PointQuery, Space};

/// No score is within any factor of 0, so this ends a walk when it arrives and no sooner.
const ON_ARRIVAL: EarlyStop = EarlyStop { rank: 1, factor: f32::MAX, results: 1 };

pub(super) struct Seeker {
    walk: Walk,
    plan: Plan,
}

impl Seeker {
    pub fn new(beam: usize) -> Self {
        Self { walk: Walk::default(), plan: Plan { beam, early_stop: Some(ON_ARRIVAL), ..Plan::default() } }
    }

    /// The walk from `start` towards `point`, if it does not arrive.
    pub fn stuck_from(&mut self, space: &dyn Space, graph: &dyn Adjacency, start: u32, point: u32) -> Option<&Walk> {
        self.walk.start(graph.len(), self.plan);
        self.walk.find(&[start]);
        self.finish(space, graph, point)
    }

    /// The same for a walk from the graph's seeds.
    pub fn stuck_from_seeds(&mut self, space: &dyn Space, graph: &Graph, point: u32) -> Option<&Walk> {
        self.walk.start(graph.len(), self.plan);
        self.walk.enter(graph, &mut PointQuery(space, point), None);
        self.finish(space, &graph.links, point)
    }

    fn finish(&mut self, space: &dyn Space, graph: &dyn Adjacency, point: u32) -> Option<&Walk> {
        self.walk.finish(graph, &mut PointQuery(space, point));
        self.walk.beam().all(|key| key.id() != point).then_some(&self.walk)
    }
}
