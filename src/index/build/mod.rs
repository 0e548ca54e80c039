//! From vectors to the parts of an index, in three steps: plan on a sample, link a part, and encode it.

mod builder;
mod distinct;
mod given;
mod layout;
mod merge;
mod plan;

pub use builder::IndexBuilder;
#[cfg(feature = "disk")]
pub(crate) use builder::kept_samples;

use super::{Cells, Contents, Ids, Parts, Settings, Tuning, Wear};
use crate::build::{BuildSpace, GraphKind, Monitor, frequent_winners};
use crate::codes::IndexCodes;
use crate::error::Result;
use crate::space::{Dense, QuerySource, Space, positions};
use given::GivenGraph;
use layout::Layout;
use plan::Plan;

fn build(
    Contents { space, ids, keys, next_id }: Contents,
    mut settings: Settings,
    given: Option<&GivenGraph>,
    monitor: &Monitor,
) -> Result<Parts> {
    monitor.phase("choosing codes", 1)?;
    let space = match &mut settings.store {
        Some(storage) => storage.apply(space, settings.sample_queries.as_ref())?,
        None => space,
    };
    // In a given graph, equal rows each have edges of their own.
    let each_row = || Vec::from_iter(0..space.len() as u32);
    let (distinct, group_of_row) =
        if given.is_some() { (each_row(), each_row()) } else { distinct::group_equal_rows(&space.vectors) };
    // Codes would put a vector without a direction near everything, so it stays out of the graph, as a hub.
    let may_set_apart =
        distinct.iter().any(|&row| !space.is_directionless(row)) && settings.params.kind != GraphKind::Cg;
    let (apart, groups): (Vec<u32>, Vec<u32>) = (0..distinct.len() as u32)
        .partition(|&group| may_set_apart && space.is_directionless(distinct[group as usize]));
    let rows_of = |groups: &[u32]| Vec::from_iter(groups.iter().map(|&group| distinct[group as usize]));
    let rows_apart = space.select(&rows_of(&apart));
    let mut space = if groups.len() < space.len() { select_and_free(space, &rows_of(&groups)) } else { space };

    let mut plan = Plan::new(&mut space, &mut settings)?;
    let (quantizer, sketcher) = (plan.quantizer.take(), plan.sketcher.take());
    let (params, linked_rows) = (&settings.params, rows_of(&groups));
    let link = |points: BuildSpace, order: &[u32]| {
        let rows = Vec::from_iter(order.iter().map(|&at| linked_rows[at as usize]));
        match given {
            Some(given) => given.over(points.space(params), &rows, params, monitor),
            None => params.build(points, monitor).map_err(|error| error.renumbered(|point| rows[point])),
        }
    };
    let mut layout = plan.lay_out(space, params, &link, monitor)?;
    if params.own_rule.is_some() || given.is_some() {
        (settings.params.kind, settings.params.own_rule) = (GraphKind::Custom, None);
    }
    layout.order.iter_mut().for_each(|row| *row = groups[*row as usize]);
    layout.add_hubs(&rows_apart, &apart)?;

    monitor.phase("encoding", 1)?;
    let vertex_of_group = positions(&layout.order, layout.order.len());
    let vertices = group_of_row.iter().map(|&group| vertex_of_group[group as usize]);
    let keys = ids.iter().copied().zip(keys).collect();
    let ids = Ids::new(ids.into_iter().zip(vertices), layout.space.len(), next_id);
    let Layout { space, mut graph, hubs, cell_of, .. } = layout;
    let samples = settings.sample_queries.as_ref();
    if samples.is_some() && settings.params.aids.seeds {
        let winners = frequent_winners(QuerySource { space: &space, samples }, settings.params.seed);
        for winner in winners.into_iter().filter(|winner| hubs.ids.binary_search(winner).is_err()) {
            graph.seeds.push(0, winner);
        }
    }
    let mut codes = IndexCodes::new(quantizer, sketcher, &space, &mut graph);
    codes.sketch_hubs(&space, &hubs.ids);
    let (cells, wear) = (Cells::around_means(&space, &codes, cell_of), Wear::of_build(space.len()));
    Ok(Parts { space, graph, hubs, codes, cells, ids, keys, settings, tuning: Tuning::USUAL, wear })
}

/// Builds anew on other contents, with the settings of an earlier build.
pub(crate) fn rebuild(contents: Contents, mut settings: Settings, monitor: &Monitor) -> Result<Parts> {
    settings.refuse_custom_graph()?;
    settings.params.rescale_tau(&contents.space)?;
    build(contents, settings, None, monitor)
}

fn select_and_free(space: Dense, rows: &[u32]) -> Dense {
    space.select(rows)
}
