//! Beam search over your own adjacency and borrowed vectors.

use alpha_cng::graph::Adjacency;
use alpha_cng::kernel::{Kernel, Measure};
use alpha_cng::search::BeamSearch;

/// Four neighbours for each point, end to end.
struct Lattice(Vec<u32>);

impl Adjacency for Lattice {
    fn len(&self) -> usize {
        self.0.len() / 4
    }

    fn neighbours(&self, id: u32) -> &[u32] {
        &self.0[4 * id as usize..][..4]
    }
}

fn main() -> alpha_cng::Result<()> {
    let vectors: Vec<[f32; 2]> = (0..10_000).map(|id| [(id / 100) as f32, (id % 100) as f32]).collect();
    let graph = Lattice((0..10_000).flat_map(|id| [1, 100, 9900, 9999].map(|step| (id + step) % 10_000)).collect());

    let kernel = Kernel::new(Measure::SquaredEuclidean)?;
    let score = |id: u32| kernel.distance(&[41.8, 7.3], &vectors[id as usize]).expect("both have two dimensions");
    let mut search = BeamSearch::new();
    assert_eq!(search.search(&graph, &[0], score, 8)?[0].id, 4207);
    println!("{:?}", search.cost());
    Ok(())
}
