//! The rows of totals that spreadsheets add to a table.

use super::cell::is_word;

const LABELS: [&str; 12] = [
    "total",
    "totals",
    "grand total",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
    "totale",
    "totaal",
    "average",
    "mean",
    "合计",
];
/// Totals are rounded as the table is shown. This is a share of the sum of the values' sizes.
const ROUNDING: f64 = 1e-3;

pub(super) fn has_totals_label(row: &[&str]) -> bool {
    /// A label stands near the start, and reading every cell of a wide row again would double the time.
    const CELLS_TRIED: usize = 4;
    let is_label = |cell: &&str| LABELS.iter().any(|label| label.eq_ignore_ascii_case(cell.trim_end_matches(':')));
    row.iter().take(CELLS_TRIED).chain(row.last()).any(is_label)
}

/// The sums of the vectors so far, and of their values' sizes.
#[derive(Default)]
pub(super) struct Sums {
    columns: Vec<[f64; 2]>,
    rows: usize,
}

impl Sums {
    pub fn add(&mut self, values: &[f64]) {
        self.columns.resize(values.len(), [0.0; 2]);
        for ([sum, size], value) in self.columns.iter_mut().zip(values) {
            *sum += value;
            *size += value.abs();
        }
        self.rows += 1;
    }

    fn are(&self, values: &[f64], divisor: usize) -> bool {
        let is_near = |([sum, size], value): (&[f64; 2], &f64)| (sum - value * divisor as f64).abs() <= ROUNDING * size;
        self.rows > 1 && self.columns.iter().zip(values).all(is_near)
    }

    pub fn are_summed_or_averaged_in(&self, values: &[f64]) -> bool {
        self.are(values, 1) || self.are(values, self.rows)
    }

    /// For a row without a label. It takes more rows and columns to rule out chance.
    pub fn are_plainly_summed_in(&self, row: &[&str], values: &[f64]) -> bool {
        let nonzero = values.iter().filter(|&&value| value != 0.0).count();
        self.rows > 2 && nonzero > 1 && self.are(values, 1) && !row.iter().any(|cell| is_word(cell))
    }
}
