//! The command line.

use crate::compare::Entrant;
use crate::files::InFile;
use alpha_cng::build::Source;
use alpha_cng::io::{Dtype, Format, VectorFile};
use alpha_cng::kernel::Backend;
use alpha_cng::{Codes, GraphBuilder, GraphKind, Metric, Search};
use clap::builder::BoolishValueParser;
use clap::{Args, Parser, Subcommand, ValueEnum, value_parser};
use std::num::NonZeroUsize;
use std::path::PathBuf;

pub const DEFAULT_K: usize = 10;

/// Approximate nearest-neighbour search on the α-convergent graph.
///
/// Vector files may be csv, tsv, txt, vec, jsonl, parquet, arrow, feather, npy, npz, safetensors, hdf5, fvecs, bvecs, ivecs, fbin, u8bin,
/// i8bin, ibin or word2vec's bin, with or without gz. A folder is read as one set, and - is standard input.
#[derive(Parser)]
#[command(name = "acng", version, after_help = "Example: acng demo")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
#[command(next_help_heading = "Common options")]
pub struct Common {
    /// Threads to use [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// The instruction set to run on, such as portable, avx2 or neon [default: the best there is]
    #[arg(long, global = true)]
    pub backend: Option<Backend>,
    /// Whether a text file's first row is a header [default: worked out]
    #[arg(long, global = true, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    pub header: Option<bool>,
    /// Whether a text file's first column holds labels [default: worked out]
    #[arg(long, global = true, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    pub labels: Option<bool>,
    /// Whether a text file's last row holds totals [default: worked out]
    #[arg(long, global = true, value_name = "yes|no", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    pub totals: Option<bool>,
    /// The vector's columns, as names, positions from 0 or ranges FIRST:LAST; or the array to read [default: worked out]
    #[arg(long = "column", global = true, value_name = "NAME,…", value_delimiter = ',')]
    pub columns: Vec<String>,
    /// The format of the vectors, such as fbin or csv [default: what the name says]
    #[arg(long, global = true)]
    pub format: Option<Format>,
    /// The type of the values in a column of raw bytes or base64: f64, f32, f16, bf16, i8 or u8 [default: f32, if plainly so]
    #[arg(long, global = true)]
    pub dtype: Option<Dtype>,
    /// Read only the first N vectors
    #[arg(long, global = true, value_name = "N")]
    pub rows: Option<usize>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Build and search generated data, and print recall and speed
    #[command(after_help = "Example: acng demo")]
    Demo,
    /// Build an index from a file of vectors
    #[command(after_help = "Example: acng build base.fvecs -o base.acng --metric cosine")]
    Build(BuildArgs),
    /// Print each query's nearest vectors as query, id and distance
    #[command(after_help = "Example: acng search base.acng queries.fvecs -k 10 --beam 64")]
    Search(SearchArgs),
    /// Add vectors to an index; their ids continue the row numbers, and a key that is already there gets the new vector
    #[command(after_help = "Example: acng insert base.acng more.npy --keys more.txt")]
    Insert(InsertArgs),
    /// Make one index of several; each one's ids come after those of the one before it
    #[command(after_help = "Example: acng merge january.acng february.acng -o winter.acng")]
    Merge {
        /// The index files
        #[arg(required = true, num_args = 2..)]
        indexes: Vec<PathBuf>,
        /// The index file to write
        #[arg(short, long, value_name = "INDEX")]
        output: PathBuf,
    },
    /// Print the nearest others of every vector in an index
    #[command(after_help = "Example: acng knn base.acng -k 10 -o graph.ivecs")]
    Knn(KnnArgs),
    /// Remove vectors from an index; the other ids stay as they are
    #[command(after_help = "Example: acng remove base.acng stale.txt")]
    Remove {
        /// The index file
        index: PathBuf,
        /// A text file with one id on each line, or one key if the index has keys
        ids: PathBuf,
        /// Erase the vectors and save the whole index, even where appending to its log, INDEX.wal, is cheaper
        #[arg(long)]
        save: bool,
    },
    /// Describe an index
    #[command(after_help = "Example: acng info base.acng --json")]
    Info {
        /// The index file
        index: PathBuf,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Print the id and the key of every vector, or of those with these keys
    #[command(after_help = "Example: acng keys base.acng cat dog")]
    Keys {
        /// The index file
        index: PathBuf,
        /// The keys to look up
        #[arg(allow_negative_numbers = true)]
        keys: Vec<String>,
    },
    /// Find the exact nearest neighbours
    #[command(after_help = "Example: acng truth base.fvecs queries.fvecs -k 100 -o truth.ivecs")]
    Truth(TruthArgs),
    /// Measure an index's recall and speed over a range of beams
    #[command(
        after_help = "Example: acng eval base.acng queries.fvecs --truth truth.ivecs --recall 0.99 --plot recall.svg"
    )]
    Eval(EvalArgs),
    /// Build several kinds of graph with the paper's settings, and print the paper's table
    #[command(after_help = "Example: acng compare base.fvecs queries.fvecs --graphs cng,nsg,hnsw --plot compare.svg")]
    Compare(CompareArgs),
    /// Search for the best τ
    #[command(after_help = "Example: acng tune base.fvecs queries.fvecs --recall 0.99")]
    Tune(TuneArgs),
    /// Time the distance kernels on each back end, beside what this machine can load and multiply
    #[command(after_help = "Example: acng kernels --dim 384 --type f16 --measure cosine")]
    Kernels(KernelsArgs),
    /// Print a shell's completion script
    #[command(after_help = "Example: acng completions bash > ~/.local/share/bash-completion/completions/acng")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct BaseArgs {
    /// The vectors to search among
    pub base: PathBuf,
    /// l2 (euclidean), cosine (angular), ip (dot) or hamming [default: what an HDF5 file names, or l2]
    #[arg(long)]
    pub metric: Option<Metric>,
    /// Accept zero vectors under cosine, at distance 1 from everything
    #[arg(long)]
    pub allow_zero: bool,
}

