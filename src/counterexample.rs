//! What the checkers of graphs, pruned lists and metrics return.

/// The relative error that the checkers allow to `f32` arithmetic.
pub(crate) const SLACK: f32 = 1e-5;

/// Why a graph, or one pruned list, fails a check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message says what its fields are")]
pub enum Counterexample {
    #[error("point {point} has {degree} neighbours, which is too many")]
    TooManyNeighbours { point: u32, degree: usize },
    #[error("point {point} has an edge to itself")]
    SelfEdge { point: u32 },
    #[error("point {from} has two edges to {to}")]
    DoubleEdge { from: u32, to: u32 },
    #[error("point {from} has an edge to {to}, which does not exist")]
    StrayEdge { from: u32, to: u32 },
    #[error("no path from the entry reaches point {point}")]
    Unreachable { point: u32 },
    #[error("the graph has {graph} points, and the space has {space}")]
    SizesDiffer { graph: usize, space: usize },
    #[error("point {from} has no edge to {to}, nor to a point α times closer to it")]
    NoShortcut { from: u32, to: u32 },
    #[error("point {kept} was kept, but is no candidate or was kept twice")]
    NotACandidate { kept: u32 },
    #[error("point {kept} was kept, but the list was already full")]
    OverTheCap { kept: u32 },
    #[error("point {kept} was kept, but the nearer neighbour {witness} drops it")]
    WronglyKept { kept: u32, witness: u32 },
    #[error("point {dropped} was dropped, but no nearer neighbour drops it")]
    WronglyDropped { dropped: u32 },
    #[error("candidate {candidate} has a distance that is negative or NaN")]
    BadCandidate { candidate: u32 },
    #[error("the distance from {from} to {to} is negative or NaN")]
    BadDistance { from: u32, to: u32 },
    #[error("only {kept} neighbours were kept, so α should have risen further")]
    StoppedTooSoon { kept: usize },
    #[error("pass {pass} keeps enough neighbours, so α should have risen no further")]
    StoppedTooLate { pass: usize },
    #[error("point {point} is not at distance 0 from itself")]
    AwayFromItself { point: u32 },
    #[error("the distance from {from} to {to} differs from the distance back")]
    Asymmetric { from: u32, to: u32 },
    #[error("the way from {from} to {to} is shorter through {via}, which breaks the triangle inequality")]
    NoTriangle { from: u32, via: u32, to: u32 },
    #[error("the way from {from} to {to} is shorter through {via}: the distance looks squared, so take its root")]
    Squared { from: u32, via: u32, to: u32 },
    #[error("point {dropped} should have filled a free slot, before any farther point that the rule drops")]
    NotBackfilled { dropped: u32 },
    #[error("the rule kept position {position}, and there are {candidates} candidates")]
    NoSuchCandidate { position: usize, candidates: usize },
    #[error("the rule kept position {position} twice")]
    KeptTwice { position: usize },
    #[error("the rule kept {kept} candidates, and must keep from 1 to {max_degree}")]
    WrongCount { kept: usize, max_degree: usize },
}
