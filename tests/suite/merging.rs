//! One index from several.

use crate::common::*;
use alpha_cng::eval::{Judge, Measurement};
use alpha_cng::{Index, IndexBuilder, Metric};

const L2: Metric = Metric::Euclidean;

fn work(index: &Index, queries: &Rows) -> f64 {
    let queries = vectors(queries);
    let curve = Judge::new(index, &queries, 10).unwrap().sweep(index, 0.97).unwrap();
    Measurement::at_recall(&curve, 0.97).unwrap().distances
}

#[test]
fn a_merge_searches_about_as_well_as_a_fresh_build() {
    let mut rows = low_rank(12_500, 48, 16, 1);
    let queries = rows.split_off(12_000);
    let mut by_side = rows.clone();
    by_side.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let fresh = work(&build(&rows, L2), &queries);
    for (rows, size) in [(&rows, 6000), (&rows, 1200), (&by_side, 6000), (&by_side, 1200), (&rows, 11_000)] {
        let merged = Index::merge(&Vec::from_iter(rows.chunks(size).map(|part| build(part, L2)))).unwrap();
        assert_eq!(merged.info().graph.unreachable, 0);
        at_least(recall(&merged, rows, &queries[..100], 128), 0.99);
        assert!(
            work(&merged, &queries) < 1.15 * fresh,
            "{} against {fresh}, in parts of {size}",
            work(&merged, &queries)
        );
    }
}

#[test]
fn keys_removals_and_copies_carry_over() {
    let rows = gaussian(1000, 8, 2);
    let keyed = |range: std::ops::Range<usize>, name: &str| {
        IndexBuilder::new(L2)
            .build_with_keys(vectors(&rows[range.clone()]), range.map(|row| format!("{name}{row}")))
            .unwrap()
    };
    for first in [100, 500] {
        let (mut a, b) = (keyed(0..first, "a"), keyed(first - 1..1000, "b"));
        a.remove_keys(["a3"]).unwrap();
        let mut merged = Index::merge([&a, &b]).unwrap();
        assert_eq!((merged.len(), merged.get(3), merged.id_of("b999")), (1000, None, Some(1000)));
        assert_eq!(
            merged.search(&rows[first - 1], 2).unwrap().keys,
            ["a", "b"].map(|name| format!("{name}{}", first - 1).into())
        );
        assert_eq!(merged.upsert(&[0.0f32; 8], "new").unwrap(), 1001);
        fails_with(Index::merge([&b, &a, &b]), &format!("\"b{}\" is in two", first - 1));
        fails_with(Index::merge([&a, &build(&rows, L2)]), "all have keys");
    }
    fails_with(Index::merge([&build(&rows, L2), &build(&rows, Metric::Cosine)]), "l2 and cosine");
    fails_with(Index::merge([&build(&rows, L2), &Index::new(3, L2).unwrap()]), "expected 8 dimensions, found 3");
    fails_with(Index::merge([]), "at least one");
}

#[test]
fn rows_that_a_compact_part_has_rounded_prove_nothing() {
    let rows = gaussian(420, 8, 3);
    let small = IndexBuilder::new(L2).compact(true).build(vectors(&rows[400..])).unwrap();
    let merged = Index::merge([&build(&rows[..400], L2), &small]).unwrap();
    #[cfg(feature = "persist")]
    let merged = reopened(&merged);
    assert!(!merged.search(&rows[0], 420).unwrap().proven_nearest);
}
