//! The sizes past which a call is refused, before anything is allocated.
//!
//! A later release may raise them.

/// Elements in a vector. Under Hamming distance an element is a byte.
pub const MAX_DIMENSION: usize = 65_536;
/// Points in a graph, and ids that one index hands out in its life.
pub const MAX_POINTS: usize = i32::MAX as usize;
/// Bytes in a text key.
pub const MAX_KEY_BYTES: usize = 65_535;
/// Results per query. Fewer come back when the index holds fewer points.
pub const MAX_K: usize = MAX_POINTS;
/// Width of a search beam.
pub const MAX_BEAM: usize = MAX_POINTS;
/// Out-degree of a graph with a cap on degree.
pub const MAX_DEGREE: usize = 4096;
/// Candidates per point during a build, and neighbours in its K-NN graph.
pub const MAX_CANDIDATES: usize = 16_384;
/// Values of α that adaptive pruning tries.
pub const MAX_ALPHA_STEPS: usize = 1000;
/// Points in an exact α-CG, unless the build is told to go on.
pub const MAX_EXACT_POINTS: usize = 20_000;
/// Bytes in one record of a text or JSON file, and in a file's header.
pub const MAX_RECORD_BYTES: usize = 1 << 24;
/// Past its first 64 MiB, compressed data may expand to this many times its size.
pub const MAX_EXPANSION: u64 = 500;
