//! Brings what formats 1 and 2 hold into the shape of format 3.

use super::fields::{Fields, TransformFields};
use crate::build::BuildParams;
use crate::error::Result;
use crate::file::sections::{File, Section};
use crate::file::tags::Tagged;
use crate::file::{damaged, require};
use crate::graph::{Adjacency, Graph, Slots};
use crate::index::{Tuning, Wear};
use crate::kernel::CACHE_LINE;
use crate::kernel::codes::{Bits, FACTOR_BYTES};
use crate::query::calibration::{Curve, is_curve};
use crate::space::random::sample;
use crate::space::{Buffer, Dense, measure};
use bytemuck::bytes_of;

/// Rearranges the codes and the sketches, and changes no bit of either. A file that already is of format 3, or has no codes, stays as it is.
pub(super) fn migrate(file: &mut File, fields: &Fields) -> Result<()> {
    if !file[Section::Transforms].is_empty() || file[Section::Centre].is_empty() {
        return Ok(());
    }
    let components = file[Section::ComponentFactors].len() / FACTOR_BYTES;
    let per_byte = Option::<Bits>::from_tag(fields.code_bits)?.map_or(1, Bits::per_byte);
    let coordinates = if components > 0 { components } else { fields.dimension as usize };
    let code_bytes = coordinates.div_ceil(per_byte).next_multiple_of(CACHE_LINE);
    let transforms = TransformFields {
        code_width: (code_bytes * per_byte) as u32,
        codes_project: (components > 0).into(),
        sketches_project: (!file[Section::OldSketchComponents].is_empty()).into(),
    };
    file[Section::Transforms] = Buffer::from_slice(bytes_of(&transforms));
    // The two bases were the same as far as the shorter went.
    if file[Section::OldSketchComponents].len() > file[Section::Components].len() {
        file[Section::Components] = file.take(Section::OldSketchComponents)?;
        file[Section::ComponentFactors] = file.take(Section::OldSketchComponentFactors)?;
    }

    let (codes, factors) = (file.take(Section::OldCodes)?, file.take(Section::OldCodeFactors)?);
    file[Section::CodeRows] = joined(&codes, code_bytes, code_bytes, &factors)?;
    if !file[Section::OldSketches].is_empty() {
        let (edges, sketches) = (file.take(Section::Edges)?, file.take(Section::OldSketches)?);
        let width = fields.max_degree as usize;
        let (list_bytes, start) = (width * size_of::<u32>(), Slots::annex_start(width));
        file[Section::SketchedEdges] = joined(&edges, list_bytes, start, &sketches)?;
    }
    Ok(())
}

/// Format 2 took its default beam from a curve of fixed beams. That beam is kept. The curve is too hopeful about new
/// queries, and is measured again when a recall is first asked for.
pub(super) fn old_tuning(file: &File, params: &BuildParams) -> Result<Tuning> {
    let old = &file[Section::OldCalibration];
    if old.is_empty() || !params.fits_degree {
        return Ok(Tuning::USUAL);
    }
    let for_ten = old.get(size_of::<Curve>()..2 * size_of::<Curve>()).unwrap_or_default();
    let curve: Curve = bytemuck::try_pod_read_unaligned(for_ten).map_err(damaged)?;
    require(is_curve(&curve), "recall figures").map(|()| Tuning::USUAL.with_beam_for(&curve, 10))
}

/// Earlier formats counted down from half of the vertices that were built.
pub(super) fn old_wear(fields: &Fields, vertices: usize) -> Wear {
    let (vertices, left) = (vertices as u64, u64::from(fields.until_refresh));
    let built = (2 * (vertices + left)).div_ceil(3).min(vertices);
    Wear { inserted: (vertices - built) as u32, ..Wear::of_build(built as usize) }
}

/// Rows that each have `head_bytes` of `heads`, and from `tail_start` on their share of `tails`.
fn joined(heads: &[u8], head_bytes: usize, tail_start: usize, tails: &[u8]) -> Result<Buffer<u8>> {
    if heads.is_empty() && tails.is_empty() {
        return Ok(Buffer::default());
    }
    let rows = heads.len() / head_bytes;
    let tail_bytes = tails.len().checked_div(rows).unwrap_or(0);
    require(tail_bytes > 0 && heads.len() == rows * head_bytes && tails.len() == rows * tail_bytes, "codes")?;
    let mut joined = Buffer::zeroed(rows * (tail_start + tail_bytes));
    let parts = heads.chunks(head_bytes).zip(tails.chunks(tail_bytes));
    for (row, (head, tail)) in joined.chunks_mut(tail_start + tail_bytes).zip(parts) {
        row[..head_bytes].copy_from_slice(head);
        row[tail_start..].copy_from_slice(tail);
    }
    Ok(joined)
}

/// In format 2 a wide layer made those below it wide too. One that lies on a sparse layer was marked on a guess, which
/// halved the speed where it was wrong. Its mark stays if it does stand for groups: if a quarter of its members are twice as
/// far from every neighbour there as from any in the graph.
pub(super) fn settle_wide_layers(space: &Dense, graph: &mut Graph) {
    const SAMPLE: usize = 64;
    let layers = &graph.layers.layers;
    let Some(top) = layers.iter().rposition(|layer| layer.is_wide) else { return };
    let is_in_group = |&member: &u32| {
        // Edges among sketches are not checked yet.
        let near = Vec::from_iter(graph.neighbours(member).iter().copied().filter(|&to| (to as usize) < graph.len()));
        let reach = measure(space, member, &near).iter().map(|to| to.distance).fold(0.0, f32::max);
        measure(space, member, layers[top].neighbours(member))
            .iter()
            .all(|to| to.id == member || to.distance > 2.0 * reach)
    };
    let is_wide = layers[0].is_wide || {
        let members = Vec::from_iter(layers[top].members());
        let sampled = sample(members.len(), SAMPLE, 0).map(|at| members[at as usize]);
        4 * sampled.clone().filter(is_in_group).count() >= sampled.len()
    };
    graph.layers.layers[..=top].iter_mut().for_each(|layer| layer.is_wide = is_wide);
}
