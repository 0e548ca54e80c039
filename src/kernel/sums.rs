//! The running sums of one distance. A measure is only a step and a finish.
//!
//! VNNI sums the products of bytes four at a time, but only of an unsigned byte with a signed one. Flipping the sign bit of
//! one factor brings it into the other range, and moves it by 128. So for two unsigned vectors,
//!
//! ```text
//! a · flip(b)  =  a·b − 128·Σa        a · flip(0)  =  −128·Σa
//! ```
//!
//! and one more product, with a flipped zero, gives the error to take off. That is the *excess* of `a`. A squared distance
//! needs none: in a·a + b·b − a·b − b·a each vector is the first factor once with each sign, so the excesses cancel.

use super::operands::Operands;
use super::simd::Simd;
use super::{Measure, scalar};
use std::marker::PhantomData;

/// A [`Measure`] as a type, so that it picks a kernel at compile time.
pub(crate) trait MeasureType {
    const MEASURE: Measure;
}

macro_rules! measure_types {
    ($($name:ident),*) => {$(
        pub(crate) struct $name;
        impl MeasureType for $name {
            const MEASURE: Measure = Measure::$name;
        }
    )*};
}
measure_types!(SquaredEuclidean, InnerProduct, Cosine, L1, Hamming, Jaccard);

/// The sums of one query with one row. Those that a measure has no use for stay zero.
pub(crate) struct Sums<V: Simd, O, M> {
    cross: V::Reg,
    /// The products with the row as their first factor.
    reverse: V::Reg,
    query: Own<V>,
    row: Own<V>,
    operands: PhantomData<(O, M)>,
}

/// What depends on one vector alone.
#[derive(Clone, Copy)]
struct Own<V: Simd> {
    square: V::Reg,
    /// How much too large a product is when this vector is its first factor.
    excess: V::Reg,
}

impl<V: Simd, O, M> Copy for Sums<V, O, M> {}

impl<V: Simd, O, M> Clone for Sums<V, O, M> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<V: Simd, O: Operands, M: MeasureType> Sums<V, O, M> {
    /// Whether bytes are multiplied as unsigned by signed.
    const MIXED: bool = O::INTEGER && V::MULTIPLIES_MIXED_BYTES;
    // The compiler would drop unused sums by itself only if it optimised twice, which depends on a user's profile.
    const NEEDS_REVERSE: bool = Self::MIXED && matches!(M::MEASURE, Measure::SquaredEuclidean);
    const NEEDS_ROW_EXCESS: bool = Self::MIXED && matches!(M::MEASURE, Measure::Cosine);
    const NEEDS_QUERY_EXCESS: bool = Self::MIXED && matches!(M::MEASURE, Measure::InnerProduct | Measure::Cosine);

    #[inline(always)]
    pub fn new(v: V) -> Self {
        let own = Own { square: v.splat(0), excess: v.splat(0) };
        Self { cross: v.splat(0), reverse: v.splat(0), query: own, row: own, operands: PhantomData }
    }

    /// Only the `first` of the sums that share a query keeps that query's own.
    #[inline(always)]
    pub fn step(&mut self, v: V, is_first: bool, query: O::RawQuery<V>, row: O::RawRow<V>) {
        let (a, b) = O::load(v, query, row);
        if is_first {
            self.query = Self::add_own(v, self.query, Self::NEEDS_QUERY_EXCESS, a);
        }
        self.row = Self::add_own(v, self.row, Self::NEEDS_ROW_EXCESS, b);
        if Self::NEEDS_REVERSE {
            self.reverse = Self::add_products(v, self.reverse, b, a);
        }
        self.cross = match M::MEASURE {
            Measure::SquaredEuclidean if !Self::MIXED => O::add_squared_gaps(v, self.cross, a, b),
            Measure::L1 => O::add_gaps(v, self.cross, a, b),
            Measure::Hamming | Measure::Jaccard => v.add_differing_bits(self.cross, a, b),
            _ => Self::add_products(v, self.cross, a, b),
        };
    }

    #[inline(always)]
    fn add_own(v: V, mut own: Own<V>, needs_excess: bool, a: V::Reg) -> Own<V> {
        if M::MEASURE == Measure::Jaccard {
            own.square = v.add_differing_bits(own.square, a, v.splat(0));
        } else if M::MEASURE == Measure::Cosine || Self::NEEDS_REVERSE {
            own.square = Self::add_products(v, own.square, a, a);
        }
        if needs_excess {
            own.excess = Self::add_products(v, own.excess, a, v.splat(0));
        }
        own
    }

