//! A walk in which each hop is a read.

use super::DiskIndex;
use super::frontier::Frontier;
use super::reads::Reads;
use crate::codes::PagedQuery;
use crate::error::Result;
use crate::file::damaged;
use crate::kernel::LANES;
use crate::query::budget::{STRETCH, early_stop_factor};
use crate::query::{Answer, Budget, Found, Method, Scratch, Search, Searcher};
use crate::search::Cost;
use crate::space::{Dense, ExactQuery, Metric, Query, SortKey};
use crate::steps::sign_block_bytes;
use bytemuck::pod_read_unaligned as read;

/// More reads in flight hide more waiting, and more of them are wasted.
const IN_FLIGHT: usize = 4;
/// The nearest seeds are read first, as far as the search still wants them.
const SEEDS: usize = 8;
const SEED_BEAM: usize = 24;

/// What a search keeps from round to round.
#[derive(Default)]
pub(super) struct Walker {
    sketched: PagedQuery,
    /// The vector of the last record, as a space of one point.
    row: Option<Dense>,
    frontier: Frontier,
    seeds: Answer,
    hops: usize,
    /// Where the keys of the records that were read are.
    pub key_places: Vec<(u32, u64)>,
}

/// One round.
pub(super) struct Walk<'a> {
    index: &'a DiskIndex,
    searcher: &'a Searcher<'a>,
    budget: &'a Budget,
    query: &'a ExactQuery,
    walker: &'a mut Walker,
    /// The accepted records that were read, sorted.
    found: &'a mut Vec<SortKey>,
    cost: &'a mut Cost,
}

