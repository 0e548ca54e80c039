//! `build` and `eval` for an index on disk.

use crate::args::{BuildArgs, Common, EvalArgs, set};
use crate::files::{InFile, blame, queries_path};
use crate::keys::KeyFile;
use crate::progress::{note, with_bar, with_spinner};
use alpha_cng::disk::{DiskBuilder, DiskIndex};
use alpha_cng::index::IdSet;
use alpha_cng::io::{Selection, Table};
use alpha_cng::{Answer, Error, IndexBuilder, Search, Vectors};
use anyhow::{Result, ensure};
use serde_json::{Value, json};
use std::io::{Read, Write};
use std::time::Instant;

pub fn build(args: &BuildArgs, common: &Common) -> Result<()> {
    let (start, base) = (Instant::now(), &args.base.base);
    args.check_output()?;
    let mut mark = [0; 4];
    let is_index = base.is_file() && std::fs::File::open(base)?.read_exact(&mut mark).is_ok() && mark == *b"ACNG";
    let count = if is_index {
        let builder = DiskBuilder::from_index(&common.open(base, true)?, &args.output).in_file(&args.output)?;
        with_spinner("building", || set(builder, args.memory, DiskBuilder::memory).finish())?
    } else {
        let (metric, builder) = common.base_settings(&args.base)?;
        let samples = args.sample_queries.as_deref().map(|path| common.queries(path, metric)).transpose()?;
        let builder = set(builder.compact(args.compact), samples, IndexBuilder::sample_queries);
        with_bar(args.graph.builder(), |graph| stream(builder.graph(graph), args, common))?
    };
    note(format_args!("indexed {count} vectors in {:.1} s", start.elapsed().as_secs_f64()));
    Ok(())
}

fn stream(settings: IndexBuilder, args: &BuildArgs, common: &Common) -> Result<usize> {
    let mut builder =
        set(DiskBuilder::new(settings, &args.output).in_file(&args.output)?, args.memory, DiskBuilder::memory);
    let (paths, mut rows) = ([std::slice::from_ref(&args.base.base), &args.more].concat(), 0);
    let mut key_file = args.keys.keys.as_deref().map(KeyFile::open).transpose()?;
    let add = |Table { vectors, keys, note: left_out, .. }, promised| {
        left_out.iter().for_each(|what| note(format_args!("{}: {what}", paths[0].display())));
        if rows == 0 && promised > 0 {
            builder.expect(promised);
        }
        rows += vectors.len();
        match &mut key_file {
            Some(file) => {
                let keys = file.take(vectors.len()).map_err(|error| Error::Format(format!("{error:#}")))?;
                builder.add_with_keys(vectors, keys)
            }
            None if args.keys.key_column.is_some() => builder.add_with_keys(vectors, keys),
            None => builder.add(vectors),
        }
    };
    common
        .main_reader()
        .batches(&paths, &common.main_selection(Selection::new(), Some(&args.keys)), add)
        .in_file(&paths[0])?;
    let surplus = key_file.map(|mut file| file.take(1)).transpose()?.unwrap_or_default();
    ensure!(surplus.is_empty(), "the keys must be one for each of {rows} vectors, not more");
    blame(builder.finish(), &args.base.base)
}

/// The distance of each query's k-th true neighbour.
fn cutoffs(index: &DiskIndex, queries: &Vectors, args: &EvalArgs, k: usize, common: &Common) -> Result<Vec<f32>> {
    let last = |answer: &Answer| answer.neighbours.last().map_or(f32::INFINITY, |last| last.distance);
    let Some(path) = &args.report.truth else {
        note("finding the truth reads the whole index for each query; --truth is much quicker");
        return Ok(index.search_batch(queries, Search::nearest(k).recall(1.0))?.iter().map(last).collect());
    };
    let truth = common.reader().truth(path).in_file(path)?;
    ensure!(truth.len() == queries.len(), "the truth has {} rows for {} queries", truth.len(), queries.len());
    let cutoff = |(row, ids): (usize, &Vec<u32>)| {
        let wanted = IdSet::from_iter(ids.get(k - 1).copied());
        let answer = index.search(&queries.get(row).unwrap_or_default(), Search::nearest(1).among(&wanted))?;
        ensure!(!answer.neighbours.is_empty(), "row {row} of the truth has no neighbour {k} that is in the index");
        Ok(last(&answer))
    };
    truth.iter().enumerate().map(cutoff).collect()
}

pub fn eval(args: &EvalArgs, common: &Common, out: &mut impl Write) -> Result<()> {
    let (index, path, goal) =
        (args.reading.open(&args.index)?, queries_path(args.queries.as_deref(), &args.index), &args.report.goal);
    ensure!(args.report.plot.is_none(), "an index on disk has no plot");
    ensure!((0.0..=1.0).contains(&goal.recall), "recall must be from 0 to 1, not {}", goal.recall);
    let (queries, _) =
        common.for_index((index.dimension(), index.metric()), &[path.into()], Selection::queries(), None)?;
    let k = goal.k.min(index.len());
    ensure!(k > 0 && !queries.is_empty(), "recall needs at least one vector, one query and one neighbour");
    blame(index.search_batch(&queries, 0), path)?;
    let (cutoffs, count) = (cutoffs(&index, &queries, args, k, common)?, queries.len() as f64);
    let (mut curve, mut beam) = (Vec::<Value>::new(), k);
    while curve.last().is_none_or(|last| {
        last["recall"].as_f64() < Some(goal.recall) && last["beam"].as_u64() < Some(index.len() as u64)
    }) {
        let start = Instant::now();
        let answers = with_spinner("searching", || index.search_batch(&queries, Search::nearest(k).beam(beam)))?;
        let speed = count / start.elapsed().as_secs_f64();
        let right = |(answer, cutoff): (&Answer, &f32)| {
            answer.neighbours.iter().filter(|found| found.distance <= *cutoff).count()
        };
        let recall = answers.iter().zip(&cutoffs).map(right).sum::<usize>() as f64 / (k as f64 * count);
        let mean = |cost: fn(&Answer) -> u64| answers.iter().map(cost).sum::<u64>() as f64 / count;
        curve.push(json!({
            "beam": beam, "recall": recall, "queries_per_second": speed, "pages": mean(|answer| answer.cost.pages),
            "distances": mean(|answer| answer.cost.distances), "hops": mean(|answer| answer.cost.hops),
        }));
        beam += beam.div_ceil(3);
    }
    if goal.json {
        return Ok(writeln!(
            out,
            "{}",
            json!({ "k": k, "recall": goal.recall, "smallest_beam": curve.last(), "curve": curve })
        )?);
    }
    writeln!(out, "   beam  recall  queries/s    pages")?;
    for point in &curve {
        let [beam, recall, speed, pages] =
            ["beam", "recall", "queries_per_second", "pages"].map(|name| point[name].as_f64().unwrap_or(0.0));
        writeln!(out, "{beam:7}  {recall:6.4}  {speed:9.0}  {pages:7.1}")?;
    }
    Ok(())
}
