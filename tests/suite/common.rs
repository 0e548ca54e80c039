//! Seeded data, and brute force in f64.

use alpha_cng::{Answer, Index, Metric, Search, Vectors};
use proptest::test_runner::{Config, RngSeed};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rand_distr::StandardNormal;

pub type Rows = Vec<Vec<f32>>;

/// CI repeats one set of cases, so that a failure there is the change's fault. Elsewhere each run draws new ones.
pub fn cases(cases: u32) -> Config {
    let rng_seed = if std::env::var_os("CI").is_some() { RngSeed::Fixed(1) } else { RngSeed::Random };
    Config { cases, rng_seed, failure_persistence: None, ..Config::default() }
}

pub fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

pub fn gaussian(count: usize, dimension: usize, seed: u64) -> Rows {
    let mut rng = rng(seed);
    (0..count).map(|_| (0..dimension).map(|_| rng.sample(StandardNormal)).collect()).collect()
}

/// Row `i` lies around centre `i % centres.len()`.
pub fn around(centres: &Rows, spread: f32, count: usize, seed: u64) -> Rows {
    let noise = gaussian(count, centres[0].len(), seed);
    let near =
        |(noise, centre): (&Vec<f32>, &Vec<f32>)| centre.iter().zip(noise).map(|(c, n)| c + spread * n).collect();
    noise.iter().zip(centres.iter().cycle()).map(near).collect()
}

/// Points near a subspace of dimension `rank`, as embeddings are. More of the same seed extend the same rows.
pub fn low_rank(count: usize, dimension: usize, rank: usize, seed: u64) -> Rows {
    let (mixing, scale) = (gaussian(dimension, rank, !seed), (rank as f64).sqrt());
    let lift =
        |row: &Vec<f32>| Vec::from_iter(mixing.iter().map(|column| (sum(row, column, |a, b| a * b) / scale) as f32));
    around(&gaussian(count, rank, seed).iter().map(lift).collect(), 0.1, count, seed + 1000)
}

/// Sums of `length` of so many `words`, as text embeddings are: near ones share only a part of their direction.
pub fn texts(count: usize, dimension: usize, words: usize, length: usize) -> Rows {
    let (words, rng) = (gaussian(words, dimension, 4), &mut rng(5));
    let text = |_| {
        let chosen = Vec::from_iter((0..length).map(|_| &words[rng.random_range(0..words.len())]));
        Vec::from_iter((0..dimension).map(|at| chosen.iter().map(|word| word[at]).sum::<f32>()))
    };
    unit(&(0..count).map(text).collect())
}

pub fn map(rows: &[Vec<f32>], change: impl Fn(f32) -> f32) -> Rows {
    rows.iter().map(|row| row.iter().copied().map(&change).collect()).collect()
}

pub fn unit(rows: &Rows) -> Rows {
    let length = |row: &[f32]| row.iter().map(|value| value * value).sum::<f32>().sqrt();
    rows.iter()
        .map(|row| (row, length(row)))
        .map(|(row, length)| row.iter().map(|value| value / length).collect())
        .collect()
}

pub fn vectors(rows: &[Vec<f32>]) -> Vectors {
    Vectors::from_slice(&rows.concat(), rows[0].len()).unwrap()
}

/// For re-ranking. An id is a position.
#[cfg(feature = "persist")]
pub fn originals(rows: &[Vec<f32>]) -> impl alpha_cng::index::Originals {
    |ids: &[u32], out: &mut [f32]| {
        out.copy_from_slice(&Vec::from_iter(ids.iter().flat_map(|&id| rows[id as usize].iter().copied())));
        Ok(())
    }
}

pub fn build(rows: &[Vec<f32>], metric: Metric) -> Index {
    Index::build(vectors(rows), metric).unwrap()
}

fn sum(a: &[f32], b: &[f32], term: impl Fn(f64, f64) -> f64) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| term(a.into(), b.into())).sum()
}

