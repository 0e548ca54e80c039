//! What an index takes from its calibration for every search. It is kept apart, so that no search has to wait for one.

use super::cell_scan::scanned_rows;
use super::{Index, Parts};
use crate::kernel::CACHE_LINE;
use crate::limits::MAX_BEAM;
use crate::query::calibration::{Curve, DEFAULT_RUNGS, USUAL_BEAM, beam_at, beam_on};
use crate::query::{Calibration, calibrate, choose_margins};
use crate::search::Cost;
use bytemuck::{Pod, Zeroable};
use std::ops::Deref;

/// Data that the usual beam serves worse than this gets a wider one by default.
const DEFAULT_RECALL: f64 = 0.98;
/// What a hop and a scored row cost besides their own cache lines, by paired times at several margins. A hop waits for its
/// list, while the loads of rows overlap.
const LINES_PER_HOP: f32 = 16.0;
const LINES_PER_ROW: f32 = 1.0;

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Tuning {
    /// For the 10 nearest.
    pub default_beam: u32,
    /// As in the calibration. At 0 it is not known.
    pub scanned_rows: u32,
}

impl Tuning {
    pub const USUAL: Self = Self { default_beam: USUAL_BEAM as u32, scanned_rows: 0 };

    /// With the default beam for a curve that starts at the `first` beam.
    pub fn with_beam_for(self, misses: &Curve, first: usize) -> Self {
        let widest = beam_at(USUAL_BEAM, DEFAULT_RUNGS - 1);
        Self { default_beam: beam_on(misses, first, DEFAULT_RECALL).clamp(USUAL_BEAM, widest) as u32, ..self }
    }

    #[cfg(feature = "persist")]
    pub fn is_valid(&self) -> bool {
        (USUAL_BEAM..=beam_at(USUAL_BEAM, DEFAULT_RUNGS - 1)).contains(&(self.default_beam as usize))
    }

    pub fn default_beam(&self, k: usize) -> usize {
        let usual = USUAL_BEAM.max(k.saturating_mul(2));
        (usual as f64 * f64::from(self.default_beam) / USUAL_BEAM as f64).min(MAX_BEAM as f64) as usize
    }
}

impl Index {
    /// Each query takes the index as it is `now`. If it refuses one, as a damaged file may make it, nothing is measured,
    /// and an asked recall is met by a scan.
    pub(super) fn measure<P: Deref<Target = Self>>(now: impl Fn() -> P + Sync) -> Calibration {
        let (samples, earlier) = (now().parts.settings.sample_queries.clone(), now().calibration.get().copied());
        let calibration = calibrate(&now, samples.as_ref(), earlier.as_ref()).unwrap_or(Calibration::zeroed());
        Calibration {
            scanned_rows: if calibration.is_measured() { scanned_rows(&now().parts) } else { 0 },
            code_misses: Self::code_misses_now(&now).unwrap_or_default(),
            ..calibration
        }
    }

    /// Fits the gate's margins to a new graph. If the index refuses a query, they stay as they are.
    pub(super) fn fit_margins(&mut self) {
        let Parts { space, graph, codes, settings, .. } = &self.parts;
        let Some(slots) = graph.slots().filter(|slots| slots.has_annex() && settings.params.aids.calibration) else {
            return;
        };
        let row_bytes = codes.rows.as_ref().map_or(space.vectors.stride(), |rows| rows.quantizer.stride());
        let per_row = row_bytes.div_ceil(CACHE_LINE) as f32 + LINES_PER_ROW;
        let per_hop = (slots.rows.stride() / CACHE_LINE) as f32 + LINES_PER_HOP;
        let work = |cost: Cost| cost.distances as f32 * per_row + cost.hops as f32 * per_hop;
        if let (Ok(margins), Some(sketcher)) =
            (choose_margins(self, settings.sample_queries.as_ref(), &work), &mut self.parts.codes.edges)
        {
            sketcher.margins = margins;
        }
    }

    /// The paper's graphs are timed, so they measure their recall only on first need.
    pub(super) fn recalibrate(&mut self) {
        (self.calibration, self.parts.wear.unmeasured) = Default::default();
        if self.parts.settings.params.aids.calibration {
            self.set_calibration(Self::measure(|| &*self));
        }
    }

    pub(super) fn set_calibration(&mut self, calibration: Calibration) {
        self.parts.tuning = Tuning { scanned_rows: calibration.scanned_rows, ..Tuning::USUAL };
        if self.parts.settings.params.fits_degree {
            self.parts.tuning = self.parts.tuning.with_beam_for(&calibration.default_misses, USUAL_BEAM);
        }
        self.calibration = calibration.into();
    }

    pub(super) fn calibration(&self) -> &Calibration {
        // Not `get_or_init`: a rayon thread that waits in there may take up another search, which would wait for it.
        self.calibration.get().unwrap_or_else(|| {
            let measured = Self::measure(|| self);
            self.calibration.get_or_init(|| measured)
        })
    }
}
