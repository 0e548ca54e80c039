//! The kinds of graph, and the sources of their candidates.

use super::error::{Error, parse_name};

/// A kind of graph. All share the kernels, the search and the pruning loop.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum GraphKind {
    /// α-CNG: the practical graph, with adaptive pruning.
    #[default]
    Cng,
    /// α-CNG with one α.
    FixedCng,
    /// The exact α-CG, for which the theorems hold. It takes at least n² distances to build.
    Cg,
    /// NSG: the same pipeline with α = 1 and τ = 0.
    Nsg,
    /// τ-MNG: the same pipeline with α = 1. Its own parameter is two thirds of the rule's τ.
    TauMng,
    /// Vamana: points inserted one after another, with α > 1 and τ = 0.
    Vamana,
    /// Vamana with τ > 0.
    VamanaPlus,
    /// HNSW, with its layers. The cap on degree is that of the lowest, which is twice HNSW's own M.
    Hnsw,
    /// HNSW with α > 1 and τ > 0.
    HnswPlus,
    /// What an index says of a graph from a rule of your own, or from elsewhere. A build cannot be asked for it.
    Custom,
}

impl GraphKind {
    const ALL: [Self; 9] = [
        Self::Cng,
        Self::FixedCng,
        Self::Cg,
        Self::Nsg,
        Self::TauMng,
        Self::Vamana,
        Self::VamanaPlus,
        Self::Hnsw,
        Self::HnswPlus,
    ];

    /// Whether the kind lets α be chosen. If not, it is 1.
    pub fn has_alpha(self) -> bool {
        !matches!(self, Self::Nsg | Self::TauMng | Self::Hnsw | Self::Custom)
    }

    /// Whether the kind lets τ be chosen. If not, it is 0.
    pub fn has_tau(self) -> bool {
        !matches!(self, Self::Nsg | Self::Vamana | Self::Hnsw | Self::Custom)
    }

    pub(crate) fn is_hnsw(self) -> bool {
        matches!(self, Self::Hnsw | Self::HnswPlus)
    }

    pub(crate) fn is_vamana(self) -> bool {
        matches!(self, Self::Vamana | Self::VamanaPlus)
    }
}

impl std::fmt::Display for GraphKind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Cng => "cng",
            Self::FixedCng => "fixed-cng",
            Self::Cg => "cg",
            Self::Nsg => "nsg",
            Self::TauMng => "tau-mng",
            Self::Vamana => "vamana",
            Self::VamanaPlus => "vamana+",
            Self::Hnsw => "hnsw",
            Self::HnswPlus => "hnsw+",
            Self::Custom => "custom",
        })
    }
}

impl std::str::FromStr for GraphKind {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        parse_name("graph", name, &Self::ALL)
    }
}

/// Where α-CNG, NSG and τ-MNG get the K-NN graph that their candidates come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Source {
    /// Compares each point with all members of its nearest clusters, in tiles of byte codes. For dense vectors.
    /// Data that byte codes cannot resolve gets tiles of `f32`.
    Tiles,
    /// The paper's way: NN-descent, on exact distances.
    Descent,
}

impl Source {
    const ALL: [Self; 2] = [Self::Tiles, Self::Descent];
}

impl std::fmt::Display for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl std::str::FromStr for Source {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        parse_name("source", name, &Self::ALL)
    }
}
