//! What the rule is worth: the default index, in memory and on disk, with nothing changed but α.
//!
//!     cargo bench --features disk,formats --bench rules -- SET_DIR… [--few]
//!
//! Each cell is at a recall@10 of 0.95 and of 0.99. Speed is on one thread, as times that of the first rule.
//! `--few` searches on disk for only some queries, for sets where each reads thousands of pages.

mod sets;

use alpha_cng::disk::{DiskBuilder, DiskOptions};
use alpha_cng::eval::{Judge, Measurement};
use alpha_cng::{AnyIndex, GraphBuilder, Index, Result, Vectors};
use sets::Set;
use std::path::Path;

const K: usize = 10;
const RECALLS: [f64; 2] = [0.95, 0.99];
/// The indexes take turns, so that a noisy machine slows them alike.
const ROUNDS: usize = 7;
const FEW_QUERIES: usize = 400;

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

fn on_disk(set: &Set, graph: GraphBuilder, queries: &Vectors) -> Result<[Measurement; 2]> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("index");
    let mut builder = DiskBuilder::new(set.builder.clone().graph(graph), &path)?;
    builder.add(set.base.clone())?;
    builder.finish()?;
    // Only the pages are counted, so they may as well come from the system's cache.
    let index: &dyn AnyIndex = &DiskOptions::new().plain_reads(true).open(&path)?;
    Ok(at_recalls(&Judge::with_truth(index, queries, K, &set.truth[..queries.len()])?.sweep(index, RECALLS[1])?))
}

fn main() -> Result<()> {
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().expect("one thread can start");
    println!("| Set | Rule | Mean degree | Hops | Rows scored | Queries a second | Speed | Pages on disk |");
    let most_queries = if std::env::args().any(|arg| arg == "--few") { FEW_QUERIES } else { usize::MAX };
    for folder in std::env::args().skip(1).filter(|arg| arg != "--bench" && arg != "--few") {
        let (set, name) = (Set::read(folder.as_ref())?, Path::new(&folder).file_name().unwrap_or_default().display());
        let rows = Vec::from_iter((0..most_queries).map_while(|row| set.queries.get(row)));
        let disk_queries = Vectors::from_slice(&rows.concat(), set.queries.dimension())?;
        let build = |(_, graph)| set.builder.clone().graph(graph).build(set.base.clone());
        let indexes = rules().into_iter().map(build).collect::<Result<Vec<_>>>()?;
        let judge = Judge::with_truth(&indexes[0], &set.queries, K, &set.truth)?;
        let curves = one_thread.install(|| sweeps_in_turns(&judge, &indexes))?;
        for (((rule, graph), index), curve) in rules().into_iter().zip(&indexes).zip(&curves) {
            let (points, first, paged) =
                (at_recalls(curve), at_recalls(&curves[0]), on_disk(&set, graph, &disk_queries)?);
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
