//! Pruning with and without distance reuse, lazy against eager reverse edges, the bitmap, search and insert.

use alpha_cng::prune::{Adaptive, Pruner, Rule};
use alpha_cng::search::Visited;
use alpha_cng::space::{Dense, Space};
use alpha_cng::{Codes, Index, IndexBuilder, Metric, Neighbour, Search, Vectors, eval::exact_neighbours};
use criterion::Criterion;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rand_distr::StandardNormal;
use std::cell::Cell;
use std::time::Duration;

const DIMENSION: usize = 128;
const MAX_DEGREE: usize = 50;

/// Points on a random 16-dimensional plane, which prune about as real data does.
fn points(count: usize, seed: u64) -> Vectors {
    let normal =
        |count, seed| Vec::<f32>::from_iter(StdRng::seed_from_u64(seed).sample_iter(StandardNormal).take(count));
    let (plane, weights) = (normal(16 * DIMENSION, 0), normal(16 * count, seed));
    let lift = |point: &[f32]| {
        Vec::from_iter(plane.chunks(16).map(|axis| axis.iter().zip(point).map(|(a, b)| a * b).sum::<f32>()))
    };
    Vectors::from_slice(&Vec::from_iter(weights.chunks(16).flat_map(lift)), DIMENSION).unwrap()
}

/// The paper's settings on 1,000 points, with a count of the distances.
struct Workbench {
    space: Dense,
    candidates: Vec<Vec<Neighbour>>,
    distances: Cell<u64>,
}

impl Workbench {
    fn new() -> Self {
        let space = Dense::new(points(1000, 1), Metric::Euclidean).unwrap();
        let candidates =
            exact_neighbours(&space, space.vectors(), 501).unwrap().iter().map(|row| row[1..].to_vec()).collect();
        Self { space, candidates, distances: Cell::new(0) }
    }

    fn adaptive() -> Adaptive {
        Adaptive::new(Rule::new(0.9, 0.0).unwrap(), 0.05, 1.6).unwrap()
    }

    fn prune(&self, pruner: &mut Pruner, candidates: &[Neighbour]) -> Vec<Neighbour> {
        let counted = |u, v| {
            self.distances.set(self.distances.get() + 1);
            self.space.distance(u, v)
        };
        pruner.prune(candidates, counted).unwrap().to_vec()
    }

    fn with_cache(&self) -> Vec<Vec<Neighbour>> {
        let mut pruner = Pruner::new(Self::adaptive(), MAX_DEGREE).unwrap();
        self.candidates.iter().map(|candidates| self.prune(&mut pruner, candidates)).collect()
    }

    /// One fresh pass for each α.
    fn without_cache(&self) -> Vec<Vec<Neighbour>> {
        let pruner = |step| Pruner::new(Rule::new(0.9 + step as f32 * 0.05, 0.0).unwrap(), MAX_DEGREE).unwrap();
        let mut pruners = Vec::from_iter((0..15).map(pruner));
        let adapt = |candidates: &Vec<Neighbour>| {
            let mut kept = Vec::new();
            for pruner in &mut pruners {
                if 2 * kept.len() < MAX_DEGREE {
                    kept = self.prune(pruner, candidates);
                }
            }
            kept
        };
        self.candidates.iter().map(adapt).collect()
    }

    /// Eager pruning trims a list whenever an edge overfills it, and lazy pruning once at the end.
    fn reverse_edges(&self, forward: &[Vec<Neighbour>], eager: bool) -> Vec<Vec<Neighbour>> {
        let (mut lists, mut pruner) =
            (forward.to_vec(), Pruner::new(Self::adaptive().until(MAX_DEGREE), MAX_DEGREE).unwrap());
        let mut trim = |list: &mut Vec<Neighbour>| {
            if list.len() > MAX_DEGREE {
                *list = self.prune(&mut pruner, list);
            }
        };
        for (from, edge) in (0..).zip(forward).flat_map(|(from, list)| list.iter().map(move |edge| (from, edge))) {
            let list = &mut lists[edge.id as usize];
            if list.iter().all(|other| other.id != from) {
                list.push(Neighbour { id: from, ..*edge });
            }
            if eager {
                trim(list);
            }
        }
        lists.iter_mut().for_each(trim);
        lists
    }
}

fn pruning(criterion: &mut Criterion) {
    let bench = Workbench::new();
    let forward = bench.with_cache();
    assert_eq!(forward, bench.without_cache());
    let mut run = |name: &str, work: &dyn Fn() -> Vec<Vec<Neighbour>>| {
        bench.distances.set(0);
        work();
        println!("{name}: {} distances per point", bench.distances.get() / 1000);
        criterion.bench_function(name, |bencher| bencher.iter(work));
    };
    run("pruning/cached", &|| bench.with_cache());
    run("pruning/uncached", &|| bench.without_cache());
    run("reverse/lazy", &|| bench.reverse_edges(&forward, false));
    run("reverse/eager", &|| bench.reverse_edges(&forward, true));
}

fn bitmap(criterion: &mut Criterion) {
    for bound in [100_000, 10_000_000] {
        let (mut rng, mut visited) = (StdRng::seed_from_u64(2), Visited::new());
        let ids = Vec::from_iter((0..2048).map(|_| rng.random_range(0..bound)));
        criterion.bench_function(&format!("bitmap/2048 of {bound}"), |bencher| {
            bencher.iter(|| {
                visited.reset(bound as usize);
                ids.chunks(32).map(|ids| visited.insert_all(ids).len()).sum::<usize>()
            });
        });
    }
}

fn search(criterion: &mut Criterion) {
    let queries = points(100_000, 4);
    let mut next = (0..queries.len()).cycle().filter_map(|at| queries.get(at));
    for codes in [Codes::None, Codes::Auto] {
        let mut index: Index = IndexBuilder::new(Metric::Euclidean).codes(codes).build(points(100_000, 3)).unwrap();
        for beam in [16, 128] {
            criterion.bench_function(&format!("search/codes {codes}/beam {beam}"), |bencher| {
                bencher.iter(|| index.search(&next.next().unwrap(), Search::nearest(10).beam(beam)).unwrap());
            });
        }
        criterion.bench_function(&format!("insert/codes {codes}"), |bencher| {
            bencher.iter(|| index.insert(&next.next().unwrap()).unwrap())
        });
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    pruning(&mut criterion);
    bitmap(&mut criterion);
    search(&mut criterion);
}
