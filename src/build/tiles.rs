//! A K-NN graph from dense tiles: each point is compared with every member of its nearest clusters.

use super::codes::{Columns, TiledSpace};
use super::error::Result;
use super::graph::Slots;
use super::space::parallel;
use super::space::random::sample;
use super::space::{Nearest, Space};
use super::{Clusters, Monitor};

/// A point is compared with at most this many clusters, chosen among this many nearest to its own.
const MOST_PROBES: usize = 56;
const SHORTLIST: usize = 1024;
/// With fewer, a point at the edge of its cluster would miss the clusters beyond that edge.
const SHORTLISTED_PER_PROBE: usize = 16;
/// A K so large that `MOST_PROBES` cannot hold it gets a probe for this many neighbours.
const NEIGHBOURS_PER_PROBE: usize = 32;
/// Points probe as many clusters as hold this share of a sample's neighbours.
const COVERAGE: f64 = 0.98;
const COVERAGE_SAMPLE: usize = 96;
/// These are probed before the rest, so that a tight bound then turns most points away.
const FIRST_PROBES: usize = 4;
/// Clusters whose points are served together, so that a cluster's columns meet many rows once loaded.
const CLUSTERS_PER_TASK: usize = 8;

struct Tiles<'a> {
    tiled: &'a TiledSpace<'a>,
    clusters: &'a Clusters,
    /// For each cluster.
    columns: Vec<Columns>,
    degree: usize,
}

pub(super) fn knn_graph(tiled: &TiledSpace, clusters: &Clusters, degree: usize, monitor: &Monitor) -> Result<Slots> {
    let phase = monitor.phase("nearest neighbours", tiled.len())?;
    let columns = parallel::each(&clusters.members, |ids| tiled.rows.columns(ids));
    let tiles = Tiles { tiled, clusters, columns, degree: degree.min(tiled.len()) };
    let (probes, graph) = (tiles.probes_needed(), std::sync::Mutex::new(Slots::new(tiled.len(), tiles.degree)));
    let outcomes = parallel::each(Vec::from_iter(0..clusters.members.len()).chunks(CLUSTERS_PER_TASK), |task| {
        phase.advance(0)?;
        let rows: Vec<u32> = task.iter().flat_map(|&cluster| &clusters.members[cluster]).copied().collect();
        let probed: Vec<Vec<u32>> =
            task.iter().flat_map(|&at| tiles.probed(at, &clusters.members[at], probes)).collect();
        let lists = tiles.nearest(&rows, &probed);
        let mut graph = graph.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        rows.iter().zip(lists).for_each(|(&row, list)| graph.set(row, list));
        drop(graph);
        phase.advance(rows.len())
    });
    outcomes.into_iter().collect::<Result<()>>()?;
    Ok(graph.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner))
}

impl Tiles<'_> {
    /// For each of some members of a cluster, its `count` nearest clusters, nearest first.
    fn probed(&self, cluster: usize, rows: &[u32], count: usize) -> Vec<Vec<u32>> {
        let shortlist = self.clusters.near(cluster, SHORTLIST.min(SHORTLISTED_PER_PROBE * count));
        let (mut nearest, mut probed) = (Nearest::new(self.tiled.rows.cpu(), count), Vec::with_capacity(rows.len()));
        self.tiled.rows.tile(rows, &self.clusters.means.columns(&shortlist), |_, squares| {
            nearest.clear();
            nearest.offer(&shortlist, squares);
            probed.push(nearest.sorted().iter().map(|key| key.id()).collect());
        });
        probed
    }

    /// Each row's nearest points among the clusters that it probes.
    fn nearest(&self, rows: &[u32], probed: &[Vec<u32>]) -> Vec<Vec<u32>> {
        let mut nearest = vec![Nearest::new(self.tiled.rows.cpu(), self.degree + 1); rows.len()];
        let mut visitors = vec![Vec::<usize>::new(); self.columns.len()];
        for wave in [0..FIRST_PROBES, FIRST_PROBES..usize::MAX] {
            for (at, clusters) in probed.iter().enumerate() {
                clusters
                    .iter()
                    .take(wave.end)
                    .skip(wave.start)
                    .for_each(|&cluster| visitors[cluster as usize].push(at));
            }
            for (cluster, visitors) in visitors.iter_mut().enumerate().filter(|(_, visitors)| !visitors.is_empty()) {
                let members = &self.clusters.members[cluster];
                self.tiled.tile(
                    &Vec::from_iter(visitors.iter().map(|&at| rows[at])),
                    members,
                    &self.columns[cluster],
                    #[inline(always)]
                    |at, squares| nearest[visitors[at]].offer(members, squares),
                );
                visitors.clear();
            }
        }
        let others = |(nearest, &row): (&mut Nearest, &u32)| {
            nearest.sorted().iter().map(|key| key.id()).filter(|&id| id != row).collect()
        };
        nearest.iter_mut().zip(rows).map(others).collect()
    }

    /// Lets a sample probe the most clusters, and sees how many of them held its neighbours.
    fn probes_needed(&self) -> usize {
        let members = &self.clusters.members;
        let mut home = vec![0; self.tiled.len()];
        (0..).zip(members).for_each(|(cluster, ids)| ids.iter().for_each(|&id| home[id as usize] = cluster));
        let most = MOST_PROBES.max(self.degree / NEIGHBOURS_PER_PROBE);
        let ranks_for = |row: u32| {
            let probed = self.probed(home[row as usize] as usize, &[row], most);
            let rank = |&id: &u32| probed[0].iter().position(|&cluster| cluster == home[id as usize]);
            Vec::from_iter(self.nearest(&[row], &probed)[0].iter().filter_map(rank))
        };
        let mut ranks: Vec<usize> = parallel::joined(parallel::each(sample(home.len(), COVERAGE_SAMPLE, 3), ranks_for));
        ranks.sort_unstable();
        ranks.get((ranks.len() as f64 * COVERAGE) as usize).map_or(most, |rank| rank + 1).max(FIRST_PROBES)
    }
}
