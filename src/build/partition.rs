//! Splits points, again and again, by their nearest among randomly chosen leaders.

use crate::error::Result;
use crate::kernel::Cpu;
use crate::space::random::{mix, sample};
use crate::space::{Key, Space, for_each_within};
use rayon::prelude::*;

/// How a set is split. Each level costs at most `MOST_LEADERS` distances per point, so no step is quadratic.
pub(super) struct Partition<'a> {
    pub space: &'a dyn Space,
    /// A group of at most this many points is a leaf.
    pub leaf: usize,
    /// The size that groups are aimed at.
    pub group: usize,
    /// How many leaders each point joins, at the first levels. Below them it joins one.
    pub fan_out: &'a [usize],
}

const MOST_LEADERS: usize = 1024;
/// Ties can defeat any choice of leaders. Past this depth a group is simply cut up.
const DEEPEST: usize = 8;

impl Partition<'_> {
    /// Calls `leaf` on every leaf under `ids`, and joins the results in a fixed order.
    pub fn leaves<T: Send>(
        &self,
        ids: &[u32],
        depth: usize,
        seed: u64,
        leaf: &(impl Fn(&[u32]) -> Result<Vec<T>> + Sync),
    ) -> Result<Vec<T>> {
        if ids.len() <= self.leaf {
            return leaf(ids);
        }
        let groups = match depth < DEEPEST {
            true => self.split(ids, self.fan_out.get(depth).copied().unwrap_or(1), seed),
            false => ids.chunks(self.leaf).map(<[u32]>::to_vec).collect(),
        };
        let below = |(at, group): (usize, Vec<u32>)| {
            let depth = if group.len() == ids.len() { DEEPEST } else { depth + 1 };
            self.leaves(&group, depth, mix(seed, at as u64), leaf)
        };
        let parts: Vec<Vec<T>> =
            groups.into_par_iter().enumerate().with_max_len(1).map(below).collect::<Result<_>>()?;
        Ok(parts.into_iter().flatten().collect())
    }

    fn split(&self, ids: &[u32], fan_out: usize, seed: u64) -> Vec<Vec<u32>> {
        let count = (ids.len() * fan_out / self.group).clamp(2 * fan_out, MOST_LEADERS);
        let leaders: Vec<u32> = sample(ids.len(), count, seed).map(|at| ids[at as usize]).collect();
        let cpu = Cpu::best();
        let nearest_leaders = |block: &[u32]| {
            let (mut chosen, mut nearest) = (Vec::with_capacity(block.len() * fan_out), Vec::new());
            self.space.tile(block, &leaders, &mut |_, scores| {
                cpu.vectorize(
                    #[inline(always)]
                    || smallest(scores, fan_out, &mut nearest),
                );
                chosen.extend((0..fan_out).map(|at| nearest.get(at).map_or(at as u32, |key| key.id())));
            });
            chosen
        };
        let chosen: Vec<Vec<u32>> = ids.par_chunks(2048).map(nearest_leaders).collect();
        let mut groups = vec![Vec::new(); leaders.len()];
        for (&id, chosen) in ids.iter().zip(chosen.iter().flat_map(|block| block.chunks(fan_out))) {
            chosen.iter().for_each(|&leader| groups[leader as usize].push(id));
        }
        groups
    }
}

/// The positions of the `count` smallest scores.
#[inline(always)]
fn smallest(scores: &[f32], count: usize, out: &mut Vec<Key>) {
    out.clear();
    for_each_within(scores, &mut { f32::INFINITY }, |at, bound| {
        let key = Key::new(scores[at], at as u32);
        out.insert(out.partition_point(|&other| other < key), key);
        out.truncate(count);
        *bound = out.get(count - 1).map_or(f32::INFINITY, |last| last.score());
    });
}

/// An order of the points in which near ones tend to be close together, and so share pages and cache lines.
pub(crate) fn locality_order(space: &dyn Space, seed: u64) -> Result<Vec<u32>> {
    fn order(space: &dyn Space, ids: &[u32], seed: u64) -> Result<Vec<u32>> {
        const BRANCHES: usize = 32;
        if ids.len() <= 2 * BRANCHES {
            return Ok(ids.to_vec());
        }
        let level = Partition { space, leaf: ids.len() / 2, group: ids.len() / BRANCHES, fan_out: &[] };
        level.leaves(ids, 0, seed, &|group| order(space, group, mix(seed, group.len() as u64)))
    }
    order(space, &Vec::from_iter(0..space.len() as u32), seed)
}
