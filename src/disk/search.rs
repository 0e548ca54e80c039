//! One search: a walk in which each hop is a read, or a scan of the records that a filter allows.

use super::DiskIndex;
use super::frontier::Frontier;
use super::reads::{MOST_IN_FLIGHT, Reads};
use crate::codes::PagedQuery;
use crate::error::Result;
use crate::index::file::damaged;
use crate::index::search::budget::{RADIUS_DEPTH, STRETCH, early_stop_factor, sampled_share};
use crate::index::{Answer, Search};
use crate::kernel::{Element, LANES};
use crate::search::Cost;
use crate::space::{Dense, ExactQuery, Metric, Neighbour, Query, SortKey, keep_nearest};
use crate::steps::sign_block_bytes;
use bytemuck::pod_read_unaligned as read;

/// More reads in flight hide more waiting, and more of them are wasted.
const IN_FLIGHT: usize = 4;
/// The nearest seeds are read first, as far as the search still wants them.
const SEEDS: usize = 8;
const SEED_BEAM: usize = 24;
/// A search within a small radius goes on at least as one for this many would.
const LEAST_RADIUS_DEPTH: usize = 10;

/// The memory of one search.
pub(super) struct Scratch {
    pub reads: Reads,
    exact: ExactQuery,
    sketched: PagedQuery,
    /// The vector of the last record, as a space of one point.
    row: Dense,
    frontier: Frontier,
    seeds: Answer,
    /// The allowed records that were read. A walk keeps them sorted.
    found: Vec<SortKey>,
    /// Where their keys are.
    key_places: Vec<(u32, u64)>,
}

impl Scratch {
    pub fn new(index: &DiskIndex) -> Self {
        let mut row = index.like.clone();
        row.vectors.bytes.resize(row.vectors.stride());
        Self {
            reads: Reads::new(index.wants_ring),
            exact: ExactQuery::default(),
            sketched: PagedQuery::default(),
            row,
            frontier: Frontier::default(),
            seeds: Answer::default(),
            found: Vec::new(),
            key_places: Vec::new(),
        }
    }
}

/// One request, whose beam has been chosen.
#[derive(Clone, Copy)]
pub(super) struct Searcher<'a> {
    pub index: &'a DiskIndex,
    pub search: Search<'a>,
    /// Records that it treats as if they were not there.
    pub left_out: &'a [u32],
}