    #[inline(always)]
    fn add_products(v: V, sum: V::Reg, a: V::Reg, b: V::Reg) -> V::Reg {
        match (Self::MIXED, O::SIGNED) {
            (false, _) => O::add_products(v, sum, a, b),
            (true, false) => v.add_byte_products(sum, a, v.flip_signs(b)),
            (true, true) => v.add_byte_products(sum, v.flip_signs(b), a),
        }
    }

    #[inline(always)]
    pub fn merge(&mut self, v: V, other: Self) {
        self.cross = O::add(v, self.cross, other.cross);
        self.reverse = O::add(v, self.reverse, other.reverse);
        self.query.square = O::add(v, self.query.square, other.query.square);
        self.query.excess = O::add(v, self.query.excess, other.query.excess);
        self.row.square = O::add(v, self.row.square, other.row.square);
        self.row.excess = O::add(v, self.row.excess, other.row.excess);
    }

    /// The measure's sum, and for cosine and Jaccard the two squared lengths.
    /// `first` had the same query, and lends its sums.
    #[inline(always)]
    pub fn parts(self, v: V, first: Self) -> [V::Reg; 3] {
        let (cross, query, row) = (self.cross, first.query, self.row);
        match M::MEASURE {
            // In a·a + b·b − a·b − b·a the excesses cancel.
            Measure::SquaredEuclidean if Self::MIXED => {
                [v.sub_i32(v.add_i32(query.square, row.square), v.add_i32(cross, self.reverse)); 3]
            }
            Measure::InnerProduct | Measure::Cosine if Self::MIXED => [
                v.sub_i32(cross, query.excess),
                v.sub_i32(query.square, query.excess),
                v.sub_i32(row.square, row.excess),
            ],
            _ => [cross, query.square, row.square],
        }
    }

    /// The totals of four registers.
    #[inline(always)]
    pub fn totals(v: V, regs: [V::Reg; 4]) -> [f32; 4] {
        if !O::INTEGER {
            return v.totals_f32(regs);
        }
        let [a, b, c, d] = v.totals_i32(regs);
        [Self::whole(a), Self::whole(b), Self::whole(c), Self::whole(d)]
    }

    #[inline(always)]
    pub fn total(v: V, reg: V::Reg) -> f32 {
        if O::INTEGER { Self::whole(v.total_i32(reg)) } else { v.total_f32(reg) }
    }

    /// Only a sum of signed products can be negative. The others may need all 32 bits.
    #[inline(always)]
    pub fn whole(total: i32) -> f32 {
        let is_product = matches!(M::MEASURE, Measure::InnerProduct | Measure::Cosine);
        if is_product && O::SIGNED { total as f32 } else { total as u32 as f32 }
    }

    /// Turns the totals of the three parts into distances.
    #[inline(always)]
    pub fn finish<const N: usize>(mut main: [f32; N], query: f32, rows: [f32; N]) -> [f32; N] {
        match M::MEASURE {
            Measure::InnerProduct => main.iter_mut().for_each(|dot| *dot = -*dot),
            Measure::Cosine => return cosines(main, query, rows),
            Measure::Jaccard => {
                // The differing bits and the two counts together hold each bit of the union twice.
                main.iter_mut()
                    .zip(rows)
                    .for_each(|(differing, row)| *differing /= ((*differing + query + row) / 2.0).max(1.0));
            }
            _ => {}
        }
        main
    }
}

/// 1 − cosine in `f32`, unless a product of two squared lengths would leave its range.
///
/// A row's result never depends on the rows beside it, since searches compare what a walk and a scan gave for one row.
#[inline(always)]
fn cosines<const N: usize>(mut dots: [f32; N], query: f32, rows: [f32; N]) -> [f32; N] {
    if !rows.iter().fold(true, |all, &row| all & is_in_range(query * row)) {
        return wide_cosines(dots, query, rows);
    }
    for (dot, row) in dots.iter_mut().zip(rows) {
        *dot = cosine(*dot, query * row);
    }
    dots
}

/// Out of line, or its needs shape the registers of the loop before it.
#[cold]
#[inline(never)]
fn wide_cosines<const N: usize>(mut dots: [f32; N], query: f32, rows: [f32; N]) -> [f32; N] {
    for (dot, row) in dots.iter_mut().zip(rows) {
        let in_f64 = || scalar::cosine((*dot).into(), query.into(), row.into()) as f32;
        *dot = if is_in_range(query * row) { cosine(*dot, query * row) } else { in_f64() };
    }
    dots
}

#[inline(always)]
#[allow(clippy::manual_range_contains, reason = "this takes no branch")]
fn is_in_range(squares: f32) -> bool {
    (squares >= f32::MIN_POSITIVE) & (squares <= f32::MAX)
}

#[inline(always)]
fn cosine(dot: f32, squares: f32) -> f32 {
    (1.0 - dot / squares.sqrt()).clamp(0.0, 2.0)
}
