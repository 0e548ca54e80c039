//! `acng`: builds, searches and measures indexes from a shell.

mod args;
mod compare;
mod curve;
mod demo;
mod disk;
mod experiments;
mod files;
mod kernels;
mod keys;
mod manage;
mod memory;
mod output;
mod plot;
mod progress;
mod search;
mod vectors;

use alpha_cng::{GraphBuilder, Metric};
use anyhow::Result;
use args::{Cli, Command};
use clap::{CommandFactory, Parser};
use std::io::{ErrorKind, Write};
use std::process::ExitCode;

fn main() -> ExitCode {
    memory::find_limit();
    match run(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            progress::note(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn run(Cli { command, common }: Cli) -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(common.threads.map_or(0, usize::from)).build()?;
    pool.install(|| {
        let out = &mut std::io::BufWriter::new(std::io::stdout().lock());
        match command {
            Command::Demo => {
                let builder = common.builder(Metric::Euclidean);
                demo::run(
                    |base| progress::with_bar(GraphBuilder::new(), |graph| builder.graph(graph).build(base)),
                    out,
                )?;
            }
            Command::Build(args) if args.disk => disk::build(&args, &common)?,
            Command::Build(args) => manage::build(&args, &common)?,
            Command::Search(args) => search::search(&args, &common, out)?,
            Command::Insert(args) => manage::insert(&args, &common)?,
            Command::Merge { indexes, output } => manage::merge(&indexes, &output, &common)?,
            Command::Knn(args) => search::knn(&args, &common, out)?,
            Command::Remove { index, ids, save } => manage::remove(&index, &ids, save)?,
            Command::Info { index, json } => manage::info(&index, json, &common, out)?,
            Command::Keys { index, keys } => keys::list(&index, &keys, &common, out)?,
            Command::Truth(args) => search::truth(&args, &common)?,
            Command::Eval(args) => experiments::eval(&args, &common, out)?,
            Command::Compare(args) => compare::run(&args, &common, out)?,
            Command::Tune(args) => experiments::tune(&args, &common, out)?,
            Command::Kernels(args) => kernels::run(&args, &common, out)?,
            Command::Completions { shell } => {
                // The generator panics if a write fails, so it writes to memory.
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "acng", &mut script);
                out.write_all(&script)?;
            }
        }
        Ok(out.flush()?)
    })
}

/// Whether the reader of the standard output has had enough. An error from a named file has that name as its context.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let is_bare = error.chain().count() == 1;
    is_bare && error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}
