//! One search, from the raw query to the answer.

use super::course::Course;
use super::{Answer, Index, Search};
use crate::build::GraphKind;
use crate::error::Result;
use crate::kernel::Element;
use crate::search::{Cost, Walk};
use crate::space::codes::CodeQuery;
use crate::space::{ExactQuery, Key, Metric, Query, Space, keep_nearest};
use std::sync::{Mutex, PoisonError};

/// The memory of one search.
#[derive(Default)]
pub(super) struct Scratch {
    pub exact: ExactQuery,
    pub coded: CodeQuery,
    pub walk: Walk,
    pub cost: Cost,
    /// Vertices with their exact scores.
    pub nearest: Vec<Key>,
    /// Ids with their distances.
    pub results: Vec<Key>,
    pub estimates: Vec<Key>,
    pub vertices: Vec<u32>,
}

/// Lets `&self` searches reuse memory, so that they allocate nothing once warm.
#[derive(Default)]
#[expect(clippy::vec_box, reason = "a scratch is large, and moves in and out at every search")]
pub(super) struct ScratchPool(Mutex<Vec<Box<Scratch>>>);

impl ScratchPool {
    pub fn take(&self) -> Box<Scratch> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).pop().unwrap_or_default()
    }

    pub fn put_back(&self, scratch: Box<Scratch>) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(scratch);
    }
}

impl Clone for ScratchPool {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl std::fmt::Debug for ScratchPool {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("ScratchPool")
    }
}

