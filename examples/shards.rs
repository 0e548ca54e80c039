//! Several indexes searched as one. In a real engine each would be on a machine of its own.

use alpha_cng::index::merge_nearest;
use alpha_cng::{Index, Metric, Result, Vectors};

const DIMENSION: usize = 16;
const PER_SHARD: usize = 2000;

fn main() -> Result<()> {
    let data: Vec<f32> = (0..4 * PER_SHARD * DIMENSION).map(|at| (at as f32).powi(2).sin()).collect();
    let build = |rows| Index::build(Vectors::from_slice(rows, DIMENSION)?, Metric::Euclidean);
    let shards: Vec<Index> = data.chunks(PER_SHARD * DIMENSION).map(build).collect::<Result<_>>()?;

    let query = &data[5000 * DIMENSION..][..DIMENSION];
    let found: Vec<_> = shards.iter().map(|shard| shard.search(query, 3)).collect::<Result<_>>()?;
    let rows: Vec<usize> =
        merge_nearest(found, 3).iter().map(|(shard, found)| shard * PER_SHARD + found.id as usize).collect();
    assert_eq!(rows[0], 5000);
    println!("{rows:?}");
    Ok(())
}
