//! Facts about a space that a sample can tell.

use crate::space::random::sample;
use crate::space::{Dense, Key, Space, measure};
use rayon::prelude::*;

/// The entry point: the one nearest the centroid, or else the medoid of a sample.
pub(crate) fn root(space: &dyn Space, seed: u64) -> Option<u32> {
    space.dense().and_then(Dense::centre).or_else(|| {
        let ids: Vec<u32> = sample(space.len(), 256, seed).collect();
        let total = |&id: &u32| Key::new(measure(space, id, &ids).iter().map(|other| other.distance).sum(), id);
        ids.par_iter().map(total).min().map(Key::id)
    })
}

/// The median distance from a point to the nearest one that differs from it, or 0 if none does.
pub(crate) fn neighbour_distance(space: &dyn Space, seed: u64) -> f32 {
    let (probes, all): (Vec<u32>, Vec<u32>) =
        (sample(space.len(), 63, seed).collect(), (0..space.len() as u32).collect());
    let nearest_in = |block: &[u32]| -> Vec<f32> {
        let apart = |&probe: &u32| {
            measure(space, probe, block).into_iter().filter(move |to| to.id != probe && to.distance > 0.0)
        };
        probes.iter().map(|probe| apart(probe).fold(f32::INFINITY, |least, to| least.min(to.distance))).collect()
    };
    let lesser = |a: Vec<f32>, b: Vec<f32>| a.into_iter().zip(b).map(|(a, b)| a.min(b)).collect();
    let mut nearest = all.par_chunks(256).map(nearest_in).reduce_with(lesser).unwrap_or_default();
    nearest.retain(|distance| distance.is_finite());
    nearest.sort_by(f32::total_cmp);
    nearest.get(nearest.len() / 2).copied().unwrap_or(0.0)
}
