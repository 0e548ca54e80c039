//! A search that goes on, page by page.

use super::{Answer, Search, Searcher, default_beam};
use crate::error::Result;
use crate::index::{Parts, Scratch};
use crate::kernel::Element;
use crate::limits::{MAX_BEAM, MAX_K};
use crate::search::Cost;
use crate::space::Neighbour;
use std::collections::HashSet;

/// The results of one search, k at a time, until every allowed vector has come once. See [`Index::pages`](crate::Index::pages).
///
/// Each page is sorted. A vector that an earlier page missed comes on a later one.
pub struct Pages<'a> {
    parts: &'a Parts,
    first_page: Search<'a>,
    scratch: Box<Scratch>,
    /// How many results the last search asked for.
    depth: usize,
    /// Whether the scratch holds a walk to go on with.
    has_walked: bool,
    is_exhausted: bool,
    returned: HashSet<u32>,
    /// Found and not yet returned, nearest last.
    waiting: Vec<Neighbour>,
}

impl<'a> Pages<'a> {
    pub(in crate::index) fn new<T: Element>(parts: &'a Parts, query: &[T], first_page: Search<'a>) -> Result<Self> {
        let mut scratch = Box::default();
        Searcher::new(parts, first_page)?.prepare(query, 0, &mut scratch)?;
        Ok(Self {
            parts,
            first_page,
            scratch,
            depth: 0,
            has_walked: false,
            is_exhausted: false,
            returned: HashSet::new(),
            waiting: Vec::new(),
        })
    }

    /// Doubles the depth, so that all the pages together cost little more than one search for them.
    fn search_deeper(&mut self) -> Option<Cost> {
        let Search { k, beam, .. } = self.first_page;
        self.depth = self.depth.saturating_mul(2).clamp(k, MAX_K);
        let beam = beam.unwrap_or_else(|| default_beam(k, None)).saturating_add((self.depth - k).saturating_mul(2));
        let searcher =
            Searcher::new(self.parts, Search { k: self.depth, ..self.first_page }.beam(beam.min(MAX_BEAM))).ok()?;
        let searcher = Searcher { budget: searcher.budget.without_early_stop(), ..searcher };
        match searcher.budget.beam() {
            Some(beam) if self.has_walked => {
                self.scratch.walk.widen(beam);
                searcher.navigator.finish(&mut self.scratch);
            }
            _ => searcher.walk(&mut self.scratch, searcher.budget),
        }
        self.has_walked |= searcher.budget.beam().is_some();
        let (effort, mut answer) = (searcher.rerank(&mut self.scratch), Answer::default());
        searcher.answer(&mut self.scratch, effort, &mut answer);
        self.is_exhausted = answer.neighbours.len() < self.depth;
        self.waiting = answer.neighbours.into_iter().rev().filter(|found| !self.returned.contains(&found.id)).collect();
        Some(answer.cost)
    }
}

impl Iterator for Pages<'_> {
    type Item = Answer;

    fn next(&mut self) -> Option<Answer> {
        let (k, mut page) = (self.first_page.k, Answer::default());
        while self.waiting.len() < k && !self.is_exhausted {
            page.cost += self.search_deeper()?;
        }
        page.neighbours.extend(self.waiting.drain(self.waiting.len().saturating_sub(k)..).rev());
        self.returned.extend(page.ids());
        page.label(&self.parts.keys);
        (!page.neighbours.is_empty()).then_some(page)
    }
}

impl std::fmt::Debug for Pages<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Pages").field("returned", &self.returned.len()).finish_non_exhaustive()
    }
}
