//! Chooses the *seeds*: the entry points of searches.

use super::graph::{Graph, SeedPlace, Seeds};
use super::misses::Seeker;
use super::space::parallel;
use super::space::random::{mix, sample};
use super::space::{Metric, Neighbour, QuerySource, Space, measure};

/// More seeds save a search less than it takes to scan them.
const POINTS_PER_SEED: usize = 128;
/// Up to this many cost next to nothing, so a small graph gets one for every few points.
const CHEAP_SEEDS: usize = 512;
const FEWEST_POINTS_PER_SEED: usize = 32;
/// Past this many points the seeds grow with the root of their number, as each list of them then does.
const LARGE_GRAPH: usize = 1 << 17;
/// More seeds than this get a second level, since each is scored.
const LONGEST_LIST: usize = 64;
/// Each round searches for this many points, or for one in this many of a small graph.
const SOUGHT: usize = 256;
const POINTS_PER_SOUGHT: usize = 16;
/// Narrow, so that a weak start shows.
const BEAM: usize = 16;
const MOST_ROUNDS: u64 = 8;
/// Under inner product, this many sampled queries each name their best few, and the most named become seeds.
const VOTERS: usize = 64;
const VOTES: usize = 10;
const MOST_WINNERS: usize = 48;

/// How many of so many points are sampled as seeds.
pub(crate) fn seed_count(points: usize) -> usize {
    let spaced = points.min((points as f64 * LARGE_GRAPH as f64).sqrt() as usize) / POINTS_PER_SEED;
    spaced.max(CHEAP_SEEDS.min(points / FEWEST_POINTS_PER_SEED))
}

/// Gives the graph seeds: a sample of the points, and those that searches from there miss.
pub(crate) fn add_seeds(space: &dyn Space, graph: &mut Graph, seed: u64) {
    let points = space.len();
    graph.seeds = arranged(space, sample(points, seed_count(points), seed).collect(), seed);
    if let Some(space) = space.dense().filter(|dense| dense.metric == Metric::InnerProduct) {
        for winner in frequent_winners(QuerySource { space, samples: None }, seed) {
            graph.seeds.push(0, winner);
        }
    }
    let mut missed_before = usize::MAX;
    for round in 0..MOST_ROUNDS {
        let sought = Vec::from_iter(sample(points, SOUGHT.min(points / POINTS_PER_SOUGHT), mix(seed, round)));
        let if_missed =
            |seeker: &mut Seeker, at: usize| seeker.stuck_from_seeds(space, graph, sought[at]).map(|_| sought[at]);
        let missed =
            Vec::from_iter(parallel::map_with(sought.len(), 16, || Seeker::new(BEAM), if_missed).into_iter().flatten());
        // Where the last round's seeds did not help, the misses are lone outliers and no region.
        if missed.is_empty() || missed.len() >= missed_before {
            break;
        }
        missed_before = missed.len();
        for point in missed {
            add_seed(space, &mut graph.seeds, point);
        }
    }
}

fn arranged(space: &dyn Space, all: Vec<u32>, seed: u64) -> Seeds {
    if all.len() <= LONGEST_LIST {
        return Seeds { lists: Vec::from_iter((!all.is_empty()).then_some(all)) };
    }
    // A search scans the lists of a few leaders, so those lists are shorter than the first.
    let leaders = Vec::from_iter(sample(all.len(), (3 * all.len()).isqrt(), seed).map(|at| all[at as usize]));
    let mut seeds = Seeds { lists: vec![Vec::new(); 1 + leaders.len()] };
    seeds.lists[0].clone_from(&leaders);
    for point in all.into_iter().filter(|point| leaders.binary_search(point).is_err()) {
        add_seed(space, &mut seeds, point);
    }
    seeds
}

/// Adds a seed to the list of the nearest leader, or to the only list.
pub(crate) fn add_seed(space: &dyn Space, seeds: &mut Seeds, point: u32) -> SeedPlace {
    let leader = measure(space, point, seeds.leaders()).into_iter().min_by_key(Neighbour::key);
    seeds.push(leader.and_then(|leader| seeds.list_of(leader.id)).unwrap_or(0), point)
}

/// The points that are among the best for several queries. Under inner product a few long vectors answer most
/// queries, however far from them they lie.
pub(crate) fn frequent_winners(source: QuerySource, seed: u64) -> Vec<u32> {
    let neighbourhoods = source.neighbourhoods(VOTERS, VOTES, seed);
    let mut winners = Vec::from_iter(neighbourhoods.iter().flat_map(|(_, best)| best).map(|key| key.id()));
    winners.sort_unstable();
    let mut repeats = Vec::from_iter(winners.chunk_by(u32::eq).filter(|wins| wins.len() > 1));
    repeats.sort_by_key(|wins| std::cmp::Reverse(wins.len()));
    repeats.iter().take(MOST_WINNERS).map(|wins| wins[0]).collect()
}