#[derive(Args)]
pub struct BuildArgs {
    #[command(flatten)]
    pub base: BaseArgs,
    /// More files of the same set
    pub more: Vec<PathBuf>,
    /// The index file to write
    #[arg(short, long, value_name = "INDEX")]
    pub output: PathBuf,
    /// What a search walks on: auto, none, sq4 or sq8
    #[arg(long, default_value = "auto")]
    pub codes: Codes,
    /// Store f32 vectors as f16
    #[arg(long)]
    pub compact: bool,
    /// Keep only codes of 8 or 4 bits for each dimension, and no exact vectors; distances are then estimates
    #[arg(long, value_name = "BITS", conflicts_with_all = ["codes", "compact"])]
    pub store: Option<u32>,
    /// Leave out the edge sketches, for a smaller and slower index
    #[arg(long)]
    pub lean: bool,
    /// Build an index that is searched from disk; BASE may also be an index, which is then converted
    #[arg(long, conflicts_with_all = ["codes", "lean"])]
    pub disk: bool,
    /// Keep the build of an index on disk within this much memory, such as 512M or 2G
    #[arg(long, value_name = "SIZE", requires = "disk", value_parser = size)]
    pub memory: Option<usize>,
    /// Queries like those to come, if they are unlike the vectors
    #[arg(long, value_name = "FILE")]
    pub sample_queries: Option<PathBuf>,
    /// A finished graph to use, with a row of ids for each vector, which -1 may pad; the index then takes no inserts
    #[arg(long, value_name = "FILE", conflicts_with = "disk")]
    pub edges: Option<PathBuf>,
    /// The id from which that graph reaches all others [default: the one nearest the centroid]
    #[arg(long, value_name = "ID", requires = "edges")]
    pub entry: Option<u32>,
    #[command(flatten)]
    pub keys: KeyArgs,
    #[command(flatten)]
    pub graph: GraphArgs,
}

#[derive(Args)]
pub struct KeyArgs {
    /// A text file with each vector's key on a line
    #[arg(long, value_name = "FILE")]
    pub keys: Option<PathBuf>,
    /// The column that holds the keys, by name or position
    #[arg(long, value_name = "NAME", conflicts_with = "keys")]
    pub key_column: Option<String>,
}

#[derive(Args)]
pub struct InsertArgs {
    /// The index file
    pub index: PathBuf,
    /// The vectors to add, in one file or several
    #[arg(required = true)]
    pub vectors: Vec<PathBuf>,
    #[command(flatten)]
    pub keys: KeyArgs,
    /// Save the whole index as one file, even where appending to its log, INDEX.wal, is cheaper
    #[arg(long)]
    pub save: bool,
}

