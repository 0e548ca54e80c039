//! Data that breaks graph indexes.

use crate::common::*;
use alpha_cng::kernel::{ElementType, f16};
use alpha_cng::{Codes, Index, IndexBuilder, Metric, Search, Vectors};
use rand::seq::SliceRandom;

const L2: Metric = Metric::Euclidean;

fn usual() -> (Rows, Rows) {
    (gaussian(10_000, 64, 1), gaussian(100, 64, 2))
}

fn with_codes(rows: &Rows, codes: Codes) -> Index {
    IndexBuilder::new(L2).codes(codes).build(vectors(rows)).unwrap()
}

#[test]
fn copies_share_one_vertex() {
    let (mut rows, queries) = usual();
    let central = vec![0.01; 64];
    rows.push(central.clone());
    let single = build(&rows, L2);
    let before = recall(&single, &rows, &queries, 128);
    rows.extend(vec![central.clone(); 999]);
    let index = build(&rows, L2);
    assert_eq!(index.info().graph, single.info().graph);
    at_least(recall(&index, &rows, &queries, 128), before - 0.005);
    assert!(index.search(&central, 1000).unwrap().ids().eq(10_000..11_000));

    let equal = build(&vec![central.clone(); 10_000], L2);
    assert_eq!(equal.info().graph.edges, 0);
    assert!(equal.search(&queries[0], 10_000).unwrap().ids().eq(0..10_000));
}

#[test]
fn tight_clusters_in_any_order() {
    for count in [50, 200, 2] {
        let centres = map(&gaussian(count, 64, 3), |value| 10.0 * value);
        let (mut rows, queries) = (around(&centres, 0.1, 20_000, 4), around(&centres, 0.1, 200, 5));
        rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
        at_least(recall(&build(&rows, L2), &rows, &queries, 100), 0.95);
        rows.truncate(10_000);
        rows.shuffle(&mut rng(6));
        at_least(recall(&build(&rows, L2), &rows, &rows[..100], 100), 0.95);
    }
}

#[test]
fn fifty_clusters_sorted_and_shuffled() {
    let centres = map(&gaussian(50, 64, 3), |value| 10.0 * value);
    let mut rows: Rows =
        centres.iter().zip(0..).flat_map(|(centre, seed)| around(&vec![centre.clone()], 0.1, 200, seed)).collect();
    let queries = around(&centres, 0.1, 200, 99);
    for _sorted_and_then_shuffled in 0..2 {
        for codes in [Codes::Auto, Codes::Sq4] {
            at_least(recall(&with_codes(&rows, codes), &rows, &queries, 100), 0.95);
        }
        rows.shuffle(&mut rng(6));
    }
}

#[test]
fn a_tight_clump_that_is_nearest_to_most_queries() {
    let (mut rows, queries) = (gaussian(20_000, 256, 7), gaussian(60, 256, 8));
    rows.iter_mut().step_by(200).flatten().for_each(|value| *value *= 0.01);
    for offset in [0.0, 0.3] {
        rows.iter_mut().step_by(200).flatten().for_each(|value| *value += offset);
        let index = build(&rows, L2);
        assert_ne!(index.info().codes, "none");
        at_least(recall(&index, &rows, &queries, 200), 0.99);
    }
}

#[test]
fn a_far_point_is_found() {
    let (mut rows, _) = usual();
    rows[1234][0] += 1000.0;
    assert_eq!(build(&rows, L2).search(&rows[1234], 1).unwrap().neighbours[0].id, 1234);
}

#[test]
fn every_small_size_is_exact_under_a_wide_beam() {
    for dimension in 1..=3 {
        assert_eq!(Index::new(dimension, L2).unwrap().search(&vec![0.0f32; dimension], 5).unwrap().neighbours, []);
        for count in 1..=130 {
            let (rows, queries) = (gaussian(count, dimension, count as u64), gaussian(3, dimension, 0));
            let index = build(&rows, L2);
            assert_eq!(recall(&index, &rows, &queries, count), 1.0);
            assert_eq!(index.search(&queries[0], Search::nearest(3).beam(1)).unwrap().neighbours.len(), count.min(3));
        }
    }
}

#[test]
fn inner_product_with_log_normal_lengths() {
    let (mut rows, queries) = usual();
    for (row, factor) in rows.iter_mut().zip(gaussian(10_000, 1, 9)) {
        row.iter_mut().for_each(|value| *value *= factor[0].exp());
    }
    rows[7].fill(0.0);
    at_least(recall(&build(&rows, Metric::InnerProduct), &rows, &queries, 200), 0.95);
}

