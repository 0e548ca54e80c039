//! How fast this machine reads random rows of each code size: the floor under a search's time per distance.
#![allow(unsafe_code)]

use aligned_vec::{AVec, ConstAlign};
use criterion::{Criterion, Throughput};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use std::time::Duration;

#[path = "../src/kernel/memory.rs"]
#[allow(dead_code)]
mod memory;
#[expect(dead_code, reason = "only one of its hints is needed here")]
#[path = "../src/steps/pages.rs"]
mod pages;
use memory::{CACHE_LINE, prefetch};
use pages::prefer_huge_pages;

const READS: usize = 1 << 20;
/// Rows that are being loaded while one is read.
const AHEAD: usize = 32;

fn random_rows(criterion: &mut Criterion) {
    let mut rng = StdRng::seed_from_u64(0);
    for (rows, lines) in
        [60_000, 115_000, 1_000_000].into_iter().flat_map(|rows| [1, 2, 3, 4].map(|lines| (rows, lines)))
    {
        let mut table = AVec::<[u8; CACHE_LINE], ConstAlign<CACHE_LINE>>::with_capacity(CACHE_LINE, rows * lines);
        prefer_huge_pages(table.as_ptr().cast(), rows * lines * CACHE_LINE);
        table.resize(rows * lines, [1; CACHE_LINE]);
        let starts = Vec::from_iter((0..READS + AHEAD).map(|_| rng.random_range(0..rows) * lines));
        let read = |(&start, &soon): (&usize, &usize)| {
            table[soon..soon + lines].iter().for_each(|line| prefetch(line));
            table[start..start + lines].iter().map(|line| usize::from(line[0])).sum::<usize>()
        };
        let mut group = criterion.benchmark_group(format!("{rows} rows"));
        group.throughput(Throughput::Elements(READS as u64)).bench_function(
            format!("{} bytes", lines * CACHE_LINE),
            |bencher| {
                bencher
                    .iter(|| assert_eq!(starts.iter().zip(&starts[AHEAD..]).map(read).sum::<usize>(), READS * lines));
            },
        );
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    random_rows(&mut criterion);
}