pub fn distance(metric: Metric, a: &[f32], b: &[f32]) -> f64 {
    let dot = |a, b| sum(a, b, |a, b| a * b);
    match metric {
        Metric::Euclidean => sum(a, b, |a, b| (a - b) * (a - b)).sqrt(),
        Metric::Cosine => 1.0 - dot(a, b) / (dot(a, a) * dot(b, b)).sqrt(),
        Metric::InnerProduct => -dot(a, b),
        _ => sum(a, b, |a, b| (a as u8 ^ b as u8).count_ones().into()),
    }
}

/// `(distance, id)` of the allowed rows, nearest first.
pub fn brute_force(metric: Metric, rows: &[Vec<f32>], query: &[f32], allowed: impl Fn(u32) -> bool) -> Vec<(f64, u32)> {
    nearest(metric, rows, query, usize::MAX, allowed)
}

fn nearest(
    metric: Metric,
    rows: &[Vec<f32>],
    query: &[f32],
    k: usize,
    allowed: impl Fn(u32) -> bool,
) -> Vec<(f64, u32)> {
    let scored = rows.iter().zip(0..).filter(|&(_, id)| allowed(id));
    let mut all: Vec<_> = scored.map(|(row, id)| (distance(metric, row, query), id)).collect();
    if k < all.len() {
        all.select_nth_unstable_by(k, |a, b| a.partial_cmp(b).unwrap());
        all.truncate(k);
    }
    all.sort_by(|a, b| a.partial_cmp(b).unwrap());
    all
}

pub fn assert_sorted_and_distinct(answer: &Answer) {
    assert!(answer.neighbours.is_sorted_by(|a, b| (a.distance, a.id) < (b.distance, b.id)), "{answer:?}");
}

/// Recall@10 with ties accepted. It also checks each answer's length, order, ids and distances.
pub fn recall_among(
    index: &Index,
    rows: &[Vec<f32>],
    queries: &[Vec<f32>],
    search: Search,
    allowed: impl Fn(u32) -> bool,
) -> f64 {
    let (mut right, mut wanted) = (0, 0);
    let allowed = Vec::from_iter((0..rows.len() as u32).map(allowed));
    let allowed = |id: u32| allowed[id as usize];
    for (query, answer) in queries.iter().zip(index.search_batch(&vectors(queries), search).unwrap()) {
        let truth = nearest(index.metric(), rows, query, 10, allowed);
        assert_eq!(answer.neighbours.len(), truth.len());
        assert_sorted_and_distinct(&answer);
        wanted += truth.len();
        for found in &answer.neighbours {
            let (exact, cutoff) = (distance(index.metric(), &rows[found.id as usize], query), truth[truth.len() - 1].0);
            assert!(allowed(found.id) && (f64::from(found.distance) - exact).abs() <= 1e-4 * exact.abs() + 1e-6);
            right += usize::from(exact <= cutoff + 1e-6 * cutoff.abs());
        }
    }
    if wanted == 0 { 1.0 } else { right as f64 / wanted as f64 }
}

pub fn recall(index: &Index, rows: &[Vec<f32>], queries: &[Vec<f32>], beam: usize) -> f64 {
    recall_among(index, rows, queries, Search::nearest(10).beam(beam), |_| true)
}

#[track_caller]
pub fn at_least(found: f64, least: f64) {
    assert!(found >= least, "{found} is below {least}");
}

#[track_caller]
pub fn fails_with<T: std::fmt::Debug>(outcome: alpha_cng::Result<T>, words: &str) {
    let message = outcome.unwrap_err().to_string();
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}

pub fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}

#[cfg(feature = "persist")]
pub fn bytes(index: &Index) -> Vec<u8> {
    let mut bytes = Vec::new();
    index.write_to(&mut bytes).unwrap();
    bytes
}

#[cfg(feature = "persist")]
pub fn reopened(index: &Index) -> Index {
    Index::read_from(bytes(index).as_slice()).unwrap()
}
