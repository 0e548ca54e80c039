//! What an index on disk does for a search. Each record is a vertex, with one id.

use super::DiskIndex;
use super::reads::MOST_IN_FLIGHT;
use super::walk::{Walk, Walker};
use crate::error::Result;
use crate::file::damaged;
use crate::kernel::Backend;
use crate::query::{self, Answer, AnyIndex, Budget, Found, IdSet, Key, Method, Outline, TryPages};
use crate::query::{Scratch, Search, Searcher, Source};
use crate::space::Dense;

/// What a search that names neither a beam nor a recall aims for.
const DEFAULT_RECALL: f64 = 0.99;

query::shared_calls!(DiskIndex, TryPages);

impl Source for DiskIndex {
    fn outline(&self) -> Outline<'_> {
        let records = self.pages.layout.len();
        Outline {
            like: &self.like,
            has_rounded_rows: self.seeds.parts.settings.has_rounded_rows,
            ids: records,
            next_id: self
                .ids
                .last()
                .map_or(records as u32, |last| last.saturating_add(1))
                .max(self.pages.layout.header.next_id),
            vertices: records,
            live_vertices: records,
            has_keys: !self.pages.layout.key.is_empty(),
            takes_turns: false,
            pool: &self.scratch,
        }
    }

    fn vertex_of(&self, id: u32) -> Option<u32> {
        let record = if self.ids.is_empty() { id as usize } else { self.ids.binary_search(&id).ok()? };
        (record < self.len()).then_some(record as u32)
    }

    fn any_id_at(&self, record: u32, passes: &mut dyn FnMut(u32) -> bool) -> bool {
        passes(self.id_of_record(record))
    }

    fn beam(&self, depth: usize, recall: Option<f64>) -> usize {
        self.calibration.beam(depth, recall.unwrap_or(DEFAULT_RECALL))
    }

    fn code_misses(&self, k: usize) -> f64 {
        self.seeds.code_misses(k)
    }

    /// A walk reads about as many accepted records as its beam has, among all the others on its way.
    fn cheaper_scan(&self, _: &Search, Budget { beam, share, .. }: &Budget) -> Option<Method> {
        (*beam as f64 / share >= share * self.len() as f64).then_some(Method::Scan)
    }

    fn find(&self, searcher: &Searcher, budget: &Budget, scratch: &mut Scratch) -> Result<Found> {
        Walk::run(self, searcher, budget, scratch)
    }

    fn with_rows(&self, records: &[u32], work: &mut dyn FnMut(&Dense, &[u32])) -> Result<u64> {
        let (layout, mut vectors) = (&self.pages.layout, self.like.vectors.clone());
        let blocks = records.chunk_by(|&a, &b| layout.place(a).0 == layout.place(b).0);
        let pages = self.pages.with_reads(|reads| {
            let mut ahead = blocks.clone();
            for records in blocks {
                ahead.by_ref().take(MOST_IN_FLIGHT - reads.in_flight()).for_each(|records| reads.start(records[0]));
                let (_, block) = reads.finish()?.expect("its read was started");
                let rows = records.iter().map(|&record| &block[layout.place(record).1..][layout.vector.clone()]);
                rows.for_each(|row| vectors.rows.push(row));
            }
            Ok(())
        })?;
        let space = self.like.addition(vectors).map_err(|_| damaged("a page holds a vector that is no number"))?;
        work(&space, &Vec::from_iter(0..records.len() as u32));
        Ok(pages)
    }

    fn add_keys(&self, Answer { neighbours, keys, cost, .. }: &mut Answer, scratch: &mut Scratch) -> Result<()> {
        let Walker { key_places, .. } = scratch.walker.get();
        key_places.sort_unstable();
        for record in neighbours.iter().filter(|_| self.has_keys()).filter_map(|found| self.vertex_of(found.id)) {
            let known = key_places.binary_search_by_key(&record, |&(record, _)| record).ok().map(|at| key_places[at].1);
            keys.push(self.read_key(record, known, &mut cost.pages)?);
        }
        Ok(())
    }
}

impl AnyIndex for DiskIndex {
    fn ids(&self) -> Box<dyn Iterator<Item = u32> + '_> {
        Box::new(self.ids())
    }

    fn keys(&self) -> Box<dyn Iterator<Item = Result<Key>> + '_> {
        Box::new(self.keys())
    }

    fn key_of(&self, id: u32) -> Result<Option<Key>> {
        self.key_of(id)
    }

    fn id_of(&self, key: &Key) -> Result<Option<u32>> {
        self.id_of(key)
    }

    fn ids_of(&self, keys: &[Key]) -> Result<IdSet> {
        self.ids_of(keys)
    }

    fn set_backend(&mut self, backend: Backend) -> Result<()> {
        self.scratch = Default::default();
        self.like.set_backend(backend).and_then(|()| self.seeds.set_backend(backend))
    }
}
