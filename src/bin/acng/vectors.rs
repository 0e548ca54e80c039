//! Reading vectors as the options say, with a note of whatever was left out.

use crate::args::{BaseArgs, Common, KeyArgs, set};
use crate::files::InFile;
use crate::keys::read_keys;
use crate::progress::{note, with_spinner};
use alpha_cng::io::{Format, Reader, Selection, Table};
use alpha_cng::{Index, IndexBuilder, Key, Metric, Vectors};
use anyhow::Result;
use std::path::{Path, PathBuf};

/// A benchmark's own sample of queries can be as large as its base, and an index keeps only a few thousand.
const MOST_SAMPLE_QUERIES: usize = 20_000;

/// The vectors to search among, and how to compare them.
pub struct Base {
    pub vectors: Vectors,
    pub keys: Option<Vec<Key>>,
    pub metric: Metric,
    pub allows_zero: bool,
    /// With the metric, the back end, and any sample queries of the file's own.
    pub builder: IndexBuilder,
}

impl Common {
    pub fn reader(&self) -> Reader {
        let reader = set(set(Reader::new(), self.header, Reader::header), self.labels, Reader::labels);
        set(reader, self.totals, Reader::totals)
    }

    pub fn builder(&self, metric: Metric) -> IndexBuilder {
        set(IndexBuilder::new(metric), self.backend, IndexBuilder::backend)
    }

    /// For a command's main file of vectors: the base if it has one. `--format`, `--rows` and `--column` are about it.
    fn main_reader(&self) -> Reader {
        set(set(self.reader(), self.format, Reader::format), self.rows, Reader::rows)
    }

    fn main_selection(&self, selection: Selection, keys: Option<&KeyArgs>) -> Selection {
        let selection = self.columns.iter().fold(selection, Selection::column);
        set(selection, keys.and_then(|keys| keys.key_column.as_ref()), Selection::key_column)
    }

    pub fn base(&self, args: &BaseArgs, more: &[PathBuf], keys: Option<&KeyArgs>) -> Result<Base> {
        let (path, reader) = (&args.base, self.main_reader());
        // The file's own distance need not be one of ours if the user has chosen another.
        let named = reader.metric(path).or_else(|error| args.metric.map(|_| None).ok_or(error)).in_file(path)?;
        let metric = args.metric.or(named).unwrap_or_default();
        let paths = [std::slice::from_ref(path), more].concat();
        let table = read(
            reader.pack_booleans(metric == Metric::Hamming),
            &paths,
            &self.main_selection(Selection::new(), keys),
        )?;
        let (vectors, keys) = with_keys(table, keys)?;

        // Some standard sets hold zero vectors.
        let is_benchmark = named.is_some() && metric == Metric::Cosine;
        let is_zero = |&row: &usize| vectors.get(row).is_some_and(|row| row.iter().all(|&value| value == 0.0));
        let zeros = if is_benchmark { (0..vectors.len()).filter(is_zero).count() } else { 0 };
        if zeros > 0 {
            note(format_args!("{}: {zeros} zero vectors are at distance 1 from everything", path.display()));
        }
        let allows_zero = args.allow_zero || is_benchmark;
        let samples =
            reader.rows(MOST_SAMPLE_QUERIES).sample_queries(path).in_file(path)?.filter(|_| self.columns.is_empty());
        samples.iter().for_each(|rows| {
            note(format_args!("{}: it has sample queries, of which {} were read", path.display(), rows.len()))
        });
        let builder = set(self.builder(metric).allow_zero(allows_zero), samples, IndexBuilder::sample_queries);
        Ok(Base { vectors, keys, metric, allows_zero, builder })
    }

    /// Queries beside a base. Options that fit only the base's file are not held against them.
    pub fn queries(&self, path: &Path, metric: Metric) -> Result<Vectors> {
        let reader = self.reader().pack_booleans(metric == Metric::Hamming);
        let reader = set(reader, self.format.filter(|_| Format::of_name(path).is_none()), Reader::format);
        let has_columns = matches!(Format::of_name(path), Some(Format::Text | Format::JsonLines | Format::Parquet));
        let selection =
            if has_columns { self.main_selection(Selection::queries(), None) } else { Selection::queries() };
        Ok(read(reader, &[path.into()], &selection)?.vectors)
    }

    /// Vectors to search an index for, or to insert into it.
    pub fn for_index(
        &self,
        index: &Index,
        paths: &[PathBuf],
        selection: Selection,
        keys: Option<&KeyArgs>,
    ) -> Result<(Vectors, Option<Vec<Key>>)> {
        let (reader, selection, packs) =
            (self.main_reader(), self.main_selection(selection, keys), index.metric() == Metric::Hamming);
        let mut table = read(reader.pack_booleans(packs), paths, &selection)?;
        // An index may hold each boolean as a byte of its own, as release 0.1 built them.
        let found = table.vectors.dimension();
        if packs
            && found != index.dimension()
            && found == index.dimension().div_ceil(8)
            && paths.iter().all(|path| path.is_file())
        {
            table = read(reader, paths, &selection)?;
        }
        with_keys(table, keys)
    }
}

fn read(reader: Reader, paths: &[PathBuf], selection: &Selection) -> Result<Table> {
    let table = with_spinner("reading", || reader.table(paths, selection));
    // Among several files, the error names its own.
    let table = if let [path] = paths { table.in_file(path)? } else { table? };
    table.note.iter().for_each(|what| note(format_args!("{}: {what}", paths[0].display())));
    Ok(table)
}

fn with_keys(table: Table, keys: Option<&KeyArgs>) -> Result<(Vectors, Option<Vec<Key>>)> {
    let keys = match keys {
        Some(KeyArgs { keys: Some(path), .. }) => Some(read_keys(path)?),
        Some(KeyArgs { key_column: Some(_), .. }) => Some(table.keys),
        _ => None,
    };
    Ok((table.vectors, keys))
}
