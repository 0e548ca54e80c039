//! A small service's loop: one thread updates by key, others search, and rebuilds and saves run aside.

use alpha_cng::{Index, IndexWriter, Metric, Result};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

const DIMENSION: usize = 16;

/// It stands in for an embedding model.
fn embed(seed: usize) -> Vec<f32> {
    (0..DIMENSION).map(|at| ((seed * DIMENSION + at) as f32).powi(2).sin()).collect()
}

fn main() -> Result<()> {
    let mut writer = IndexWriter::new(Index::new(DIMENSION, Metric::Cosine)?)?;
    let (shared, closing) = (writer.shared(), AtomicBool::new(false));
    thread::scope(|threads| {
        threads.spawn(|| {
            while !closing.load(Ordering::Relaxed) {
                let answer = shared.search(&embed(7), 3).expect("the query has the right length");
                assert_eq!(answer.keys.len(), answer.neighbours.len());
            }
        });
        let served = (0..3000).try_for_each(|edit| {
            writer.update(|index| index.upsert(&embed(edit), format!("page-{}", edit % 1000)))?;
            if let Some(work) = writer.maintenance() {
                threads.spawn(|| work.run().expect("there is memory for a rebuild"));
            }
            Result::Ok(())
        });
        closing.store(true, Ordering::Relaxed);
        served
    })?;
    writer.finish_maintenance();

    let mut file = Vec::new();
    shared.snapshot().write_to(&mut file)?;
    let nearest = Index::read_from(file.as_slice())?.search(&embed(2007), 1)?;
    assert_eq!(nearest.keys, ["page-7".into()]);
    println!("{} pages in {} bytes", writer.index().len(), file.len());
    Ok(())
}
