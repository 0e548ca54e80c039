//! `build` for an index on disk.

use crate::args::{BuildArgs, Common, set};
use crate::files::InFile;
use crate::keys::KeyFile;
use crate::progress::{note, with_bar};
use alpha_cng::disk::DiskBuilder;
use alpha_cng::io::{Selection, Table};
use alpha_cng::kernel::ElementType;
use alpha_cng::{Error, GraphBuilder, GraphKind, Index, IndexBuilder};
use anyhow::{Result, bail, ensure};
use std::io::Read;
use std::time::Instant;

pub fn build(args: &BuildArgs, common: &Common) -> Result<()> {
    let (start, base) = (Instant::now(), &args.base.base);
    args.check_output()?;
    if args.memory.is_some() {
        crate::memory::keep_nothing_freed();
    }
    let mut mark = [0; 4];
    let is_index = base.is_file() && std::fs::File::open(base)?.read_exact(&mut mark).is_ok() && mark == *b"ACNG";
    let count = with_bar(args.graph.builder(), |graph| {
        let builder = if is_index { convert(graph, args, common) } else { stream(graph, args, common) }?;
        match builder.finish() {
            outcome @ Err(Error::Io(_)) => outcome.in_file(&args.output),
            outcome @ Err(Error::Row { .. }) => outcome.in_file(base),
            outcome => Ok(outcome?),
        }
    })?;
    note(format_args!("indexed {count} vectors in {:.1} s", start.elapsed().as_secs_f64()));
    Ok(())
}

fn convert(graph: GraphBuilder, args: &BuildArgs, common: &Common) -> Result<DiskBuilder> {
    let index = common.open(&args.base.base, true)?;
    ensure!(args.more.is_empty(), "only one index can be converted; join several with acng merge first");
    if let Some(option) = option_against(&index, args, common) {
        bail!("{option} cannot be used to convert an index, which keeps its vectors, keys, metric and sample queries");
    }
    if index.info().kind == GraphKind::Custom {
        note("an index on disk gets a new graph, in place of this one's custom graph");
    }
    let builder = DiskBuilder::from_index(&index, &args.output).in_file(&args.output)?.graph(graph);
    Ok(set(builder, args.memory, DiskBuilder::memory))
}

/// One that is about a file of vectors, or that asks for what the index does not have.
fn option_against(index: &Index, args: &BuildArgs, common: &Common) -> Option<&'static str> {
    let options = [
        ("--metric", args.base.metric.is_some_and(|metric| metric != index.metric())),
        ("--allow-zero", args.base.allow_zero && index.search(&vec![0u8; index.dimension()], 0).is_err()),
        ("--compact", args.compact && index.info().element_type == ElementType::F32),
        ("--store", args.store.is_some_and(|bits| Some(bits) != index.info().store)),
        ("--sample-queries", args.sample_queries.is_some()),
        ("--keys", args.keys.keys.is_some()),
        ("--key-column", args.keys.key_column.is_some()),
        ("--header", common.header.is_some()),
        ("--labels", common.labels.is_some()),
        ("--totals", common.totals.is_some()),
        ("--column", !common.columns.is_empty()),
        ("--format", common.format.is_some()),
        ("--rows", common.rows.is_some()),
    ];
    options.into_iter().find_map(|(option, is_against)| is_against.then_some(option))
}

fn stream(graph: GraphBuilder, args: &BuildArgs, common: &Common) -> Result<DiskBuilder> {
    let samples = args.sample_queries.as_deref().map(|path| common.some_queries(path)).transpose()?;
    let settings = common.base_settings(&args.base)?.1.compact(args.compact).graph(graph);
    let settings = set(settings, args.store, IndexBuilder::store);
    let builder = DiskBuilder::new(set(settings, samples, IndexBuilder::sample_queries), &args.output);
    let mut builder = set(builder.in_file(&args.output)?, args.memory, DiskBuilder::memory);
    let (paths, mut rows) = ([std::slice::from_ref(&args.base.base), &args.more].concat(), 0);
    let mut key_file = args.keys.keys.as_deref().map(KeyFile::open).transpose()?;
    // The reader would name the file that it is reading, so a failure that lies elsewhere goes around it.
    let mut failure = Ok(());
    let add = |Table { vectors, keys, note: left_out, .. }, promised| {
        left_out.iter().for_each(|what| note(format_args!("{}: {what}", paths[0].display())));
        if rows == 0 && promised > 0 {
            builder.expect(promised);
        }
        let count = vectors.len();
        rows += count;
        let outcome = match &mut key_file {
            Some(file) => {
                let next_key = || file.next().map_err(|error| failure = Err(error)).ok().flatten();
                builder.add_with_keys(vectors, std::iter::from_fn(next_key).take(count))
            }
            None if args.keys.key_column.is_some() => builder.add_with_keys(vectors, keys),
            None => builder.add(vectors),
        };
        let culprit = match &outcome {
            Err(Error::Io(_)) => Some(&args.output),
            Err(Error::Parameter { name: "the keys", .. }) => args.keys.keys.as_ref(),
            _ => None,
        };
        match (outcome, culprit) {
            (Err(error), Some(path)) if failure.is_ok() => failure = Err(error).in_file(path),
            (Err(error @ Error::Parameter { .. }), None) => failure = Err(error.into()),
            (outcome, _) => return outcome,
        }
        Err(Error::Cancelled)
    };
    let read = common.main_reader().batches(&paths, &common.main_selection(Selection::new(), Some(&args.keys)), add);
    failure.and(read.in_file(&paths[0]))?;
    let surplus = key_file.map(|mut file| file.next()).transpose()?.flatten();
    ensure!(surplus.is_none(), "the keys must be one for each of {rows} vectors, not more");
    Ok(builder)
}
