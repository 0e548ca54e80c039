//! Searches beside updates.

use crate::common::*;
use alpha_cng::index::Upkeep;
use alpha_cng::{Error, GraphBuilder, GraphKind, Index, IndexBuilder, IndexWriter, Metric, Search};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

const L2: Metric = Metric::Euclidean;

/// The model: after `n` updates, the keys are `n..n + WINDOW`, and key `k` holds row `k`.
#[test]
fn searches_and_saves_see_whole_updates_and_never_old_ones() {
    const WINDOW: usize = 600;
    const UPDATES: usize = 2500;
    let rows = gaussian(WINDOW + UPDATES, 12, 1);
    let index = IndexBuilder::new(L2).build_with_keys(vectors(&rows[..WINDOW]), 0..WINDOW as u64).unwrap();
    let (mut writer, finished, mut jobs) = (IndexWriter::new(index).unwrap(), AtomicUsize::new(0), 0);
    let check = |index: &Index, finished: usize| {
        let all = index.search(&rows[0], 2 * WINDOW).unwrap();
        let first = all.ids().min().unwrap() as usize;
        assert!(first >= finished && all.keys.len() == WINDOW && all.ids().all(|id| (id as usize) < first + WINDOW));
        assert!(all.ids().zip(&all.keys).all(|(id, key)| *key == u64::from(id).into()));
        for row in [first, first + WINDOW - 1] {
            let found = index.search(&rows[row], Search::nearest(1).beam(64)).unwrap();
            assert_eq!(found.keys, [(row as u64).into()]);
        }
    };
    std::thread::scope(|threads| {
        let readers = [false, false, false, true].map(|saves| {
            let (shared, finished) = (writer.shared(), &finished);
            threads.spawn(move || {
                while let seen @ ..UPDATES = finished.load(SeqCst) {
                    let snapshot = shared.snapshot();
                    if saves {
                        check(&reopened(&snapshot), seen)
                    } else {
                        check(&snapshot, seen)
                    }
                    drop(snapshot);
                    std::thread::sleep(std::time::Duration::from_micros(500));
                }
            })
        });
        let outcome = (0..UPDATES).try_for_each(|oldest| {
            writer.update(|index| {
                index.remove_keys([oldest as u64])?;
                index.upsert(&rows[oldest + WINDOW], (oldest + WINDOW) as u64)
            })?;
            finished.store(oldest + 1, SeqCst);
            jobs += writer.maintenance().map(|work| threads.spawn(|| work.run().unwrap())).iter().count();
            Ok::<_, Error>(())
        });
        finished.store(UPDATES, SeqCst);
        outcome.unwrap();
        readers.into_iter().for_each(|reader| reader.join().unwrap());
    });
    writer.finish_maintenance();
    check(writer.index(), UPDATES);
    assert!(jobs > 0);
}

#[test]
fn both_copies_stay_equal_to_a_plain_index() {
    let rows = low_rank(9000, 192, 12, 2);
    for metric in [L2, Metric::InnerProduct] {
        let builder = IndexBuilder::new(metric).sample_queries(vectors(&rows[8500..]));
        let mut plain = builder.build(vectors(&rows[..8000])).unwrap();
        let mut writer = IndexWriter::new(plain.clone()).unwrap();
        for (step, batch) in (0..).zip(rows[8000..8400].chunks(2)) {
            let change = |index: &mut Index| index.remove(&[step, 4000 + step]).and(index.insert_batch(vectors(batch)));
            assert_eq!(writer.update(change).unwrap(), change(&mut plain).unwrap());
        }
        let queries = vectors(&rows[7900..8500]);
        for _ in 0..2 {
            assert!(writer.index().search_batch(&queries, 10).unwrap() == plain.search_batch(&queries, 10).unwrap());
            writer.update(|index| index.remove(&[])).unwrap();
        }
    }
}

/// A snapshot that is held keeps the patches from settling, until they are so many that the tables are copied.
#[test]
fn snapshots_of_any_age_stay_as_they_were() {
    let rows = low_rank(7000, 100, 12, 8);
    for builder in [IndexBuilder::new(Metric::Cosine), IndexBuilder::new(L2).store(4)] {
        let mut plain = builder.build(vectors(&rows[..6000])).unwrap();
        let (mut writer, mut held) = (IndexWriter::new(plain.clone()).unwrap(), Vec::new());
        let (queries, mut later) = (vectors(&rows[5950..6050]), (0..).zip(&rows[6000..]));
        for (steps, kept) in [(3, 1), (20, 2), (400, 0), (2, 1), (100, 0), (3, 0)] {
            for (oldest, row) in later.by_ref().take(steps) {
                let change = |index: &mut Index| index.remove(&[oldest]).and(index.insert(row));
                assert_eq!(writer.update(change).unwrap(), change(&mut plain).unwrap());
            }
            held.push((writer.shared().snapshot(), bytes(&plain), plain.search_batch(&queries, 10).unwrap()));
            for (snapshot, file, answers) in &held {
                assert!(bytes(snapshot) == *file && snapshot.search_batch(&queries, 10).unwrap() == *answers);
            }
            held.truncate(kept);
        }
        let (mut clone, before) = (writer.index().clone(), bytes(&plain));
        assert_eq!(clone.insert(&rows[6999]).unwrap(), plain.insert(&rows[6999]).unwrap());
        assert!(clone.get(6528) == plain.get(6528) && bytes(writer.index()) == before);
    }
}

