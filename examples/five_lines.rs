//! The whole index in five lines.

use alpha_cng::{Index, Metric, Vectors};

fn main() -> alpha_cng::Result<()> {
    let data: Vec<f32> = (0..10_000 * 32).map(|at| (at as f32).powi(2).sin()).collect();
    let index = Index::build(Vectors::from_slice(&data, 32)?, Metric::Euclidean)?;
    let answer = index.search(&data[7 * 32..8 * 32], 3)?;
    assert_eq!(answer.neighbours[0].id, 7);
    println!("{:?}", answer.neighbours);
    Ok(())
}
