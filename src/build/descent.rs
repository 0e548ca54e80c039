//! NN-descent (Dong, Charikar and Li, 2011): a neighbour of a neighbour is likely to be a neighbour.

use super::Monitor;
use super::error::Result;
use super::graph::{Adjacency, Csr, Slots};
use super::knn_lists::KnnLists;
use super::space::parallel;
use super::space::random::{mix, sample};
use super::space::{Neighbour, Space, measure};

/// Later rounds change few lists, and cost as much as the first.
const MOST_ROUNDS: usize = 12;
/// Neighbours of each sort (new or joined, forward or reverse) that one round takes from a point.
const SAMPLE: usize = 24;

/// The descent has settled when a round finds one new neighbour for this many points.
const POINTS_PER_CHANGE: usize = 100;

pub(super) fn knn_graph(space: &dyn Space, degree: usize, seed: u64, monitor: &Monitor) -> Result<Slots> {
    let lists = KnnLists::new(space.len(), degree);
    let phase = monitor.phase("NN-descent", MOST_ROUNDS * space.len())?;
    for_each_point(space, &|point| {
        let others: Vec<u32> = sample(space.len(), SAMPLE, mix(seed, point.into())).collect();
        measure(space, point, &others).into_iter().for_each(|other| lists.offer(point, other));
        Ok(())
    })?;
    for round in 0..MOST_ROUNDS {
        let (new, old): (Vec<_>, Vec<_>) =
            parallel::map(space.len(), 64, |point| lists.take_for_join(point as u32, SAMPLE).into())
                .into_iter()
                .unzip();
        if new.iter().map(Vec::len).sum::<usize>() <= space.len() / POINTS_PER_CHANGE {
            break;
        }
        let (new_reversed, old_reversed) = (Csr::reversed(&new), Csr::reversed(&old));
        for_each_point(space, &|point| {
            let both_ways = |forward: &Vec<Vec<u32>>, reversed: &Csr| {
                let reverse = reversed.neighbours(point);
                let chosen = sample(reverse.len(), SAMPLE, mix(seed, round as u64)).map(|at| reverse[at as usize]);
                let mut ids: Vec<u32> = chosen.chain(forward.neighbours(point).iter().copied()).collect();
                ids.sort_unstable();
                ids.dedup();
                ids
            };
            join(space, &lists, &both_ways(&new, &new_reversed), &both_ways(&old, &old_reversed));
            phase.tick(point)
        })?;
    }
    Ok(lists.into_graph())
}

fn for_each_point(space: &dyn Space, work: &(dyn Fn(u32) -> Result<()> + Sync)) -> Result<()> {
    parallel::try_map_with(space.len(), 16, || (), |(), point| work(point as u32)).map(drop)
}

/// Introduces the new neighbours of one point to each other and to the old ones.
fn join(space: &dyn Space, lists: &KnnLists, new: &[u32], old: &[u32]) {
    let all = [new, old].concat();
    for (at, &id) in new.iter().enumerate() {
        for other in measure(space, id, &all[at + 1..]) {
            lists.offer(id, other);
            lists.offer(other.id, Neighbour { id, ..other });
        }
    }
}