#[test]
fn a_rebuild_waits_to_be_run_and_catches_up() {
    let rows = gaussian(5000, 64, 3);
    let mut writer = IndexWriter::new(build(&rows[..1500], L2)).unwrap();
    let insert = |writer: &mut IndexWriter, rows: &[Vec<f32>]| {
        rows.iter().for_each(|row| assert!(writer.update(|index| index.insert(row)).is_ok()));
    };
    insert(&mut writer, &rows[1500..2200]);
    assert_eq!(writer.index().info().upkeep_due, Some(Upkeep::Calibrate));
    insert(&mut writer, &rows[2200..4000]);
    drop(writer.maintenance().unwrap());
    insert(&mut writer, &rows[4000..4001]);
    let work = writer.maintenance().unwrap();
    insert(&mut writer, &rows[4001..4600]);
    writer.update(|index| index.remove(&[3, 4100])).unwrap();
    work.run().unwrap();
    insert(&mut writer, &rows[4600..4610]);
    assert_eq!(writer.index().info().codes, "none");
    insert(&mut writer, &rows[4610..]);
    let index = writer.shared().snapshot();
    assert_ne!(index.info().codes, "none");
    assert!((0..).zip(&rows).all(|(id, row)| index.get(id).as_ref() == Some(row).filter(|_| id != 3 && id != 4100)));
    at_least(recall_among(&index, &rows, &gaussian(50, 64, 4), 10.into(), |id| index.get(id).is_some()), 0.98);
}

#[test]
fn a_failed_update_and_a_held_snapshot_change_nothing() {
    let rows = gaussian(400, 8, 5);
    let mut writer = IndexWriter::new(build(&rows[..300], L2)).unwrap();
    let held = writer.shared().snapshot();
    let before = bytes(&held);
    fails_with(writer.update(|index| index.remove(&[1]).and(index.remove(&[999]))), "999");
    let panics = |index: &mut Index| -> Result<(), Error> { index.remove(&[2]).map(|()| panic!("the user's bug")) };
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| writer.update(panics))).is_err());
    for (id, row) in (300..).zip(&rows[300..]) {
        assert_eq!(writer.update(|index| index.insert(row)).unwrap(), id);
    }
    assert!(bytes(&held) == before);
    assert_eq!(recall(writer.index(), &rows, &rows[..20], 64), 1.0);
    let exact = IndexBuilder::new(L2).graph(GraphBuilder::new().kind(GraphKind::Cg)).build(vectors(&rows[..9]));
    fails_with(IndexWriter::new(exact.unwrap()), "cannot be updated");
}

#[test]
fn an_update_that_swallows_its_cancellation_is_neither_saved_nor_published() {
    let rows = gaussian(1300, 8, 6);
    let mut writer =
        IndexWriter::new(IndexBuilder::new(L2).build_with_keys(vectors(&rows[..1000]), 0u64..1000).unwrap()).unwrap();
    let outcome = writer.update(|index| {
        index.on_progress(|at| if at.done > 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) });
        fails_with(index.insert_with_keys(vectors(&rows[1000..]), 1000u64..1300), "cancelled");
        fails_with(index.write_to(Vec::new()), "cancelled");
        Ok(())
    });
    fails_with(outcome, "cancelled");
    assert_eq!((reopened(writer.index()).len(), writer.index().id_of(1000u64)), (1000, None));
}

#[test]
fn a_calibration_outlasts_an_index_that_shrinks_under_it() {
    let rows = gaussian(9500, 32, 7);
    let mut writer = IndexWriter::new(build(&rows[..8000], L2)).unwrap();
    writer.update(|index| index.insert_batch(vectors(&rows[8000..]))).unwrap();
    assert_eq!(writer.index().info().upkeep_due, Some(Upkeep::Calibrate));
    let (work, small) = (writer.maintenance().unwrap(), build(&rows[..20], L2));
    let running = std::thread::spawn(|| on_threads(1, || work.run()));
    std::thread::sleep(std::time::Duration::from_millis(20));
    writer.update(|index| Ok::<_, Error>(std::mem::replace(index, small))).unwrap();
    running.join().unwrap().unwrap();
    writer.finish_maintenance();
    assert_eq!(writer.index().search(&rows[3], Search::nearest(30).recall(0.9)).unwrap().neighbours.len(), 20);
}
