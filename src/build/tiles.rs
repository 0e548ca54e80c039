//! A K-NN graph from all pairs inside small overlapping clusters, after PiPNN (arXiv:2602.21247).

use super::Monitor;
use super::partition::Partition;
use super::pools::Pools;
use crate::error::Result;
use crate::graph::{Adjacency, Csr, Slots};
use crate::kernel::Cpu;
use crate::space::Space;
use crate::space::random::sample;
use rayon::prelude::*;

/// Each list holds a point's `degree` nearest, and then up to as many points that have it among theirs.
pub(super) fn knn_graph(space: &dyn Space, degree: usize, seed: u64, monitor: &Monitor) -> Result<Slots> {
    let k = |n, d: f32| crate::knob(n, d) as usize;
    let fan_out = [k("F0", 4.0), k("F1", 2.0)];
    let (pools, cpu) = (Pools::new(space.len(), degree), Cpu::best());
    let phase = monitor.phase("nearest neighbours", space.len() * fan_out.iter().product::<usize>())?;
    let partition = Partition {
        space,
        leaf: k("LEAF", 1024.0).max(4 * degree),
        group: k("GROUP", 400.0).max(2 * degree),
        fan_out: &fan_out,
    };
    partition.leaves::<()>(&Vec::from_iter(0..space.len() as u32), 0, seed, &|leaf| {
        space.tile(leaf, leaf, &mut |at, scores| {
            cpu.vectorize(
                #[inline(always)]
                || pools.offer(leaf[at], leaf, scores),
            );
        });
        phase.advance(leaf.len()).map(|()| Vec::new())
    })?;
    Ok(both_ways(&pools.into_graph(), seed))
}

/// Reverse edges lead a search out of hubs, and to points that are nobody's nearest.
fn both_ways(nearest: &Slots, seed: u64) -> Slots {
    let (reversed, mut graph) = (Csr::reversed(nearest), Slots::new(nearest.len(), 2 * nearest.width));
    graph.rows().for_each_with(Vec::new(), |others, mut row| {
        let forward = nearest.neighbours(row.id);
        others.clear();
        others.extend(reversed.neighbours(row.id).iter().filter(|id| !forward.contains(id)));
        let chosen = sample(others.len(), nearest.width, seed).map(|at| others[at as usize]);
        row.set(forward.iter().copied().chain(chosen));
    });
    graph
}
