//! `demo`: a build and a search that need no file.

use crate::args::Common;
use crate::experiments::print_curve;
use crate::progress::with_bar;
use alpha_cng::{GraphBuilder, Metric, Vectors, eval::Judge};
use anyhow::Result;
use rand::{SeedableRng, rngs::StdRng};
use rand_distr::{Distribution, StandardNormal};
use std::io::Write;
use std::time::Instant;

const POINTS: usize = 50_000;
const QUERIES: usize = 1000;
const DIMENSION: usize = 96;
const CLUSTERS: usize = 200;

pub fn run(common: &Common, out: &mut impl Write) -> Result<()> {
    let mut normal = Distribution::<f32>::sample_iter(StandardNormal, StdRng::seed_from_u64(0));
    let centres: Vec<f32> = normal.by_ref().take(CLUSTERS * DIMENSION).collect();
    let values: Vec<f32> = centres
        .iter()
        .cycle()
        .zip(normal)
        .map(|(centre, noise)| centre + noise)
        .take((POINTS + QUERIES) * DIMENSION)
        .collect();
    let (base, queries) = values.split_at(POINTS * DIMENSION);
    let (base, queries) = (Vectors::from_slice(base, DIMENSION)?, Vectors::from_slice(queries, DIMENSION)?);

    let start = Instant::now();
    let index = with_bar(GraphBuilder::new(), |graph| common.builder(Metric::Euclidean).graph(graph).build(base))?;
    let (seconds, info) = (start.elapsed().as_secs_f64(), index.info());
    writeln!(out, "Indexed {POINTS} points of {DIMENSION} dimensions, in {CLUSTERS} clusters, in {seconds:.1} s.")?;
    writeln!(out, "Back end {}, codes {}, mean degree {:.1}.", info.backend, info.codes, info.graph.mean_degree)?;
    writeln!(out, "The 10 nearest for {QUERIES} queries, on {} threads:\n", rayon::current_num_threads())?;
    print_curve(&Judge::new(&index, &queries, 10)?.sweep(&index, 0.999)?, out)
}