impl Walk<'_> {
    pub fn run(index: &DiskIndex, searcher: &Searcher, budget: &Budget, scratch: &mut Scratch) -> Result<Found> {
        let Scratch { query, cost, last_method, walker, nearest: found, .. } = scratch;
        let mut walk = Walk { index, searcher, budget, query, walker: walker.get(), found, cost };
        // A scan would read no more than the accepted records.
        let most_hops = (budget.share * index.len() as f64) as usize;
        let pages = index.pages.with_reads(|reads| {
            match last_method {
                None => walk.enter(reads)?,
                Some(_) => walk.walker.frontier.reopen(),
            }
            loop {
                let limit = walk.limit();
                while walk.walker.hops <= most_hops
                    && reads.in_flight() < IN_FLIGHT
                    && let Some(record) = walk.walker.frontier.take(limit)
                {
                    reads.start(record);
                }
                let Some((record, block)) = reads.finish()? else { return Ok(()) };
                walk.hop(record, &block[index.pages.layout.place(record).1..], limit)?;
            }
        })?;
        walk.cost.pages += pages;
        let has_failed = walk.walker.hops > most_hops || walk.limit() == f32::INFINITY;
        Ok(if has_failed { Found::Switch(Method::Scan) } else { Found::Within(walk.score_at(budget.depth)) })
    }

    fn enter(&mut self, reads: &mut Reads) -> Result<()> {
        let (origin, Self { index, query, walker, .. }) = (self.searcher.origin, &mut *self);
        walker.sketched.set(&index.like, &index.transform, query);
        walker.frontier.reset(origin.left_out.iter().copied().chain(origin.beside));
        origin.beside.into_iter().for_each(|record| reads.start(record));
        let values = &query.floats()[..index.dimension()];
        index.seeds.search_into(values, Search::nearest(SEEDS).beam(SEED_BEAM), &mut walker.seeds)?;
        let nearest = walker.seeds.neighbours.iter().map(|seed| (seed.id, index.metric().score(seed.distance)));
        for (seed, score) in nearest.chain(index.zero_seeds.iter().map(|&seed| (seed, 1.0))) {
            walker.frontier.offer(index.seed_records[seed as usize], score, f32::INFINITY, f32::INFINITY);
        }
        walker.key_places.clear();
        walker.hops = 0;
        self.found.clear();
        *self.cost += Cost { hops: 0, ..self.walker.seeds.cost };
        Ok(())
    }

    /// Scores a record, and estimates its neighbours.
    fn hop(&mut self, record: u32, bytes: &[u8], limit: f32) -> Result<()> {
        let (index, Searcher { search, origin, .. }, layout) = (self.index, self.searcher, &self.index.pages.layout);
        let Walker { sketched, row, frontier, hops, key_places, .. } = self.walker;
        let (row, mut scores) = (row.get_or_insert_with(|| index.like.clone()), [0.0]);
        row.vectors.rows.put(0, &bytes[layout.vector.clone()]);
        self.query.against(row).score(&[0], &[], &mut scores);
        let (score, key) = (scores[0], SortKey::new(scores[0], record));
        let damage = |what: &str| damaged(format!("page {} {what}", layout.place(record).0));
        if !score.is_finite() {
            return Err(damage("holds a vector that is no number"));
        } else if search.allows(index.id_of_record(record)) && !origin.left_out.contains(&record) {
            self.found.insert(self.found.partition_point(|&other| other < key), key);
            key_places.extend(index.has_keys().then(|| (record, read::<u64>(&bytes[layout.key.clone()]))));
        }
        let record_in = |word| {
            Some(read(word)).filter(|&to| (to as usize) < layout.len()).ok_or_else(|| damage("leads out of the file"))
        };
        // Copies that could not be among the results wait for a deeper round.
        let mut wanted = self.found.partition_point(|other| other.score() <= score)..self.budget.depth;
        let mut limit_for_copy = || wanted.next().map_or(f32::NEG_INFINITY, |_| limit);
        // Under inner product an estimate's error does not shrink near the query.
        let variance = if index.metric() == Metric::InnerProduct { 1.0 } else { score };
        let blocks = bytes[layout.sketches.clone()].chunks(sign_block_bytes(layout.header.sketch_bits as usize));
        for (block, ends) in blocks.zip(bytes[layout.edges.clone()].chunks(4 * LANES)) {
            for ([gain, weight], word) in sketched.estimates(row, block).into_iter().zip(ends.chunks(4)) {
                let to: u32 = record_in(word)?;
                if gain < f32::INFINITY {
                    let trust = (weight * weight * variance).recip().clamp(f32::MIN_POSITIVE, f32::MAX / 1024.0);
                    frontier.offer(to, score + gain, trust, limit);
                } else if !frontier.is_taken(to) && search.allows(index.id_of_record(to)) {
                    frontier.offer(to, score, f32::INFINITY, limit_for_copy());
                }
            }
        }
        frontier.offer(record_in(&bytes[layout.next_copy.clone()])?, score, f32::INFINITY, limit_for_copy());
        *hops += 1;
        *self.cost += Cost { distances: 1, hops: 1, sketched_edges: layout.header.slots.into(), pages: 0 };
        Ok(())
    }

    fn score_at(&self, rank: usize) -> f32 {
        self.found.get(rank - 1).map_or(f32::INFINITY, |key| key.score())
    }

    /// No record with a higher estimate is worth a read. It only falls.
    fn limit(&self) -> f32 {
        let (metric, &Budget { depth, beam, .. }) = (self.index.metric(), self.budget);
        let radius = metric.score(self.searcher.search.bound().abs()).copysign(self.searcher.search.bound());
        // However small the radius, the walk has to find its way as far as the first round would.
        let last = self.score_at(depth).min(radius).max(self.score_at(self.searcher.budget.depth));
        match metric {
            Metric::InnerProduct => self.score_at(beam).max(last),
            // Everything is equally far from a query without a direction.
            Metric::Cosine if self.query.squared_length == 0.0 && self.found.len() >= depth => f32::NEG_INFINITY,
            _ => (early_stop_factor(self.budget.width(), depth) * last).min(self.score_at(STRETCH * beam)),
        }
    }
}
