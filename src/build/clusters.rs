//! Small clusters of dense vectors, by k-means from the top down.

use super::codes::{Columns, TileRows};
use super::space::Nearest;
use super::space::parallel;
use super::space::random::{mix, sample};

/// Points in a cluster, until there would be more than `MOST_CLUSTERS`. That cap keeps the work per point bounded.
const SIZE: usize = 256;
const MOST_CLUSTERS: usize = 65_536;
/// The most parts of one split. More would make fewer levels, each dearer.
const BRANCHES: usize = 64;
/// Rough means are enough, since `trade` mends the borders.
const TRAINING_POINTS_PER_MEAN: usize = 48;
const ITERATIONS: usize = 3;
/// A cluster that trading has swollen to this many times the size is split again.
const MOST_GROWTH: usize = 4;
/// A split that takes less than one in this many points off its largest part has failed.
const POOREST_SPLIT: usize = 8;
/// When clusters trade points, each looks at this many of the nearest others.
const TRADING_PARTNERS: usize = 128;

pub(crate) struct Clusters {
    /// No list is empty, and near clusters tend to be close together.
    pub(super) members: Vec<Vec<u32>>,
    pub(super) means: TileRows,
    all_means: Columns,
}

impl Clusters {
    pub fn new(points: &TileRows, seed: u64) -> Self {
        let size = SIZE.max(points.len() / MOST_CLUSTERS);
        let rough = Self::of(points, split(points, Vec::from_iter(0..points.len() as u32), size, seed));
        Self::of(points, rough.trade(points, size, MOST_GROWTH * size))
    }

    /// Clusters that further points of the same kind, each going to its nearest mean, would fill about evenly.
    #[cfg(feature = "disk")]
    pub fn even(points: &TileRows, size: usize) -> Self {
        let rough = Self::of(points, split(points, Vec::from_iter(0..points.len() as u32), size, 0));
        (0..2 * ITERATIONS).fold(rough, |clusters, _| Self::of(points, clusters.trade(points, size, size + size / 2)))
    }

    #[cfg(feature = "disk")]
    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// For each of some other points, its `count` nearest clusters with their squared distances, nearest first.
    #[cfg(feature = "disk")]
    pub fn nearest(&self, points: &TileRows, count: usize) -> Vec<Vec<super::space::SortKey>> {
        let all = Vec::from_iter(0..self.len().max(points.len()) as u32);
        parallel::joined(parallel::each(all[..points.len()].chunks(SIZE), |ids| {
            let mut lists = Vec::new();
            points.tile(ids, &self.all_means, |_, squares| {
                let mut nearest = Nearest::new(self.means.cpu(), count);
                nearest.offer(&all[..self.len()], squares);
                lists.push(nearest.sorted().to_vec());
            });
            lists
        }))
    }

    fn of(points: &TileRows, members: Vec<Vec<u32>>) -> Self {
        let means = points.means(&members);
        Self { all_means: means.columns(&Vec::from_iter(0..members.len() as u32)), members, means }
    }

    /// The `count` clusters nearest to one, nearest first.
    pub(super) fn near(&self, cluster: usize, count: usize) -> Vec<u32> {
        let (mut nearest, all) = (Nearest::new(self.means.cpu(), count), Vec::from_iter(0..self.members.len() as u32));
        self.means.tile(&[cluster as u32], &self.all_means, |_, squares| nearest.offer(&all, squares));
        nearest.sorted().iter().map(|key| key.id()).collect()
    }

    /// A step of k-means across the borders that the splits drew. A cluster that grows past `largest` is split again.
    fn trade(&self, points: &TileRows, size: usize, largest: usize) -> Vec<Vec<u32>> {
        let choose = |(cluster, ids): (usize, &Vec<u32>)| {
            let partners = self.near(cluster, TRADING_PARTNERS);
            nearest_columns(points, ids, &self.means.columns(&partners))
                .into_iter()
                .map(|at| partners[at as usize])
                .collect()
        };
        let chosen: Vec<Vec<u32>> = parallel::each(self.members.iter().enumerate(), choose);
        let groups = group(self.members.iter().flatten(), chosen.iter().flatten(), self.members.len());
        let split_if_swollen =
            |ids: Vec<u32>| if ids.len() > largest { split(points, ids, size, 0) } else { vec![ids] };
        parallel::joined(parallel::each(groups, split_if_swollen))
    }

    /// The points cluster by cluster: an order in which near ones share pages and cache lines.
    pub fn order(&self) -> Vec<u32> {
        self.members.concat()
    }

    /// The cluster of each point of that order.
    pub fn in_order(&self) -> impl Iterator<Item = u32> {
        (0..).zip(&self.members).flat_map(|(cluster, members)| std::iter::repeat_n(cluster, members.len()))
    }

    /// The same clusters, with each point's id changed to its position in [`order`](Self::order).
    pub fn renumbered(mut self) -> Self {
        self.members.iter_mut().flatten().zip(0..).for_each(|(id, position)| *id = position);
        self
    }
}

fn split(points: &TileRows, ids: Vec<u32>, size: usize, seed: u64) -> Vec<Vec<u32>> {
    if ids.len() <= size + size / 2 {
        return if ids.is_empty() { Vec::new() } else { vec![ids] };
    }
    let pick = |count| sample(ids.len(), count, seed).map(|at| ids[at as usize]);
    let assign = |ids: &[u32], groups: &[Vec<u32>]| {
        let means = points.means(groups).columns(&Vec::from_iter(0..groups.len() as u32));
        let chosen = parallel::joined(parallel::each(ids.chunks(1024), |ids| nearest_columns(points, ids, &means)));
        group(ids, &chosen, groups.len())
    };
    let mut groups: Vec<Vec<u32>> = pick(((ids.len() + size / 2) / size).min(BRANCHES)).map(|id| vec![id]).collect();
    let training = Vec::from_iter(pick(groups.len() * TRAINING_POINTS_PER_MEAN));
    for _ in 0..ITERATIONS {
        groups = assign(&training, &groups);
    }
    groups = assign(&ids, &groups);
    if groups.iter().any(|group| group.len() > ids.len() - ids.len() / POOREST_SPLIT) {
        // The codes hardly tell these points apart, and halving is sure to end.
        groups = groups.concat().chunks(ids.len().div_ceil(2)).map(<[u32]>::to_vec).collect();
    }
    parallel::joined(parallel::each((0..).zip(groups), |(at, ids)| split(points, ids, size, mix(seed, at))))
}

/// For each of `ids`, the position of the nearest column.
fn nearest_columns(points: &TileRows, ids: &[u32], columns: &Columns) -> Vec<u32> {
    let mut chosen = Vec::with_capacity(ids.len());
    points.tile(ids, columns, |_, squares| {
        // Bits order as the numbers do once those are not negative, and a minimum of integers vectorises.
        let bits = squares.iter().map(|square| (square.to_bits() as i32).max(0));
        let least = bits.clone().fold(i32::MAX, i32::min);
        chosen.push(bits.zip(0..).map(|(bits, at)| if bits == least { at } else { u32::MAX }).fold(u32::MAX, u32::min));
    });
    chosen
}

/// `ids` by their chosen group, without the groups that nobody chose.
fn group<'a>(
    ids: impl IntoIterator<Item = &'a u32>,
    chosen: impl IntoIterator<Item = &'a u32>,
    count: usize,
) -> Vec<Vec<u32>> {
    let mut groups = vec![Vec::new(); count];
    ids.into_iter().zip(chosen).for_each(|(&id, &group)| groups[group as usize].push(id));
    groups.retain(|group| !group.is_empty());
    groups
}
