//! `build`, `insert`, `remove` and `info`.

use crate::args::{BuildArgs, Common, InsertArgs, set};
use crate::files::{InFile, blame, check_output};
use crate::keys::{as_ids, as_known, read_names};
use crate::progress::{note, with_bar, with_spinner};
use crate::vectors::Base;
use alpha_cng::disk::DiskIndex;
use alpha_cng::io::Selection;
use alpha_cng::kernel::ElementType;
use alpha_cng::{GraphKind, Index, IndexBuilder};
use anyhow::Result;
use serde_json::{Value, json};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Instant;

impl BuildArgs {
    pub fn check_output(&self) -> Result<()> {
        let inputs =
            [Some(&self.base.base), self.sample_queries.as_ref(), self.edges.as_ref(), self.keys.keys.as_ref()];
        check_output(&self.output, &Vec::from_iter(inputs.into_iter().flatten().chain(&self.more).map(AsRef::as_ref)))
    }
}

pub fn build(args: &BuildArgs, common: &Common) -> Result<()> {
    let (start, base) = (Instant::now(), &args.base.base);
    args.check_output()?;
    if args.store.is_some() {
        crate::memory::keep_nothing_freed();
    }
    let Base { vectors, keys, metric, builder, .. } = common.base(&args.base, &args.more, Some(&args.keys))?;
    let samples = args.sample_queries.as_deref().map(|path| common.queries(path, metric)).transpose()?;
    let builder = builder.codes(args.codes).compact(args.compact).lean(args.lean);
    let builder = set(set(builder, args.store, IndexBuilder::store), samples, IndexBuilder::sample_queries);
    let edges = args.edges.as_deref().map(|path| common.reader().truth(path).in_file(path));
    let builder = set(builder, edges.transpose()?, |builder, edges| builder.edges(&edges, args.entry));
    let build = |graph| match keys {
        Some(keys) => builder.graph(graph).build_with_keys(vectors, keys),
        None => builder.graph(graph).build(vectors),
    };
    let index = blame(with_bar(args.graph.builder(), build), base)?;
    index.save(&args.output).in_file(&args.output)?;
    let (count, dimension, seconds) = (index.len(), index.dimension(), start.elapsed().as_secs_f64());
    note(format_args!("indexed {count} vectors of {dimension} dimensions in {seconds:.1} s"));
    Ok(())
}

pub fn merge(paths: &[PathBuf], output: &Path, common: &Common) -> Result<()> {
    check_output(output, &Vec::from_iter(paths.iter().map(AsRef::as_ref)))?;
    let start = Instant::now();
    let indexes = paths.iter().map(|path| common.open(path, false)).collect::<Result<Vec<_>>>()?;
    let merged = with_spinner("merging", || Index::merge(&indexes))?;
    merged.save(output).in_file(output)?;
    let largest = indexes.iter().rev().max_by_key(|index| index.len());
    note_widening(largest.and_then(held_type), &merged);
    if merged.store().is_some()
        && let info = merged.info()
        && info.roundings > 1
    {
        let (times, best) = (info.roundings, thousandths(info.best_recall));
        note(format_args!("some vectors have now been rounded {times} times, and the best recall@10 is {best}"));
    }
    note(format_args!("merged {} vectors in {:.1} s", merged.len(), start.elapsed().as_secs_f64()));
    Ok(())
}

/// An empty index has no type yet.
fn held_type(index: &Index) -> Option<ElementType> {
    index.element_type().filter(|_| !index.is_empty())
}

fn note_widening(before: Option<ElementType>, index: &Index) {
    match (before, index.element_type()) {
        (Some(before), Some(now)) if before != now => note(format_args!(
            "the new vectors do not fit {before}, so the index now holds all its vectors as {now}, and is larger; see --store"
        )),
        (Some(before @ (ElementType::U8 | ElementType::I8)), None) => {
            note(format_args!("the index held exact {before} vectors, and its store has now made codes of them all"));
        }
        _ => {}
    }
}

/// Rounded down.
fn thousandths(recall: f64) -> f64 {
    (recall * 1000.0).floor() / 1000.0
}

/// Changes an index under its file's lock, and says whether it was saved or only logged. An error from `change` carries its
/// own file's name.
fn update<T>(path: &Path, must_save: bool, change: impl FnOnce(&mut Index) -> Result<T>) -> Result<(T, bool)> {
    let mut change_failed = false;
    let change = |index: &mut Index| change(index).inspect_err(|_| change_failed = true);
    let outcome = with_spinner("updating", || {
        if must_save {
            Index::update_file(path, change).map(|it| (it, true))
        } else {
            Index::append_to_file(path, change)
        }
    });
    if change_failed { outcome } else { outcome.in_file(path) }
}

