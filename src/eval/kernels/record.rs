//! A table as JSON, and the comparison with such a record.

use super::limits::cpu_name;
use super::{KernelTable, KernelTiming};
use crate::error::{Error, Result};
use serde_json::{Value, json};
use std::fmt;

/// Where its code and its rows happen to lie moves a kernel by up to this share, though all its rounds agree.
const BETWEEN_RUNS: f64 = 0.15;
/// A cell that takes this many times as long counts, however unsteady it is.
const NEVER_NOISE: f64 = 2.0;
/// They must be the same in a baseline.
const SETTINGS: [&str; 3] = ["cpu", "measure", "dimension"];
/// They name a cell.
const NAMES: [&str; 4] = ["backend", "types", "form", "rows_in"];

/// A cell that is slower than in a baseline, by more than the noise. It prints as one line.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SlowDown {
    /// The cell as it is now.
    pub timing: KernelTiming,
    /// Its nanoseconds in the baseline.
    pub before: f64,
}

impl<T> KernelTable<T> {
    /// A JSON list with an object for each cell, which also names the CPU and the settings.
    pub fn to_json(&self) -> String {
        Value::from(self.records()).to_string()
    }

    /// The cells that are slower than in `baseline`, which [`to_json`](Self::to_json) wrote.
    ///
    /// Both the time and the share of the limit must be worse by more than 15% and the two spreads, or by two times.
    /// So a machine that is slower as a whole does not count. Of a cell that was added several times, every one must
    /// be worse. Cells that the baseline lacks are not compared.
    ///
    /// ```no_run
    /// use alpha_cng::{eval::KernelTable, kernel::Measure};
    ///
    /// let mut table = KernelTable::<f32>::new(Measure::L1, 784)?;
    /// table.add("mine", |a, b| a.iter().zip(b).map(|(a, b)| (a - b).abs()).sum())?;
    /// assert_eq!(table.slower_than(&std::fs::read_to_string("baseline.json")?)?, []);
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    ///
    /// # Errors
    /// The baseline is no such record, is from another CPU or other settings, or has none of these cells.
    pub fn slower_than(&self, baseline: &str) -> Result<Vec<SlowDown>> {
        let slow = compare(&self.records(), baseline)?;
        Ok(slow.into_iter().map(|(at, before)| SlowDown { timing: self.cells.timings[at].clone(), before }).collect())
    }

    fn records(&self) -> Vec<Value> {
        let (cpu, measure) = (cpu_name(), format!("{:?}", self.cells.measure));
        let record = |timing: &KernelTiming| {
            json!({
                "backend": timing.kernel, "types": timing.types, "form": timing.form, "rows_in": timing.rows_in,
                "ns_per_distance": timing.nanoseconds, "gb_per_second": timing.bytes_per_second / 1e9,
                "share_of_limit": timing.share_of_limit, "limit": timing.limit,
                "spread": timing.spread, "steady": timing.is_steady(),
                "cpu": cpu, "measure": measure, "dimension": self.cells.dimension, "version": env!("CARGO_PKG_VERSION"),
            })
        };
        self.cells.timings.iter().map(record).collect()
    }
}

/// The position of each slow cell, with its nanoseconds in the baseline.
fn compare(now: &[Value], baseline: &str) -> Result<Vec<(usize, f64)>> {
    let refused = |problem: String| Error::Format(format!("the baseline {problem}"));
    let baseline: Vec<Value> =
        serde_json::from_str(baseline).map_err(|error| refused(format!("is no JSON list: {error}")))?;
    let figures = |cell: &Value| {
        let figure = |name| cell[name].as_f64().ok_or_else(|| refused(format!("has a cell without {name:?}")));
        Ok::<_, Error>([figure("ns_per_distance")?, figure("share_of_limit")?, figure("spread")?])
    };
    let is_same = |a: &Value, b: &Value| NAMES.iter().all(|name| a[name] == b[name]);
    baseline.iter().try_for_each(|cell| figures(cell).map(drop))?;
    let mut verdicts = Vec::new();
    for (at, cell) in now.iter().enumerate() {
        let Some(old) = baseline.iter().find(|old| is_same(old, cell)) else { continue };
        if let Some(name) = SETTINGS.iter().find(|&name| old[name] != cell[name]) {
            return Err(refused(format!("has the {name} {}, and this run {}", old[name], cell[name])));
        }
        let ([time, share, spread], [old_time, old_share, old_spread]) = (figures(cell)?, figures(old)?);
        let allowed = (1.0 + BETWEEN_RUNS + spread + old_spread).min(NEVER_NOISE);
        verdicts.push((at, old_time, time > allowed * old_time && allowed * share < old_share));
    }
    if verdicts.is_empty() {
        return Err(refused("has none of this run's cells".into()));
    }
    let twins = |at: usize| verdicts.iter().filter(move |other| is_same(&now[other.0], &now[at]));
    let is_last_of_slow = |at| twins(at).all(|&(other, _, is_slow)| is_slow && other <= at);
    Ok(verdicts.iter().filter(|verdict| is_last_of_slow(verdict.0)).map(|&(at, before, _)| (at, before)).collect())
}

impl fmt::Display for SlowDown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let KernelTiming { kernel, types, form, rows_in, nanoseconds, .. } = &self.timing;
        write!(
            f,
            "{kernel} {types} {form}, rows in {rows_in}: {nanoseconds:.2} ns, and {:.2} in the baseline",
            self.before
        )
    }
}

#[cfg(test)]
#[test]
fn only_a_slow_down_beyond_the_noise_counts() {
    let cell = |time: f64, share: f64, spread: f64| json!({ "backend": "mine", "cpu": "a", "ns_per_distance": time, "share_of_limit": share, "spread": spread });
    let baseline = &json!([cell(10.0, 0.8, 0.02)]).to_string();
    let (slow, usual) = (cell(13.0, 0.6, 0.02), cell(11.0, 0.7, 0.02));
    assert_eq!(compare(&[slow.clone(), slow.clone()], baseline).unwrap(), [(1, 10.0)]);
    assert_eq!(compare(&[cell(30.0, 0.2, 5.0)], baseline).unwrap(), [(0, 10.0)]);
    for fine in [vec![usual.clone()], vec![usual, slow.clone()], vec![cell(13.0, 0.6, 0.3)], vec![cell(20.0, 0.8, 0.0)]]
    {
        assert_eq!(compare(&fine, baseline).unwrap(), []);
    }
    for (wrong, reason) in
        [("\"a\"", "has the cpu"), ("\"mine\"", "has none"), ("\"spread\"", "without"), ("[", "no JSON")]
    {
        let error = compare(std::slice::from_ref(&slow), &baseline.replace(wrong, "\"other\"")).unwrap_err();
        assert!(error.to_string().contains(reason), "{error}");
    }
}
