//! How many clusters each point probes, and how many neighbours it keeps, by what they buy for a sample.
//!
//! The sample is compared with every point, so its true neighbours are known. More build time is worth spending while it
//! shortens a search by a larger share than it lengthens the build, or by 1 / `effort` of that share.

use super::codes::Visitor;
use super::prune::Pruner;
use super::space::random::sample;
use super::space::{Nearest, SortKey, Space, parallel, positions};
use super::tiles::{FIRST_PROBES, SHORTLIST, Tiles};
use super::{BuildParams, nearest_of};

const SAMPLE: usize = 128;
/// Each task reads all the rows once.
const ROWS_PER_TASK: usize = 32;
/// On real sets, each hundredth of the edges that the probes miss adds up to this many hundredths to a search.
const WORK_PER_MISS: f32 = 2.0;
/// The rest of a build takes about as long as this many probes, whatever the dimension.
const REST_IN_PROBES: f32 = 250.0;
/// For each unit of effort. Without a cap, the work for each point of structureless data would grow with their number.
const MOST_PROBES: f32 = 224.0;
/// Doubling K lengthens a build by about a fifth. It pays where the further candidates lie in directions that no nearer one
/// covers, so that even the strictest α keeps them. This is the gain in [`fill`] that saves about a fifth of the hops.
const FILL_FOR_DOUBLING: f32 = 0.145;
/// The probes hold at least this many points for each neighbour, so that even a large K is filled.
const POINTS_PER_NEIGHBOUR: usize = 8;
/// A member that passes the sketches costs about as much as this many in a tile.
const COST_OF_PASSING: usize = 4;

pub(super) struct Probing {
    pub probes: usize,
    /// K.
    pub degree: usize,
    /// Whether a first look at the sketches turns enough members away.
    pub sketches_pay: bool,
}

impl Probing {
    pub fn measure(tiles: &Tiles, params: &BuildParams) -> Self {
        let (members, points) = (&tiles.clusters.members, tiles.tiled.len());
        let mut home = vec![0; points];
        (0..).zip(members).for_each(|(cluster, ids)| ids.iter().for_each(|&id| home[id as usize] = cluster));
        let (rows, usual_degree) = (Vec::from_iter(sample(points, SAMPLE, 3)), params.knn_degree.min(points));

        let fewest = (POINTS_PER_NEIGHBOUR * usual_degree * members.len()).div_ceil(points).max(FIRST_PROBES);
        let most = ((MOST_PROBES * params.effort) as usize).min(SHORTLIST).max(fewest);
        let mut probed =
            parallel::each(&rows, |&row| tiles.probed(home[row as usize] as usize, &[row], most).remove(0));
        let mut found_at = vec![0; most];
        let edges = true_edges(tiles, params, &rows, usual_degree);
        for (edges, probed) in edges.iter().zip(&probed) {
            let ranks = positions(&Vec::from_iter(probed.iter().map(|key| key.id())), members.len());
            for &id in edges {
                found_at.get_mut(ranks[home[id as usize] as usize] as usize).into_iter().for_each(|count| *count += 1);
            }
        }
        let edges = edges.iter().map(Vec::len).sum::<usize>().max(1);
        let probes = worthwhile_probes(&found_at, edges, params.effort).max(fewest);
        let coverage = found_at[..probes].iter().sum::<usize>() as f32 / edges as f32;
        probed.iter_mut().for_each(|clusters| clusters.truncate(probes));

        let (lists, passed) = tiles.nearest(&rows, &probed, usual_degree);
        let looked_at = probed.iter().flat_map(|clusters| clusters.iter().skip(FIRST_PROBES));
        let looked_at: usize = looked_at.map(|cluster| members[cluster.id() as usize].len()).sum();
        let doubling_pays = || {
            let longer = tiles.nearest(&rows, &probed, 2 * usual_degree).0;
            let gain = fill(tiles, params, &rows, longer) - fill(tiles, params, &rows, lists);
            // Some of the new edges are kept only because a nearer one was missed.
            gain * coverage * params.effort >= FILL_FOR_DOUBLING
        };
        let may_double = params.fits_degree && 2 * usual_degree <= params.candidates.min(points);
        let degree = if may_double && doubling_pays() { 2 * usual_degree } else { usual_degree };
        Self { probes, degree, sketches_pay: COST_OF_PASSING * passed < looked_at }
    }
}

/// What the α rule keeps of each row's true neighbours.
fn true_edges(tiles: &Tiles, params: &BuildParams, rows: &[u32], degree: usize) -> Vec<Vec<u32>> {
    parallel::joined(parallel::each(rows.chunks(ROWS_PER_TASK), |rows| {
        let mut nearest = vec![Nearest::new(tiles.tiled.rows.cpu(), degree + 1); rows.len()];
        let all = Vec::from_iter((0..rows.len() as u32).map(|at| Visitor { at, square: 0.0 }));
        (0..tiles.clusters.members.len()).for_each(|cluster| tiles.visit(cluster, &all, rows, &mut nearest));
        let lists = nearest.iter_mut().map(|nearest| nearest.sorted().iter().copied().map(SortKey::id).collect());
        pruned(tiles.tiled, params.pruner(), rows, lists.collect())
    }))
}

/// The probes at which the search's work and the build's time are best together. `found_at` counts the edges at each rank.
fn worthwhile_probes(found_at: &[usize], edges: usize, effort: f32) -> usize {
    let mut missed = edges;
    let cost = |(probes, found): (u32, &usize)| {
        missed -= found;
        let log_work = WORK_PER_MISS * missed as f32 / edges as f32;
        SortKey::new(effort * log_work + (REST_IN_PROBES + probes as f32).ln(), probes)
    };
    (1..).zip(found_at).map(cost).min().map_or(0, |best| best.id() as usize)
}

/// How many of these candidates the strictest α keeps, as a mean share of the M/2 edges that a point wants.
fn fill(tiles: &Tiles, params: &BuildParams, rows: &[u32], lists: Vec<Vec<u32>>) -> f32 {
    let wanted = params.max_degree.div_ceil(2);
    let pruner = Pruner::new(params.rule.first, wanted).expect("the settings were checked");
    pruned(tiles.tiled, pruner, rows, lists).iter().map(Vec::len).sum::<usize>() as f32 / (rows.len() * wanted) as f32
}

fn pruned(space: &dyn Space, mut pruner: Pruner, rows: &[u32], lists: Vec<Vec<u32>>) -> Vec<Vec<u32>> {
    let prune = |(&row, mut ids): (&u32, Vec<u32>)| {
        pruner.prune_ids(space, &nearest_of(space, row, &mut ids, usize::MAX)).collect()
    };
    rows.iter().zip(lists).map(prune).collect()
}

#[test]
fn probes_go_on_while_they_find_enough_for_the_effort() {
    // Ten probes find most edges, and the next ninety one in a thousand each.
    let found_at = [[90; 10].as_slice(), &[1; 90], &[0; 100]].concat();
    assert_eq!([1.0, 4.0, 100.0].map(|effort| worthwhile_probes(&found_at, 1000, effort)), [10, 100, 100]);
}
