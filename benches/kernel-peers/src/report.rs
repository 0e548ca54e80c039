//! Criterion's medians, as ratios to the faster peer.

pub const FOLDER: &str = "target/criterion";

pub struct Case {
    /// The element type and the measure.
    pub kind: String,
    pub dimension: usize,
    pub cached: bool,
    pub rows: usize,
    pub row_bytes: usize,
}

impl Case {
    pub fn id(&self, who: &str) -> String {
        format!("{} {} {} {who}", self.kind, self.dimension, if self.cached { "cache" } else { "memory" })
    }

    fn nanoseconds(&self, who: &str) -> Option<f64> {
        let text = std::fs::read(format!("{FOLDER}/{}/new/estimates.json", self.id(who))).ok()?;
        serde_json::from_slice::<serde_json::Value>(&text).ok()?["median"]["point_estimate"].as_f64()
    }

    fn ratio(&self, who: &str) -> Option<f64> {
        let peer = ["numkong", "diskann"].iter().filter_map(|peer| self.nanoseconds(peer)).reduce(f64::min)?;
        Some(peer / self.nanoseconds(who)?)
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
    println!("\nGeometric mean (and lowest) over the dimensions, and the best rate of one-to-many in cache.\n");
    println!("| | pair, cache | pair, memory | many, cache | many, memory | AVX2 pair | AVX2 many | GB/s |");
    let by_kind = cases.chunk_by(|a, b| a.kind == b.kind).map(|cases| (cases[0].kind.as_str(), cases));
    for (name, cases) in by_kind.chain([("all", cases)]) {
        let cells = columns.map(|(who, cached)| {
            let ratios =
                Vec::from_iter(cases.iter().filter(|case| case.cached == cached).filter_map(|case| case.ratio(who)));
            let mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
            format!("{mean:.2} ({:.2})", ratios.into_iter().fold(f64::NAN, f64::min))
        });
        let rates =
            cases.iter().filter_map(|case| Some((case.rows * case.row_bytes) as f64 / case.nanoseconds("ours-many")?));
        println!("| {name} | {} | {:.0} |", cells.join(" | "), rates.fold(0.0, f64::max));
    }
}
