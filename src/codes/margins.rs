//! How many standard errors an edge's sketch may overshoot by and still pass the gate, for each width of beam.

use bytemuck::{Pod, Zeroable};

/// A point has many edges leading to it and needs only one to pass, so a slightly wider beam is mostly cheaper than a
/// wider margin.
pub(crate) const USUAL_MARGIN: f32 = 0.3;
/// Where too little is missed to measure, the user wants the last misses gone. So past this width the margin grows.
const WIDEST_WITH_USUAL_MARGIN: f32 = 6.0;
const MARGIN_PER_DOUBLING: f32 = 0.4;
/// The widths that have a margin of their own are the first of these, twice that, and so on.
const NARROWEST: f32 = 1.5;
const WIDTHS: usize = 8;

/// A *width* is the slots of a beam for each result.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Margins(pub [f32; WIDTHS]);

impl Margins {
    pub fn width(rung: usize) -> f32 {
        NARROWEST * (rung as f32).exp2()
    }

    /// With these margins for the first widths. The others follow from the last, or from the usual one.
    pub fn starting_with(measured: &[f32]) -> Self {
        let mut margin = USUAL_MARGIN;
        Self(std::array::from_fn(|rung| {
            let growth = if Self::width(rung) > WIDEST_WITH_USUAL_MARGIN { MARGIN_PER_DOUBLING } else { 0.0 };
            margin = measured.get(rung).copied().unwrap_or(margin + growth);
            margin
        }))
    }

    pub fn at(&self, width: f32) -> f32 {
        let rung = (width / NARROWEST).log2().max(0.0);
        let below = (rung as usize).min(WIDTHS - 2);
        self.0[below] + (rung - below as f32) * (self.0[below + 1] - self.0[below])
    }
}

impl Default for Margins {
    fn default() -> Self {
        Self::starting_with(&[])
    }
}