#[derive(Args)]
pub struct KnnArgs {
    /// The index file
    pub index: PathBuf,
    /// A text file of the ids or keys whose neighbours are wanted, one on each line [default: all]
    #[arg(long, value_name = "IDS")]
    pub of: Option<PathBuf>,
    /// Neighbours for each vector
    #[arg(short, default_value_t = DEFAULT_K)]
    pub k: usize,
    #[command(flatten)]
    pub effort: EffortArgs,
    #[command(flatten)]
    pub reading: ReadingArgs,
    /// Write a row of neighbours for each id, in order
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

#[derive(Args)]
pub struct EffortArgs {
    /// A wider beam finds more and takes longer [default: 128 or 2·k, or more on hard data; on disk, --recall 0.99]
    #[arg(long, value_name = "L")]
    beam: Option<usize>,
    /// Choose the beam that finds this share of the true neighbours, on average
    #[arg(long, value_name = "R", conflicts_with = "beam", allow_negative_numbers = true)]
    recall: Option<f64>,
    /// Re-rank on the original vectors, for an index with --store: an npy, fvecs or like file that has a row for each id
    #[arg(long, value_name = "FILE")]
    pub rerank: Option<PathBuf>,
}

impl EffortArgs {
    pub fn originals(&self) -> anyhow::Result<Option<VectorFile>> {
        self.rerank.as_deref().map(|path| VectorFile::open(path).in_file(path)).transpose()
    }

