//! The setting that names a kind of codes. The codes themselves are a later layer.

use super::error::{Error, parse_name};

/// What a search walks on. The distances that it returns always come from the stored vectors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Codes {
    /// The smallest code that orders a sample of the data well, or none if no code does.
    #[default]
    Auto,
    /// The stored vectors.
    None,
    /// Four bits per coordinate.
    Sq4,
    /// A byte per coordinate.
    Sq8,
}

impl Codes {
    const ALL: [Self; 4] = [Self::Auto, Self::None, Self::Sq4, Self::Sq8];
}

impl std::fmt::Display for Codes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl std::str::FromStr for Codes {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        parse_name("codes", name, &Self::ALL)
    }
}
