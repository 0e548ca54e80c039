//! A search that goes on, page by page.

use super::{Answer, Method, Search, Searcher};
use crate::error::{Error, Result};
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
        if first_page.per_group > 1 {
            return Err(Error::parameter("per_group", "cannot be used with pages"));
        }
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
        let beam = beam
            .unwrap_or_else(|| self.parts.tuning.default_beam(k))
            .saturating_add((self.depth - k).saturating_mul(2));
        let search = Search { k: self.depth, beam: Some(beam.min(MAX_BEAM)), ..self.first_page };
        let searcher = Searcher::new(self.parts, search).ok()?;
        if self.has_walked {
            searcher.walk_on(&mut self.scratch, searcher.budget);
        } else {
            searcher.walk(&mut self.scratch);
        }
        let (effort, mut answer) = (searcher.settle(&mut self.scratch), Answer::default());
        self.has_walked = effort.method == Method::Walk;
        searcher.answer(&mut self.scratch, effort, &mut answer);
        self.is_exhausted = answer.neighbours.len() < self.depth;
        let is_new = |found: &Neighbour| !self.returned.contains(&self.first_page.result_of(found.id));
        self.waiting = answer.neighbours.into_iter().rev().filter(is_new).collect();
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
        self.returned.extend(page.ids().map(|id| self.first_page.result_of(id)));
        page.label(&self.parts.keys);
        (!page.neighbours.is_empty()).then_some(page)
    }
}

impl std::fmt::Debug for Pages<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Pages").field("returned", &self.returned.len()).finish_non_exhaustive()
    }
}