    pub fn nearest<'a>(&self, k: usize, originals: Option<&'a VectorFile>) -> Search<'a> {
        let search = set(set(Search::nearest(k), self.beam, Search::beam), self.recall, Search::recall);
        set(search, originals, |search, file| search.rerank(file))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Graph options")]
pub struct GraphArgs {
    /// cng, fixed-cng, cg, nsg, tau-mng, vamana, vamana+, hnsw or hnsw+
    #[arg(long = "graph", value_name = "KIND", default_value = "cng")]
    kind: GraphKind,
    /// Start from the paper's settings, not those chosen for speed
    #[arg(long)]
    paper: bool,
    /// The most neighbours that a point may have
    #[arg(long, value_name = "M")]
    max_degree: Option<usize>,
    /// How much build time a faster search is worth, from 0.1 to 100; try 4 [default: 1]
    #[arg(long, value_name = "E", allow_negative_numbers = true)]
    effort: Option<f32>,
    /// The rule's α; adaptive pruning starts from it
    #[arg(long, value_name = "A", allow_negative_numbers = true)]
    alpha: Option<f32>,
    /// The step of α in adaptive pruning
    #[arg(long, value_name = "STEP", allow_negative_numbers = true)]
    alpha_step: Option<f32>,
    /// Where adaptive pruning stops
    #[arg(long, value_name = "A", allow_negative_numbers = true)]
    alpha_max: Option<f32>,
    /// The rule's τ, in the data's units; under cosine, Euclidean on unit vectors
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    tau: Option<f32>,
    /// τ as a share of the median distance to the nearest neighbour
    #[arg(long, value_name = "SHARE", conflicts_with = "tau", allow_negative_numbers = true)]
    relative_tau: Option<f32>,
    /// The beam of the search for each point's candidates
    #[arg(long, value_name = "L")]
    build_beam: Option<usize>,
    /// Candidates for each point
    #[arg(long, value_name = "C")]
    candidates: Option<usize>,
    /// The degree of the K-NN graph
    #[arg(long, value_name = "K")]
    knn_degree: Option<usize>,
    /// Neighbours to aim for in a list that reverse edges have overfilled [default: M]
    #[arg(long, value_name = "N")]
    reverse_target: Option<usize>,
    /// Where candidates come from: tiles or descent
    #[arg(long)]
    source: Option<Source>,
    /// Build an exact α-CG however large it is
    #[arg(long)]
    allow_large: bool,
    /// The seed of every random choice
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
}

/// Applies a setting if it was given.
pub fn set<B, T>(builder: B, value: Option<T>, apply: impl FnOnce(B, T) -> B) -> B {
    match value {
        Some(value) => apply(builder, value),
        None => builder,
    }
}

impl GraphArgs {
    pub fn builder(&self) -> GraphBuilder {
        let mut graph = if self.paper { GraphBuilder::paper() } else { GraphBuilder::new() };
        graph = set(graph, self.max_degree, GraphBuilder::max_degree);
        graph = set(graph, self.effort, GraphBuilder::effort);
        graph = set(graph, self.alpha, GraphBuilder::alpha);
        graph = set(graph, self.alpha_step, GraphBuilder::alpha_step);
        graph = set(graph, self.alpha_max, GraphBuilder::alpha_max);
        graph = set(graph, self.tau, GraphBuilder::tau);
        graph = set(graph, self.relative_tau, GraphBuilder::relative_tau);
        graph = set(graph, self.build_beam, GraphBuilder::beam);
        graph = set(graph, self.candidates, GraphBuilder::candidates);
        graph = set(graph, self.knn_degree, GraphBuilder::knn_degree);
        graph = set(graph, self.reverse_target, GraphBuilder::reverse_target);
        graph = set(graph, self.source, GraphBuilder::source);
        graph.kind(self.kind).allow_large(self.allow_large).seed(self.seed)
    }
}

#[derive(Args)]
pub struct SearchArgs {
    /// The index file
    pub index: PathBuf,
    /// The vectors to search for
    pub queries: PathBuf,
    /// Neighbours for each query [default: 10, or all within the radius]
    #[arg(short)]
    pub k: Option<usize>,
    #[command(flatten)]
    pub effort: EffortArgs,
    /// Leave out vectors farther than this
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    pub radius: Option<f32>,
    /// A text file of the ids or keys that may be returned, one on each line
    #[arg(long, value_name = "IDS")]
    pub allow: Option<PathBuf>,
    /// Like --allow, with a line for each query that has its ids or keys between tabs
    #[arg(long, value_name = "FILE", conflicts_with = "allow")]
    pub allow_each: Option<PathBuf>,
    /// Print the Nth k results, from 1; no result is on two pages
    #[arg(long, value_name = "N", conflicts_with = "per_group")]
    pub page: Option<NonZeroUsize>,
    /// A text file with the group of each id on a line. Then -k counts groups, each shown by its nearest member
    #[arg(long, value_name = "FILE")]
    pub groups: Option<PathBuf>,
    /// Show each group by this many of its nearest members
    #[arg(long, value_name = "N", default_value_t = 1, requires = "groups")]
    pub per_group: usize,
    /// Make one library call for each query, as a server would
    #[arg(long)]
    pub one_by_one: bool,
    /// Map the index instead of reading it
    #[arg(long)]
    pub mmap: bool,
    #[command(flatten)]
    pub reading: ReadingArgs,
    /// Write a row of neighbours for each query, as csv, tsv, npy, ibin or else ivecs; short rows are padded with -1
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Print the seconds, distances and hops as JSON, in place of the table
    #[arg(long)]
    pub stats: bool,
}

#[derive(Args, Default, PartialEq)]
pub struct ReadingArgs {
    /// Keep this much of an index on disk in memory, such as 64M
    #[arg(long, value_name = "SIZE", default_value = "0", value_parser = size)]
    pub cache: usize,
    /// Read an index on disk one page at a time, through the system's page cache
    #[arg(long)]
    pub plain_reads: bool,
}

/// Bytes, or with K, M, G or T so many powers of 1,024.
fn size(text: &str) -> Result<usize, String> {
    let upper = text.to_uppercase();
    let number = upper.trim_end_matches("IB").trim_end_matches('B');
    let power = ["K", "M", "G", "T"].iter().position(|unit| number.ends_with(unit)).map_or(0, |at| at + 1);
    let count = number[..number.len() - usize::from(power > 0)].parse::<f64>().ok().filter(|count| *count >= 0.0);
    count.map(|count| (count * 1024f64.powi(power as i32)) as usize).ok_or("expected a size such as 512M or 2G".into())
}

#[derive(Args)]
pub struct TruthArgs {
    #[command(flatten)]
    pub base: BaseArgs,
    /// The vectors to search for
    pub queries: PathBuf,
    /// Neighbours for each query
    #[arg(short, default_value_t = DEFAULT_K)]
    pub k: usize,
    /// The file to write, as csv, tsv, npy, ibin or else ivecs; short rows are padded with -1
    #[arg(short, long, value_name = "FILE")]
    pub output: PathBuf,
}

#[derive(Args)]
pub struct GoalArgs {
    /// Neighbours for each query
    #[arg(short, default_value_t = DEFAULT_K)]
    pub k: usize,
    /// The recall to report on
    #[arg(long, default_value_t = 0.99)]
    pub recall: f64,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct ReportArgs {
    /// The true neighbours [default: an HDF5 file's own, or found by exact search]
    #[arg(long, value_name = "FILE")]
    pub truth: Option<PathBuf>,
    #[command(flatten)]
    pub goal: GoalArgs,
    /// Draw recall against distances, hops and speed
    #[arg(long, value_name = "OUT.svg")]
    pub plot: Option<PathBuf>,
}

#[derive(Args)]
pub struct EvalArgs {
    /// The index file, or an HDF5 file to build one from
    pub index: PathBuf,
    /// The vectors to search for [default: the HDF5 file's own]
    pub queries: Option<PathBuf>,
    /// Re-rank on the original vectors, as search --rerank does; it needs --truth
    #[arg(long, value_name = "FILE")]
    pub rerank: Option<PathBuf>,
    #[command(flatten)]
    pub reading: ReadingArgs,
    #[command(flatten)]
    pub report: ReportArgs,
}

#[derive(Args)]
pub struct CompareArgs {
    #[command(flatten)]
    pub base: BaseArgs,
    /// The vectors to search for [default: the HDF5 file's own]
    pub queries: Option<PathBuf>,
    /// The kinds of graph, each perhaps with its own M, L, alpha or tau, as in vamana:M=70:alpha=1.2
    #[arg(
        long,
        value_name = "KIND,…",
        value_delimiter = ',',
        default_value = "cng,fixed-cng,nsg,tau-mng,vamana,vamana+,hnsw,hnsw+"
    )]
    pub graphs: Vec<Entrant>,
    /// The most neighbours that a point may have; for hnsw, in its lowest layer [default: 70, and 64 for hnsw]
    #[arg(long, value_name = "M")]
    pub max_degree: Option<u32>,
    /// The beam of the search for each point's candidates [default: 60, 75 for vamana and 500 for hnsw]
    #[arg(long, value_name = "L")]
    pub build_beam: Option<u32>,
    /// τ for the kinds that have one, as a share of the median distance to the nearest neighbour
    #[arg(long, value_name = "SHARE")]
    pub relative_tau: Option<f64>,
    /// Tune each τ, α and M that is not given, for the fewest distances on half of the queries; measure on the others
    #[arg(long)]
    pub tune: bool,
    /// Print the table at these recalls too
    #[arg(long, value_name = "R,…", value_delimiter = ',')]
    pub also_recall: Vec<f64>,
    /// Where α-CNG, NSG and τ-MNG get candidates: descent, as in the paper, or the much quicker tiles
    #[arg(long, default_value = "descent")]
    pub source: Source,
    #[command(flatten)]
    pub report: ReportArgs,
}

