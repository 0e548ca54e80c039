//! `eval` and `tune`.

use crate::args::{BaseArgs, Common, EvalArgs, ReportArgs, TuneArgs, set};
use crate::curve::print_curve;
use crate::files::{InFile, blame, check_output, queries_path};
use crate::plot;
use crate::progress::{note, with_bar, with_spinner};
use crate::vectors::Base;
use alpha_cng::disk::DiskIndex;
use alpha_cng::eval::{Judge, Measurement, TauTrial, tune_tau};
use alpha_cng::io::{Selection, VectorFile, is_hdf5};
use alpha_cng::{AnyIndex, GraphBuilder, IndexBuilder, Vectors};
use anyhow::{Result, ensure};
use serde_json::{Value, json};
use std::io::Write;
use std::path::Path;

/// A sweep goes at least this far, so that a plot shows the whole curve.
pub const SWEPT_RECALL: f64 = 0.999;

impl ReportArgs {
    pub fn check(&self, inputs: [&Path; 2]) -> Result<()> {
        ensure!((0.0..=1.0).contains(&self.goal.recall), "recall must be from 0 to 1, not {}", self.goal.recall);
        let inputs = Vec::from_iter(inputs.into_iter().chain(self.truth.as_deref()));
        self.plot.iter().try_for_each(|plot| check_output(plot, &inputs))
    }

    fn sweep(&self, judge: &Judge, index: &dyn AnyIndex) -> Result<Vec<Measurement>> {
        with_spinner("searching", || {
            let curve = judge.sweep(index, self.goal.recall.max(SWEPT_RECALL))?;
            curve.into_iter().map(|point| steadied(point, judge, index)).collect()
        })
    }

    fn draw(&self, name: String, curve: Vec<Measurement>) -> Result<()> {
        let curves = [(name, curve)];
        self.plot.iter().try_for_each(|path| plot::draw(path, self.goal.k, &curves).in_file(path))
    }

    pub fn judge<'a>(
        &self,
        index: &dyn AnyIndex,
        queries: &'a Vectors,
        path: &Path,
        common: &Common,
    ) -> Result<Judge<'a>> {
        // A search comes first, so that a fault in the queries is not blamed on the truth.
        blame(index.search_batch(queries, 0), path)?;
        let stored = |truth: &Path| {
            let ids = common.reader().truth(truth);
            ids.and_then(|ids| Judge::with_truth(index, queries, self.goal.k, &ids)).in_file(truth)
        };
        if let Some(truth) = &self.truth {
            return stored(truth);
        } else if is_hdf5(path) && common.rows.is_none() {
            // The file's own truth may be too short for k, or be for more rows than the index was built from.
            match stored(path) {
                Ok(judge) => return Ok(judge),
                Err(error) => note(format_args!("{error:#}, so the truth comes from an exact search")),
            }
        }
        if index.store().is_some() {
            note("the truth comes from this index's own codes; give --truth to count what they lose");
        }
        Ok(with_spinner("finding the truth", || Judge::new(index, queries, self.goal.k))?)
    }
}

pub fn steadied(mut point: Measurement, judge: &Judge, index: &dyn AnyIndex) -> Result<Measurement> {
    point.queries_per_second = judge.steady_speed(index, point.beam)?;
    Ok(point)
}

pub fn to_json(point: &Measurement) -> Value {
    let Measurement { beam, recall, queries_per_second, distances, hops, pages, .. } = point;
    json!({
        "beam": beam, "recall": recall, "queries_per_second": queries_per_second, "distances": distances, "hops": hops,
        "pages": pages,
    })
}

