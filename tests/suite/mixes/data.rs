//! The vectors and the queries of one case.

use super::one_of;
use crate::common::*;
use alpha_cng::Metric;
use alpha_cng::kernel::ElementType;
use rand::{RngExt, rngs::StdRng};

const QUERIES: usize = 4;
const SAMPLE_QUERIES: usize = 200;

#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub metric: Metric,
    pub element: ElementType,
    pub count: usize,
    pub dimension: usize,
    /// Columns of zeros that come before the others.
    padding: usize,
    copies: usize,
    pub has_zeros: bool,
}

pub struct Data {
    pub rows: Rows,
    pub like_queries: Rows,
    /// They have directions that the rows lack, which codes serve badly.
    pub unlike_queries: Rows,
    pub sample_queries: Rows,
}

impl Shape {
    pub fn draw(rng: &mut StdRng) -> Self {
        use {ElementType::*, Metric::*};
        let metric = one_of(rng, &[Euclidean, Euclidean, Cosine, Cosine, InnerProduct, Hamming]);
        // Only a few thousand long vectors get projected codes, and only more than that are built in parts.
        let small = [(1, 24, 0), (30, 3, 0), (400, 24, 0), (2600, 3, 0)];
        let large = [(2600, 40, 260), (3000, 128, 0), (4000, 128, 0), (4000, 128, 0), (4000, 24, 0), (9000, 24, 0)];
        let (count, dimension, padding) =
            if rng.random_ratio(1, 4) { one_of(rng, &small) } else { one_of(rng, &large) };
        Self {
            metric,
            element: if metric == Hamming { U8 } else { one_of(rng, &[F32, F32, F32, F16, U8, I8]) },
            count,
            dimension: dimension + padding,
            padding,
            copies: one_of(rng, &[0, 0, count / 8]),
            has_zeros: metric == Cosine && rng.random(),
        }
    }

    /// The zero vectors all come in the last twentieth, so that most parts of a merge have none.
    pub fn data(&self, rng: &mut StdRng) -> Data {
        let mut rows = self.rows(self.count + QUERIES + SAMPLE_QUERIES, 10, rng.random::<u32>().into());
        let (sample_queries, like_queries) = (rows.split_off(self.count + QUERIES), rows.split_off(self.count));
        let original = rows[0].clone();
        (0..self.copies).for_each(|_| rows[rng.random_range(..self.count)] = original.clone());
        let mut unlike_queries = self.rows(QUERIES, 40, rng.random::<u32>().into());
        if self.has_zeros {
            rows.iter_mut().rev().take(self.count / 20).step_by(2).for_each(|row| row.fill(0.0));
            unlike_queries[0].fill(0.0);
        }
        Data { rows, like_queries, unlike_queries, sample_queries }
    }

    fn rows(&self, count: usize, rank: usize, seed: u64) -> Rows {
        let value = |value: f32| match self.element {
            ElementType::U8 => (128.0 + 30.0 * value).round().clamp(1.0, 255.0),
            // Odd numbers, so that no row is zero by chance.
            ElementType::I8 => 2.0 * (15.0 * value).floor().clamp(-64.0, 63.0) + 1.0,
            ElementType::F16 => half::f16::from_f32(value).to_f32(),
            _ => value,
        };
        let padded = |row: Vec<f32>| [vec![0.0; self.padding], row].concat();
        map(&low_rank(count, self.dimension - self.padding, rank, seed), value).into_iter().map(padded).collect()
    }
}

/// In the type that the shape names, which a user may hand over as it is.
pub fn typed(rows: &[Vec<f32>], Shape { element, dimension, .. }: Shape) -> alpha_cng::Vectors {
    let values = rows.concat();
    if element == ElementType::F16 {
        return alpha_cng::Vectors::from_slice(&Vec::from_iter(values.into_iter().map(half::f16::from_f32)), dimension)
            .unwrap();
    }
    alpha_cng::Vectors::from_slice(&values, dimension).unwrap()
}
