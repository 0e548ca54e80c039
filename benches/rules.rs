//! What the rule is worth: the default index, in memory and on disk, with nothing changed but α.
//!
//!     cargo bench --features disk,formats --bench rules -- SET_DIR…
//!
//! Each cell is at a recall@10 of 0.95 and of 0.99. Speed is on one thread, as times that of the first rule.

mod sets;

use alpha_cng::disk::{DiskBuilder, DiskIndex};
use alpha_cng::eval::{Judge, Measurement};
use alpha_cng::{AnyIndex, GraphBuilder, Index, Result};
use sets::Set;
use std::path::Path;

const K: usize = 10;
const RECALLS: [f64; 2] = [0.95, 0.99];
/// The indexes take turns, so that a noisy machine slows them alike.
const ROUNDS: usize = 7;

/// α = 1 is the rule of HNSW and NSG, and 1.2 is Vamana's.
fn rules() -> [(&'static str, GraphBuilder); 4] {
    let fixed = |alpha| GraphBuilder::new().alpha(alpha).alpha_max(alpha);
    [("α = 1", fixed(1.0)), ("α = 1.1", fixed(1.1)), ("α = 1.2", fixed(1.2)), ("adaptive", GraphBuilder::new())]
}

fn at_recalls(curve: &[Measurement]) -> [Measurement; 2] {
    RECALLS.map(|recall| Measurement::at_recall(curve, recall).expect("a sweep ends in an exact scan"))
}

/// Each index's sweep, with the best speed that each beam had in any round.
fn sweeps_in_turns(judge: &Judge, indexes: &[Index]) -> Result<Vec<Vec<Measurement>>> {
    let mut curves = indexes.iter().map(|index| judge.sweep(index, RECALLS[1])).collect::<Result<Vec<_>>>()?;
    for _ in 1..ROUNDS {
        for (index, curve) in indexes.iter().zip(&mut curves) {
            for point in curve {
                point.queries_per_second =
                    judge.measure(index, point.beam)?.queries_per_second.max(point.queries_per_second);
            }
        }
    }
    Ok(curves)
}

fn on_disk(set: &Set, graph: GraphBuilder) -> Result<[Measurement; 2]> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("index");
    let mut builder = DiskBuilder::new(set.builder.clone().graph(graph), &path)?;
    builder.add(set.base.clone())?;
    builder.finish()?;
    let index: &dyn AnyIndex = &DiskIndex::open(&path)?;
    Ok(at_recalls(&Judge::with_truth(index, &set.queries, K, &set.truth)?.sweep(index, RECALLS[1])?))
}

fn main() -> Result<()> {
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().expect("one thread can start");
    println!("| Set | Rule | Mean degree | Hops | Rows scored | Queries a second | Speed | Pages on disk |");
    for folder in std::env::args().skip(1).filter(|arg| arg != "--bench") {
        let (set, name) = (Set::read(folder.as_ref())?, Path::new(&folder).file_name().unwrap_or_default().display());
        let build = |(_, graph)| set.builder.clone().graph(graph).build(set.base.clone());
        let indexes = rules().into_iter().map(build).collect::<Result<Vec<_>>>()?;
        let judge = Judge::with_truth(&indexes[0], &set.queries, K, &set.truth)?;
        let curves = one_thread.install(|| sweeps_in_turns(&judge, &indexes))?;
        for (((rule, graph), index), curve) in rules().into_iter().zip(&indexes).zip(&curves) {
            let (points, first, paged) = (at_recalls(curve), at_recalls(&curves[0]), on_disk(&set, graph)?);
            let cell =
                |decimals: usize, get: &dyn Fn(usize) -> f64| format!("{:.decimals$} / {:.decimals$}", get(0), get(1));
            let cells = [
                cell(1, &|at| points[at].hops),
                cell(0, &|at| points[at].distances),
                cell(0, &|at| points[at].queries_per_second),
                cell(2, &|at| points[at].queries_per_second / first[at].queries_per_second),
                cell(1, &|at| paged[at].pages),
            ];
            println!("| {name} | {rule} | {:.1} | {} |", index.info().graph.mean_degree, cells.join(" | "));
        }
    }
    Ok(())
}
