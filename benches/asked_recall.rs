//! Whether an asked recall is true on held-out queries, and what it costs.
//!
//!     cargo bench --features formats --bench asked_recall -- INDEX DATA_DIR/SET
//!
//! For each k it prints two ranges over the recalls: the share missed ÷ the share allowed, and the rows scored ÷ those
//! of the narrowest fixed beam that reaches the recall.

use alpha_cng::eval::Judge;
use alpha_cng::index::IdSet;
use alpha_cng::io::Reader;
use alpha_cng::{Index, Result, Search};
use std::path::Path;

const DEPTHS: [usize; 5] = [1, 3, 10, 30, 100];
const RECALLS: [f64; 4] = [0.9, 0.95, 0.98, 0.99];

fn range(figures: &[f64]) -> String {
    let [least, most] = [f64::min, f64::max].map(|pick| figures.iter().copied().fold(f64::NAN, pick));
    format!("{least:.2}-{most:.2}")
}

fn main() -> Result<()> {
    let [index, set] = &Vec::from_iter(std::env::args().skip(1).filter(|arg| arg != "--bench"))[..] else {
        println!("give an index, and the folder of its data set");
        return Ok(());
    };
    let (index, set) = (Index::open(index)?, Path::new(set));
    let queries = Reader::new().queries(set.join("query.fvecs"))?;
    let truth = Reader::new().truth(set.join("truth.ivecs"))?;
    print!("{:15}", set.file_name().unwrap_or_default().display());
    for k in DEPTHS {
        let last_ids = Vec::from_iter(truth.iter().map(|ids| IdSet::from_iter([ids[k - 1]])));
        let lasts =
            index.search_each(&queries, &Vec::from_iter(last_ids.iter().map(|id| Search::nearest(1).among(id))))?;
        let (judge, mut misses, mut work) = (Judge::with_truth(&index, &queries, k, &truth)?, Vec::new(), Vec::new());
        for recall in RECALLS {
            let (mut right, mut rows) = (0, 0);
            for (answer, last) in index.search_batch(&queries, Search::nearest(k).recall(recall))?.iter().zip(&lasts) {
                let cutoff = last.neighbours[0].distance;
                right +=
                    answer.neighbours.iter().filter(|found| found.distance <= cutoff + 1e-6 * cutoff.abs()).count();
                rows += answer.cost.distances;
            }
            misses.push((1.0 - right as f64 / (k * queries.len()) as f64) / (1.0 - recall));
            work.push(rows as f64 / queries.len() as f64 / judge.smallest_beam(&index, recall)?.distances);
        }
        print!(" | k={k}: {}, {}", range(&misses), range(&work));
    }
    println!();
    Ok(())
}
