//! The sections that hold settings.

use crate::codes::Margins;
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
    /// 1 if new vectors are rounded, and 2 if only some earlier ones were.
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

/// What a gate needs besides the sketches' error.
#[derive(Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(super) struct GateFields {
    pub shared: f32,
    pub margins: Margins,
}

/// Those of a file that has none.
impl Default for GateFields {
    fn default() -> Self {
        Self { shared: 1.0, margins: Margins::default() }
    }
}
