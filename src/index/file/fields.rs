//! The settings section, and the number that stands for each choice in it.

use super::damaged;
use crate::build::{GraphKind, Source};
use crate::codes::Bits;
use crate::error::Result;
use crate::kernel::ElementType;
use crate::space::{Codes, Metric};
use bytemuck::{Pod, Zeroable};

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Fields {
    pub seed: u64,
    pub dimension: u32,
    pub element: u32,
    pub metric: u32,
    pub next_id: u32,
    /// Only formats 1 and 2 use it.
    pub until_refresh: u32,
    pub layer_beam: u32,
    pub code_bits: u32,
    pub wanted_codes: u32,
    pub compact: u32,
    pub kind: u32,
    pub source: u32,
    pub has_seeds: u32,
    pub max_degree: u32,
    pub beam: u32,
    pub candidates: u32,
    pub knn_degree: u32,
    pub reverse_target: u32,
    pub alpha_passes: u32,
    pub alpha: f32,
    pub alpha_step: f32,
    pub tau: f32,
    pub relative_tau: f32,
}

/// The settings that version 2 added. A file of version 1 has them all zero.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct MoreFields {
    pub wants_sketches: u32,
    pub fits_degree: u32,
    pub sketch_bits: u32,
    pub sketch_error: f32,
    pub hub_radius: f32,
    /// A bit for each layer, from the lowest.
    pub wide_layers: u32,
    pub sample_element: u32,
    pub exact_distances: u32,
    pub accepts_zero: u32,
}

/// The coordinates of the row codes and of the sketches.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct TransformFields {
    pub code_width: u32,
    /// 1 if they are principal components.
    pub codes_project: u32,
    pub sketches_project: u32,
}

/// A choice that a file stores as a number. A released number never changes its meaning.
pub(crate) trait Tagged: Sized {
    fn tag(self) -> u32;
    fn from_tag(tag: u32) -> Result<Self>;
}

/// Both directions come from one table, and a choice that it lacks does not compile.
macro_rules! tags {
    ($type:ty { $($tag:literal => $choice:ident $(($inner:path))?),* }) => {
        impl Tagged for $type {
            fn tag(self) -> u32 {
                match self { $(Self::$choice $(($inner))? => $tag),* }
            }

            fn from_tag(tag: u32) -> Result<Self> {
                match tag {
                    $($tag => Ok(Self::$choice $(($inner))?),)*
                    _ => Err(damaged("a setting has an unknown value")),
                }
            }
        }
    };
}

tags!(ElementType { 0 => F32, 1 => F16, 2 => U8, 3 => I8 });
tags!(Metric { 0 => Euclidean, 1 => Cosine, 2 => InnerProduct, 3 => Hamming });
tags!(Option<Bits> { 0 => None, 1 => Some(Bits::Four), 2 => Some(Bits::Seven) });
tags!(Codes { 0 => Auto, 1 => None, 2 => Sq4, 3 => Sq8 });
tags!(Source { 0 => Tiles, 1 => Descent });
tags!(GraphKind {
    0 => Cng, 1 => FixedCng, 2 => Cg, 3 => Nsg, 4 => TauMng, 5 => Vamana, 6 => VamanaPlus, 7 => Hnsw, 8 => HnswPlus
});
