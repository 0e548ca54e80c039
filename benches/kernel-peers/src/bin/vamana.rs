//! Our Vamana beside the `diskann` crate's, with M = 70, L = 75 and α = 1.2 on true distances. From this folder:
//!
//!     cargo run --release --bin vamana -- BASE QUERIES ROWS
//!
//! Both graphs are built on the first ROWS vectors, and searched from the same entry by the same code.

use alpha_cng::graph::{Adjacency, Csr, Statistics};
use alpha_cng::kernel::{Kernel, Measure};
use alpha_cng::search::BeamSearch;
use alpha_cng::space::Dense;
use alpha_cng::{GraphBuilder, GraphKind, Metric, Vectors, eval::exact_neighbours, io::Reader};
use diskann::graph::test::provider::{Config, Context, Provider, StartPoint, Strategy};
use diskann::graph::{DiskANNIndex, config};
use diskann_vector::distance::Metric::L2;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const DEGREE: usize = 70;
/// Both let a list grow by 30% during the build.
const ROOM: usize = 91;
const BEAM: usize = 75;
const ALPHA: f32 = 1.2;
const K: usize = 10;
const RECALL: f64 = 0.99;

fn their_graph(rows: &[Vec<f32>], entry: u32) -> Result<Csr> {
    let settings = config::Builder::new_with(DEGREE, config::MaxDegree::new(ROOM), BEAM, L2.into(), |settings| {
        // They apply it to squared distances.
        settings.alpha(ALPHA * ALPHA);
    });
    let start = StartPoint::new(entry, rows[entry as usize].clone());
    let index = DiskANNIndex::new(settings.build()?, Provider::new(Config::new(L2, ROOM, start)?), None);
    let (runtime, strategy, context) =
        (tokio::runtime::Builder::new_current_thread().build()?, Strategy::new(), Context::new());
    for (id, row) in (0..).zip(rows).filter(|&(id, _)| id != entry) {
        runtime.block_on(index.insert(&strategy, &context, &id, row.as_slice()))?;
    }
    runtime.block_on(index.prune_range(&strategy, &context, 0..rows.len() as u32))?;
    let mut lists = vec![Vec::new(); rows.len()];
    index.provider().dump_neighbors(false).into_iter().for_each(|(id, list)| lists[id as usize] = list.into());
    Ok(Csr::from_lists(lists)?)
}

/// Distances and hops for a query, at the narrowest beam that reaches the recall.
fn costs(graph: &impl Adjacency, entry: u32, space: &Dense, rows: &[Vec<f32>], queries: &Vectors) -> Result<[f64; 2]> {
    let (truth, kernel) = (exact_neighbours(space, queries, K)?, Kernel::new(Measure::SquaredEuclidean)?);
    let (mut search, mut beam) = (BeamSearch::new(), K);
    loop {
        let (mut found, mut distances, mut hops) = (0, 0, 0);
        for (at, truth) in truth.iter().enumerate() {
            let query = queries.get(at).unwrap_or_default();
            let score = |id: u32| kernel.distance(&query, &rows[id as usize]).unwrap_or(f32::NAN);
            let nearest = &search.search(graph, &[entry], score, beam)?[..K];
            found += nearest.iter().filter(|near| truth.iter().any(|right| right.id == near.id)).count();
            distances += search.cost().distances;
            hops += search.cost().hops;
        }
        if found as f64 >= RECALL * (K * truth.len()) as f64 {
            return Ok([distances, hops].map(|count| count as f64 / truth.len() as f64));
        }
        beam += 1;
    }
}

fn main() -> Result<()> {
    let [_, base, queries, count] = &Vec::from_iter(std::env::args())[..] else {
        return Err("give BASE QUERIES ROWS".into());
    };
    let (base, queries) = (Reader::new().vectors(base)?, Reader::new().queries(queries)?);
    let rows = Vec::from_iter((0..count.parse()?).map_while(|row| base.get(row)));
    let space = Dense::new(Vectors::from_slice(&rows.concat(), base.dimension())?, Metric::Euclidean)?;
    let ours =
        GraphBuilder::paper().kind(GraphKind::Vamana).max_degree(DEGREE).beam(BEAM).alpha(ALPHA).build(&space)?;
    let entry = ours.entry().ok_or("there are no vectors")?;
    for (name, graph) in [("ours", ours.to_csr()), ("diskann", their_graph(&rows, entry)?)] {
        let ([distances, hops], degree) =
            (costs(&graph, entry, &space, &rows, &queries)?, Statistics::of(&graph, entry).mean_degree);
        println!("{name:8} degree {degree:.1}, {distances:.0} distances, {hops:.1} hops");
    }
    Ok(())
}
