//! A small service's loop: one thread updates by key, another searches, and rebuilds and checkpoints run aside.

use alpha_cng::{DurableWriter, Index, Metric, Result};
use std::thread;

const DIMENSION: usize = 16;

/// It stands in for an embedding model.
fn embed(seed: usize) -> Vec<f32> {
    (0..DIMENSION).map(|at| ((seed * DIMENSION + at) as f32).powi(2).sin()).collect()
}

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("pages.acng");
    Index::new(DIMENSION, Metric::Cosine)?.save(&path)?;

    let mut writer = DurableWriter::open(&path)?;
    let shared = writer.shared();
    let searches = thread::spawn(move || (0..3000).try_for_each(|query| shared.search(&embed(query), 3).map(drop)));
    for edit in 0..3000 {
        writer.update(|index| index.upsert(&embed(edit), format!("page-{}", edit % 1000)))?;
        if let Some(work) = writer.maintenance() {
            thread::spawn(|| work.run().inspect_err(|error| eprintln!("the upkeep stays due: {error}")));
        }
    }
    searches.join().expect("a search does not panic")?;

    // Nothing was saved by hand, as after a crash.
    assert_eq!(Index::open(&path)?.search(&embed(2007), 1)?.keys, ["page-7".into()]);
    Ok(())
}
