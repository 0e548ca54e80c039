//! The paper's table: each graph's cost at one recall that all of them have.

use super::Contender;
use crate::experiments::to_json;
use alpha_cng::GraphKind;
use alpha_cng::eval::Measurement;
use anyhow::Result;
use serde_json::{Value, json};
use std::io::Write;

const HARDER: &str = "Try a smaller k or --max-degree, or more vectors or queries.";

pub struct Table<'a> {
    asked: f64,
    /// Only the rows that have this recall get speed-ups. Any other has the recall that comes nearest.
    recall: Option<f64>,
    /// Why it is not the one asked for.
    note: Option<String>,
    rows: Vec<(&'a Contender, Measurement)>,
}

impl<'a> Table<'a> {
    pub fn new(contenders: &'a [Contender], asked: f64) -> Self {
        let (sloped, flat): (Vec<_>, Vec<_>) = contenders.iter().partition(|each| each.has_slope());
        let (recall, moved) = common_recall(&sloped, asked);
        let left_out = (!flat.is_empty()).then(|| {
            let names = Vec::from_iter(flat.iter().map(|each| each.entrant.to_string())).join(", ");
            format!("The narrowest beam finds everything in {names}, which cannot be compared. {HARDER}")
        });
        let note = left_out.into_iter().chain(moved).reduce(|first, second| format!("{first}\n{second}"));
        let row = |each: &'a Contender| {
            (each, Measurement::at_recall(&each.curve, recall.unwrap_or(asked)).unwrap_or(each.best()))
        };
        Self { asked, recall, note, rows: contenders.iter().map(row).collect() }
    }

    fn compares(&self, each: &Contender) -> bool {
        self.recall.is_some() && each.has_slope()
    }

    /// In distances and in hops.
    fn speed_ups(&self, each: &Contender, point: &Measurement) -> [Option<f64>; 2] {
        let is_baseline =
            |kind| matches!(kind, GraphKind::Hnsw | GraphKind::Vamana | GraphKind::Nsg | GraphKind::TauMng);
        let baselines = self.rows.iter().filter(|(each, _)| self.compares(each) && is_baseline(each.entrant.kind));
        let costs: [fn(&Measurement) -> f64; 2] = [|point| point.distances, |point| point.hops];
        costs.map(|cost| {
            let best = baselines.clone().map(|(_, baseline)| cost(baseline)).reduce(f64::min)?;
            Some(best / cost(point)).filter(|ratio| self.compares(each) && ratio.is_finite())
        })
    }

    pub fn to_json(&self, k: usize) -> Value {
        let graph = |(each, point): &(&Contender, Measurement)| {
            let [distances, hops] = self.speed_ups(each, point);
            let settings =
                Value::from_iter(each.entrant.settings.iter().map(|(setting, &value)| (setting.name(), value)));
            json!({
                "graph": each.entrant.kind.to_string(), "settings": settings, "build_seconds": each.seconds,
                "edges": each.graph.edges, "mean_degree": each.graph.mean_degree, "at_recall": to_json(point),
                "speed_up": { "distances": distances, "hops": hops }, "curve": Vec::from_iter(each.curve.iter().map(to_json)),
            })
        };
        let graphs = Vec::from_iter(self.rows.iter().map(graph));
        json!({ "k": k, "recall": self.asked, "compared_at": self.recall, "note": self.note, "graphs": graphs })
    }

    pub fn print(&self, k: usize, out: &mut impl Write) -> Result<()> {
        self.note.iter().try_for_each(|note| writeln!(out, "{note}"))?;
        if let Some(recall) = self.recall {
            writeln!(out, "At recall@{k} of {recall}. Speed-ups are over the best of hnsw, vamana, nsg and tau-mng.")?;
        }
        writeln!(out, "\ngraph      recall      NDC  speed-up    hops  speed-up  build s  degree  graph MB  settings")?;
        for (each, point @ Measurement { recall, distances, hops, .. }) in &self.rows {
            let [by_distances, by_hops] =
                self.speed_ups(each, point).map(|ratio| ratio.map_or("-".into(), |ratio| format!("{ratio:.2}")));
            let (kind, seconds, degree) = (each.entrant.kind, each.seconds, each.graph.mean_degree);
            let (megabytes, settings) = (each.graph.edges as f64 * 4e-6, each.entrant.settings_text());
            let costs = format!("{distances:7.0}  {by_distances:>8}  {hops:6.1}  {by_hops:>8}");
            let line =
                format!("{kind:9} {recall:7.5}  {costs}  {seconds:7.1}  {degree:6.1}  {megabytes:8.1}  {settings}");
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

/// The recall nearest to `asked` that lies on every curve, and why it is another. No beam is narrower than k, so a curve
/// may start above it.
fn common_recall(contenders: &[&Contender], asked: f64) -> (Option<f64>, Option<String>) {
    let starts_highest = contenders.iter().max_by(|a, b| a.curve[0].recall.total_cmp(&b.curve[0].recall));
    let ends_lowest = contenders.iter().min_by(|a, b| a.best().recall.total_cmp(&b.best().recall));
    let Some((first, last)) = starts_highest.zip(ends_lowest) else { return (None, None) };
    let (lowest, highest) = (first.curve[0].recall, last.best().recall);
    let (reason, nearest) = if asked < lowest {
        (format!("{} has {lowest:.5} at its narrowest beam", first.entrant), rounded_up(lowest).min(highest))
    } else if asked > highest {
        (format!("{} reaches only {highest:.5}", last.entrant), highest)
    } else {
        return (Some(asked), None);
    };
    let common = Some(nearest).filter(|_| lowest <= highest);
    let advice = common.map_or("They share no other.".into(), |recall| format!("Use --recall {recall}, as below."));
    (common, Some(format!("The graphs cannot be compared at recall {asked}: {reason}. {advice}")))
}

/// Leaves one digit of what the recall misses: 0.99943 becomes 0.9995.
fn rounded_up(recall: f64) -> f64 {
    let scale = 10f64.powi((-(1.0 - recall).log10()).ceil().min(9.0) as i32);
    ((recall * scale).ceil() / scale).max(recall)
}
