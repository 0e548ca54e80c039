//! How many true neighbours a search misses at each beam, and so the beam for a wanted recall.

use crate::limits::MAX_BEAM;
use bytemuck::{Pod, Zeroable};

/// The values of k that are measured. Others are interpolated.
pub(super) const DEPTHS: [usize; 3] = [1, 10, 100];
/// Each beam is √2 times the one before, from k on.
pub(super) const RUNGS: usize = 26;
/// A search aims to miss this share of what it may, since the figures come from a sample.
const AIM: f32 = 0.75;
/// A point that is left out leaves a hole in the graph, so its search needs a wider beam than a new query's. For each
/// of `DEPTHS`, this is the least that real sets showed, in rungs.
const HOLE_RUNGS: [f32; DEPTHS.len()] = [0.6, 0.3, 0.0];
/// One in this many vectors may change before the figures are measured again.
const VECTORS_PER_CHANGE: usize = 8;

/// The misses are all zero for an index that is too small to measure, and to gain from a walk.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Calibration {
    /// For each of `DEPTHS` and each rung, the share of the true neighbours that is missed. It never rises.
    pub misses: [[f32; RUNGS]; DEPTHS.len()],
    /// 1 if the queries were the index's own points, and 0 if they were the user's sample.
    pub own_points: u32,
    /// Inserts and removals until the figures are out of date.
    pub changes_left: u32,
}

pub(super) fn beam_at(k: usize, rung: usize) -> usize {
    (k as f32 * (rung as f32 / 2.0).exp2()).round() as usize
}

impl Calibration {
    pub fn new(misses: [[f32; RUNGS]; DEPTHS.len()], vectors: usize, on_samples: bool) -> Self {
        Self { misses, own_points: u32::from(!on_samples), changes_left: (vectors / VECTORS_PER_CHANGE) as u32 }
    }

    /// The figures, unless this many more changes put them out of date.
    pub fn after_changes(self, count: usize) -> Option<Self> {
        let changes_left = self.changes_left.checked_sub(u32::try_from(count).ok()?)?;
        Some(Self { changes_left, ..self })
    }

    pub fn is_measured(&self) -> bool {
        self.misses[0][0] > 0.0
    }

    fn hole(&self, depth: usize) -> f32 {
        if self.own_points == 0 { 0.0 } else { HOLE_RUNGS[depth] }
    }

    /// The beam that finds at least `recall` of the `k` nearest, on average.
    pub fn beam(&self, k: usize, recall: f64) -> usize {
        let allowed = AIM * (1.0 - recall) as f32;
        let place = (k.max(1) as f32).log10().min((DEPTHS.len() - 1) as f32);
        let [below, above] = [place.floor(), place.ceil()]
            .map(|depth| Some((rung_for(&self.misses[depth as usize], allowed)? - self.hole(depth as usize)).max(0.0)));
        match below.zip(above) {
            Some((below, above)) if self.is_measured() => {
                let rung = below + place.fract() * (above - below);
                ((k as f32 * (rung / 2.0).exp2()).ceil() as usize).clamp(1, MAX_BEAM)
            }
            _ => MAX_BEAM,
        }
    }

    /// The recall@10 to expect at a beam.
    pub fn recall_at_10(&self, beam: usize) -> Option<f64> {
        let rung = (2.0 * (beam as f32 / DEPTHS[1] as f32).log2() + self.hole(1)).clamp(0.0, (RUNGS - 1) as f32);
        let [below, above] = [rung.floor(), rung.ceil()].map(|rung| self.misses[1][rung as usize]);
        self.is_measured().then(|| 1.0 - f64::from(below * (above / below).powf(rung.fract())))
    }
}

/// Where between the rungs the misses fall to `allowed`, if they do.
fn rung_for(misses: &[f32; RUNGS], allowed: f32) -> Option<f32> {
    let enough = misses.iter().position(|&missed| missed <= allowed)?;
    let Some(before) = enough.checked_sub(1) else { return Some(0.0) };
    Some(before as f32 + (misses[before] / allowed).ln() / (misses[before] / misses[enough]).ln())
}
