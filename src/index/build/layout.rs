//! The order of the vertices, and the graph over them: cluster by cluster, and then the hubs.

use super::select_and_free;
use crate::build::{BuildParams, BuildSpace, Clusters, Hubs, Monitor};
use crate::codes::{TileRows, TiledSpace};
use crate::error::Result;
use crate::graph::Graph;
use crate::index::LOOSE;
use crate::space::{Dense, Space};

/// Makes the graph over some points, given the old row of each.
pub(super) type Link<'a> = &'a dyn Fn(BuildSpace, &[u32]) -> Result<Graph>;

pub(super) struct Layout {
    /// The rows in their new order.
    pub space: Dense,
    /// The old row of each.
    pub order: Vec<u32>,
    pub graph: Graph,
    pub hubs: Hubs,
    pub cell_of: Vec<u32>,
}

impl Layout {
    /// Without `rows` for tiles there are no clusters, and the order stays.
    pub(super) fn new(
        space: Dense,
        rows: Option<TileRows>,
        params: &BuildParams,
        link: Link,
        monitor: &Monitor,
    ) -> Result<Self> {
        let Some(mut rows) = rows else {
            let (order, cell_of) = (Vec::from_iter(0..space.len() as u32), vec![LOOSE; space.len()]);
            let graph = link(BuildSpace::Exact(&space), &order)?;
            return Ok(Self { space, order, graph, hubs: Hubs::default(), cell_of });
        };
        monitor.phase("clustering", 1)?;
        let hubs = if params.aids.hubs { Hubs::find(&rows, params.seed) } else { Hubs::default() };
        let others = Vec::from_iter((0..space.len() as u32).filter(|id| hubs.ids.binary_search(id).is_err()));
        if !hubs.ids.is_empty() {
            rows = rows.select(&others);
        }
        let clusters = Clusters::new(&rows, params.seed);
        rows = rows.select(&clusters.order());
        let order = Vec::from_iter(clusters.order().into_iter().map(|at| others[at as usize]));
        let cell_of = Vec::from_iter(clusters.in_order().map(|cluster| cluster + 1));
        let hub_rows = space.select(&hubs.ids);
        let space = select_and_free(space, &order);
        let graph = link(BuildSpace::Tiled(&TiledSpace::new(&space, &rows), &clusters.renumbered()), &order)?;

        let mut layout = Self { space, order, graph, hubs: Hubs { ids: Vec::new(), radius: hubs.radius }, cell_of };
        layout.add_hubs(&hub_rows, &hubs.ids).map(|()| layout)
    }

    /// Appends `rows` as vertices without edges. `old_rows` says where each was.
    pub fn add_hubs(&mut self, rows: &Dense, old_rows: &[u32]) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        self.hubs.ids.extend((self.space.len() as u32..).take(rows.len()));
        self.space.reserve(rows.len())?;
        (0..rows.len()).try_for_each(|row| self.space.push(rows, row))?;
        self.graph.slots_mut().expect("the exact α-CG has no hubs").push_many(rows.len());
        self.order.extend(old_rows);
        self.cell_of.resize(self.space.len(), LOOSE);
        Ok(())
    }
}
