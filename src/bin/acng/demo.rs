//! `demo`: a build and a search that need no file.

use crate::curve::print_curve;
use alpha_cng::{Index, Result, Vectors, eval::Judge};
use std::io::Write;
use std::time::Instant;

const POINTS: usize = 50_000;
const QUERIES: usize = 1000;
const DIMENSION: usize = 96;
const CLUSTERS: usize = 200;

pub fn run(build: impl FnOnce(Vectors) -> Result<Index>, out: &mut impl Write) -> Result<()> {
    let mut normal = normal_numbers();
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
    let index = build(base)?;
    let (seconds, info) = (start.elapsed().as_secs_f64(), index.info());
    writeln!(out, "Indexed {POINTS} points of {DIMENSION} dimensions, in {CLUSTERS} clusters, in {seconds:.1} s.")?;
    writeln!(out, "Back end {}, codes {}, mean degree {:.1}.", info.backend, info.codes, info.graph.mean_degree)?;
    writeln!(out, "The 10 nearest for {QUERIES} queries, on {} threads:\n", rayon::current_num_threads())?;
    Ok(print_curve(&Judge::new(&index, &queries, 10)?.sweep(&index, 0.999)?, out)?)
}

/// By the Box–Muller transform of a linear congruential generator, which spares the demo every dependency.
fn normal_numbers() -> impl Iterator<Item = f32> {
    let mut state = 0u64;
    let mut uniform = move || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        ((state >> 40) + 1) as f32 / (1 << 24) as f32
    };
    std::iter::repeat_with(move || (-2.0 * uniform().ln()).sqrt() * (std::f32::consts::TAU * uniform()).cos())
}
