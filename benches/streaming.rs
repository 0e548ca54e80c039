//! An index under endless change, after the runbooks of big-ann-benchmarks.
//!
//!     cargo bench --features formats --bench streaming -- DATA_DIR [MOST_ROWS]
//!
//! A quarter of the rows is indexed. Then the oldest is removed and the next inserted, one call each, until the contents
//! have turned over three times. Updates run on one thread and rebuilds on another; the rate counts the time of both.

use alpha_cng::eval::{Judge, Measurement, exact_neighbours};
use alpha_cng::space::Dense;
use alpha_cng::{Index, IndexWriter, Metric, Result, SharedIndex, Vectors, io::Reader};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

const CLUSTERS: usize = 64;
const CHECKPOINTS: usize = 9;
/// Work is compared at this recall.
const RECALL: f64 = 0.95;
const TIMED_SEARCHES: usize = 40_000;

type Rows = Vec<Vec<f32>>;

fn vectors(rows: &[Vec<f32>]) -> Result<Vectors> {
    Vectors::from_slice(&rows.concat(), rows[0].len())
}

fn timed<T>(seconds: &mut Vec<f64>, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let outcome = work();
    seconds.push(start.elapsed().as_secs_f64());
    outcome
}

fn quantile(seconds: &mut [f64], share: f64) -> f64 {
    seconds.sort_by(f64::total_cmp);
    seconds[((seconds.len() - 1) as f64 * share) as usize]
}

/// The rows in the order of the nearest among the first few.
fn by_cluster(rows: &Rows) -> Result<Rows> {
    let nearest = exact_neighbours(&Dense::new(vectors(&rows[..CLUSTERS])?, Metric::Euclidean)?, &vectors(rows)?, 1)?;
    let mut order = Vec::from_iter(0..rows.len());
    order.sort_by_key(|&row| nearest[row][0].id);
    Ok(order.into_iter().map(|row| rows[row].clone()).collect())
}

/// The rows that `index` scores for the recall, over those that a fresh build of its rows does. Then the recall of both
/// at their defaults.
fn checkpoint(index: &Index, rows: &[Vec<f32>], queries: &Vectors) -> Result<[f64; 3]> {
    let measure = |index: &Index| -> Result<[f64; 2]> {
        let judge = Judge::new(index, queries, 10)?;
        let point =
            Measurement::at_recall(&judge.sweep(index, RECALL)?, RECALL).expect("a sweep ends in an exact scan");
        Ok([point.distances, judge.measure(index, index.info().default_beam)?.recall])
    };
    let ([work, recall], [fresh_work, fresh_recall]) =
        (measure(index)?, measure(&Index::build(vectors(rows)?, index.metric())?)?);
    Ok([work / fresh_work, recall, fresh_recall])
}

/// The rows as another model might embed them: with their coordinates in another order, and other signs.
fn of_another_model(rows: &[Vec<f32>]) -> Rows {
    let turned =
        |row: &Vec<f32>| row.iter().rev().zip([1.0, -1.0, -1.0].iter().cycle()).map(|(x, sign)| x * sign).collect();
    rows.iter().map(turned).collect()
}

