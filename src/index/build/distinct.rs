//! Finds equal rows, so that they can share a vertex.

use crate::space::parallel;
use crate::space::random::mix;
use crate::space::{Vectors, positions};

/// The first row of each group of equal rows, ascending, and for each row the position of its group.
pub(super) fn group_equal_rows(vectors: &Vectors) -> (Vec<u32>, Vec<u32>) {
    let bytes = |row: u32| vectors.padded_row(row as usize);
    // Sorting by a digest first spares most comparisons a visit to the rows.
    let digest = |row| {
        let words = bytes(row).as_chunks().0.iter();
        let sum = words.fold(0u64, |sum, &word| sum.rotate_left(7).wrapping_add(u64::from_le_bytes(word)));
        mix(0, sum) as u32
    };
    let mut sorted = parallel::map(vectors.len(), 1024, |row| [digest(row as u32), row as u32]);
    parallel::sort_pairs(&mut sorted);
    let by_content = |a: &[u32; 2], b: &[u32; 2]| a[0].cmp(&b[0]).then_with(|| bytes(a[1]).cmp(bytes(b[1])));
    for alike in sorted.chunk_by_mut(|a, b| a[0] == b[0]).filter(|alike| alike.len() > 1) {
        alike.sort_unstable_by(|a, b| by_content(a, b).then(a[1].cmp(&b[1])));
    }
    let mut first_equal = vec![0; vectors.len()];
    for group in sorted.chunk_by(|a, b| by_content(a, b).is_eq()) {
        group.iter().for_each(|&[_, row]| first_equal[row as usize] = group[0][1]);
    }
    let distinct: Vec<u32> = (0..vectors.len() as u32).filter(|&row| first_equal[row as usize] == row).collect();
    let group_of_first = positions(&distinct, vectors.len());
    (distinct, first_equal.iter().map(|&first| group_of_first[first as usize]).collect())
}
