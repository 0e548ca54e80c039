//! Chooses the gate's margin for each beam.
//!
//! A wider margin and a wider beam both buy recall with work. So the beam's own rate of exchange is measured, and from
//! each beam to the next the margin takes a step if that does clearly better. Where rows are long and sketches noisy, it
//! ends below zero.

use super::probe::Probe;
use crate::codes::{Margins, USUAL_MARGIN};
use crate::error::Result;
use crate::query::calibration::{USUAL_BEAM, USUAL_DEPTH};
use crate::query::{AnyIndex, Search};
use crate::search::Cost;
use crate::space::random::sample;
use crate::space::{Vectors, parallel};

const QUERIES: usize = 384;
/// Only beams that miss a fair share are measured, so a search of this beam can stand in for the truth.
const TRUTH_BEAM: usize = 4 * USUAL_BEAM;
/// Where twice the beam mends fewer misses than this, a step that fails to win has not lost either. It is mostly chance.
const FEWEST_MENDED: f32 = 12.0;
/// In standard errors.
const STEP: f32 = 0.3;
/// Below this, hops cost as much time as rows save, on every real set.
const LOWEST: f32 = -0.3;
/// A step must save this share of the work, and what chance could explain.
const LEAST_SAVING: f32 = 0.07;

/// Both are sums over the queries.
#[derive(Clone, Copy)]
struct Outcome {
    misses: f32,
    work: f32,
}

/// `work` puts a price on what one search did.
pub(crate) fn choose_margins(
    index: &dyn AnyIndex,
    samples: Option<&Vectors>,
    work: &(dyn Fn(Cost) -> f32 + Sync),
) -> Result<Margins> {
    let rows = Vec::from_iter(sample(samples.map_or(index.outline().vertices, Vectors::len), QUERIES, 6));
    let probe = |(): &mut (), at: usize| Probe::new(index, samples, rows[at], USUAL_DEPTH, TRUTH_BEAM);
    let mut probes = parallel::try_map_with(rows.len(), 1, || (), probe)?;
    probes.retain(|probe| probe.truth.len() == USUAL_DEPTH);
    let outcome = |rung: usize, margin: f32| {
        let beam = (Margins::width(rung) * USUAL_DEPTH as f32) as usize;
        let search = Search { margin: Some(margin), ..Search::nearest(USUAL_DEPTH).beam(beam) };
        let each = parallel::try_map_with(probes.len(), 8, || (), |(), at| probes[at].misses_and_cost(search))?;
        let misses = each.iter().map(|&(misses, _)| misses as f32).sum();
        Ok(Outcome { misses, work: each.iter().map(|&(_, cost)| work(cost)).sum() })
    };

    let (mut chosen, mut margin) = (Vec::new(), USUAL_MARGIN);
    let mut here = outcome(0, margin)?;
    let is_measurable = |rung| Margins::width(rung + 1) * (USUAL_DEPTH as f32) < TRUTH_BEAM as f32;
    // Twice the beam mends about half of the misses.
    while here.misses >= 2.0 * FEWEST_MENDED && is_measurable(chosen.len()) {
        let (rung, wider) = (chosen.len(), outcome(chosen.len() + 1, margin)?);
        let better = better_margin(margin, here, wider, |margin| outcome(rung, margin))?;
        if better == margin && here.misses - wider.misses < FEWEST_MENDED {
            break;
        }
        here = if better == margin { wider } else { outcome(rung + 1, better)? };
        margin = better;
        chosen.push(margin);
    }
    Ok(Margins::starting_with(&chosen))
}

/// `here` is the outcome with this margin, and `wider` that with twice the beam.
fn better_margin(margin: f32, here: Outcome, wider: Outcome, with: impl Fn(f32) -> Result<Outcome>) -> Result<f32> {
    // Along the beams, work goes as misses to the power of minus this. A beam that buys nothing gets the highest price.
    let price = ((wider.work / here.work).ln() / (here.misses / (wider.misses + 1.0)).ln().max(f32::EPSILON)).min(1.0);
    let cost = |outcome: Outcome| outcome.work.ln() + price * (outcome.misses + 1.0).ln();
    // The two sides of a comparison share most of their misses.
    let clearly = LEAST_SAVING + price / (2.0 * here.misses.sqrt());
    for tried in [margin - STEP, margin + STEP].into_iter().filter(|&tried| tried > LOWEST - STEP / 2.0) {
        if cost(with(tried)?) < cost(here) - clearly {
            return Ok(tried);
        }
    }
    Ok(margin)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_margin_moves_only_where_it_beats_the_beam() {
        // Twice the beam doubles the work, and leaves a quarter of the misses.
        let (here, wider) = (Outcome { misses: 400.0, work: 1.0 }, Outcome { misses: 100.0, work: 2.0 });
        let chosen = |from: f32, below: (f32, f32), above: (f32, f32)| {
            let outcome = |(misses, work)| Ok(Outcome { misses, work });
            better_margin(from, here, wider, |margin| outcome(if margin < from { below } else { above })).unwrap()
        };
        assert_eq!(chosen(0.0, (420.0, 0.7), (390.0, 1.4)), -STEP);
        assert_eq!(chosen(0.0, (900.0, 0.9), (200.0, 1.1)), STEP);
        assert_eq!(chosen(0.0, (490.0, 0.9), (330.0, 1.1)), 0.0);
        assert_eq!(chosen(LOWEST, (420.0, 0.7), (390.0, 1.4)), LOWEST);
    }
}
