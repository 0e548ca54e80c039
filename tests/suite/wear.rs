//! What updates do to an index, and the upkeep that follows.

use crate::common::*;
use alpha_cng::index::{IdSet, Upkeep};
use alpha_cng::{Index, IndexBuilder, IndexWriter, Metric, Search};

const L2: Metric = Metric::Euclidean;

/// The projection is chosen on the first kind, and drops most of the second.
fn two_kinds() -> (Rows, Rows) {
    let mut new = low_rank(1000, 128, 40, 2);
    let queries = new.split_off(800);
    ([low_rank(8000, 128, 10, 1), new].concat(), queries)
}

fn check_new_kind(index: &Index, rows: &Rows, queries: &Rows) {
    let found = index.search_batch(&vectors(&rows[8000..]), 1).unwrap();
    at_least((8000..).zip(found).filter(|(id, answer)| answer.ids().eq([*id])).count() as f64 / 800.0, 0.995);
    at_least(recall_among(index, rows, queries, Search::nearest(10), |_| true), 0.97);
    let tenth = IdSet::from_iter((0..8800).step_by(10));
    at_least(recall_among(index, rows, queries, Search::nearest(10).among(&tenth), |id| id % 10 == 0), 0.97);
}

#[test]
fn inserts_of_a_new_kind_are_found_before_the_upkeep_and_after() {
    let (rows, queries) = two_kinds();
    let mut writer = IndexWriter::new(build(&rows[..8000], L2)).unwrap();
    writer.update(|index| index.insert_batch(vectors(&rows[8000..]))).unwrap();
    let info = reopened(writer.index()).info();
    assert_eq!((info.inserted, info.misfit_inserts, info.upkeep_due), (800, 800, Some(Upkeep::Rebuild)));
    check_new_kind(writer.index(), &rows, &queries);

    writer.maintenance().unwrap().run().unwrap();
    writer.finish_maintenance();
    assert_eq!((writer.index().info().misfit_inserts, writer.index().info().upkeep_due), (0, None));
    check_new_kind(writer.index(), &rows, &queries);
}

#[test]
fn reopening_forgets_no_turnover() {
    let rows = low_rank(4400, 32, 10, 3);
    let mut index = build(&rows[..2000], L2);
    let inserted = Vec::from_iter((0..).zip(rows[2000..].chunks(200)).map(|(round, batch)| {
        index.remove(&Vec::from_iter(200 * round..200 * (round + 1))).unwrap();
        index.insert_batch(vectors(batch)).unwrap();
        index = reopened(&index);
        index.info().inserted
    }));
    assert_eq!(inserted, [200, 400, 600, 800, 1000, 1200, 1400, 1600, 1800, 2000, 0, 200]);
}

#[test]
fn a_writer_hands_out_the_calibration() {
    let rows = low_rank(8200, 48, 24, 4);
    let mut writer = IndexWriter::new(build(&rows[..6000], L2)).unwrap();
    let before = writer.index().info().expected_recall;
    writer.update(|index| index.insert_batch(vectors(&rows[6000..]))).unwrap();
    assert_eq!(writer.index().info().upkeep_due, Some(Upkeep::Calibrate));
    let work = writer.maintenance().unwrap();
    assert!(writer.maintenance().is_none());
    work.run().unwrap();
    for _ in 0..2 {
        writer.update(|index| index.remove(&[])).unwrap();
        let info = writer.shared().snapshot().info();
        assert!(info.upkeep_due.is_none() && info.expected_recall != before, "{info:?}");
    }
}

#[test]
fn removing_whole_clusters_leaves_a_way_through() {
    let centres = map(&low_rank(10, 64, 20, 6), |value| 2.0 * value);
    let mut rows = low_rank(16_210, 64, 20, 6).split_off(10);
    rows.iter_mut()
        .zip(centres.iter().cycle())
        .for_each(|(row, centre)| row.iter_mut().zip(centre).for_each(|(x, c)| *x += c));
    let queries = Vec::from_iter(rows.split_off(16_000).into_iter().step_by(10));
    let mut index = build(&rows, L2);
    Vec::from_iter((0..16_000).filter(|id| id % 10 < 2)).chunks(100).for_each(|ids| index.remove(ids).unwrap());
    at_least(recall_among(&index, &rows, &queries, Search::nearest(10).recall(0.99), |id| id % 10 >= 2), 0.97);
}

/// Past 250,000 points a lean index gets wider lists.
#[test]
fn a_rebuild_chooses_as_a_fresh_build_does() {
    let (rows, builder) = (gaussian(251_000, 2, 7), IndexBuilder::new(L2).lean(true));
    let mut grown = builder.build(vectors(&rows[..100])).unwrap();
    grown.insert_batch(vectors(&rows[100..])).unwrap();
    assert!(bytes(&grown) == bytes(&builder.build(vectors(&rows)).unwrap()));
}

#[test]
fn a_compact_index_of_bytes_proves_nothing_about_what_it_rounded() {
    let mut index = IndexBuilder::new(L2).compact(true).build(vectors(&[vec![0.0, 0.0], vec![9.0, 9.0]])).unwrap();
    index.insert_batch(vectors(&[vec![100.03, 100.0], vec![100.01, 100.0]])).unwrap();
    assert!(!index.search(&[100.0f32, 100.0], 1).unwrap().proven_nearest);
}
