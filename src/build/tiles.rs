//! A K-NN graph from dense tiles: each point is compared with every member of its nearest clusters.
//!
//! The nearest few are multiplied out in bytes, which gives the point a bound. The others are first looked at through
//! their sketches, in waves that go outwards.

use super::codes::{ClusterSketches, Columns, TiledSpace, Visitor};
use super::error::Result;
use super::graph::Slots;
use super::probes::Probing;
use super::space::parallel;
use super::space::{Nearest, SortKey, Space};
use super::{BuildParams, Clusters, Monitor};
use std::sync::{Mutex, PoisonError};

/// A point's clusters are chosen among at most this many that are nearest to its own.
pub(super) const SHORTLIST: usize = 4096;
/// With fewer, a point at the edge of its cluster would miss the clusters beyond that edge.
const SHORTLISTED_PER_PROBE: usize = 16;
/// These are probed before the rest, so that a tight bound then turns most points away.
pub(super) const FIRST_PROBES: usize = 4;
/// Each further wave of probes ends this many times as far out, and tightens the bound for the next.
const WAVE_GROWTH: usize = 4;
/// Near points are served together, so that a cluster meets many of them once it is loaded.
const MOST_ROWS_PER_TASK: usize = 2048;
/// They are fewer if their tables, probes and lists would take more memory than this.
const TASK_BYTES: usize = 6 << 20;

pub(super) struct Tiles<'a> {
    pub tiled: &'a TiledSpace<'a>,
    pub clusters: &'a Clusters,
    /// For each cluster.
    columns: Vec<Columns>,
    pub sketches: Option<ClusterSketches<'a>>,
}

pub(super) fn knn_graph(
    tiled: &TiledSpace,
    clusters: &Clusters,
    params: &BuildParams,
    monitor: &Monitor,
) -> Result<Slots> {
    let phase = monitor.phase("nearest neighbours", tiled.len())?;
    let columns = parallel::each(&clusters.members, |ids| tiled.rows.columns(ids));
    let sketches = ClusterSketches::new(tiled, &clusters.members, &clusters.means);
    let mut tiles = Tiles { tiled, clusters, columns, sketches };
    let Probing { probes, degree, sketches_pay } = Probing::measure(&tiles, params);
    tiles.sketches.take_if(|_| !sketches_pay);

    let row_bytes = tiles.sketches.as_ref().map_or(0, ClusterSketches::prepared_bytes)
        + probes * (size_of::<SortKey>() + size_of::<Visitor>())
        + 4 * degree * size_of::<SortKey>();
    let per_task = (TASK_BYTES / row_bytes).clamp(1, MOST_ROWS_PER_TASK);
    let (order, homes) = (clusters.order(), Vec::from_iter(clusters.in_order()));
    let graph = Mutex::new(Slots::new(tiled.len(), degree));
    let outcomes = parallel::each(order.chunks(per_task).zip(homes.chunks(per_task)), |(rows, homes)| {
        phase.advance(0)?;
        let mut probed = Vec::with_capacity(rows.len());
        for home in homes.chunk_by(u32::eq) {
            probed.extend(tiles.probed(home[0] as usize, &rows[probed.len()..][..home.len()], probes));
        }
        let (lists, _) = tiles.nearest(rows, &probed, degree);
        let mut graph = graph.lock().unwrap_or_else(PoisonError::into_inner);
        rows.iter().zip(lists).for_each(|(&row, list)| graph.set(row, list));
        drop(graph);
        phase.advance(rows.len())
    });
    outcomes.into_iter().collect::<Result<()>>()?;
    Ok(graph.into_inner().unwrap_or_else(PoisonError::into_inner))
}

impl Tiles<'_> {
    /// For each of some members of a cluster, its `count` nearest clusters with their squared distances, nearest first.
    pub fn probed(&self, cluster: usize, rows: &[u32], count: usize) -> Vec<Vec<SortKey>> {
        let shortlist = self.clusters.near(cluster, SHORTLIST.min(SHORTLISTED_PER_PROBE * count));
        let (mut nearest, mut probed) = (Nearest::new(self.tiled.rows.cpu(), count), Vec::with_capacity(rows.len()));
        self.tiled.rows.tile(rows, &self.clusters.means.columns(&shortlist), |_, squares| {
            nearest.clear();
            nearest.offer(&shortlist, squares);
            probed.push(nearest.sorted().to_vec());
        });
        probed
    }

    /// Each row's `degree` nearest points among the clusters that it probes, and how many passed the sketches in all.
    pub fn nearest(&self, rows: &[u32], probed: &[Vec<SortKey>], degree: usize) -> (Vec<Vec<u32>>, usize) {
        let mut nearest = vec![Nearest::new(self.tiled.rows.cpu(), degree + 1); rows.len()];
        let (mut visitors, mut passed) = (vec![Vec::<Visitor>::new(); self.columns.len()], 0);
        let prepared = self.sketches.as_ref().map(|sketches| sketches.prepare(rows)).unwrap_or_default();
        let mut wave = 0..FIRST_PROBES;
        while probed.iter().any(|clusters| clusters.len() > wave.start) {
            for (at, clusters) in (0..).zip(probed) {
                for cluster in clusters.iter().take(wave.end).skip(wave.start) {
                    visitors[cluster.id() as usize].push(Visitor { at, square: cluster.score() });
                }
            }
            for (cluster, visitors) in visitors.iter_mut().enumerate().filter(|(_, visitors)| !visitors.is_empty()) {
                match self.sketches.as_ref().filter(|_| wave.start > 0) {
                    Some(sketches) => passed += sketches.visit(cluster, visitors, &prepared, &mut nearest),
                    None => self.visit(cluster, visitors, rows, &mut nearest),
                }
                visitors.clear();
            }
            nearest.iter_mut().for_each(Nearest::tighten);
            wave = wave.end..WAVE_GROWTH * wave.end;
        }
        let others = |(nearest, &row): (&mut Nearest, &u32)| {
            nearest.sorted().iter().map(|key| key.id()).filter(|&id| id != row).collect()
        };
        (nearest.iter_mut().zip(rows).map(others).collect(), passed)
    }

    /// Offers each visitor every member of a cluster.
    pub fn visit(&self, cluster: usize, visitors: &[Visitor], rows: &[u32], nearest: &mut [Nearest]) {
        let members = &self.clusters.members[cluster];
        self.tiled.tile(
            &Vec::from_iter(visitors.iter().map(|visitor| rows[visitor.at as usize])),
            members,
            &self.columns[cluster],
            #[inline(always)]
            |at, squares| nearest[visitors[at].at as usize].offer(members, squares),
        );
    }
}
