//! Users' own keys.

use crate::common::*;
use alpha_cng::{Index, IndexBuilder, Key, Metric, Search};

fn keyed(rows: &Rows) -> Index {
    let keys = (0..rows.len()).map(|row| format!("näme {row}"));
    IndexBuilder::new(Metric::Euclidean).build_with_keys(vectors(rows), keys).unwrap()
}

#[test]
fn keys_follow_their_vectors_through_every_change() {
    let rows = gaussian(900, 8, 1);
    let mut index = keyed(&rows[..300].to_vec());
    assert_eq!(index.insert_with_keys(vectors(&rows[300..]), 300..900u64).unwrap(), Vec::from_iter(300..900));
    assert_eq!(index.upsert(&rows[5], u64::MAX).unwrap(), 900);
    assert_eq!(index.upsert(&rows[5], "näme 9").unwrap(), 9);
    index.remove_keys((400..700u64).map(Key::from).chain(["näme 0".into()])).unwrap();
    index.remove(&[1]).unwrap();
    for index in [reopened(&index), index] {
        assert_eq!(index.search(&rows[5], 3).unwrap().keys, ["näme 5".into(), "näme 9".into(), u64::MAX.into()]);
        assert_eq!(index.get_by_key(777), Some(rows[777].clone()));
        assert_eq!([Key::from(400), "777".into(), "näme 1".into()].map(|key| index.id_of(key)), [None; 3]);
        let allowed = index.ids_of([800, 450, 801]);
        let answers = index.search_batch(&vectors(&rows[801..802]), Search::nearest(5).among(&allowed)).unwrap();
        assert_eq!(answers[0].keys, [801.into(), 800.into()]);
    }
}

#[test]
fn a_refused_key_changes_nothing() {
    let rows = gaussian(50, 4, 2);
    let (mut index, two) = (keyed(&rows), || vectors(&gaussian(2, 4, 3)));
    fails_with(index.upsert_batch(two(), ["a", "a"]), "row 1: its key, \"a\", is also that of row 0");
    fails_with(index.insert_with_keys(two(), ["a", "näme 3"]), "already in the index");
    fails_with(index.upsert_batch(two(), 0u64..), "one for each of 2 vectors");
    fails_with(index.upsert(&[f32::NAN; 4], "näme 3"), "NaN");
    fails_with(index.upsert(&rows[0], "x".repeat(70_000)), "longer than");
    fails_with(index.insert(&rows[0]), "has keys");
    fails_with(index.remove_keys(["näme 3", "b"]), "no vector with the key \"b\"");
    fails_with(index.remove_keys(["näme 3", "näme 3"]), "also that of row 0");
    fails_with(build(&rows, Metric::Euclidean).upsert(&rows[0], 1), "without keys");
    assert!(bytes(&index) == bytes(&keyed(&rows)));
}

#[test]
fn endless_upserts_use_up_neither_ids_nor_memory() {
    let rows = gaussian(13_000, 16, 4);
    let (mut index, mut sizes) = (keyed(&rows[..1000].to_vec()), Vec::new());
    for (at, row) in rows.iter().enumerate().skip(1000) {
        assert_eq!(index.upsert(row, format!("näme {}", at % 1000)).unwrap() as usize, at % 1000);
        sizes.extend((at % 250 == 0).then(|| bytes(&index).len() as f64));
    }
    assert!(sizes.iter().all(|&size| size < 1.15 * sizes[0]), "{sizes:?}");
    at_least(recall(&index, &rows[12_000..], &gaussian(100, 16, 5), 32), 0.98);
    assert_eq!(index.upsert(&rows[0], "new").unwrap(), 1000);
}
