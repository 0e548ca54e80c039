//! Criterion's medians, as ratios to the faster peer.

use std::collections::HashMap;

/// Contestants take short turns, so that a noisy machine slows them alike. The median round counts.
pub const ROUNDS: usize = 11;
const CONTESTANTS: [&str; 6] = ["ours", "ours-many", "avx2", "avx2-many", "numkong", "diskann"];
pub const FOLDER: &str = "target/criterion";

pub struct Case {
    /// The element type and the measure.
    pub kind: String,
    pub dimension: usize,
    pub cached: bool,
    pub rows: usize,
    pub row_bytes: usize,
    /// Each contestant's nanoseconds for a pass.
    pub rounds: Vec<HashMap<&'static str, f64>>,
}

impl Case {
    pub fn id(&self, who: &str) -> String {
        format!("{} {} {} {who}", self.kind, self.dimension, if self.cached { "cache" } else { "memory" })
    }

    fn nanoseconds(&self, who: &str) -> Option<f64> {
        let text = std::fs::read(format!("{FOLDER}/{}/new/estimates.json", self.id(who))).ok()?;
        serde_json::from_slice::<serde_json::Value>(&text).ok()?["median"]["point_estimate"].as_f64()
    }

    pub fn record_round(&mut self) {
        self.rounds.push(CONTESTANTS.into_iter().filter_map(|who| Some((who, self.nanoseconds(who)?))).collect());
    }

    fn median(&self, figure: impl Fn(&HashMap<&str, f64>) -> Option<f64>) -> Option<f64> {
        let mut figures = Vec::from_iter(self.rounds.iter().filter_map(figure));
        figures.sort_by(f64::total_cmp);
        figures.get(figures.len() / 2).copied()
    }

    fn ratio(&self, who: &str) -> Option<f64> {
        let against = |peer| self.median(|round| Some(round.get(peer)? / round.get(who)?));
        ["numkong", "diskann"].into_iter().filter_map(against).reduce(f64::min)
    }
}

pub fn print(cases: &[Case]) {
    let columns = [
        ("ours", true),
        ("ours", false),
        ("ours-many", true),
        ("ours-many", false),
        ("avx2", true),
        ("avx2-many", true),
    ];
    for case in cases {
        let ratios = ["ours", "ours-many", "avx2", "avx2-many"]
            .map(|who| case.ratio(who).map(|ratio| format!(" {who} {ratio:.2}")));
        println!("{}{}", case.id("ratios:"), String::from_iter(ratios.into_iter().flatten()));
    }
    println!("\nGeometric mean (and lowest) over the dimensions, and the best rate of one-to-many in cache.\n");
    println!("| | pair, cache | pair, memory | many, cache | many, memory | AVX2 pair | AVX2 many | GB/s |");
    let by_kind = cases.chunk_by(|a, b| a.kind == b.kind).map(|cases| (cases[0].kind.as_str(), cases));
    let without_hamming = &cases[..cases.partition_point(|case| !case.kind.ends_with("Hamming"))];
    for (name, cases) in by_kind.chain([("all", cases), ("all but Hamming", without_hamming)]) {
        let cells = columns.map(|(who, cached)| {
            let ratios =
                Vec::from_iter(cases.iter().filter(|case| case.cached == cached).filter_map(|case| case.ratio(who)));
            if ratios.is_empty() {
                return "not run".to_string();
            }
            let mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
            format!("{mean:.2} ({:.2})", ratios.into_iter().fold(f64::NAN, f64::min))
        });
        let rates = cases.iter().filter_map(|case| {
            Some((case.rows * case.row_bytes) as f64 / case.median(|round| round.get("ours-many").copied())?)
        });
        println!("| {name} | {} | {:.0} |", cells.join(" | "), rates.fold(0.0, f64::max));
    }
}
