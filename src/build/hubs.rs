//! Finds hubs: the few points that are among the nearest to most others, as in a language model's token table.
//!
//! In a graph they drop every other candidate from the lists, and then fill the beam of every search without leading
//! anywhere. So they stay out of the graph, and each search looks at them all, in one sequential read.

use super::codes::TileRows;
use super::space::parallel;
use super::space::random::sample;
use super::space::{Nearest, SortKey};

/// This many sampled points each vote for their nearest. That costs a few percent of the K-NN graph.
const VOTERS: usize = 512;
const VOTES: usize = 100;
/// A hub has at least this many votes, and this many times the mean. With fewer, scoring it for every query costs
/// more than finding it through the graph.
const FEWEST_VOTES: usize = 10;
const TIMES_THE_MEAN: usize = 6;
/// Hubs are set apart only if they take this share of the votes. Ordinary central points help a walk on its way.
const LEAST_SHARE: f32 = 0.35;
/// A point is in a hub's clump if it is this share of the usual distance from the nearest hub. Without it, the clump's
/// other members would take the hubs' place.
const CLUMP_SHARE: f32 = 0.6;
/// The scan stays a small part of a scan of everything.
const POINTS_PER_HUB: usize = 6;
const MOST_HUBS: usize = 8192;
/// Points that meet the voters in one task.
const TASK: usize = 4096;
/// Each task's lists of votes are held until all have ended.
const MOST_TASKS: usize = 32;
const COLUMNS: usize = 256;

#[derive(Clone, Debug, Default)]
pub(crate) struct Hubs {
    /// Ascending.
    pub ids: Vec<u32>,
    /// A point nearer than this to a hub is one too.
    pub radius: f32,
}

impl Hubs {
    /// Most data has none.
    pub fn find(rows: &TileRows, seed: u64) -> Self {
        let points = Vec::from_iter(0..rows.len() as u32);
        let least = FEWEST_VOTES.max(TIMES_THE_MEAN * VOTERS * VOTES / rows.len().max(1));
        if least > VOTERS / POINTS_PER_HUB {
            // In so few points, the members of a mere cluster would get as many votes.
            return Self::default();
        }
        let votes = votes(rows, &points, seed);
        let winners = Vec::from_iter(points.iter().copied().filter(|&id| votes[id as usize] >= least));
        let won: usize = winners.iter().map(|&id| votes[id as usize]).sum();
        if (won as f32) < LEAST_SHARE * (VOTERS * VOTES) as f32 {
            return Self::default();
        }
        let distances = distances_to_nearest(rows, &points, &winners);
        let radius = CLUMP_SHARE * *distances.clone().select_nth_unstable_by(points.len() / 2, f32::total_cmp).1;
        let ids = Vec::from_iter(
            points.into_iter().filter(|&id| votes[id as usize] >= least || distances[id as usize] < radius),
        );
        if ids.len() > MOST_HUBS.min(rows.len() / POINTS_PER_HUB) { Self::default() } else { Self { ids, radius } }
    }

    /// Whether inserts have added far more than a build would allow.
    pub fn are_too_many(&self) -> bool {
        self.ids.len() > 2 * MOST_HUBS
    }
}

fn votes(rows: &TileRows, points: &[u32], seed: u64) -> Vec<usize> {
    let voters = Vec::from_iter(sample(rows.len(), VOTERS, seed));
    let tasks = parallel::each(points.chunks(TASK.max(points.len() / MOST_TASKS)), |points| {
        let mut nearest = vec![Nearest::new(rows.cpu(), VOTES); VOTERS];
        for ids in points.chunks(COLUMNS) {
            rows.tile(&voters, &rows.columns(ids), |voter, squares| nearest[voter].offer(ids, squares));
        }
        nearest
    });
    let merged = tasks.into_iter().reduce(|mut all, others| {
        all.iter_mut().zip(others).for_each(|(all, other)| all.merge(other));
        all
    });
    let mut votes = vec![0; points.len()];
    for mut nearest in merged.into_iter().flatten() {
        nearest.sorted().iter().copied().map(SortKey::id).for_each(|id| votes[id as usize] += 1);
    }
    votes
}

fn distances_to_nearest(rows: &TileRows, points: &[u32], targets: &[u32]) -> Vec<f32> {
    let (columns, mut distances) = (rows.columns(targets), vec![0.0; points.len()]);
    parallel::each(points.chunks(COLUMNS).zip(distances.chunks_mut(COLUMNS)), |(ids, distances)| {
        rows.tile(ids, &columns, |at, squares| {
            // Codes can estimate a square below zero. Bits order as the other squares do, and their minimum vectorises.
            let least = squares.iter().map(|square| (square.to_bits() as i32).max(0)).fold(i32::MAX, i32::min);
            distances[at] = f32::from_bits(least as u32).sqrt();
        });
    });
    distances
}
