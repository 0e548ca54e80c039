//! The middle of dense vectors.

use super::parallel;
use super::random::sample;
use super::{Dense, Metric, SortKey, Space, View, keep_nearest};

/// Enough rows to place the mean within 2% of the data's spread.
const SAMPLE: usize = 4096;
/// The farthest one in this many rows is left out, so that a few wild ones cannot drag the mean away.
const ROWS_PER_OUTLIER: usize = 50;

/// The trimmed mean of a sample.
pub(crate) fn centroid(space: &Dense, view: View) -> Vec<f32> {
    let mut values = vec![0.0; space.vectors.dimension()];
    let mean = |ids: &[u32], values: &mut [f32]| -> Vec<f32> {
        let mut sums = vec![0.0; values.len()];
        for &id in ids {
            space.coordinates(id, view, values);
            sums.iter_mut().zip(&*values).for_each(|(sum, &value)| *sum += f64::from(value));
        }
        sums.iter().map(|sum| (sum / ids.len().max(1) as f64) as f32).collect()
    };
    let ids: Vec<u32> = sample(space.len(), SAMPLE, 0).collect();
    let rough = mean(&ids, &mut values);
    let gap = |&id| {
        space.coordinates(id, view, &mut values);
        SortKey::new(values.iter().zip(&rough).map(|(a, b)| (a - b) * (a - b)).sum(), id)
    };
    let mut keys: Vec<SortKey> = ids.iter().map(gap).collect();
    keep_nearest(&mut keys, ids.len() - ids.len() / ROWS_PER_OUTLIER);
    mean(&keys.iter().map(|key| key.id()).collect::<Vec<_>>(), &mut values)
}

/// The point nearest the centroid, if the metric has one.
pub(crate) fn central_point(space: &Dense) -> Option<u32> {
    if space.metric == Metric::Hamming {
        return None;
    }
    let centroid = centroid(space, View::Graph);
    let key = |values: &mut Vec<f32>, id| {
        let id = id as u32;
        space.coordinates(id, View::Graph, values);
        SortKey::new(space.cpu().squared_distance(&centroid, values), id)
    };
    parallel::map_with(space.len(), 1024, || vec![0.0; centroid.len()], key).into_iter().min().map(SortKey::id)
}
