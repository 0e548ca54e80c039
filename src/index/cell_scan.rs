//! A scan on codes, for filters that a walk serves badly: the accepted vertices, cell by cell and nearest first.
//!
//! It needs no model of the data: if the farther cells so far have added next to nothing, the rest will add less. It goes
//! on to its *patience* times the rows that gave it nearly all of its best.

use super::{Cells, IdSet, LOOSE, Navigator, Parts, Search};
use crate::codes::USUAL_MARGIN;
use crate::kernel::Cpu;
use crate::query::calibration::{SCANNED_QUERIES, USUAL_DEPTH, aimed_misses};
use crate::query::{Budget, Listing, Origin, Scratch};
use crate::search::{Plan, Walk};
use crate::space::random::sample;
use crate::space::{ExactQuery, Query, SortKey, Space};

/// The scan watches this many of its best for each result. Fewer make its end a matter of luck.
const WATCHED_PER_RESULT: usize = 4;
/// It ends once its latest rows have given at most one in this many of those.
const WATCHED_PER_LATECOMER: usize = 20;
/// It considers that each time that it has grown by one in this many rows.
const ROWS_PER_CHECK: usize = 8;
/// Sorting all the cells would take longer than most scans. So they are sorted in stretches, whose ends come from a
/// sample of one in this many. Each ends this many times as far on as the last.
const CELLS_PER_SAMPLE: usize = 16;
const STRETCH_GROWTH: usize = 4;

/// With a patience of P it misses at most about 0.3 / P^2.5 of the neighbours, on real sets and under filters both at
/// random and by region.
const MISSES_WITHOUT_PATIENCE: f32 = 0.3;
const PATIENCE_POWER: f32 = 2.5;
/// A beam gives it about the recall that it gives a walk, starting from this patience at a beam of k.
const LEAST_PATIENCE: f32 = 1.3;

/// A slot of a beam costs a walk as much time as this many rows cost this scan.
const ROWS_PER_SLOT: f64 = 50.0;
/// The rows that it takes grow with this power of the share that is allowed.
const SHARE_POWER: f64 = 0.7;
/// Calls of a predicate that cost as much as a row.
const PREDICATES_PER_ROW: f64 = 4.0;

/// Reusable room for putting the cells in order.
#[derive(Default)]
pub(super) struct CellOrder {
    query: ExactQuery,
    centres: Vec<u32>,
    scores: Vec<f32>,
    stretch: Vec<SortKey>,
}

pub(super) fn patience(Budget { depth, beam, recall, .. }: &Budget) -> f32 {
    // A walk's misses fall about as one over its spare slots.
    let by_beam = || LEAST_PATIENCE * (1.0 + (beam - depth) as f32 / USUAL_DEPTH as f32).powf(PATIENCE_POWER.recip());
    recall.map_or_else(by_beam, patience_for)
}

fn patience_for(recall: f64) -> f32 {
    (MISSES_WITHOUT_PATIENCE / aimed_misses(recall)).powf(PATIENCE_POWER.recip()).max(LEAST_PATIENCE)
}

/// The beam whose walk would take as long as the scan.
pub(super) fn cost_in_slots(Parts { ids, cells, tuning, .. }: &Parts, search: &Search, budget: &Budget) -> usize {
    let usual = f64::from(tuning.scanned_rows) * f64::from(patience(budget)) * budget.share.powf(SHARE_POWER);
    // Ten times the depth takes as many rows as a tenth of the share does, out of ten times as many.
    let rows = usual * (budget.depth as f64 / USUAL_DEPTH as f64).max(1.0).powf(1.0 - SHARE_POWER);
    let rows = if tuning.scanned_rows == 0 { f64::INFINITY } else { rows }.min(budget.share * ids.vertices() as f64);
    let tested = if search.predicate.is_some() { rows / budget.share / PREDICATES_PER_ROW } else { 0.0 };
    ((cells.len() as f64 + rows + tested) / ROWS_PER_SLOT) as usize
}

/// The rows that an unfiltered scan takes on average, for each unit of its patience.
pub(super) fn scanned_rows(parts: &Parts) -> u32 {
    let (source, mut scratch, patience) = (parts.query_source(), Scratch::default(), patience_for(0.95));
    let rows = sample(source.vectors().len(), SCANNED_QUERIES, 0);
    for row in rows.clone() {
        if scratch.query.set_row(&parts.space, source.vectors(), row as usize).is_ok() {
            let mut navigator = Navigator::new(parts, &mut scratch);
            navigator.encode(USUAL_MARGIN);
            navigator.scan_cells(&Search::nearest(USUAL_DEPTH), Origin::default(), USUAL_DEPTH, patience);
            *navigator.cost += navigator.walk.cost();
        }
    }
    (scratch.cost.distances as f32 / patience / rows.len() as f32) as u32
}

