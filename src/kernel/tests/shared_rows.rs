//! Versions that share a block, against versions that each have their own rows.

use super::super::codes::{Plane, PlaneQuery};
use super::*;

const STRIDE: usize = 40;

fn check((version, rows): &(SharedRows, Vec<u8>), rng: &mut StdRng) {
    assert_eq!(version.pieces().concat(), *rows);
    let ids = Vec::from_iter((0..version.len().min(6)).map(|_| rng.random_range(0..version.len() as u32)));
    let both = [Gather::shared(version, STRIDE, &ids), Gather::new(rows, STRIDE, &ids)];
    // A register reads past the end of this plane, and so into the next row.
    let (plane, mut query) = (Plane { start: 3, bytes: STRIDE - 3, bits: 4 }, PlaneQuery::default());
    query.set(plane, &Vec::from_iter((0..2 * STRIDE).map(|at| at as f32)), false);
    for cpu in cpus() {
        let [found, expected] = both.map(|rows| {
            let mut out = vec![0.0; ids.len()];
            query.dots(cpu, plane, rows, None, &mut out);
            out
        });
        assert_eq!(found, expected);
    }
    if let [a, b, c, ..] = ids[..] {
        assert_eq!(both[0].four([a, b, c, u32::MAX], STRIDE), both[1].four([a, b, c, u32::MAX], STRIDE));
    }
}

proptest! {
    #![proptest_config(cases(16))]

    #[test]
    fn no_version_sees_the_changes_of_another(seed: u64, len in 0usize..100) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (rows, mut block) = (random::<u8>(rng, len * STRIDE), Vec::with_capacity(5 + 2 * len * STRIDE));
        block.extend([0; 5].iter().chain(&rows));
        let mut versions = vec![(SharedRows::new(block, 5, STRIDE), rows)];
        for _ in 0..150 {
            let mut own = versions.swap_remove(rng.random_range(0..versions.len()));
            let ((version, rows), other) = (&mut own, versions.first());
            match (rng.random_range(0..7), other) {
                (0, _) => versions.push((version.clone(), rows.clone())),
                (1, Some(_)) => continue,
                (2, _) => {
                    version.resize((version.len() + rng.random_range(0..8)).saturating_sub(3));
                    rows.resize(version.len() * STRIDE, 0);
                }
                (3, Some((source, its_rows))) if version.len().min(source.len()) > 0 => {
                    let row = rng.random_range(0..version.len().min(source.len()));
                    version.copy_row(source, row);
                    rows[row * STRIDE..][..STRIDE].copy_from_slice(&its_rows[row * STRIDE..][..STRIDE]);
                }
                (4, Some((source, its_rows))) => {
                    version.settle(source);
                    if versions.len() == 1 && source.fits_block() {
                        assert_eq!(version.patches(), 0);
                        rows.clone_from(its_rows);
                    }
                }
                _ => {
                    for row in Vec::from_iter((0..version.len()).filter(|_| rng.random_ratio(1, 8))) {
                        let (at, byte) = (rng.random_range(0..STRIDE), rng.random());
                        (version.row_mut(row)[at], rows[row * STRIDE + at]) = (byte, byte);
                    }
                }
            }
            versions.push(own);
            versions.iter().for_each(|version| check(version, rng));
        }
    }
}
