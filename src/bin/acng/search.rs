//! `search` and `truth`.

use crate::args::{Common, DEFAULT_K, KnnArgs, SearchArgs, TruthArgs, set};
use crate::files::{InFile, blame, check_output};
use crate::keys::{as_ids, label, read_groups, read_ids, read_names, read_sets, spellings};
use crate::output::{Row, write_neighbours};
use crate::progress::{note, with_spinner};
use crate::vectors::Base;
use alpha_cng::disk::DiskIndex;
use alpha_cng::index::{IdSet, TryPages};
use alpha_cng::io::Selection;
use alpha_cng::space::Dense;
use alpha_cng::{Answer, AnyIndex, Error, Search, Vectors, eval, limits};
use anyhow::{Result, ensure};
use rayon::prelude::*;
use std::io::Write;
use std::path::Path;
use std::time::Instant;

pub fn search(args: &SearchArgs, common: &Common, out: &mut impl Write) -> Result<()> {
    let inputs = [
        Some(&*args.index),
        Some(&args.queries),
        args.allow.as_deref(),
        args.allow_each.as_deref(),
        args.groups.as_deref(),
        args.effort.rerank.as_deref(),
    ];
    args.output.iter().try_for_each(|output| check_output(output, &Vec::from_iter(inputs.into_iter().flatten())))?;
    let index = &*common.open_any(&args.index, args.mmap, &args.reading)?;
    let (queries, _) = common.for_index(
        (index.dimension(), index.metric()),
        std::slice::from_ref(&args.queries),
        Selection::queries(),
        None,
    )?;
    let k = args.k.or((args.radius.is_none() || args.page.is_some()).then_some(DEFAULT_K));
    let allowed = args.allow.as_deref().map(|path| read_allowed(path, index)).transpose()?;
    let groups = args.groups.as_deref().map(read_groups).transpose()?;
    let originals = args.effort.originals()?;
    let mut search = args.effort.nearest(k.unwrap_or(limits::MAX_K), originals.as_ref());
    search = set(search, args.radius, Search::radius);
    search = set(search, allowed.as_ref(), Search::among);
    search = set(search, groups.as_ref(), Search::grouped).per_group(args.per_group);
    let sets = args.allow_each.as_deref().map(|path| read_sets(path, index)).transpose()?;
    let searches = Vec::from_iter(sets.iter().flatten().map(|set| search.among(set)));
    let counts = (queries.len(), searches.len());
    ensure!(
        sets.is_none() || counts.0 == counts.1,
        "--allow-each needs a line for each of {} queries, not {}",
        counts.0,
        counts.1
    );

    let (answers, seconds) = with_spinner("searching", || {
        let start = Instant::now();
        let search_of = |row: usize| searches.get(row).copied().unwrap_or(search);
        let answers = match args.page {
            Some(page) => one_by_one(&queries, |row, query| nth_page(index.pages(query, search_of(row))?, page.get())),
            None if args.one_by_one => one_by_one(&queries, |row, query| index.search(query, search_of(row))),
            None if sets.is_some() => index.search_each(&queries, &searches),
            None => index.search_batch(&queries, search),
        };
        (answers, start.elapsed().as_secs_f64())
    });
    let answers = blame(answers, &args.queries)?;

    if let Some(output) = &args.output {
        let rows = Vec::from_iter(answers.iter().map(Row::from));
        write_neighbours(
            output,
            &rows,
            k.map(|k| k.saturating_mul(args.per_group))
                .unwrap_or_else(|| rows.iter().map(|row| row.ids.len()).fold(1, usize::max)),
            index.has_keys(),
        )?;
    }
    let proven = answers.iter().filter(|answer| answer.proven_nearest).count();
    if args.stats {
        let mean =
            |count: fn(&Answer) -> u64| answers.iter().map(count).sum::<u64>() as f64 / answers.len().max(1) as f64;
        let (distances, hops) = (mean(|answer| answer.cost.distances), mean(|answer| answer.cost.hops));
        let sketched_edges = mean(|answer| answer.cost.sketched_edges);
        let mut stats = serde_json::json!({ "seconds": seconds, "distances": distances, "hops": hops, "sketched_edges": sketched_edges, "proven_nearest": proven });
        if DiskIndex::is_one(&args.index) {
            stats["pages"] = mean(|answer| answer.cost.pages).into();
        }
        return Ok(writeln!(out, "{stats}")?);
    }
    if args.output.is_none() {
        for (query, answer) in answers.iter().enumerate() {
            print_answer(query, answer, out)?;
        }
    }
    if proven > 0 {
        out.flush()?;
        note(format_args!("for {proven} of {} queries, the first result is provably the nearest", answers.len()));
    }
    Ok(())
}

