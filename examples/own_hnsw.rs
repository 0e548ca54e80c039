//! The paper's adaptive pruning inside an HNSW of your own, and what it costs beside the plain heuristic.
//!
//! An HNSW prunes a full list again for every reverse edge. Adaptive pruning fills its lists, so dropped in there it
//! runs all the time. Two changes mend that: let a list overflow before it is pruned, and say with `until` how far
//! each kind of pruning goes.

use alpha_cng::Result;
use alpha_cng::prune::{Adaptive, Neighbour, Pruner, Rule};
use alpha_cng::search::BeamSearch;
use std::cell::Cell;

const POINTS: usize = 8000;
const QUERIES: usize = 500;
const M: usize = 32;
const BUILD_BEAM: usize = 100;

type Point = [f32; 24];

/// How the lowest layer is pruned. The layers above it only lead a search there, and keep the plain heuristic.
struct Recipe {
    name: &'static str,
    /// For a new point's own list.
    own: Adaptive,
    /// For a list that reverse edges have filled past `room`.
    reverse: Adaptive,
    room: usize,
}

fn recipes() -> Result<[Recipe; 3]> {
    let plain = Adaptive::from(Rule::new(1.0, 0.0)?);
    let paper = Adaptive::new(Rule::new(0.9, 0.0)?, 0.05, 1.6)?;
    let lazy = Adaptive::new(Rule::new(1.0, 0.0)?, 0.05, 1.2)?;
    Ok([
        Recipe { name: "plain heuristic", own: plain, reverse: plain, room: M },
        Recipe { name: "adaptive, dropped in", own: paper.until(M), reverse: paper.until(M), room: M },
        Recipe { name: "adaptive and lazy", own: lazy.until(M / 2), reverse: lazy.until(3 * M / 4), room: 2 * M },
    ])
}

struct Hnsw<'a> {
    points: &'a [Point],
    /// The lists of each layer, lowest first. The first point is in them all.
    layers: Vec<Vec<Vec<u32>>>,
    distances: Cell<u64>,
}

impl<'a> Hnsw<'a> {
    fn build(points: &'a [Point], recipe: &Recipe) -> Result<Self> {
        let mut hnsw = Self { points, layers: vec![vec![Vec::new(); points.len()]; 3], distances: Cell::new(0) };
        let (mut own, mut reverse) = (Pruner::new(recipe.own, M)?, Pruner::new(recipe.reverse, M)?);
        let (mut upper, mut search) = (Pruner::new(Rule::new(1.0, 0.0)?, M / 2)?, BeamSearch::new());
        for id in 1..points.len() as u32 {
            let mut entry = 0;
            for layer in (0..hnsw.layers.len()).rev() {
                let is_member = id.is_multiple_of(16u32.pow(layer as u32));
                let found = hnsw.search(
                    &mut search,
                    layer,
                    entry,
                    &points[id as usize],
                    if is_member { BUILD_BEAM } else { 1 },
                )?;
                entry = found[0].id;
                if !is_member {
                    continue;
                }
                let list = hnsw.pruned(if layer == 0 { &mut own } else { &mut upper }, found)?;
                for &neighbour in &list {
                    hnsw.layers[layer][neighbour as usize].push(id);
                    let (pruner, room) = if layer == 0 { (&mut reverse, recipe.room) } else { (&mut upper, M / 2) };
                    hnsw.shrink(pruner, layer, neighbour, room)?;
                }
                hnsw.layers[layer][id as usize] = list;
            }
        }
        // Lazy pruning leaves some lists over the cap.
        (0..points.len() as u32).try_for_each(|id| hnsw.shrink(&mut reverse, 0, id, M)).map(|()| hnsw)
    }

    fn shrink(&mut self, pruner: &mut Pruner, layer: usize, id: u32, room: usize) -> Result<()> {
        let list = &self.layers[layer][id as usize];
        if list.len() > room {
            let measured =
                |&other: &u32| Neighbour { id: other, distance: self.distance(&self.points[id as usize], other) };
            self.layers[layer][id as usize] = self.pruned(pruner, &Vec::from_iter(list.iter().map(measured)))?;
        }
        Ok(())
    }

    fn pruned(&self, pruner: &mut Pruner, candidates: &[Neighbour]) -> Result<Vec<u32>> {
        let kept = pruner.prune(candidates, |u, v| self.distance(&self.points[u as usize], v))?;
        Ok(kept.iter().map(|kept| kept.id).collect())
    }

    fn search<'s>(
        &self,
        search: &'s mut BeamSearch,
        layer: usize,
        entry: u32,
        query: &Point,
        beam: usize,
    ) -> Result<&'s [Neighbour]> {
        search.search(&self.layers[layer], &[entry], |id: u32| self.distance(query, id), beam)
    }

    /// The rule needs the distance itself, and not its square.
    fn distance(&self, query: &Point, id: u32) -> f32 {
        self.distances.set(self.distances.get() + 1);
        query.iter().zip(&self.points[id as usize]).map(|(a, b)| (a - b) * (a - b)).sum::<f32>().sqrt()
    }

    /// The distances, and the hops in the lowest layer, for a query at the first beam that finds 0.99 of the 10 nearest.
    fn work_for_recall(&self, queries: &[Point]) -> Result<[u64; 2]> {
        let tenth_nearest = |query| {
            let mut distances = Vec::from_iter((0..self.points.len() as u32).map(|id| self.distance(query, id)));
            *distances.select_nth_unstable_by(9, f32::total_cmp).1
        };
        let (cutoffs, mut search, mut beam) =
            (Vec::from_iter(queries.iter().map(tenth_nearest)), BeamSearch::new(), 10);
        loop {
            let (mut right, mut hops) = (0, 0);
            self.distances.set(0);
            for (query, &cutoff) in queries.iter().zip(&cutoffs) {
                let mut entry = 0;
                for layer in (1..self.layers.len()).rev() {
                    entry = self.search(&mut search, layer, entry, query, 1)?[0].id;
                }
                let found = self.search(&mut search, 0, entry, query, beam)?;
                right += found.iter().take(10).filter(|found| found.distance <= cutoff).count();
                hops += search.cost().hops;
            }
            if 10 * right >= 99 * queries.len() {
                return Ok([self.distances.get(), hops].map(|total| total / queries.len() as u64));
            }
            beam += 1 + beam / 32;
        }
    }
}

fn main() -> Result<()> {
    let scattered = |at: usize| ((at as f64).powf(2.5) % 1000.0).sin() as f32;
    let points = Vec::from_iter((0..POINTS + QUERIES).map(|row| std::array::from_fn(|at| scattered(24 * row + at))));
    let (points, queries) = points.split_at(POINTS);
    println!("pruning               distances for an insert  mean degree  for a query  hops");
    for recipe in recipes()? {
        let hnsw = Hnsw::build(points, &recipe)?;
        let (building, edges) =
            (hnsw.distances.get() / POINTS as u64, hnsw.layers[0].iter().map(Vec::len).sum::<usize>());
        let [distances, hops] = hnsw.work_for_recall(queries)?;
        println!("{:22}{building:23}{:13.1}{distances:13}{hops:6}", recipe.name, edges as f64 / POINTS as f64);
    }
    Ok(())
}
