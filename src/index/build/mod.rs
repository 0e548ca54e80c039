//! From vectors to the parts of an index.

mod builder;
mod distinct;
mod layout;

pub use builder::IndexBuilder;

use super::{Cells, Contents, Ids, Keys, Parts, Settings, Tuning, Wear};
use crate::build::{GraphKind, Monitor, frequent_winners};
use crate::codes::{DataSample, IndexCodes, QueryShape, TileRows, quantizer_for_search, sketcher};
use crate::error::Result;
use crate::space::{Dense, QuerySource, Space, positions};
use layout::Layout;

pub(super) fn build(
    Contents { space, ids, next_id }: Contents,
    mut settings: Settings,
    monitor: &Monitor,
) -> Result<Parts> {
    monitor.phase("choosing codes", 1)?;
    let (distinct, group_of_row) = distinct::group_equal_rows(&space.vectors);
    // Codes would put a vector without a direction near everything, so it stays out of the graph, as a hub.
    let may_set_apart = distinct.len() > 1 && settings.params.kind != GraphKind::Cg;
    let (apart, groups): (Vec<u32>, Vec<u32>) = (0..distinct.len() as u32)
        .partition(|&group| may_set_apart && space.is_directionless(distinct[group as usize]));
    let rows_of = |groups: &[u32]| Vec::from_iter(groups.iter().map(|&group| distinct[group as usize]));
    let rows_apart = space.select(&rows_of(&apart));
    let mut space = if groups.len() < space.len() { select_and_free(space, &rows_of(&groups)) } else { space };
    // A user's own τ is measured after inversion about zero.
    if settings.params.aids.centring && settings.params.rule.first.tau() == 0.0 {
        space.centre();
    }
    let samples = settings.sample_queries.as_ref();
    let sample = DataSample::new(&space, samples);
    let quantizer = quantizer_for_search(&sample, settings.codes);
    let mut chosen_sketcher = None;
    // Wider lists cost memory too, so an index that may have no sketches keeps the usual ones.
    if settings.sketches {
        let sketched = settings.params.fitted(Some(&sample), space.len(), true);
        chosen_sketcher = sketcher(&sample, quantizer.as_ref(), sketched.max_degree);
        settings.params = settings.params.fitted(Some(&sample), space.len(), chosen_sketcher.is_some());
    } else {
        settings.params = settings.params.fitted(None, space.len(), false);
    }

    let params = &settings.params;
    let mut layout = match QueryShape::new(&space, samples) {
        Some(shape) => {
            let shaped = shape.apply(&space)?;
            let rows = params.uses_tiles().then(|| TileRows::new(&DataSample::new(&shaped, None)));
            let layout = Layout::new(shaped, rows, params, monitor)?;
            Layout { space: select_and_free(space, &layout.order), ..layout }
        }
        None => {
            // A graph compares the points with each other, so its codes are not chosen for the queries.
            let sample = if samples.is_some() { DataSample::new(&space, None) } else { sample };
            let rows = params.uses_tiles().then(|| TileRows::new(&sample));
            Layout::new(space, rows, params, monitor)?
        }
    };
    layout.order.iter_mut().for_each(|row| *row = groups[*row as usize]);
    layout.add_hubs(&rows_apart, &apart)?;
    let Layout { space, order, mut graph, hubs, cell_of } = layout;
    if samples.is_some() && params.aids.seeds {
        let winners = frequent_winners(QuerySource { space: &space, samples }, params.seed);
        for winner in winners.into_iter().filter(|winner| hubs.ids.binary_search(winner).is_err()) {
            graph.seeds.push(0, winner);
        }
    }

    monitor.phase("encoding", 1)?;
    let codes = IndexCodes::new(quantizer, chosen_sketcher, &space, &mut graph);
    let vertex_of_group = positions(&order, order.len());
    let vertices = group_of_row.iter().map(|&group| vertex_of_group[group as usize]);
    let ids = Ids::new(ids.into_iter().zip(vertices), space.len(), next_id);
    Ok(Parts {
        wear: Wear::of_build(space.len()),
        cells: Cells::around_means(&space, &codes, cell_of),
        tuning: Tuning::default(),
        space,
        graph,
        hubs,
        codes,
        ids,
        keys: Keys::default(),
        settings,
    })
}

/// Builds anew on other contents, with the settings of an earlier build.
pub(super) fn rebuild(contents: Contents, mut settings: Settings, monitor: &Monitor) -> Result<Parts> {
    settings.params.rescale_tau(&contents.space)?;
    build(contents, settings, monitor)
}

fn select_and_free(space: Dense, rows: &[u32]) -> Dense {
    space.select(rows)
}
