//! Tunes a graph's open settings, one after another, by walking along a grid for as long as the cost falls.

use super::entrant::{Entrant, Setting};
use alpha_cng::GraphKind;
use anyhow::Result;

/// In the order of tuning, each with the place where its walk starts.
const GRIDS: [(Setting, &[f64], usize); 3] = [
    (Setting::Tau, &[0.0, 0.003, 0.01, 0.03, 0.1, 0.3], 2),
    (Setting::Alpha, &[1.0, 1.02, 1.05, 1.1, 1.2, 1.3], 3),
    (Setting::MaxDegree, &[16.0, 24.0, 32.0, 50.0, 70.0, 100.0, 140.0], 3),
];

/// `attempt` builds an entrant, and returns its cost and what it built. This returns the cheapest of those.
pub fn tune<T>(entrant: &Entrant, mut attempt: impl FnMut(&Entrant) -> Result<(f64, T)>) -> Result<T> {
    // The α-CNG finds an α for each point, and the exact graph has no cheap build to repeat.
    let is_tuned = |setting| match entrant.kind {
        GraphKind::Cg => false,
        GraphKind::Cng if setting == Setting::Alpha => false,
        _ => entrant.is_open(setting),
    };
    let grids = Vec::from_iter(GRIDS.into_iter().filter(|&(setting, ..)| is_tuned(setting)));
    let mut best =
        grids.iter().fold(entrant.clone(), |entrant, &(setting, grid, start)| entrant.with(setting, grid[start]));
    let (mut least, mut built) = attempt(&best)?;
    for (setting, grid, start) in grids {
        let (lower, higher) = (Vec::from_iter(grid[..start].iter().rev()), Vec::from_iter(&grid[start + 1..]));
        for direction in [lower, higher] {
            for &value in direction {
                let next = best.with(setting, value);
                match attempt(&next)? {
                    (cost, cheaper) if cost < least => (best, least, built) = (next, cost, cheaper),
                    _ => break,
                }
            }
            if best.settings[&setting] != grid[start] {
                break;
            }
        }
    }
    Ok(built)
}

#[test]
fn only_open_settings_move_and_each_to_its_cheapest() {
    let tuned = |name: &str| {
        let cost = |entrant: &Entrant| {
            let off = |setting, ideal: f64| entrant.settings.get(&setting).map_or(0.0, |value| (value - ideal).abs());
            Ok((
                off(Setting::Tau, 0.1) + off(Setting::Alpha, 1.02) + off(Setting::MaxDegree, 16.0),
                entrant.to_string(),
            ))
        };
        tune(&name.parse().unwrap(), cost).unwrap()
    };
    assert_eq!(tuned("vamana+"), "vamana+:M=16:alpha=1.02:tau=0.1");
    assert_eq!(tuned("cng:M=70"), "cng:M=70:tau=0.1");
    assert_eq!(tuned("nsg:L=40"), "nsg:M=16:L=40");
}