pub fn eval(args: &EvalArgs, common: &Common, out: &mut impl Write) -> Result<()> {
    let (report, path) = (&args.report, queries_path(args.queries.as_deref(), &args.index));
    report.check([&args.index, path])?;
    ensure!(
        args.rerank.is_none() || report.truth.is_some() || is_hdf5(path),
        "--rerank needs --truth, among the original vectors"
    );
    args.rerank.iter().try_for_each(|originals| report.check([originals, path]))?;
    let originals = args.rerank.as_deref().map(|path| VectorFile::open(path).in_file(path)).transpose()?;
    let queries_for = |index: &dyn AnyIndex| {
        let shape = (index.dimension(), index.metric());
        common.for_index(shape, &[path.into()], Selection::queries(), None).map(|(queries, _)| queries)
    };
    if DiskIndex::is_one(&args.index) {
        let index = common.open_any(&args.index, false, &args.reading)?;
        let queries = queries_for(&*index)?;
        return eval_on_disk(
            report,
            &reranking(report.judge(&*index, &queries, path, common)?, originals.as_ref()),
            &*index,
            out,
        );
    }
    args.reading.note_unused(&args.index);
    let (index, queries) = if is_hdf5(&args.index) {
        let Base { vectors, metric, builder, .. } =
            common.base(&BaseArgs { base: args.index.clone(), metric: None, allow_zero: false }, &[], None)?;
        let queries = common.queries(path, metric)?;
        (blame(with_bar(GraphBuilder::new(), |graph| builder.graph(graph).build(vectors)), &args.index)?, queries)
    } else {
        let index = common.open(&args.index, false)?;
        let queries = queries_for(&index)?;
        (index, queries)
    };
    let (judge, goal) = (reranking(report.judge(&index, &queries, path, common)?, originals.as_ref()), &report.goal);
    let (curve, smallest) =
        (report.sweep(&judge, &index)?, steadied(judge.smallest_beam(&index, goal.recall)?, &judge, &index)?);
    if goal.json {
        writeln!(out, "{}", sweep_to_json(goal.k, goal.recall, &smallest, &curve))?;
    } else {
        print_curve(&curve, out)?;
        if smallest.recall < goal.recall {
            writeln!(out, "\nNo beam reaches a recall@{} of {}.", goal.k, goal.recall)?;
        } else {
            writeln!(out, "\nThe smallest beam for recall@{} of {} is {}.", goal.k, goal.recall, smallest.beam)?;
        }
    }
    report.draw(index.info().kind.to_string(), curve)
}

fn reranking<'a>(judge: Judge<'a>, originals: Option<&'a VectorFile>) -> Judge<'a> {
    set(judge, originals, |judge, file| judge.rerank(file))
}

/// It makes one sweep, and no further than the goal: a batch takes long, and repeating it would only fill the cache.
fn eval_on_disk(report: &ReportArgs, judge: &Judge, index: &dyn AnyIndex, out: &mut impl Write) -> Result<()> {
    let curve = with_spinner("searching", || judge.sweep(index, report.goal.recall))?;
    if report.goal.json {
        let (k, last) = (report.goal.k.min(index.len()), &curve[curve.len() - 1]);
        writeln!(out, "{}", sweep_to_json(k, report.goal.recall, last, &curve))?;
    } else {
        writeln!(out, "   beam  recall  queries/s    pages")?;
        for Measurement { beam, recall, queries_per_second, pages, .. } in &curve {
            writeln!(out, "{beam:7}  {recall:6.4}  {queries_per_second:9.0}  {pages:7.1}")?;
        }
    }
    report.draw("on disk".into(), curve)
}

fn sweep_to_json(k: usize, recall: f64, smallest: &Measurement, curve: &[Measurement]) -> Value {
    let curve = Vec::from_iter(curve.iter().map(to_json));
    json!({ "k": k, "recall": recall, "smallest_beam": to_json(smallest), "curve": curve })
}

pub fn tune(args: &TuneArgs, common: &Common, out: &mut impl Write) -> Result<()> {
    let path = queries_path(args.queries.as_deref(), &args.base.base);
    let Base { vectors, metric, builder, .. } = common.base(&args.base, &[], None)?;
    let queries = common.queries(path, metric)?;
    let empty = IndexBuilder::new(metric).allow_zero(true).build(Vectors::new(vectors.dimension())?)?;
    blame(empty.search_batch(&queries, 0), path)?;
    let tune = |graph| tune_tau(&builder.clone().graph(graph), vectors, &queries, args.goal.k, args.goal.recall);
    let tuning = blame(with_bar(args.graph.builder(), tune), &args.base.base)?;
    if args.goal.json {
        let trial =
            |trial: &TauTrial| json!({ "relative_tau": trial.relative_tau, "at_recall": to_json(&trial.at_recall) });
        let report = json!({
            "tau": tuning.tau, "relative_tau": tuning.relative_tau, "sample_size": tuning.sample_size,
            "trials": Vec::from_iter(tuning.trials.iter().map(trial)),
            "held_out_best": trial(&tuning.held_out_best), "held_out_zero": trial(&tuning.held_out_zero),
        });
        return Ok(writeln!(out, "{report}")?);
    }
    writeln!(out, "At recall@{} of {}, on {} vectors:\n", args.goal.k, args.goal.recall, tuning.sample_size)?;
    writeln!(out, "queries   relative τ      NDC    hops  recall")?;
    let held_out = [tuning.held_out_zero, tuning.held_out_best].map(|trial| ("held out", trial));
    for (queries, TauTrial { relative_tau, at_recall, .. }) in
        tuning.trials.iter().map(|&trial| ("tuning", trial)).chain(held_out)
    {
        // The narrowest beam may be past the recall.
        let Measurement { distances, hops, recall, .. } = at_recall;
        writeln!(out, "{queries:8}  {relative_tau:10.5}  {distances:7.0}  {hops:6.1}  {recall:6.4}")?;
    }
    Ok(writeln!(out, "\nBuild with --tau {}", tuning.tau)?)
}
