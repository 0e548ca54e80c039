//! Measures the recall of an index on disk. The true neighbours are gathered as the vectors stream past.

use crate::disk::DiskIndex;
use crate::disk::search::{Scratch, Searcher};
use crate::error::Result;
use crate::index::Search;
use crate::index::calibration::{Calibration, DEPTHS, RUNGS, beam_at};
use crate::index::search::calibrate::probe::{MOST_SIBLINGS, split_siblings};
use crate::index::search::calibrate::tally::Tally;
use crate::index::search::calibrate::{FEWEST_VERTICES, QUERIES_PER_SEARCH};
use crate::space::random::sample;
use crate::space::{Dense, ExactQuery, Nearest, Neighbour, Query, Space, Vectors, parallel};

/// Each is compared with every vector.
const QUERIES: usize = 768;
const MOST_QUERY_BYTES: usize = 4 << 20;
const QUERIES_PER_TASK: usize = 16;
/// Rows that stay in the cache while a task's queries meet them.
const BLOCK: usize = 128;
/// Wider beams take too many reads to measure, and their misses are extrapolated.
const WIDEST_BEAM: usize = 1024;

struct Probe {
    query: ExactQuery,
    /// The record that it is, unless it is one of the user's sample.
    record: Option<u32>,
    nearest: Nearest,
}

pub(super) struct Probes(Vec<Probe>);

impl Probes {
    /// `records` has the record of each query, if they are vectors of the index.
    pub fn new(like: &Dense, queries: &Vectors, records: Option<&[u32]>) -> Result<Self> {
        let probe = |row: u32| {
            let (mut query, nearest) =
                (ExactQuery::default(), Nearest::new(1 + MOST_SIBLINGS + DEPTHS[DEPTHS.len() - 1]));
            query.set_row(like, queries, row as usize)?;
            Ok(Probe { query, record: records.map(|records| records[row as usize]), nearest })
        };
        let count = QUERIES.min(MOST_QUERY_BYTES / 4 / queries.dimension());
        sample(queries.len(), count, 4).map(probe).collect::<Result<_>>().map(Self)
    }

    pub fn meet(&mut self, batch: &Dense, first_record: u32) {
        let rows = Vec::from_iter(0..batch.len() as u32);
        let records = Vec::from_iter(rows.iter().map(|row| first_record + row));
        parallel::each(self.0.chunks_mut(QUERIES_PER_TASK), |probes| {
            let mut scores = [0.0; BLOCK];
            for (rows, records) in rows.chunks(BLOCK).zip(records.chunks(BLOCK)) {
                for Probe { query, nearest, .. } in &mut *probes {
                    query.against(batch).score(rows, &[], &mut scores);
                    nearest.offer(records, &scores[..rows.len()]);
                }
            }
        });
    }

    pub fn calibrate(self, index: &DiskIndex) -> Calibration {
        let mut calibration = Calibration::new(self.0.iter().any(|probe| probe.record.is_none()));
        if index.len() >= FEWEST_VERTICES {
            let each = parallel::each(self.0.into_iter().enumerate(), |(at, probe)| probe.tallies(index, at));
            for (at, curve) in calibration.misses.iter_mut().enumerate() {
                *curve =
                    each.iter().fold(Tally::default(), |all, one| all.plus(one[at])).curve(rungs(DEPTHS[at], index));
            }
        }
        calibration
    }
}

fn rungs(k: usize, index: &DiskIndex) -> usize {
    (0..RUNGS).take_while(|&rung| beam_at(k, rung) <= WIDEST_BEAM.min(index.len() / 2)).count()
}

impl Probe {
    fn tallies(mut self, index: &DiskIndex, number: usize) -> [Tally; DEPTHS.len()] {
        let others = self.nearest.sorted().iter().filter(|key| Some(key.id()) != self.record);
        let found = Vec::from_iter(
            others.map(|key| Neighbour { id: key.id(), distance: index.metric().distance(key.score()) }),
        );
        let (siblings, truth) = split_siblings(&found, self.record, index.metric());
        let left_out = Vec::from_iter(siblings.iter().map(|sibling| sibling.id).chain(self.record));
        let (query, mut scratch) = (&self.query.floats()[..index.dimension()], Scratch::new(index));
        std::array::from_fn(|at| {
            let k = DEPTHS[at];
            let Some(last) = truth.get(k - 1).filter(|_| number.is_multiple_of(QUERIES_PER_SEARCH[at])) else {
                return Tally::default();
            };
            Tally::of_one(k, rungs(k, index), |rung| {
                let searcher =
                    Searcher { index, search: Search::nearest(k).beam(beam_at(k, rung)), left_out: &left_out };
                let found = searcher.search(query, 0, &mut scratch).unwrap_or_default().neighbours;
                k - found.iter().filter(|found| found.distance <= last.distance).count()
            })
        })
    }
}