fn read_allowed(path: &Path, index: &dyn AnyIndex) -> Result<IdSet> {
    let names = read_names(path)?;
    if index.has_keys() {
        Ok(index.ids_of(&Vec::from_iter(names.iter().flat_map(|(name, _)| spellings(name))))?)
    } else {
        as_ids(&names).map(IdSet::from_iter).in_file(path)
    }
}

fn print_answer(query: impl std::fmt::Display, answer: &Answer, out: &mut impl Write) -> std::io::Result<()> {
    let mut lines = answer.neighbours.iter().enumerate();
    lines.try_for_each(|(at, found)| {
        writeln!(out, "{query}\t{}\t{}", label(answer.keys.get(at), found.id), found.distance)
    })
}

pub fn knn(args: &KnnArgs, common: &Common, out: &mut impl Write) -> Result<()> {
    args.output.iter().try_for_each(|output| {
        check_output(
            output,
            &Vec::from_iter([&*args.index].into_iter().chain(args.of.as_deref()).chain(args.effort.rerank.as_deref())),
        )
    })?;
    let (index, start) = (common.open_any(&args.index, false, &args.reading)?, Instant::now());
    let originals = args.effort.originals()?;
    let (search, chosen) = (
        args.effort.nearest(args.k, originals.as_ref()),
        args.of.as_deref().map(|path| read_ids(path, &*index)).transpose()?,
    );
    let graph = with_spinner("searching", || match &chosen {
        Some(ids) => ids.par_iter().map(|&id| Ok((id, index.neighbours_of(id, search)?))).collect(),
        None => index.knn_graph(search),
    })?;
    note(format_args!("found the neighbours of {} vectors in {:.2} s", graph.len(), start.elapsed().as_secs_f64()));
    match &args.output {
        Some(output) => write_neighbours(
            output,
            &Vec::from_iter(graph.iter().map(|(_, answer)| Row::from(answer))),
            args.k,
            index.has_keys(),
        ),
        None => {
            for (id, answer) in &graph {
                print_answer(label(index.key_of(*id)?.as_ref(), *id), answer, out)?;
            }
            Ok(())
        }
    }
}

/// With the cost of those before it. Past the last it is empty.
fn nth_page(mut pages: TryPages, number: usize) -> alpha_cng::Result<Answer> {
    pages.by_ref().take(number - 1).try_for_each(|earlier| earlier.map(drop))?;
    let mut page = pages.next().transpose()?.unwrap_or_default();
    page.cost = pages.cost();
    Ok(page)
}

fn one_by_one(
    queries: &Vectors,
    search: impl Fn(usize, &[f32]) -> alpha_cng::Result<Answer> + Sync,
) -> alpha_cng::Result<Vec<Answer>> {
    let answer = |at| {
        let mut answer = search(at, &queries.get(at).unwrap_or_default());
        if let Err(Error::Row { row, .. }) = &mut answer {
            *row = at;
        }
        answer
    };
    // Collected in two steps, so that the error is the first row's on any number of threads.
    (0..queries.len()).into_par_iter().map(answer).collect::<Vec<_>>().into_iter().collect()
}

pub fn truth(args: &TruthArgs, common: &Common) -> Result<()> {
    check_output(&args.output, &[&args.base.base, &args.queries])?;
    let Base { vectors, metric, allows_zero, .. } = common.base(&args.base, &[], None)?;
    let queries = common.queries(&args.queries, metric)?;
    let start = Instant::now();
    let mut base = if allows_zero { Dense::allowing_zero(vectors, metric) } else { Dense::new(vectors, metric) }
        .in_file(&args.base.base)?;
    common.backend.map(|backend| base.set_backend(backend)).transpose()?;
    let nearest = blame(with_spinner("searching", || eval::exact_neighbours(&base, &queries, args.k)), &args.queries)?;
    note(format_args!("searched for {} queries in {:.2} s", queries.len(), start.elapsed().as_secs_f64()));
    let rows = Vec::from_iter(
        nearest.iter().map(|row| Row { ids: row.iter().map(|found| found.id).collect(), keys: Vec::new() }),
    );
    write_neighbours(&args.output, &rows, args.k, false)
}
