//! The settings that a build takes when the user gives none.

use super::GraphKind;
use super::kernel::LANES;
use super::limits::MAX_CANDIDATES;

/// Past this many points a graph outgrows the caches. A hop then costs more, and fewer and wider ones pay.
const LARGE_GRAPH: usize = 250_000;
/// A search that scores more points than this for each slot finds only ones that the rule drops.
const CANDIDATES_PER_SLOT: usize = 4;
const FEWEST_CANDIDATES: usize = 128;
/// K is this much above M, and at least the second. More gives the rule more choice, and costs build time.
const SPARE_NEIGHBOURS: usize = 24;
const FEWEST_NEIGHBOURS: usize = 64;
/// Sketches come in blocks of sixteen edges, and a list gets one for this many intrinsic dimensions. Wider lists save
/// hops until the rule leaves their slots empty, and they lengthen the build.
const DIMENSIONS_PER_BLOCK: f32 = 7.0;
const FEWEST_BLOCKS: usize = 2;
const MOST_BLOCKS: usize = 4;
/// Past this intrinsic dimension, as in token tables, wider lists save hops at no cost in distances.
const HARD_DIMENSION: f32 = 40.0;
const HARD_DEGREE: usize = 48;
/// The lists of an index that is to be small. A vector of up to 1,536 dimensions then takes at most 160 bytes beside its
/// codes. Searches are as fast from 24 to 36.
const SMALL_DEGREE: usize = 27;
/// A hundredth more build time is worth a hundredth less of a search.
pub(crate) const EFFORT: f32 = 1.0;
/// The paper's Δα.
pub(super) const ALPHA_STEP: f32 = 0.05;
/// M and L.
pub(super) struct Widths {
    pub max_degree: usize,
    pub beam: usize,
}

impl Widths {
    pub fn of_the_paper(kind: GraphKind) -> Self {
        if kind.is_hnsw() {
            Self { max_degree: 64, beam: 500 }
        } else if kind.is_vamana() {
            Self { max_degree: 70, beam: 75 }
        } else {
            Self { max_degree: 70, beam: 60 }
        }
    }

    pub fn for_speed(kind: GraphKind, has_seeds: bool, points: usize) -> Self {
        if kind.is_hnsw() {
            Self { max_degree: 32, beam: 200 }
        } else if kind.is_vamana() {
            Self { max_degree: 32, beam: 75 }
        } else if !has_seeds {
            Self { max_degree: 32, beam: 60 }
        } else if points > LARGE_GRAPH {
            Self { max_degree: 48, beam: 0 }
        } else {
            Self { max_degree: 32, beam: 0 }
        }
    }

    /// The lists are as wide as the data has use for, where sketches make edges cheap or the data needs them.
    pub fn for_data(intrinsic_dimension: Option<f32>, points: usize, sketched: bool) -> Self {
        if !sketched {
            let usual = Self::for_speed(GraphKind::Cng, true, points);
            let is_hard = intrinsic_dimension.is_some_and(|dimension| dimension > HARD_DIMENSION);
            return Self { max_degree: if is_hard { HARD_DEGREE } else { usual.max_degree }, ..usual };
        }
        let blocks = intrinsic_dimension.map_or(0, |dimension| (dimension / DIMENSIONS_PER_BLOCK).round() as usize);
        let blocks = blocks.clamp(FEWEST_BLOCKS, MOST_BLOCKS) + usize::from(points > LARGE_GRAPH);
        Self { max_degree: LANES * blocks.min(MOST_BLOCKS), beam: 0 }
    }

    pub fn for_a_small_index() -> Self {
        Self { max_degree: SMALL_DEGREE, beam: 0 }
    }

    /// C.
    pub fn candidates(&self, kind: GraphKind, paper: bool) -> usize {
        if kind.is_hnsw() {
            self.beam
        } else if paper {
            500
        } else {
            self.max_degree.saturating_mul(CANDIDATES_PER_SLOT).clamp(FEWEST_CANDIDATES, MAX_CANDIDATES)
        }
    }

    /// K.
    pub fn knn_degree(&self, paper: bool) -> usize {
        if paper {
            200
        } else {
            self.max_degree.saturating_add(SPARE_NEIGHBOURS).clamp(FEWEST_NEIGHBOURS, MAX_CANDIDATES)
        }
    }
}

/// α, and τ as a share of the nearest-neighbour distance.
pub(super) fn alpha_and_relative_tau(kind: GraphKind, paper: bool) -> (f32, f32) {
    match kind {
        GraphKind::Cng if paper => (0.9, 0.0),
        GraphKind::Cng | GraphKind::Nsg | GraphKind::Hnsw | GraphKind::Custom => (1.0, 0.0),
        GraphKind::TauMng => (1.0, 0.03),
        GraphKind::Vamana => (1.2, 0.0),
        GraphKind::FixedCng | GraphKind::VamanaPlus | GraphKind::HnswPlus => (1.05, 0.01),
        GraphKind::Cg => (1.2, 0.25),
    }
}

/// Where adaptive pruning stops. Each step above the default costs a pass, for edges that searches hardly use.
pub(super) fn alpha_max(paper: bool) -> f32 {
    if paper { 1.6 } else { 1.2 }
}