#[test]
fn unit_vectors_behave_alike_under_three_metrics() {
    let (rows, queries) = usual();
    let (rows, queries) = (unit(&rows), unit(&queries));
    let [l2, cosine, product] = [L2, Metric::Cosine, Metric::InnerProduct].map(|metric| {
        let index = build(&rows, metric);
        (index.info().graph.mean_degree, recall(&index, &rows, &queries, 128))
    });
    at_least(l2.1, 0.95);
    for other in [cosine, product] {
        assert!((other.0 - l2.0).abs() < 1.0 && (other.1 - l2.1).abs() < 0.02, "{other:?} against {l2:?}");
    }
}

#[test]
fn values_that_cannot_be_compared_name_their_row() {
    let good = gaussian(40, 8, 10);
    for (metric, value, words) in [
        (Metric::Cosine, 0.0, "row 17: a zero vector"),
        (L2, f32::NAN, "row 17: column 0 is NaN"),
        (Metric::InnerProduct, f32::NEG_INFINITY, "row 17: column 0 is -inf"),
        (L2, 1e30, "row 17: the vector is longer"),
    ] {
        let (mut bad, mut index) = (good.clone(), build(&good, metric));
        bad[17].fill(value);
        let before = index.search(&good[0], 99).unwrap();
        fails_with(Index::build(vectors(&bad), metric), words);
        fails_with(index.search_batch(&vectors(&bad), 1), words);
        fails_with(index.insert_batch(vectors(&bad[..20])), words);
        assert_eq!(index.search(&good[0], 99).unwrap(), before);
    }
    fails_with(Index::build(vectors(&good), Metric::Hamming), "row 0: Hamming distance needs bytes");
    fails_with(Index::build(vectors(&map(&good, |value| value * 1e-25)), L2), "scale the data up");
}

#[test]
fn near_equal_unit_vectors_stay_in_range_and_in_order() {
    let rows = unit(&around(&gaussian(1, 768, 11), 1e-4, 300, 12));
    let index = build(&rows, Metric::Cosine);
    for (id, query) in (0..).zip(&rows[..20]) {
        let answer = index.search(query, 10).unwrap();
        assert!(answer.neighbours.iter().all(|found| (0.0..=2.0).contains(&found.distance)));
        assert_eq!(answer.neighbours[0].id, id);
    }
}

#[test]
fn shifts_and_scales_keep_the_recall() {
    let integers = |rows: &Rows| map(rows, |value| (50.0 + 17.0 * value).round().clamp(0.0, 100.0));
    let (rows, queries) = usual();
    let recall_after = |change: fn(f32) -> f32| {
        let (rows, queries) = (map(&integers(&rows), change), map(&integers(&queries), change));
        recall(&build(&rows, L2), &rows, &queries, 128)
    };
    let before = recall_after(|value| value);
    at_least(before, 0.95);
    for change in [|value| value + 1e6, |value| value * 1e-6, |value| value * 1e6] {
        at_least(recall_after(change), before - 0.01);
    }
}

#[test]
fn codes_cost_no_recall_on_awkward_columns() {
    type Change = fn(&mut Rows, &mut Rows);
    let changes: [(Change, f64); 4] = [
        (|rows, queries| rows.iter_mut().chain(queries).flat_map(|row| &mut row[..2]).for_each(|x| *x *= 1000.0), 0.95),
        (|rows, _| (1..=5).for_each(|at| rows[at * 1999][at] = 1e6), 0.95),
        (|rows, queries| rows.iter_mut().chain(queries).for_each(|row| row[10..40].fill(3.5)), 0.95),
        // A far query looks for the outermost points, which are the hardest to reach.
        (|_, queries| queries.iter_mut().flatten().for_each(|value| *value = 100.0 * *value + 50.0), 0.75),
    ];
    for (change, floor) in changes {
        let (mut rows, mut queries) = usual();
        change(&mut rows, &mut queries);
        let [plain, auto, coarse] =
            [Codes::None, Codes::Auto, Codes::Sq4].map(|codes| recall(&with_codes(&rows, codes), &rows, &queries, 128));
        at_least(plain, floor);
        at_least(auto, plain - 0.02);
        at_least(coarse, plain - 0.05);
    }
}