#[derive(Args)]
pub struct TuneArgs {
    #[command(flatten)]
    pub base: BaseArgs,
    /// The vectors to search for [default: the HDF5 file's own]
    pub queries: Option<PathBuf>,
    #[command(flatten)]
    pub goal: GoalArgs,
    #[command(flatten)]
    pub graph: GraphArgs,
}

#[derive(Args)]
pub struct KernelsArgs {
    /// Elements in a vector; bits come eight to an element
    #[arg(long, value_name = "N", default_value_t = 784)]
    pub dim: usize,
    /// The element type, those of the query and the rows, or the bits of quantised rows [default: f32, or u8 for a measure on bits]
    #[arg(long = "type", value_name = "TYPE")]
    pub element: Option<KernelType>,
    /// What the kernels compute
    #[arg(long, default_value = "l2")]
    pub measure: KernelMeasure,
    /// Print a JSON list with one object for each cell, which has its spread, the CPU and the settings
    #[arg(long)]
    pub json: bool,
    /// Compare with what --json printed earlier, and fail if a cell is slower by more than the noise
    #[arg(long, value_name = "FILE")]
    pub baseline: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum KernelType {
    F64,
    F32,
    F16,
    Bf16,
    U8,
    I8,
    #[value(name = "f32-f16")]
    F32F16,
    F32Bf16,
    #[value(name = "f32-u8")]
    F32U8,
    #[value(name = "f32-i8")]
    F32I8,
    #[value(name = "1-bit")]
    OneBit,
    #[value(name = "4-bit")]
    FourBit,
    #[value(name = "8-bit")]
    EightBit,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum KernelMeasure {
    L2,
    Ip,
    Cosine,
    L1,
    Hamming,
    Jaccard,
}