impl Index {
    /// Searches for one query, of any element type. `search` is a number of neighbours, or a [`Search`].
    pub fn search<'a, T: Element>(&self, query: &[T], search: impl Into<Search<'a>>) -> Result<Answer> {
        let mut answer = Answer::default();
        self.search_into(query, search, &mut answer).map(|()| answer)
    }

    /// Like [`search`](Self::search), but reuses `answer`. Once warm it allocates nothing.
    pub fn search_into<'a, T: Element>(
        &self,
        query: &[T],
        search: impl Into<Search<'a>>,
        answer: &mut Answer,
    ) -> Result<()> {
        let search = search.into();
        search.check()?;
        let mut scratch = self.scratch.take();
        let outcome = scratch.exact.set(&self.space, query, 0).map(|()| self.answer(&mut scratch, &search, answer));
        self.scratch.put_back(scratch);
        outcome
    }

    fn answer(&self, scratch: &mut Scratch, search: &Search, answer: &mut Answer) {
        let course = Course::new(self, search);
        self.encode_query(scratch);
        scratch.walk.horizon = course.horizon();
        course.beam().inspect(|&beam| self.walk(scratch, beam));
        self.conclude(scratch, search, course, answer);
    }

    pub(super) fn encode_query(&self, scratch: &mut Scratch) {
        scratch.walk.cpu = self.space.cpu();
        if let Some(table) = &self.codes {
            scratch.coded.set(&self.space, &table.codec, &scratch.exact);
        }
    }

    pub(super) fn walk(&self, scratch: &mut Scratch, beam: usize) {
        let (Scratch { exact, coded, walk, .. }, graph, cpu) = (scratch, &self.graph, self.space.cpu());
        match &self.codes {
            Some(table) => walk.run(graph, &graph.entries, &mut coded.against(cpu, table), beam),
            None => walk.run(graph, &graph.entries, &mut exact.against(&self.space), beam),
        }
    }

    /// Takes over after the first walk of `course`, and walks again or scans until the answer can be trusted.
    pub(super) fn conclude(&self, scratch: &mut Scratch, search: &Search, mut course: Course, answer: &mut Answer) {
        let (metric, radius) = (self.metric(), search.radius.unwrap_or(f32::INFINITY));
        let unrestricted = !search.is_filtered() && self.ids.dead_vertices == 0;
        let accepts = |vertex| unrestricted || self.accepts(search, vertex);
        scratch.cost = Cost::default();
        scratch.results.clear();
        while let Some(beam) = course.beam() {
            scratch.cost += scratch.walk.cost();
            let found = scratch.walk.beam().filter(|key| accepts(key.id())).take(course.needed).count();
            if found < course.needed {
                course = course.wider(found);
            } else {
                scratch.walk.beam().take(course.depth).for_each(|key| self.ids.prefetch(key.id()));
                self.rerank(scratch, course.depth, beam, accepts);
                let outside = |key: &&Key| metric.distance(key.score()) > radius;
                if course.depth >= search.k || scratch.nearest.iter().filter(|key| !outside(key)).count() < course.depth
                {
                    self.collect_ids(search, &scratch.nearest, radius, &mut scratch.results);
                    break;
                }
                course = course.deeper(search.k);
            }
            course.beam().inspect(|&beam| self.walk(scratch, beam));
        }
        let scanned = course.beam().is_none();
        if scanned && search.k > 0 {
            self.scan(scratch, search, radius);
        }
        keep_nearest(&mut scratch.results, search.k);
        answer.neighbours.clear();
        answer.neighbours.extend(scratch.results.iter().map(|key| key.neighbour()));
        answer.cost = scratch.cost;
        let nearest = answer.neighbours.first();
        answer.proven_nearest =
            nearest.is_some_and(|nearest| scanned || (unrestricted && self.within_tau(nearest.distance)));
    }

    /// On an exact α-CG, every point but the nearest has a closer neighbour if the nearest is within τ.
    fn within_tau(&self, distance: f32) -> bool {
        let true_distance = match self.metric() {
            Metric::InnerProduct => return false,
            Metric::Cosine => (2.0 * distance).sqrt(),
            _ => distance,
        };
        self.settings.plan.kind == GraphKind::Cg && true_distance <= self.settings.plan.rule.first.tau()
    }

    #[inline]
    pub(super) fn accepts(&self, search: &Search, vertex: u32) -> bool {
        match self.ids.only(vertex) {
            Some(id) => search.allows(id),
            None => self.ids.of(vertex).any(|id| search.allows(id)),
        }
    }

    /// Appends the allowed ids of the accepted vertices in `scored` that lie within `bound`.
    fn collect_ids(&self, search: &Search, scored: &[Key], bound: f32, results: &mut Vec<Key>) {
        for key in scored {
            let distance = self.metric().distance(key.score());
            if distance <= bound {
                match self.ids.only(key.id()) {
                    Some(id) => results.push(Key::new(distance, id)),
                    None => {
                        let allowed = self.ids.of(key.id()).filter(|&id| search.allows(id));
                        results.extend(allowed.take(search.k).map(|id| Key::new(distance, id)));
                    }
                }
            }
        }
    }

    /// Scores every allowed vector.
    fn scan(&self, scratch: &mut Scratch, search: &Search, mut bound: f32) {
        let Scratch { exact, vertices, nearest, results, cost, .. } = scratch;
        vertices.clear();
        match search.allowed {
            Some(set) => {
                vertices.extend(
                    set.0.iter().filter(|&&id| search.passes_predicate(id)).filter_map(|&id| self.ids.vertex(id)),
                );
                if self.ids.has_copies() {
                    vertices.sort_unstable();
                    vertices.dedup();
                }
            }
            None => vertices.extend((0..self.space.len() as u32).filter(|&vertex| self.accepts(search, vertex))),
        }
        cost.distances += vertices.len() as u64;
        let mut query = exact.against(&self.space);
        for block in vertices.chunks(256) {
            nearest.clear();
            score_exactly(&mut query, block, nearest);
            self.collect_ids(search, nearest, bound, results);
            if results.len() / 2 >= search.k {
                keep_nearest(results, search.k);
                bound = results[search.k - 1].score();
            }
        }
    }

    /// The distance from a query to the vector with this id.
    pub(crate) fn distance_to(&self, queries: &crate::Vectors, row: usize, id: u32) -> Result<f32> {
        let vertex = self.ids.vertex(id).ok_or(crate::Error::UnknownId(id))?;
        let (mut exact, mut score) = (ExactQuery::default(), [0.0]);
        exact.set_row(&self.space, queries, row)?;
        exact.against(&self.space).score(&[vertex], &[], &mut score);
        Ok(self.metric().distance(score[0]))
    }
}

/// Appends `vertices` with their scores, loading each few while the few before are scored.
pub(super) fn score_exactly(query: &mut impl Query, vertices: &[u32], out: &mut Vec<Key>) {
    const FEW: usize = 8;
    let (mut ahead, mut scores) = (vertices.chunks(FEW), [0.0; FEW]);
    query.prefetch(ahead.next().unwrap_or_default());
    for few in vertices.chunks(FEW) {
        query.score(few, ahead.next().unwrap_or_default(), &mut scores[..few.len()]);
        out.extend(few.iter().zip(scores).map(|(&vertex, score)| Key::new(score, vertex)));
    }
}