impl Searcher<'_> {
    /// `row` names the query in an error.
    pub fn search<T: Element>(&self, query: &[T], row: usize, scratch: &mut Scratch) -> Result<Answer> {
        let (index, mut answer) = (self.index, Answer::default());
        scratch.exact.set(&index.like, query, row)?;
        scratch.key_places.clear();
        scratch.found.clear();
        if self.search.k > 0 && !self.walk(query, scratch, &mut answer.cost)? {
            self.scan(scratch, &mut answer.cost)?;
        }
        answer.cost.pages += scratch.reads.pages_read(&index.layout);

        let within = scratch
            .found
            .iter()
            .take(self.search.k)
            .map(|key| SortKey::new(index.metric().distance(key.score()), key.id()));
        let mut results = Vec::from_iter(within.filter(|key| key.score() <= self.search.bound()));
        // Scores that differ may have one root.
        results.sort_unstable();
        scratch.key_places.sort_unstable();
        for key in results {
            answer.neighbours.push(Neighbour { id: index.id_of_record(key.id()), distance: key.score() });
            if let Ok(at) = scratch.key_places.binary_search_by_key(&key.id(), |&(record, _)| record) {
                answer.keys.push(index.read_key(scratch.key_places[at].1, &mut answer.cost.pages)?);
            }
        }
        Ok(answer)
    }

    /// Says whether it found the results. If not, a scan is cheaper, or the walk ran out of records too soon.
    fn walk<T: Element>(&self, query: &[T], scratch: &mut Scratch, cost: &mut Cost) -> Result<bool> {
        let (index, beam) = (self.index, self.search.beam.unwrap_or(usize::MAX).max(self.depth()));
        let (allowed, hops_before) = (self.allowed_count(), cost.hops);
        // A walk reads about as many allowed records as its beam has, among all the others on its way.
        if beam as f64 * index.len() as f64 / allowed >= allowed {
            return Ok(false);
        }
        scratch.sketched.set(&index.like, &index.transform, &scratch.exact);
        scratch.frontier.reset(self.left_out);
        index.seeds.search_into(query, Search::nearest(SEEDS).beam(SEED_BEAM), &mut scratch.seeds)?;
        *cost += Cost { hops: 0, ..scratch.seeds.cost };
        for seed in &scratch.seeds.neighbours {
            let score = index.metric().score(seed.distance);
            scratch.frontier.offer(index.seed_records[seed.id as usize], score, f32::INFINITY, f32::INFINITY);
        }
        loop {
            let (limit, is_too_long) = (self.limit(beam, &scratch.found), (cost.hops - hops_before) as f64 > allowed);
            while !is_too_long
                && scratch.reads.in_flight() < IN_FLIGHT
                && let Some(record) = scratch.frontier.take(limit)
            {
                scratch.reads.start(&index.pages, &index.layout, record);
            }
            if !self.hop(scratch, limit, cost)? {
                return Ok(!is_too_long && limit < f32::INFINITY);
            }
        }
    }

    /// Scores the record of the oldest read, and estimates its neighbours. False if none is in flight.
    fn hop(&self, scratch: &mut Scratch, limit: f32, cost: &mut Cost) -> Result<bool> {
        let (Scratch { reads, exact, sketched, row, frontier, found, key_places, .. }, layout) =
            (scratch, &self.index.layout);
        let Some((record, block)) = reads.finish(&self.index.pages, layout)? else { return Ok(false) };
        let bytes = &block[layout.place(record).1..];
        let key = self.score(record, bytes, exact, row)?;
        if self.allows(record) {
            found.insert(found.partition_point(|&other| other < key), key);
            self.note_key(record, bytes, key_places);
        }
        let in_range = |to: u32| {
            let stray = || damaged(format!("page {} leads out of the file", layout.place(record).0));
            Some(to).filter(|&to| (to as usize) < layout.len()).ok_or_else(stray)
        };
        let copy = in_range(read(&bytes[layout.next_copy.clone()]))?;
        if found.get(self.search.k - 1).is_none_or(|&last| SortKey::new(key.score(), copy) < last) {
            frontier.offer(copy, key.score(), f32::INFINITY, limit);
        }
        // Under inner product an estimate's error does not shrink near the query.
        let variance = if self.index.metric() == Metric::InnerProduct { 1.0 } else { key.score() };
        let blocks = bytes[layout.sketches.clone()].chunks(sign_block_bytes(layout.header.sketch_bits as usize));
        for (block, ends) in blocks.zip(bytes[layout.edges.clone()].chunks(4 * LANES)) {
            for ([gain, weight], to) in sketched.estimates(row, block).into_iter().zip(ends.chunks(4)) {
                let trust = (weight * weight * variance).recip().clamp(f32::MIN_POSITIVE, f32::MAX / 1024.0);
                frontier.offer(in_range(read(to))?, key.score() + gain, trust, limit);
            }
        }
        *cost += Cost { distances: 1, hops: 1, sketched_edges: layout.header.slots.into(), pages: 0 };
        Ok(true)
    }

    /// No record with a higher estimate is worth a read. It only falls.
    fn limit(&self, beam: usize, found: &[SortKey]) -> f32 {
        let (metric, depth) = (self.index.metric(), self.depth());
        let at = |rank: usize| found.get(rank - 1).map_or(f32::INFINITY, |key| key.score());
        let radius = self.search.radius.map_or(f32::INFINITY, |radius| metric.score(radius.abs()).copysign(radius));
        let last_result = at(self.search.k).min(radius).max(at(depth.min(LEAST_RADIUS_DEPTH)));
        if metric == Metric::InnerProduct {
            return at(beam).max(last_result);
        }
        let reach = early_stop_factor(beam as f32 / depth as f32, depth) * last_result;
        if self.search.radius.is_some() { reach } else { reach.min(at(beam.saturating_mul(STRETCH))) }
    }

    /// The number of results that the beam is for.
    fn depth(&self) -> usize {
        if self.search.radius.is_some() { self.search.k.min(RADIUS_DEPTH) } else { self.search.k }
    }

    /// Scores every allowed record.
    fn scan(&self, scratch: &mut Scratch, cost: &mut Cost) -> Result<()> {
        let (Scratch { reads, exact, row, found, key_places, .. }, index) = (scratch, self.index);
        let listed = self.search.allowed.map(|set| set.iter().filter_map(|id| index.record_of(id)));
        let all = 0..if listed.is_some() { 0 } else { index.len() as u32 };
        let is_wanted = |record: &u32| self.allows(*record) && !self.left_out.contains(record);
        let mut wanted = listed.into_iter().flatten().chain(all).filter(is_wanted).peekable();
        let (mut waiting, mut bound) = (std::collections::VecDeque::new(), f32::INFINITY);
        found.clear();
        loop {
            while reads.in_flight() < MOST_IN_FLIGHT
                && let Some(first) = wanted.next()
            {
                reads.start(&index.pages, &index.layout, first);
                waiting.push_back(first);
                waiting.extend(std::iter::from_fn(|| {
                    wanted.next_if(|&next| index.layout.place(next).0 == index.layout.place(first).0)
                }));
            }
            let Some((first, block)) = reads.finish(&index.pages, &index.layout)? else { break };
            while let Some(record) =
                waiting.pop_front_if(|next| index.layout.place(*next).0 == index.layout.place(first).0)
            {
                let bytes = &block[index.layout.place(record).1..];
                let key = self.score(record, bytes, exact, row)?;
                cost.distances += 1;
                if key.score() <= bound && index.metric().distance(key.score()) <= self.search.bound() {
                    found.push(key);
                    self.note_key(record, bytes, key_places);
                }
            }
            if found.len() / 2 >= self.search.k {
                keep_nearest(found, self.search.k);
                bound = found[self.search.k - 1].score();
            }
        }
        keep_nearest(found, self.search.k);
        Ok(())
    }

    fn score(&self, record: u32, bytes: &[u8], exact: &ExactQuery, row: &mut Dense) -> Result<SortKey> {
        let mut score = [0.0];
        row.vectors.bytes.copy_from_slice(&bytes[self.index.layout.vector.clone()]);
        exact.against(row).score(&[0], &[], &mut score);
        if !score[0].is_finite() {
            return Err(damaged(format!(
                "page {} holds a vector that is no number",
                self.index.layout.place(record).0
            )));
        }
        Ok(SortKey::new(score[0], record))
    }

    fn note_key(&self, record: u32, bytes: &[u8], key_places: &mut Vec<(u32, u64)>) {
        key_places.extend(self.index.has_keys().then(|| (record, read::<u64>(&bytes[self.index.layout.key.clone()]))));
    }

    fn allows(&self, record: u32) -> bool {
        self.search.allows(self.index.id_of_record(record))
    }

    /// About how many records are allowed.
    fn allowed_count(&self) -> f64 {
        let all = self.index.len();
        match self.search.allowed {
            _ if self.search.predicate.is_some() => all as f64 * sampled_share(all, |record| self.allows(record)),
            set => set.map_or(all, |set| set.len().min(all)) as f64,
        }
        .max(1.0)
    }
}
