//! The rows of totals that spreadsheets add to a table.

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
/// Totals are rounded as the table is shown. This is a share of the sum.
const ROUNDING: f64 = 1e-3;

pub(super) fn has_totals_label(row: &[&str]) -> bool {
    /// A label stands near the start, and reading every cell of a wide row again would double the time.
    const CELLS_TRIED: usize = 4;
    let is_label = |cell: &&str| LABELS.iter().any(|label| label.eq_ignore_ascii_case(cell.trim_end_matches(':')));
    row.iter().take(CELLS_TRIED).chain(row.last()).any(is_label)
}

/// The sums of the vectors so far.
#[derive(Default)]
pub(super) struct Sums {
    columns: Vec<f64>,
    rows: usize,
}

impl Sums {
    pub fn add(&mut self, values: &[f64]) {
        self.columns.resize(values.len(), 0.0);
        self.columns.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        self.rows += 1;
    }

    /// Whether a row holds them. With a label it may hold the means, and without one it takes more to rule out chance.
    pub fn are_in(&self, values: &[f64], is_labelled: bool) -> bool {
        let are_over = |divisor: usize| {
            let is_near = |(sum, value): (&f64, &f64)| (sum - value * divisor as f64).abs() <= ROUNDING * sum.abs();
            self.columns.iter().zip(values).all(is_near)
        };
        if is_labelled {
            return self.rows > 1 && (are_over(1) || are_over(self.rows));
        }
        self.rows > 2 && values.iter().filter(|&&value| value != 0.0).count() > 1 && are_over(1)
    }
}
