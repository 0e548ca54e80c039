//! From vectors to the parts of an index.

mod distinct;

use super::parts::inserts_between_refreshes;
use super::{Contents, Ids, Parts, Settings};
use crate::build::{BuildParams, BuildSpace, Clusters, Monitor};
use crate::codes::{DataSample, IndexCodes, QuantizedSpace, Quantizer, quantizer_for_search, sketcher};
use crate::error::Result;
use crate::graph::Graph;
use crate::space::{Dense, Space, positions};

pub(super) fn build(
    Contents { space, ids, next_id }: Contents,
    mut settings: Settings,
    monitor: &Monitor,
) -> Result<Parts> {
    monitor.phase("choosing codes", 1)?;
    let (distinct, group_of_row) = distinct::group_equal_rows(&space.vectors);
    let space = if distinct.len() < space.len() { select_and_free(space, &distinct) } else { space };
    let sample = DataSample::new(&space);
    let search_quantizer = quantizer_for_search(&sample, settings.codes);
    let sketcher = settings
        .sketches
        .then(|| {
            let slots = settings.params.fitted(&sample, space.len(), true).max_degree;
            sketcher(&sample, search_quantizer.as_ref(), slots)
        })
        .flatten();
    settings.params = settings.params.fitted(&sample, space.len(), sketcher.is_some());
    let params = &settings.params;
    let (space, order, graph) = match params.build_quantizer(&sample) {
        Some(quantizer) => build_in_cluster_order(space, &quantizer, params, monitor)?,
        None => {
            let graph = params.build(BuildSpace::Exact(&space), monitor)?;
            let order = Vec::from_iter(0..space.len() as u32);
            (space, order, graph)
        }
    };

    monitor.phase("encoding", 1)?;
    let codes = IndexCodes::new(search_quantizer, sketcher, &space, &graph);
    let vertex_of_group = positions(&order, order.len());
    let vertices = group_of_row.iter().map(|&group| vertex_of_group[group as usize]);
    let ids = Ids::new(ids.into_iter().zip(vertices), space.len(), next_id);
    Ok(Parts { until_refresh: inserts_between_refreshes(space.len()), space, graph, codes, ids, settings })
}

/// Builds anew on other contents, with the settings of an earlier build.
pub(super) fn rebuild(contents: Contents, mut settings: Settings) -> Result<Parts> {
    settings.params.rescale_tau(&contents.space)?;
    build(contents, settings, &Monitor::default())
}

fn select_and_free(space: Dense, rows: &[u32]) -> Dense {
    space.select(rows)
}

/// Returns the rows in their new order, the old row of each, and the graph over them.
fn build_in_cluster_order(
    space: Dense,
    quantizer: &Quantizer,
    params: &BuildParams,
    monitor: &Monitor,
) -> Result<(Dense, Vec<u32>, Graph)> {
    monitor.phase("clustering", 1)?;
    let mut codes = QuantizedSpace::new(&space, quantizer).codes;
    let clusters = Clusters::new(&codes, params.seed);
    let order = clusters.order();
    let space = select_and_free(space, &order);
    codes = codes.select(&order);
    let quantized = QuantizedSpace::from_parts(&space, codes);
    let graph = params.build(BuildSpace::Quantized(&quantized, &clusters.renumbered()), monitor)?;
    drop(quantized);
    Ok((space, order, graph))
}
