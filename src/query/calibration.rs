//! How many true neighbours a search misses at each beam, and so the beam for a wanted recall.

use crate::limits::MAX_BEAM;
use bytemuck::{Pod, Zeroable};

/// The values of k that are measured. Others are interpolated.
pub const DEPTHS: [usize; 5] = [1, 3, 10, 30, 100];
/// Each beam is √2 times the one before, from k on.
pub const RUNGS: usize = 26;
/// A search aims to miss this share of what it may, since the figures come from a sample.
pub const AIM: f32 = 0.75;
/// A point that is left out leaves a hole in the graph, so its search needs a wider beam than a new query's. For each
/// of `DEPTHS`, this is the least that real sets showed, in rungs.
const HOLE_RUNGS: [f32; DEPTHS.len()] = [0.3, 0.3, 0.3, 0.15, 0.0];

/// On usual data this beam finds 0.99 or more of this many nearest.
pub const USUAL_BEAM: usize = 128;
pub const USUAL_DEPTH: usize = 10;
/// Harder data gets one of this many rungs that start at the usual beam.
pub const DEFAULT_RUNGS: usize = 7;
/// A smaller index is scanned about as fast as it is walked, and is not measured.
pub const FEWEST_VERTICES: usize = 512;
/// Whatever takes a scan to measure is measured on this many queries.
pub const SCANNED_QUERIES: usize = 24;

/// The share of the true neighbours that is missed at each rung. It never rises.
pub type Curve = [f32; RUNGS];

/// For each of `DEPTHS`, the share of the true neighbours that a store's codes lose.
pub type CodeMisses = [f32; DEPTHS.len()];

/// The share for `k` results. It falls with k, so that of a smaller one is safe.
pub fn code_misses_at(misses: &CodeMisses, k: usize) -> f64 {
    misses[DEPTHS.partition_point(|&depth| depth <= k).saturating_sub(1)].into()
}

/// The misses are all zero for an index that is too small to measure, and to gain from a walk.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Calibration {
    /// For each of `DEPTHS`, of searches that ask for a recall.
    pub misses: [Curve; DEPTHS.len()],
    /// Of the 10 nearest, at fixed beams from the usual one on.
    pub default_misses: Curve,
    /// 1 if the queries were the index's own points, and 0 if they were the user's sample.
    pub own_points: u32,
    /// The beam that stood in for the truth.
    pub truth_beam: u32,
    /// The rows that an unfiltered scan of the cells takes, for each unit of its patience.
    pub scanned_rows: u32,
    /// Those of one rounding, if updates have outdated what the build measured. A file leaves them out if they are zero.
    pub code_misses: CodeMisses,
}

pub fn beam_at(first: usize, rung: usize) -> usize {
    (first as f32 * (rung as f32 / 2.0).exp2()).round() as usize
}

/// The share of the true neighbours that a search for this recall aims to miss.
pub fn aimed_misses(recall: f64) -> f32 {
    AIM * (1.0 - recall) as f32
}

/// The beam at which a curve that starts at the `first` beam reaches a recall.
pub fn beam_on(misses: &Curve, first: usize, recall: f64) -> usize {
    rung_for(misses, aimed_misses(recall)).map_or(MAX_BEAM, |rung| beam_between(first, rung))
}

#[cfg(feature = "persist")]
pub fn is_curve(misses: &Curve) -> bool {
    misses.iter().all(|share| (0.0..=1.0).contains(share))
}

impl Calibration {
    /// With no figures yet.
    pub fn new(on_samples: bool) -> Self {
        Self { own_points: u32::from(!on_samples), ..Self::zeroed() }
    }

    pub fn is_measured(&self) -> bool {
        self.misses[0][0] > 0.0
    }

    #[cfg(feature = "persist")]
    pub fn as_bytes(&self) -> &[u8] {
        let left_out = if self.code_misses == CodeMisses::default() { size_of::<CodeMisses>() } else { 0 };
        &bytemuck::bytes_of(self)[..size_of::<Self>() - left_out]
    }

    /// Nothing, if the bytes have the wrong size or a share is out of range.
    #[cfg(feature = "persist")]
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let mut read = Self::zeroed();
        bytemuck::bytes_of_mut(&mut read).get_mut(..bytes.len())?.copy_from_slice(bytes);
        let mut shares = read.misses.as_flattened().iter().chain(&read.default_misses).chain(&read.code_misses);
        (read.as_bytes().len() == bytes.len() && shares.all(|share| (0.0..=1.0).contains(share))).then_some(read)
    }

    /// The beam that finds at least `recall` of the `k` nearest, on average.
    pub fn beam(&self, k: usize, recall: f64) -> usize {
        let above = DEPTHS.partition_point(|&depth| depth < k).min(DEPTHS.len() - 1);
        let below = if DEPTHS[above] > k { above.saturating_sub(1) } else { above };
        let rung_at = |at: usize| {
            let hole = if self.own_points == 0 { 0.0 } else { HOLE_RUNGS[at] };
            Some((rung_for(&self.misses[at], aimed_misses(recall))? - hole).max(0.0))
        };
        let Some((low, high)) = rung_at(below).zip(rung_at(above)).filter(|_| self.is_measured()) else {
            return MAX_BEAM;
        };
        let [k_below, k_above] = [below, above].map(|at| DEPTHS[at] as f32);
        let share = if below < above { (k as f32 / k_below).log(k_above / k_below) } else { 0.0 };
        // With a beam under 2·k, a search stops before it has read the neighbour lists of all k results. It then misses
        // points if those results span several clusters. So such a beam is trusted only where a larger k was measured,
        // and was no harder.
        let least = if k > DEPTHS[above] || (k < DEPTHS[above] && high > low) { k.saturating_mul(2) } else { 1 };
        beam_between(k, low + share * (high - low)).max(least).min(MAX_BEAM)
    }

    /// The recall@10 to expect at a default beam.
    pub fn default_recall(&self, beam: u32) -> Option<f64> {
        let rung = 2.0 * (beam as f32 / USUAL_BEAM as f32).log2();
        let [below, above] = [rung.floor(), rung.ceil()].map(|rung| self.default_misses[rung as usize]);
        self.is_measured().then(|| 1.0 - f64::from(below * (above / below).powf(rung.fract())))
    }
}

fn beam_between(first: usize, rung: f32) -> usize {
    (first as f32 * (rung / 2.0).exp2()).ceil() as usize
}

/// Where between the rungs the misses fall to `allowed`, if they do.
fn rung_for(misses: &Curve, allowed: f32) -> Option<f32> {
    let enough = misses.iter().position(|&missed| missed <= allowed)?;
    let Some(before) = enough.checked_sub(1) else { return Some(0.0) };
    Some(before as f32 + (misses[before] / allowed).ln() / (misses[before] / misses[enough]).ln())
}
