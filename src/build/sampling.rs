//! Facts about a space that a sample can tell.

use super::space::parallel;
use super::space::random::sample;
use super::space::{SortKey, Space, central_point, measure};

/// A medoid costs the square of this in distances.
const MEDOID_SAMPLE: usize = 256;
/// Each point costs a scan. It is odd, so that the median is one of them.
const MEDIAN_SAMPLE: usize = 63;

/// The entry point: the one nearest the centroid, or else the medoid of a sample.
pub(crate) fn entry_point(space: &dyn Space, seed: u64) -> Option<u32> {
    space.dense().and_then(central_point).or_else(|| {
        let ids: Vec<u32> = sample(space.len(), MEDOID_SAMPLE, seed).collect();
        let total = |&id: &u32| SortKey::new(measure(space, id, &ids).iter().map(|other| other.distance).sum(), id);
        parallel::each(&ids, total).into_iter().min().map(SortKey::id)
    })
}

/// The median distance from a point to the nearest one that differs from it, or 0 if none does.
pub(crate) fn neighbour_distance(space: &dyn Space, seed: u64) -> f32 {
    let (sampled, all): (Vec<u32>, Vec<u32>) =
        (sample(space.len(), MEDIAN_SAMPLE, seed).collect(), (0..space.len() as u32).collect());
    let nearest_in = |block: &[u32]| -> Vec<f32> {
        let apart = |&point: &u32| {
            measure(space, point, block).into_iter().filter(move |to| to.id != point && to.distance > 0.0)
        };
        sampled.iter().map(|point| apart(point).fold(f32::INFINITY, |least, to| least.min(to.distance))).collect()
    };
    let lesser = |a: Vec<f32>, b: Vec<f32>| a.into_iter().zip(b).map(|(a, b)| a.min(b)).collect();
    let mut nearest = parallel::each(all.chunks(256), nearest_in).into_iter().reduce(lesser).unwrap_or_default();
    nearest.retain(|distance| distance.is_finite());
    nearest.sort_by(f32::total_cmp);
    nearest.get(nearest.len() / 2).copied().unwrap_or(0.0)
}