pub fn insert(args: &InsertArgs, common: &Common) -> Result<()> {
    let (summary, is_saved) = update(&args.index, args.save, |index| {
        let (vectors, keys) =
            common.for_index((index.dimension(), index.metric()), &args.vectors, Selection::new(), Some(&args.keys))?;
        let (path, count, before, held) = (&args.vectors[0], vectors.len(), index.len(), held_type(index));
        let summary = if let Some(keys) = keys {
            let keys = Vec::from_iter(keys.into_iter().map(|key| as_known(key, index)));
            blame(index.upsert_batch(vectors, keys), path)?;
            let new = index.len() - before;
            format!("inserted {new} vectors, and replaced {}", count - new)
        } else {
            let ids = blame(index.insert_batch(vectors), path)?;
            match ids.clone().next_back() {
                Some(last) => format!("inserted {count} vectors, with ids {} to {last}", ids.start),
                None => "inserted no vectors".into(),
            }
        };
        note_widening(held, index);
        Ok(summary)
    })?;
    if !is_saved {
        note("the index's log (.wal) holds this change, so keep the two files together; --save makes them one");
    }
    note(summary);
    Ok(())
}

pub fn remove(index: &Path, path: &Path, must_save: bool) -> Result<()> {
    let names = read_names(path)?;
    let ((before, after, is_custom), is_saved) = update(index, must_save, |index| {
        let before = index.len();
        if index.has_keys() {
            index
                .remove_keys(Vec::from_iter(names.iter().map(|(name, _)| as_known(name.as_str().into(), index))))
                .in_file(path)?;
        } else {
            index.remove(&as_ids(&names).in_file(path)?).in_file(path)?;
        }
        let is_custom = index.info().kind == GraphKind::Custom;
        if must_save && !is_custom {
            index.reclaim()?;
        }
        Ok((before, index.len(), is_custom))
    })?;
    if is_custom {
        note("this graph cannot change, so removed vectors stay in the file");
    } else if !is_saved {
        note(
            "the index's log (.wal) holds this change, so keep the two files together; `remove --save` erases the vectors, even with an empty list",
        );
    }
    note(format_args!("removed {} vectors, and {after} remain", before - after));
    Ok(())
}

pub fn info(path: &Path, as_json: bool, common: &Common, out: &mut impl Write) -> Result<()> {
    let fields = if DiskIndex::is_one(path) {
        fields_on_disk(&DiskIndex::open(path).in_file(path)?)
    } else {
        fields(&common.open(path, false)?)
    };
    if as_json {
        return Ok(writeln!(out, "{}", Value::from_iter(fields))?);
    }
    for (name, value) in fields {
        writeln!(out, "{name:16}{}", value.as_str().map_or(value.to_string(), str::to_string))?;
    }
    Ok(())
}

fn fields_on_disk(index: &DiskIndex) -> Vec<(&'static str, Value)> {
    let info = index.info();
    vec![
        ("points", json!(index.len())),
        ("dimension", json!(index.dimension())),
        ("metric", json!(index.metric().to_string())),
        ("keys", json!(index.has_keys())),
        ("element_type", json!(info.element_type.to_string())),
        ("store", json!(info.store)),
        ("best_recall", json!(thousandths(info.best_recall))),
        ("disk", json!(true)),
        ("max_degree", json!(info.max_degree)),
        ("sketch_bits", json!(info.sketch_bits)),
        ("io_uring", json!(info.uses_io_uring)),
        ("direct_reads", json!(info.reads_directly)),
        ("file_bytes", json!(info.file_bytes)),
        ("memory_bytes", json!(info.memory_bytes)),
    ]
}

fn fields(index: &Index) -> Vec<(&'static str, Value)> {
    let info = index.info();
    // Through text, so that 1.2 does not print as 1.2000000476837158.
    let short = |value: f32| json!(value.to_string().parse::<f64>().ok());
    vec![
        ("points", json!(index.len())),
        ("dimension", json!(index.dimension())),
        ("metric", json!(index.metric().to_string())),
        ("keys", json!(index.has_keys())),
        ("element_type", json!(info.element_type.to_string())),
        ("store", json!(info.store)),
        ("best_recall", json!(thousandths(info.best_recall))),
        ("roundings", json!(info.roundings)),
        ("graph", json!(info.kind.to_string())),
        ("alpha", short(info.alpha)),
        ("tau", short(info.tau)),
        ("max_degree", json!(info.graph.max_degree)),
        ("mean_degree", json!((info.graph.mean_degree * 100.0).round() / 100.0)),
        ("unreachable", json!(info.graph.unreachable)),
        ("codes", json!(info.codes)),
        ("rerank", json!(if info.codes == "none" { "none" } else { "k, and all within the codes' error of the k-th" })),
        ("sketch_bits", json!(info.sketch_bits)),
        ("sketch_margin", short((info.sketch_margin * 1000.0).round() / 1000.0)),
        ("hubs", json!(info.hubs)),
        ("sample_queries", json!(info.sample_queries)),
        ("default_beam", json!(info.default_beam)),
        ("expected_recall", json!(info.expected_recall.map(thousandths))),
        ("inserted", json!(info.inserted)),
        ("misfit_inserts", json!(info.misfit_inserts)),
        ("lost_inserts", json!(info.lost_inserts)),
        ("upkeep_due", json!(info.upkeep_due.map(|upkeep| upkeep.to_string()))),
        ("backend", json!(info.backend.to_string())),
        ("memory_bytes", json!(info.memory_bytes)),
    ]
}
