//! Features together. Each seed draws an index with its history, and then requests, which are compared with brute force.
//!
//! For a longer run, or to repeat one seed:
//!
//!     SEEDS=0..2000 cargo test --release --all-features --test suite mixes::

mod data;
mod history;
mod requests;

use crate::common::rng;
use history::Case;
use rand::{RngExt, rngs::StdRng};
use requests::Queries;
use std::panic::catch_unwind;

const REQUESTS: usize = 64;

fn one_of<T: Copy>(rng: &mut StdRng, choices: &[T]) -> T {
    choices[rng.random_range(..choices.len())]
}

fn check(seed: u64) {
    let rng = &mut rng(seed);
    let case = Case::draw(rng, seed % 4 == 3);
    case.check_contents();
    let (queries, mut right, mut wanted) = (Queries::new(&case), 0, 0);
    for _ in 0..REQUESTS {
        let [more_right, more_wanted] = requests::check_one(&case, &queries, rng);
        (right, wanted) = (right + more_right, wanted + more_wanted);
    }
    // The default effort, or an asked recall of 0.99, on queries like the data. A few misses are chance.
    assert!((wanted - right) as f64 <= 0.05 * wanted as f64 + 3.0, "found {right} of {wanted}");
    requests::check_pages_read(&case);
}

#[test]
fn every_mix_of_features_agrees_with_brute_force() {
    let seeds = std::env::var("SEEDS").unwrap_or("0..52".into());
    let [first, end] =
        <[&str; 2]>::from(seeds.split_once("..").expect("SEEDS is FIRST..END")).map(|seed| seed.parse().unwrap());
    let failed = Vec::from_iter((first..end).filter(|&seed: &u64| {
        println!("seed {seed}");
        catch_unwind(|| check(seed)).is_err()
    }));
    assert!(failed.is_empty(), "these seeds fail: {failed:?}");
}