impl Navigator<'_> {
    /// Leaves the best accepted vertices in the walk's beam.
    pub fn scan_cells(&mut self, search: &Search, origin: Origin, depth: usize, patience: f32) {
        let Parts { space, ids, cells, .. } = self.parts;
        let listing = search.allowed.map(|set| set.listing(ids.stamp, || listing(set, self.parts)));
        let accepts_all = search.predicate.is_none() && (listing.is_some() || ids.dead_vertices == 0);
        let find = |walk: &mut Walk, cell: u32| {
            let members = listing.as_ref().map_or_else(|| cells.members(cell), |listing| members(listing, cell));
            if accepts_all {
                return walk.find(members);
            }
            members.iter().filter(|&&at| ids.any_at(at, |id| search.allows(id))).for_each(|&at| walk.find(&[at]));
        };
        let watched = WATCHED_PER_RESULT * depth.max(USUAL_DEPTH);
        self.walk.start_without(
            space.len(),
            Plan { beam: watched, cpu: space.cpu(), ..Plan::default() },
            origin.left_out,
        );
        self.score_centres(listing.as_deref());
        let (mut rank, mut bound) = (1, f32::NEG_INFINITY);
        'cells: while bound < f32::INFINITY {
            rank *= STRETCH_GROWTH;
            bound = self.cell_order.sort_stretch(space.cpu(), bound, rank);
            for at in 0..self.cell_order.stretch.len() {
                find(self.walk, 1 + self.cell_order.centres[self.cell_order.stretch[at].id() as usize]);
                let scanned = self.walk.scores().len();
                if self.walk.pending().len() >= watched.saturating_sub(scanned).max(1 + scanned / ROWS_PER_CHECK) {
                    self.score(None);
                    if has_settled(self.walk, watched, patience) {
                        break 'cells;
                    }
                }
            }
        }
        // These are in no order, and are often among the best, so they would hide how well the others are settled.
        find(self.walk, LOOSE);
        self.score(None);
    }

    /// Scores the centres of the listing, or else all of them.
    fn score_centres(&mut self, listing: Option<&Listing>) {
        let (Cells { centres, centre_codes, .. }, order) = (&self.parts.cells, &mut *self.cell_order);
        order.centres.clear();
        match listing {
            Some(listing) => order.centres.extend(&listing.centres),
            None => order.centres.extend(0..centres.len() as u32),
        }
        order.scores.resize(order.centres.len(), 0.0);
        match (centre_codes, self.query.coarsely(centres)) {
            (Some(codes), _) => {
                self.encoded.rows.against(centres.cpu(), codes).score(&order.centres, &[], &mut order.scores)
            }
            // The centres are in the store of the vertices.
            (None, Some(mut coarse)) => coarse.score(&order.centres, &[], &mut order.scores),
            (None, None) => {
                order.query.set_like(centres, self.query);
                order.query.against(centres).score(&order.centres, &[], &mut order.scores);
            }
        }
        self.cost.distances += order.centres.len() as u64;
    }
}

fn listing(set: &IdSet, Parts { ids, cells, .. }: &Parts) -> Listing {
    let mut is_listed = vec![false; ids.vertices()];
    set.iter().filter_map(|id| ids.vertex(id)).for_each(|vertex| is_listed[vertex as usize] = true);
    let mut listing = Listing { stamp: ids.stamp, vertices: Vec::new(), starts: vec![0], centres: Vec::new() };
    for cell in 0..cells.len() as u32 {
        listing.vertices.extend(cells.members(cell).iter().filter(|&&vertex| is_listed[vertex as usize]));
        listing.starts.push(listing.vertices.len() as u32);
        listing.centres.extend(cell.checked_sub(1).filter(|_| !members(&listing, cell).is_empty()));
    }
    listing
}

fn members(Listing { vertices, starts, .. }: &Listing, cell: u32) -> &[u32] {
    &vertices[starts[cell as usize] as usize..starts[cell as usize + 1] as usize]
}

/// Whether the latest rows have given next to none of the best.
fn has_settled(walk: &Walk, watched: usize, patience: f32) -> bool {
    let (scores, bound) = (walk.scores(), walk.beam().next_back().map_or(f32::INFINITY, SortKey::score));
    let latest = &scores[(scores.len() as f32 / patience) as usize..];
    latest.iter().map(|&score| u32::from(score <= bound)).sum::<u32>() as usize <= watched / WATCHED_PER_LATECOMER
}

impl CellOrder {
    /// Sorts the positions of the scores that are `above` one bound, up to that of a `rank` in the sample, which it returns.
    fn sort_stretch(&mut self, cpu: Cpu, above: f32, rank: usize) -> f32 {
        let Self { scores, stretch, .. } = self;
        stretch.clear();
        stretch.extend(scores.iter().step_by(CELLS_PER_SAMPLE).map(|&score| SortKey::new(score, 0)));
        let end =
            if rank < stretch.len() { stretch.select_nth_unstable(rank).1.score().max(above) } else { f32::INFINITY };
        stretch.clear();
        cpu.for_each_within(scores, end, |at| {
            stretch.extend((scores[at] > above).then(|| SortKey::new(scores[at], at as u32)))
        });
        stretch.sort_unstable();
        end
    }
}
