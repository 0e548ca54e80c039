//! Definition 4: the exact α-CG.

use super::error::{Error, Result};
use super::graph::Csr;
use super::limits::MAX_EXACT_POINTS;
use super::prune::{Pruner, Rule};
use super::space::Space;
use super::space::parallel;
use super::{Monitor, nearest_of};

/// Algorithm 2 for every point over all the others, with no cap on degree.
pub(super) fn build(space: &dyn Space, rule: Rule, monitor: &Monitor) -> Result<Csr> {
    let (points, pruner) = (0..space.len() as u32, Pruner::new(rule, usize::MAX)?);
    let phase = monitor.phase("exact pruning", space.len())?;
    let lists = parallel::try_map_with(
        space.len(),
        1,
        || pruner.clone(),
        |pruner, point| {
            phase.advance(1)?;
            let others = nearest_of(space, point as u32, &mut points.clone().collect(), usize::MAX);
            Ok(pruner.prune_ids(space, &others).collect::<Vec<u32>>())
        },
    );
    Csr::from_lists(lists?)
}

pub(super) fn refuse_large(points: usize) -> Result<()> {
    if points <= MAX_EXACT_POINTS {
        return Ok(());
    }
    let n = points as f64;
    let cost = format!("{:.1e} to {:.1e} distances and up to {:.1} GB", n * n, n * n * n / 2.0, n * n * 4e-9);
    let problem = format!("of {points} points would take {cost}; past {MAX_EXACT_POINTS} points it needs allow-large");
    Err(Error::parameter("an exact α-CG", problem))
}
