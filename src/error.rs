//! The error type that every layer shares.

/// A result whose error is this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call failed. A call that fails changes nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting or an argument is outside its range.
    #[error("{name} {problem}")]
    #[non_exhaustive]
    Parameter {
        /// The setting or argument.
        name: &'static str,
        /// What it must be, and what it was.
        problem: String,
    },
    /// A vector has the wrong length.
    #[error("expected {expected} dimensions, found {found}")]
    #[non_exhaustive]
    Dimension {
        /// The length needed.
        expected: usize,
        /// The length given.
        found: usize,
    },
    /// A vector holds values that cannot be compared.
    #[error("row {row}: {problem}")]
    #[non_exhaustive]
    Row {
        /// Its position in the input, from 0.
        row: usize,
        /// What is wrong with it.
        problem: String,
    },
    /// An id is not in the index, or an edge leads out of the graph.
    #[error("there is no point with id {0}")]
    UnknownId(u32),
    /// A key is not in the index. It holds the key as text.
    #[error("there is no vector with the key {0:?}")]
    UnknownKey(String),
    /// This CPU cannot run the back end with this name.
    #[error("this CPU cannot run the {0} back end")]
    UnsupportedBackend(&'static str),
    /// A user's metric returned NaN or a negative number.
    #[error("the metric returned {0}; a distance must be a number, 0 or more{remedy}", remedy = remedy(*.0))]
    BadDistance(f32),
    /// A file is damaged, or is not what its name says.
    #[error("{0}")]
    Format(String),
    /// The system refused the memory that a call needs.
    #[error("out of memory: this needs at least {} MB", bytes.div_ceil(1_000_000))]
    #[non_exhaustive]
    Memory {
        /// The least that it needs.
        bytes: usize,
    },
    /// The progress callback stopped the work.
    #[error("cancelled")]
    Cancelled,
    /// Reading or writing failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// A user's rule or graph has given a point a list of neighbours that it cannot have.
    #[error("the list of point {point}: {problem}")]
    #[non_exhaustive]
    BadList {
        /// Its position in the input, from 0.
        point: u32,
        /// What is wrong with the list.
        problem: String,
    },
}

fn remedy(distance: f32) -> &'static str {
    const FOR_PRODUCTS: &str = ". An inner product is no distance: for unit vectors use √(2 − 2·dot), clamped at 0, and \
                                for others the Euclidean distance between x/‖x‖² and y/‖y‖²";
    if distance < 0.0 { FOR_PRODUCTS } else { "" }
}

impl Error {
    pub(crate) fn parameter(name: &'static str, problem: impl Into<String>) -> Self {
        let problem = problem.into();
        Self::Parameter { name, problem }
    }

    pub(crate) fn row(row: usize, problem: impl Into<String>) -> Self {
        let problem = problem.into();
        Self::Row { row, problem }
    }

    /// For work on points under other numbers: `outer` gives the number by which the caller knows one.
    pub(crate) fn renumbered(self, outer: impl FnOnce(usize) -> u32) -> Self {
        match self {
            Self::BadList { point, problem } => Self::BadList { point: outer(point as usize), problem },
            other => other,
        }
    }
}

pub(crate) fn check_range<T: PartialOrd + std::fmt::Debug>(
    name: &'static str,
    value: T,
    range: std::ops::RangeInclusive<T>,
) -> Result<()> {
    if range.contains(&value) {
        return Ok(());
    }
    let (low, high) = range.into_inner();
    Err(Error::parameter(name, format!("must be from {low:?} to {high:?}, not {value:?}")))
}

/// A failed allocation would abort the process, so before large work one that can fail gently is tried.
pub(crate) fn check_memory(bytes: usize) -> Result<()> {
    /// Less is not worth a call to the system.
    const FEWEST_CHECKED: usize = 1 << 20;
    let mut trial = Vec::<u8>::new();
    let is_refused = bytes >= FEWEST_CHECKED && trial.try_reserve_exact(bytes).is_err();
    // Or else the compiler may drop the allocation, and assume that it worked.
    std::hint::black_box(&trial);
    if is_refused { Err(Error::Memory { bytes }) } else { Ok(()) }
}

pub(crate) fn check_dimension(expected: usize, found: usize) -> Result<()> {
    if expected == found { Ok(()) } else { Err(Error::Dimension { expected, found }) }
}

/// Finds the option that prints as `name`, or lists them all.
pub(crate) fn parse_name<T: Copy + std::fmt::Display>(what: &'static str, name: &str, options: &[T]) -> Result<T> {
    let names: Vec<String> = options.iter().map(T::to_string).collect();
    match names.iter().position(|known| known.eq_ignore_ascii_case(name)) {
        Some(at) => Ok(options[at]),
        None => Err(Error::parameter(what, format!("must be one of {}, not {name:?}", names.join(", ")))),
    }
}
