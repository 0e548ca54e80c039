//! `compare`: builds several kinds of graph as the paper does, and measures each.

mod entrant;
mod table;
mod tuning;

pub use entrant::Entrant;

use crate::args::{Common, CompareArgs};
use crate::experiments::{SWEPT_RECALL, steadied};
use crate::files::{InFile, blame, queries_path};
use crate::plot;
use crate::progress::{note, with_bar, with_spinner};
use crate::vectors::Base;
use alpha_cng::eval::{Judge, Measurement};
use alpha_cng::graph::Statistics;
use alpha_cng::{Codes, Index, Vectors};
use anyhow::{Result, ensure};
use entrant::Setting;
use std::io::Write;
use std::time::Instant;
use table::Table;

/// Every curve goes on to this many times k, so that it has a recall in common with one that starts higher.
const WIDEST_START: usize = 4;

struct Built {
    entrant: Entrant,
    index: Index,
    seconds: f64,
}

/// With `--tune` each has half of the queries, and otherwise all.
struct Judges<'a> {
    tuning: Judge<'a>,
    table: Judge<'a>,
}

struct Contender {
    entrant: Entrant,
    seconds: f64,
    graph: Statistics,
    /// By beam, from k.
    curve: Vec<Measurement>,
}

impl Contender {
    /// If the narrowest beam finds everything, the curve is flat, and does not say what any recall costs.
    fn has_slope(&self) -> bool {
        self.curve[0].recall < 1.0
    }

    fn best(&self) -> Measurement {
        self.curve.iter().fold(self.curve[0], |best, &point| if point.recall > best.recall { point } else { best })
    }
}

pub fn run(args: &CompareArgs, common: &Common, out: &mut impl Write) -> Result<()> {
    let (report, path) = (&args.report, queries_path(args.queries.as_deref(), &args.base.base));
    report.check([&args.base.base, path])?;
    let recalls = [&[report.goal.recall], &args.also_recall[..]].concat();
    ensure!(recalls.iter().all(|recall| (0.0..=1.0).contains(recall)), "each recall must be from 0 to 1");
    let Base { vectors, metric, builder, .. } = common.base(&args.base, &[], None)?;
    let (queries, builder, entrants) = (common.queries(path, metric)?, builder.codes(Codes::None), entrants(args));
    // A wrong setting should not wait for the builds before it.
    for entrant in &entrants {
        builder.clone().graph(entrant.builder().source(args.source)).build(Vectors::new(vectors.dimension())?)?;
    }
    let build = |entrant: &Entrant| -> Result<Built> {
        let (start, graph) = (Instant::now(), entrant.builder().source(args.source));
        let index =
            blame(with_bar(graph, |graph| builder.clone().graph(graph).build(vectors.clone())), &args.base.base)?;
        let seconds = start.elapsed().as_secs_f64();
        note(format_args!("built {entrant} in {seconds:.1} s"));
        Ok(Built { entrant: entrant.clone(), index, seconds })
    };
    // The first index finds the truth for all.
    let known = std::cell::OnceCell::new();
    let judges = |index: &Index| -> Result<&Judges> {
        if let Some(judges) = known.get() {
            return Ok(judges);
        }
        let judge = report.judge(index, &queries, path, common)?;
        let [tuning, table] = if args.tune { judge.halves()? } else { [judge.clone(), judge] };
        Ok(known.get_or_init(|| Judges { tuning, table }))
    };
    let attempt = |entrant: &Entrant| {
        let (built, goal) = (build(entrant)?, report.goal.recall);
        let points = around(&judges(&built.index)?.tuning, &built.index, goal)?;
        // Where the narrowest beam is past the goal, its cost is the least that the goal can be had for.
        let Measurement { distances, recall, .. } = Measurement::at_recall(&points, goal).unwrap_or(points[1]);
        note(format_args!("it needs {distances:.0} distances for {recall:.5} on the tuning queries"));
        Ok((distances, built))
    };

    let mut contenders = Vec::new();
    for entrant in &entrants {
        let Built { entrant, index, seconds } =
            if args.tune { tuning::tune(entrant, attempt) } else { build(entrant) }?;
        let judge = &judges(&index)?.table;
        let curve = with_spinner("searching", || curve(judge, &index, &recalls))?;
        contenders.push(Contender { entrant, seconds, graph: index.info().graph, curve });
    }
    print(&Vec::from_iter(recalls.iter().map(|&recall| Table::new(&contenders, recall))), args, out)?;
    let curves = Vec::from_iter(contenders.into_iter().map(|each| (each.entrant.to_string(), each.curve)));
    report.plot.iter().try_for_each(|path| plot::draw(path, report.goal.k, &curves).in_file(path))
}

/// Each graph's own settings, and where it leaves one open, the flag's.
fn entrants(args: &CompareArgs) -> Vec<Entrant> {
    let flags = [
        ("--max-degree", Setting::MaxDegree, args.max_degree.map(f64::from)),
        ("--build-beam", Setting::Beam, args.build_beam.map(f64::from)),
        ("--relative-tau", Setting::Tau, args.relative_tau),
    ];
    let mut entrants = args.graphs.clone();
    for (flag, setting, value) in flags {
        let Some(value) = value else { continue };
        if !entrants.iter().any(|entrant| entrant.is_open(setting)) {
            note(format_args!("none of these graphs has a use for {flag}"));
        }
        entrants
            .iter_mut()
            .filter(|entrant| entrant.is_open(setting))
            .for_each(|open| *open = open.with(setting, value));
    }
    entrants
}

/// The beams just below `recall` and at it, which leave little to interpolation.
fn around(judge: &Judge, index: &Index, recall: f64) -> Result<[Measurement; 2]> {
    let enough = judge.smallest_beam(index, recall)?;
    // A beam below k counts as k.
    let below = judge.measure(index, (enough.beam - 1).max(1))?;
    Ok([if below.recall < recall { below } else { enough }, enough])
}

/// A sweep that passes closely by each of `recalls`.
fn curve(judge: &Judge, index: &Index, recalls: &[f64]) -> Result<Vec<Measurement>> {
    let mut curve = judge.sweep(index, recalls.iter().copied().fold(SWEPT_RECALL, f64::max))?;
    let k = curve[0].beam;
    while let Some(last) = curve.last().filter(|last| last.recall < 1.0 && last.beam < WIDEST_START * k) {
        curve.push(judge.measure(index, last.beam + last.beam.div_ceil(3))?);
    }
    for &recall in recalls {
        curve.extend(around(judge, index, recall)?);
    }
    // The widest beams are answered by a scan, which says nothing about the graph.
    curve.retain(|point| point.hops > 0.0 || point.beam == k);
    curve.sort_by_key(|point| point.beam);
    curve.dedup_by_key(|point| point.beam);
    curve.into_iter().map(|point| steadied(point, judge, index)).collect()
}

fn print(tables: &[Table], args: &CompareArgs, out: &mut impl Write) -> Result<()> {
    let goal = &args.report.goal;
    if goal.json {
        let mut first = tables[0].to_json(goal.k);
        first["also"] = tables[1..].iter().map(|table| table.to_json(goal.k)).collect();
        return Ok(writeln!(out, "{first}")?);
    }
    for (at, table) in tables.iter().enumerate() {
        write!(out, "{}", if at > 0 { "\n" } else { "" })?;
        table.print(goal.k, out)?;
    }
    Ok(())
}
