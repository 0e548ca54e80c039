//! Reading vectors as the options say, with a note of whatever was left out.

use crate::args::{BaseArgs, Common, KeyArgs, set};
use crate::files::InFile;
use crate::keys::KeyFile;
use crate::progress::{note, with_spinner};
use alpha_cng::io::{Format, Reader, Selection, Table};
use alpha_cng::{IndexBuilder, Key, Metric, Vectors};
use anyhow::Result;
use std::path::{Path, PathBuf};

/// A benchmark's own sample of queries can be as large as its base, and an index keeps only a few thousand.
const MOST_SAMPLE_QUERIES: usize = 20_000;
const KEPT_SAMPLE_QUERIES: usize = 4096;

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

    /// For a command's main file of vectors: the base if it has one. `--format`, `--dtype`, `--rows` and `--column` are about it.
    pub fn main_reader(&self) -> Reader {
        let reader = set(set(self.reader(), self.format, Reader::format), self.dtype, Reader::dtype);
        set(reader, self.rows, Reader::rows)
    }

    pub fn main_selection(&self, selection: Selection, keys: Option<&KeyArgs>) -> Selection {
        let selection = self.columns.iter().fold(selection, Selection::column);
        set(selection, keys.and_then(|keys| keys.key_column.as_ref()), Selection::key_column)
    }

    /// The metric, and a builder with it and with any sample queries of the file's own.
    pub fn base_settings(&self, args: &BaseArgs) -> Result<(Metric, IndexBuilder)> {
        let (path, reader, (metric, is_benchmark)) = (&args.base, self.main_reader(), self.metric(args)?);
        let samples =
            reader.rows(MOST_SAMPLE_QUERIES).sample_queries(path).in_file(path)?.filter(|_| self.columns.is_empty());
        samples.iter().for_each(|rows| {
            note(format_args!("{}: it has sample queries, of which {} were read", path.display(), rows.len()))
        });
        Ok((
            metric,
            set(
                self.builder(metric).allow_zero(args.allow_zero || is_benchmark),
                samples,
                IndexBuilder::sample_queries,
            ),
        ))
    }

    /// It also says whether this is a benchmark's file under cosine. Some of those hold zero vectors.
    fn metric(&self, args: &BaseArgs) -> Result<(Metric, bool)> {
        // The file's own distance need not be one of ours if the user has chosen another.
        let named = self.main_reader().metric(&args.base).or_else(|error| args.metric.map(|_| None).ok_or(error));
        let named = named.in_file(&args.base)?;
        let metric = args.metric.or(named).unwrap_or_default();
        Ok((metric, named.is_some() && metric == Metric::Cosine))
    }

    pub fn base(&self, args: &BaseArgs, more: &[PathBuf], keys: Option<&KeyArgs>) -> Result<Base> {
        let (path, (metric, is_benchmark)) = (&args.base, self.metric(args)?);
        let (paths, reader) =
            ([std::slice::from_ref(path), more].concat(), self.main_reader().pack_booleans(metric == Metric::Hamming));
        let (vectors, keys) = with_keys(read(reader, &paths, &self.main_selection(Selection::new(), keys))?, keys)?;
        let is_zero = |&row: &usize| vectors.get(row).is_some_and(|row| row.iter().all(|&value| value == 0.0));
        let zeros = if is_benchmark { (0..vectors.len()).filter(is_zero).count() } else { 0 };
        if zeros > 0 {
            note(format_args!("{}: {zeros} zero vectors are at distance 1 from everything", path.display()));
        }
        Ok(Base {
            vectors,
            keys,
            metric,
            allows_zero: args.allow_zero || is_benchmark,
            builder: self.base_settings(args)?.1,
        })
    }

    /// Queries beside a base. Options that fit only the base's file are not held against them.
    pub fn queries(&self, path: &Path, metric: Metric) -> Result<Vectors> {
        let (reader, selection) = self.for_queries(path);
        Ok(read(reader.pack_booleans(metric == Metric::Hamming), &[path.into()], &selection)?.vectors)
    }

    /// As many as an index keeps, from all over a file that need not fit in memory.
    pub fn some_queries(&self, path: &Path) -> Result<Vectors> {
        let (reader, selection) = self.for_queries(path);
        let (mut kept, mut step, mut rows, mut dimension) = (Vec::new(), 1, 0usize, 1);
        let thin = |Table { vectors, note: left_out, .. }, _| {
            left_out.iter().for_each(|what| note(format_args!("{}: {what}", path.display())));
            for row in 0..vectors.len() {
                kept.extend(vectors.get(row).filter(|_| (rows + row).is_multiple_of(step)));
                if kept.len() == 2 * KEPT_SAMPLE_QUERIES {
                    (kept, step) = (kept.drain(..).step_by(2).collect(), 2 * step);
                }
            }
            (rows, dimension) = (rows + vectors.len(), vectors.dimension());
            Ok(())
        };
        reader.batches([path], &selection, thin).in_file(path)?;
        let mut queries = Vectors::new(dimension)?;
        kept.into_iter().try_for_each(|query| queries.push(&query))?;
        Ok(queries)
    }

    fn for_queries(&self, path: &Path) -> (Reader, Selection) {
        let reader = set(self.reader(), self.format.filter(|_| Format::of_name(path).is_none()), Reader::format);
        let has_columns =
            matches!(Format::of_name(path), Some(Format::Text | Format::JsonLines | Format::Parquet | Format::Arrow));
        let selection =
            if has_columns { self.main_selection(Selection::queries(), None) } else { Selection::queries() };
        (set(reader, self.dtype.filter(|_| has_columns), Reader::dtype), selection)
    }

    /// Vectors to search an index for, or to insert into it.
    pub fn for_index(
        &self,
        (dimension, metric): (usize, Metric),
        paths: &[PathBuf],
        selection: Selection,
        keys: Option<&KeyArgs>,
    ) -> Result<(Vectors, Option<Vec<Key>>)> {
        let (reader, selection, packs) =
            (self.main_reader(), self.main_selection(selection, keys), metric == Metric::Hamming);
        let mut table = read(reader.pack_booleans(packs), paths, &selection)?;
        // An index may hold each boolean as a byte of its own, as release 0.1 built them.
        let found = table.vectors.dimension();
        if packs && found != dimension && found == dimension.div_ceil(8) && paths.iter().all(|path| path.is_file()) {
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
        Some(KeyArgs { keys: Some(path), .. }) => Some(KeyFile::open(path)?.all()?),
        Some(KeyArgs { key_column: Some(_), .. }) => Some(table.keys),
        _ => None,
    };
    Ok((table.vectors, keys))
}
