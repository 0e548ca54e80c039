//! The work that searches do on the real sets, against the figures in `ledger.tsv`. Counts are steady, so they show
//! what times hide.
//!
//!     cargo bench --features formats --bench ledger -- DATA_DIR [SET…] [--seed N] [--write]
//!
//! It fails if a figure is worse than the committed one. `--write` records the new figures in their place.

mod sets;

use alpha_cng::eval::{Judge, Measurement};
use alpha_cng::{GraphBuilder, Result};
use sets::Set;
use std::path::Path;
use std::process::ExitCode;

const LEDGER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/ledger.tsv");
const RECALLS: [f64; 2] = [0.95, 0.99];
/// Another CPU rounds differently, and so builds a slightly different graph.
const SHARE_ALLOWED: f64 = 0.05;
const RECALL_ALLOWED: f64 = 0.003;

/// One line of the ledger.
struct Entry {
    set: String,
    figures: Vec<f64>,
}

/// The figures in the order of the ledger's columns.
fn measure(folder: &Path, seed: u64) -> Result<Vec<f64>> {
    let Set { builder, base, queries, truth } = Set::read(folder)?;
    let index = builder.graph(GraphBuilder::new().seed(seed)).build(base)?;
    let (info, mut figures) = (index.info(), Vec::new());
    for k in [10, 100] {
        let judge = Judge::with_truth(&index, &queries, k, &truth)?;
        if k == 10 {
            figures.push(rounded(judge.measure(&index, info.default_beam)?.recall, 4));
            figures.push(rounded(info.memory_bytes as f64 / 1e6, 1));
        }
        let curve = judge.sweep(&index, RECALLS[1])?;
        for recall in RECALLS {
            let point = Measurement::at_recall(&curve, recall).expect("a sweep ends in an exact scan");
            figures.extend([rounded(point.distances, 0), rounded(point.hops, 1)]);
        }
    }
    Ok(figures)
}

fn rounded(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals)
}

fn parse(line: &str) -> Entry {
    let mut cells = line.split('\t');
    let set = cells.next().unwrap_or_default().to_owned();
    Entry { set, figures: cells.map(|cell| cell.parse().expect("the ledger holds numbers")).collect() }
}

fn format(Entry { set, figures }: &Entry) -> String {
    figures.iter().fold(set.clone(), |line, figure| format!("{line}\t{figure}"))
}

/// Names each figure that is worse than it was, and says if there is any.
fn report_losses(header: &str, old: &[f64], new: &[f64]) -> bool {
    let mut any_loss = false;
    for ((column, &old), &new) in header.split('\t').skip(1).zip(old).zip(new) {
        let is_worse = if column == "recall" { new < old - RECALL_ALLOWED } else { new > old * (1.0 + SHARE_ALLOWED) };
        if is_worse {
            println!("  worse: {column} was {old}, and is {new}");
            any_loss = true;
        }
    }
    any_loss
}

fn main() -> Result<ExitCode> {
    let (mut args, mut words, mut seed, mut writes) = (std::env::args().skip(1), Vec::new(), 0, false);
    while let Some(arg) = args.next() {
        match arg.as_str() {
            "--bench" => {}
            "--write" => writes = true,
            "--seed" => seed = args.next().and_then(|seed| seed.parse().ok()).expect("--seed takes a number"),
            _ => words.push(arg),
        }
    }
    let Some((data, chosen)) = words.split_first() else {
        println!("give the folder that benches/peers/make_datasets.py filled");
        return Ok(ExitCode::SUCCESS);
    };
    let text = std::fs::read_to_string(LEDGER)?;
    let (header, lines) = text.split_once('\n').expect("the ledger has a header");
    let mut entries = Vec::from_iter(lines.lines().map(parse));
    for set in chosen {
        if entries.iter().all(|entry| entry.set != *set) {
            assert!(writes, "the ledger has no set named {set}; --write adds it");
            entries.push(Entry { set: set.clone(), figures: Vec::new() });
        }
    }

    println!("{header}");
    let mut any_loss = false;
    for entry in entries.iter_mut().filter(|entry| chosen.is_empty() || chosen.contains(&entry.set)) {
        let figures = measure(&Path::new(data).join(&entry.set), seed)?;
        let old = std::mem::replace(&mut entry.figures, figures);
        println!("{}", format(entry));
        any_loss |= report_losses(header, &old, &entry.figures);
    }
    if writes {
        std::fs::write(LEDGER, entries.iter().fold(format!("{header}\n"), |text, entry| text + &format(entry) + "\n"))?;
    }
    Ok(if any_loss && !writes { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}