fn stream(name: &str, rows: &Rows, queries: &Vectors) -> Result<()> {
    let window = rows.len() / 4;
    let mut writer = IndexWriter::new(Index::build(vectors(&rows[..window])?, Metric::Euclidean)?)?;
    let (mut inserts, mut removals, mut aside, mut figures, mut sizes) = (vec![], vec![], vec![], vec![], vec![]);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().expect("a thread starts");
    for step in 0..CHECKPOINTS {
        let [first, last] = [step, step + 1].map(|at| 3 * window * at / CHECKPOINTS);
        std::thread::scope(|threads| -> Result<()> {
            let mut jobs = Vec::new();
            for oldest in first..last {
                timed(&mut removals, || writer.update(|index| index.remove(&[oldest as u32])))?;
                timed(&mut inserts, || writer.update(|index| index.insert(&rows[oldest + window])))?;
                if let Some(work) = writer.maintenance() {
                    let (pool, start) = (&pool, Instant::now());
                    jobs.push(
                        threads.spawn(move || pool.install(|| work.run()).map(|()| start.elapsed().as_secs_f64())),
                    );
                }
            }
            jobs.into_iter()
                .try_for_each(|job| job.join().expect("it does not panic").map(|seconds| aside.push(seconds)))
        })?;
        writer.finish_maintenance();
        figures.push(checkpoint(writer.index(), &rows[last..last + window], queries)?);
        sizes.push(writer.index().info().memory_bytes / 1_000_000);
    }
    let [inserting, removing, rebuilding] = [&inserts, &removals, &aside].map(|seconds| seconds.iter().sum::<f64>());
    let rate = (6 * window) as f64 / (inserting + removing + rebuilding);
    let [median, slowest] = [0.5, 1.0].map(|share| 1e6 * quantile(&mut inserts, share));
    let slowest = slowest.max(1e6 * quantile(&mut removals, 1.0));
    let recall = Judge::new(writer.index(), queries, 10)?.measure(writer.index(), 128)?.recall;
    println!(
        "{name}: {rate:.0} updates/s ({inserting:.1} s inserting, {removing:.1} s removing, {rebuilding:.1} s aside)"
    );
    println!("  median insert {median:.0} µs, slowest update {:.0} times that", slowest / median);
    let [work, recalls, fresh] = [0, 1, 2].map(|column| Vec::from_iter(figures.iter().map(|row| row[column])));
    println!("  work ÷ a fresh build's {work:.2?}\n  default recall {recalls:.3?}\n  a fresh build's {fresh:.3?}");
    println!("  at the end {recall:.4} with a beam of 128; MB reserved {sizes:?}");
    Ok(())
}

fn search_latency(shared: &SharedIndex, queries: &Vectors) -> Result<[f64; 2]> {
    let mut seconds = Vec::new();
    for at in 0..TIMED_SEARCHES {
        let query = queries.get(at % queries.len()).unwrap_or_default();
        timed(&mut seconds, || shared.search(&query, 10))?;
    }
    Ok([0.5, 0.999].map(|share| 1e6 * quantile(&mut seconds, share)))
}

fn beside_a_writer(rows: &Rows, queries: &Vectors) -> Result<()> {
    let window = rows.len() / 4;
    let mut writer = IndexWriter::new(Index::build(vectors(&rows[..window])?, Metric::Euclidean)?)?;
    let (shared, done) = (writer.shared(), AtomicBool::new(false));
    let idle = search_latency(&shared, queries)?;
    let busy = std::thread::scope(|threads| {
        threads.spawn(|| {
            for (oldest, row) in (0..).zip(&rows[window..]).take_while(|_| !done.load(Ordering::Relaxed)) {
                writer.update(|index| index.remove(&[oldest])).expect("it is there");
                writer.update(|index| index.insert(row)).expect("it is a vector");
            }
        });
        let busy = search_latency(&shared, queries);
        done.store(true, Ordering::Relaxed);
        busy
    })?;
    println!("search µs, median and p99.9: {idle:.0?} idle, {busy:.0?} beside a writer");
    Ok(())
}

fn main() -> Result<()> {
    let args = Vec::from_iter(std::env::args().skip(1).filter(|arg| arg != "--bench"));
    let Some(folder) = args.first() else {
        println!("give a folder with base.fvecs and query.fvecs");
        return Ok(());
    };
    let most_rows = args.get(1).map_or(usize::MAX, |rows| rows.parse().expect("MOST_ROWS is a number"));
    let base = Reader::new().vectors(format!("{folder}/base.fvecs"))?;
    let (rows, queries) = (
        Rows::from_iter((0..most_rows).map_while(|row| base.get(row))),
        Reader::new().queries(format!("{folder}/query.fvecs"))?,
    );
    stream("sliding window", &rows, &queries)?;
    stream("cluster by cluster", &by_cluster(&rows)?, &queries)?;
    let (old, new) = rows.split_at(rows.len() / 2);
    let some = Rows::from_iter((0..queries.len() / 2).filter_map(|row| queries.get(row)));
    let of_both = vectors(&[of_another_model(&some), some].concat())?;
    stream("another model", &[old, &of_another_model(new)].concat(), &of_both)?;
    beside_a_writer(&rows, &queries)
}