#[test]
fn data_of_low_rank_gets_principal_components() {
    let mixing = gaussian(300, 12, 13);
    let lift = |rows: Rows| -> Rows {
        rows.iter()
            .map(|row| mixing.iter().map(|column| -distance(Metric::InnerProduct, row, column) as f32).collect())
            .collect()
    };
    let (rows, queries) = (lift(gaussian(6000, 12, 14)), lift(gaussian(50, 12, 15)));
    let index = build(&rows, L2);
    assert_eq!(index.info().codes, "pca56-sq8");
    at_least(recall(&index, &rows, &queries, 40), 0.99);
}

#[test]
fn every_element_type_is_stored_as_itself() {
    let centres = gaussian(20, 48, 16);
    let (rows, queries) = (around(&centres, 0.5, 3000, 17), around(&centres, 0.5, 30, 18));
    let check = |metric, element, round: fn(f32) -> f32, pack: &dyn Fn(&[f32]) -> Vectors| {
        let (rows, queries) = (map(&rows, round), map(&queries, round));
        let index = Index::build(pack(&rows.concat()), metric).unwrap();
        assert_eq!((index.info().element_type, index.get(5)), (element, Some(rows[5].clone())));
        let found = recall(&index, &rows, &queries, 64);
        assert!(found >= 0.97, "{metric} over {element}: {found}");
    };
    let halves = |values: &[f32]| {
        Vectors::from_slice(&Vec::from_iter(values.iter().map(|&value| f16::from_f32(value))), 48).unwrap()
    };
    let signed =
        |values: &[f32]| Vectors::from_slice(&Vec::from_iter(values.iter().map(|&value| value as i8)), 48).unwrap();
    let floats = |values: &[f32]| Vectors::from_slice(values, 48).unwrap();
    for metric in [L2, Metric::Cosine, Metric::InnerProduct] {
        check(metric, ElementType::F16, |value| f16::from_f32(300.0 * value).into(), &halves);
        check(metric, ElementType::I8, |value| f32::from((20.0 * value) as i8), &signed);
        check(metric, ElementType::U8, |value| f32::from((20.0 * value + 100.0) as u8), &floats);
    }
    check(Metric::Hamming, ElementType::U8, |value| if value > 0.0 { 3.0 } else { 129.0 }, &floats);
}

#[test]
fn a_compact_index_is_smaller_than_its_data() {
    let rows = around(&gaussian(20, 256, 19), 0.5, 4000, 20);
    let builder = IndexBuilder::new(L2).compact(true);
    let mut index = builder.build(vectors(&rows)).unwrap();
    assert!(index.info().memory_bytes < 4000 * 256 * 4);
    let rounded = map(&rows, |value| f16::from_f32(value).into());
    at_least(recall(&index, &rounded, &rows[..30], 64), 0.97);
    index.insert(&vec![0.123_456f32; 256]).unwrap();
    assert_eq!(index.info().element_type, ElementType::F16);
    fails_with(
        builder.build(vectors(&map(&rows, |value| value * 1e6))),
        "row 0: its values are too large or too small",
    );
    fails_with(
        builder.build(vectors(&map(&rows, |value| value * 1e-27))),
        "row 0: its values are too large or too small",
    );
}

#[test]
fn zero_vectors_under_cosine_are_refused_or_at_distance_one() {
    let (mut rows, queries) = (gaussian(6000, 64, 90), gaussian(100, 64, 91));
    (rows[3], rows[4000], rows[5500]) = (vec![0.0; 64], vec![-0.0; 64], vec![0.0; 64]);
    fails_with(
        Index::build(vectors(&rows), Metric::Cosine),
        "row 3: a zero vector has no cosine; an index built with --allow-zero",
    );
    let builder = IndexBuilder::new(Metric::Cosine).allow_zero(true);
    for built in [0..5000, 0..6000, 4..3900, 3..4] {
        let mut index = builder.build(vectors(&rows[built.clone()])).unwrap();
        let held = &rows[built.start..(built.end + 1000).min(6000)];
        held[built.len()..].iter().for_each(|row| assert!(index.insert(row).is_ok()));
        let zeros = Vec::from_iter((0..held.len() as u32).filter(|&id| held[id as usize] == [0.0; 64]));
        let all = index.search(&queries[0], 6000).unwrap();
        assert!(all.neighbours.iter().filter(|found| found.distance == 1.0).map(|found| found.id).eq(zeros.clone()));
        assert!(index.search(&[0u8; 64], 5).unwrap().neighbours.iter().map(|found| found.distance).eq([1.0; 5]));
        at_least(recall_among(&index, held, &queries, 10.into(), |id| !zeros.contains(&id)), 0.97);
    }
}
