//! `acng demo` alone. It needs none of the program's dependencies, and so compiles in a fraction of the time.

#[path = "acng/curve.rs"]
mod curve;
#[path = "acng/demo.rs"]
mod demo;

use alpha_cng::{Index, Metric, Result};

fn main() -> Result<()> {
    demo::run(|base| Index::build(base, Metric::Euclidean), &mut std::io::stdout())
}
