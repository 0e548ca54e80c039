//! A scan on codes, for filters that a walk serves badly: the accepted vertices, cell by cell and nearest first.

use super::budget::Budget;
use super::{Scratch, Searcher};
use crate::index::{Cells, Ids, LOOSE};
use crate::search::{Cost, Plan, Walk};
use crate::space::{Query, SortKey, Space, for_each_within};

/// The scan watches this many of its best for each result, and at least the second. Fewer make its end a matter of luck.
const WATCHED_PER_RESULT: usize = 4;
const FEWEST_WATCHED: usize = 40;
/// It ends once its latest rows have given at most one in this many of those.
const WATCHED_PER_LATECOMER: usize = 20;
/// It considers that each time that it has grown by one in this many rows.
const ROWS_PER_CHECK: usize = 8;
/// Sorting all the cells would take longer than most scans. So about this many are sorted at first, and then this many
/// times more, as a sample of one in this many tells.
const FIRST_SORTED: usize = 64;
const SORTED_GROWTH: usize = 3;
const CELLS_PER_SAMPLE: usize = 16;

/// The vertices of a set of ids, by cell.
#[derive(Debug)]
pub(super) struct Listing {
    /// The state of the index that it is for.
    pub stamp: u64,
    vertices: Vec<u32>,
    /// Where each cell starts, and then the end.
    starts: Vec<u32>,
    /// The centres of the cells that have any.
    centres: Vec<u32>,
}

impl Listing {
    pub fn new(set: &[u32], ids: &Ids, cells: &Cells) -> Self {
        let mut is_listed = vec![false; ids.vertices()];
        set.iter().filter_map(|&id| ids.vertex(id)).for_each(|vertex| is_listed[vertex as usize] = true);
        let mut listing = Self { stamp: ids.stamp, vertices: Vec::new(), starts: vec![0], centres: Vec::new() };
        for cell in 0..cells.len() as u32 {
            listing.vertices.extend(cells.members(cell).iter().filter(|&&vertex| is_listed[vertex as usize]));
            listing.starts.push(listing.vertices.len() as u32);
            listing.centres.extend(cell.checked_sub(1).filter(|_| !listing.members(cell).is_empty()));
        }
        listing
    }

    fn members(&self, cell: u32) -> &[u32] {
        &self.vertices[self.starts[cell as usize] as usize..self.starts[cell as usize + 1] as usize]
    }
}

impl Searcher<'_> {
    /// Leaves the best vertices in the walk's beam. It also says whether it came to every accepted one.
    ///
    /// It needs no model of the data: if the farther cells so far have added next to nothing, the rest will add less.
    pub(super) fn scan_cells(&self, scratch: &mut Scratch, budget: Budget) -> (Cost, bool) {
        let listing = self.search.allowed.map(|set| set.listing(self.ids, self.cells));
        let watched = budget.accepted_depth().saturating_mul(WATCHED_PER_RESULT).max(FEWEST_WATCHED);
        let plan = Plan { beam: watched, early_stop: None, cpu: self.navigator.space.cpu() };
        scratch.walk.start_without(self.ids.vertices(), plan, self.origin.left_out);
        let listing = listing.as_deref();
        self.score_centres(listing, scratch);
        let has_seen_all = !self.take_nearest_cells(listing, watched, budget.patience, scratch);
        // These are in no order, and are often among the best, so they would hide how well the others are settled.
        self.add_cell(listing, LOOSE, &mut scratch.vertices);
        self.navigator.scan(scratch);
        let mut cost = scratch.walk.cost();
        cost.distances += scratch.centre_scores.len() as u64;
        (cost, has_seen_all)
    }

    /// Says whether it stopped early.
    fn take_nearest_cells(
        &self,
        listing: Option<&Listing>,
        watched: usize,
        patience: f32,
        scratch: &mut Scratch,
    ) -> bool {
        let (mut sorted, mut bound) = (FIRST_SORTED, f32::NEG_INFINITY);
        while bound < f32::INFINITY {
            bound = sort_next_cells(&scratch.centre_scores, bound, sorted, &mut scratch.cells);
            sorted *= SORTED_GROWTH;
            for at in 0..scratch.cells.len() {
                let position = scratch.cells[at].id();
                self.add_cell(
                    listing,
                    1 + listing.map_or(position, |listing| listing.centres[position as usize]),
                    &mut scratch.vertices,
                );
                let scanned = scratch.walk.scores().len();
                if scratch.vertices.len() >= watched.saturating_sub(scanned).max(1 + scanned / ROWS_PER_CHECK) {
                    self.navigator.scan(scratch);
                    if has_settled(&scratch.walk, watched, patience) {
                        return true;
                    }
                }
            }
        }
        self.navigator.scan(scratch);
        false
    }

    /// Appends the accepted vertices of a cell.
    fn add_cell(&self, listing: Option<&Listing>, cell: u32, out: &mut Vec<u32>) {
        let members = listing.map_or_else(|| self.cells.members(cell), |listing| listing.members(cell));
        if (listing.is_some() && self.search.predicate.is_none()) || self.is_unrestricted() {
            out.extend_from_slice(members);
        } else {
            out.extend(members.iter().filter(|&&vertex| self.search.accepts(self.ids, vertex)));
        }
    }

    /// Scores the centres of the listing, or else all of them.
    fn score_centres(&self, listing: Option<&Listing>, scratch: &mut Scratch) {
        let Scratch { exact, encoded, for_centres, vertices, centre_scores: scores, .. } = scratch;
        let Cells { centres, centre_codes, .. } = self.cells;
        vertices.clear();
        vertices.extend(0..if listing.is_some() { 0 } else { centres.len() as u32 });
        let ids = listing.map_or(&*vertices, |listing| &listing.centres);
        scores.resize(ids.len(), 0.0);
        match centre_codes {
            Some(codes) => encoded.rows.against(self.navigator.space.cpu(), codes).score(ids, &[], scores),
            None => {
                let query = &exact.floats()[..centres.vectors.dimension()];
                for_centres.set(centres, query, 0).expect("the query was checked");
                for_centres.against(centres).score(ids, &[], scores);
            }
        }
        vertices.clear();
    }
}

/// Whether the latest rows have given next to none of the best.
fn has_settled(walk: &Walk, watched: usize, patience: f32) -> bool {
    let (scores, bound) = (walk.scores(), walk.beam().next_back().map_or(f32::INFINITY, SortKey::score));
    let latest = &scores[(scores.len() as f32 / patience) as usize..];
    latest.iter().map(|&score| u32::from(score <= bound)).sum::<u32>() as usize <= watched / WATCHED_PER_LATECOMER
}

/// Sorts the positions of the scores that are `above` one bound, and within about the `count` least. It returns the
/// bound of those.
fn sort_next_cells(scores: &[f32], above: f32, count: usize, cells: &mut Vec<SortKey>) -> f32 {
    cells.clear();
    cells.extend(scores.iter().step_by(CELLS_PER_SAMPLE).map(|&score| SortKey::new(score, 0)));
    let rank = count / CELLS_PER_SAMPLE;
    let bound = if rank < cells.len() { cells.select_nth_unstable(rank).1.score().max(above) } else { f32::INFINITY };
    cells.clear();
    for_each_within(scores, bound, |at| {
        cells.extend((scores[at] > above).then(|| SortKey::new(scores[at], at as u32)))
    });
    cells.sort_unstable();
    bound
}
