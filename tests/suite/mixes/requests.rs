//! One request with all its options, and what brute force says of its answers.

use super::history::Case;
use super::one_of;
use crate::common::*;
use alpha_cng::index::{Groups, IdSet};
use alpha_cng::{Answer, Metric, Search};
use rand::{RngExt, rngs::StdRng};
use std::collections::{HashMap, HashSet};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Effort {
    Default,
    Narrow,
    Recall,
    Exact,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Call {
    Single,
    Batch,
    Each,
    Pages,
    NeighboursOf,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Grouping {
    None,
    /// Runs of so many ids, as the chunks of a document are.
    Runs(u32),
    /// So many groups, each spread over the whole index.
    Spread(u32),
}

#[derive(Clone, Copy, Debug)]
struct Request {
    k: usize,
    /// The radius holds about so many vectors.
    within: Option<usize>,
    effort: Effort,
    /// One id in so many passes the filter, and one in so many is in the set.
    one_in: [u32; 2],
    /// The filter also rejects this share of the ids: those nearest to the first query.
    hidden_share: f64,
    grouping: Grouping,
    per_group: usize,
    call: Call,
    has_like_queries: bool,
}

impl Request {
    fn draw(rng: &mut StdRng) -> Self {
        let call = one_of(rng, &[Call::Single, Call::Batch, Call::Batch, Call::Each, Call::Pages, Call::NeighboursOf]);
        let grouping =
            one_of(rng, &[Grouping::None, Grouping::None, Grouping::None, Grouping::Runs(20), Grouping::Spread(40)]);
        Self {
            k: one_of(rng, &[0, 1, 10, 10, 10, 10, 37, 300, 20_000]),
            within: one_of(rng, &[None, None, None, None, Some(3), Some(150)]),
            effort: one_of(rng, &[Effort::Default, Effort::Default, Effort::Narrow, Effort::Recall, Effort::Exact]),
            one_in: [(); 2].map(|()| one_of(rng, &[1, 1, 1, 1, 2, 7, 90])),
            hidden_share: one_of(rng, &[0.0, 0.0, 0.0, 0.0, 0.0, 0.5]),
            grouping,
            per_group: if grouping == Grouping::None || call == Call::Pages { 1 } else { one_of(rng, &[1, 1, 3]) },
            call,
            has_like_queries: rng.random(),
        }
    }

    fn group_of(&self, id: u32) -> u32 {
        match self.grouping {
            Grouping::None => id,
            Grouping::Runs(length) => id / length,
            Grouping::Spread(groups) => id % groups,
        }
    }
}

/// Some queries, each with the `(distance, id)` of all that the index holds, nearest first.
struct Ranked(Rows, Vec<Vec<(f64, u32)>>);

impl Ranked {
    fn new(case: &Case, queries: Rows) -> Self {
        let rank = |query: &Vec<f32>| {
            // A zero vector has no cosine, and is at distance 1.
            let to = |vector| Some(distance(case.shape.metric, vector, query)).filter(|to| !to.is_nan()).unwrap_or(1.0);
            let mut all = Vec::from_iter(case.held.iter().map(|(&id, held)| (to(&held.vector), id)));
            if case.gives_estimates() {
                // Every search must agree with a scan of the codes.
                let scanned = case.index.search(query, Search::nearest(1 << 20).beam(1 << 20)).unwrap().neighbours;
                assert_eq!(scanned.len(), all.len());
                all = Vec::from_iter(scanned.iter().map(|found| (f64::from(found.distance), found.id)));
            }
            all.sort_by(|a, b| a.partial_cmp(b).unwrap());
            all
        };
        let rankings = queries.iter().map(rank).collect();
        Self(queries, rankings)
    }
}

/// Brute force, done once for all the requests.
pub struct Queries {
    like: Ranked,
    unlike: Ranked,
    own: Ranked,
    own_ids: Vec<u32>,
}

impl Queries {
    pub fn new(case: &Case) -> Self {
        let own_ids = Vec::from_iter(case.held.keys().copied().step_by(case.held.len() / 4 + 1));
        let own = own_ids.iter().map(|id| case.held[id].vector.clone()).collect();
        let [like, unlike, own] =
            [case.data.like_queries.clone(), case.data.unlike_queries.clone(), own].map(|rows| Ranked::new(case, rows));
        Self { like, unlike, own, own_ids }
    }
}

/// It returns how many results were right and how many were wanted, where the index promises a high recall.
pub fn check_one(case: &Case, Queries { like, unlike, own, own_ids }: &Queries, rng: &mut StdRng) -> [usize; 2] {
    let (request, index) = (Request::draw(rng), &*case.index);
    println!("{request:?}");
    let Ranked(queries, rankings) = match request.call {
        Call::NeighboursOf => own,
        _ if request.has_like_queries => like,
        _ => unlike,
    };
    let Some(from_first) = rankings.first() else { return [0; 2] };
    let hidden = &from_first[..(request.hidden_share * from_first.len() as f64) as usize];
    let hidden = HashSet::<u32>::from_iter(hidden.iter().map(|near| near.1));
    let passes = |id: u32| id.is_multiple_of(request.one_in[0]) && !hidden.contains(&id);
    let set = IdSet::from_iter((0..index.next_id() + 9).filter(|id| (id / 3).is_multiple_of(request.one_in[1])));
    let groups = Groups::from_iter((0..index.next_id()).map(|id| request.group_of(id)));
    let radius = request.within.and_then(|rank| from_first.get(rank)).map(|near| near.0 as f32);

    let mut search = match request.effort {
        Effort::Default => Search::nearest(request.k),
        Effort::Narrow => Search::nearest(request.k).beam(12),
        Effort::Recall if case.gives_estimates() => Search::nearest(request.k),
        Effort::Exact if case.gives_estimates() => Search::nearest(request.k).beam(1 << 20),
        Effort::Recall => Search::nearest(request.k).recall(0.99),
        Effort::Exact => Search::nearest(request.k).recall(1.0),
    };
    let originals = |ids: &[u32], out: &mut [f32]| {
        ids.iter()
            .zip(out.chunks_mut(index.dimension()))
            .for_each(|(id, out)| out.copy_from_slice(&case.held[id].vector));
        Ok(())
    };
    search = if case.reranks { search.rerank(&originals) } else { search };
    search = radius.into_iter().fold(search, Search::radius);
    search = if request.one_in[0] > 1 || !hidden.is_empty() { search.filter(&passes) } else { search };
    search = if request.one_in[1] > 1 { search.among(&set) } else { search };
    search =
        if request.grouping == Grouping::None { search } else { search.grouped(&groups).per_group(request.per_group) };

    let singly = || Vec::from_iter(queries.iter().map(|query| index.search(query, search).unwrap()));
    let answers = match request.call {
        Call::Single | Call::Pages => singly(),
        Call::Batch => index.search_batch(&vectors(queries), search).unwrap(),
        Call::Each => index.search_each(&vectors(queries), &vec![search; queries.len()]).unwrap(),
        Call::NeighboursOf => own_ids.iter().map(|&id| index.neighbours_of(id, search).unwrap()).collect(),
    };
    if matches!(request.call, Call::Batch | Call::Each) {
        assert!(answers.iter().zip(singly()).all(|(together, alone)| together.neighbours == alone.neighbours));
    }
    let mut counts = [0; 2];
    for (at, (query, answer)) in queries.iter().zip(&answers).enumerate() {
        let is_itself = |id| request.call == Call::NeighboursOf && id == own_ids[at];
        let mut allowed = rankings[at].clone();
        // The error of a product is in proportion to the largest, however small this one is.
        let largest = allowed.iter().map(|near| near.0.abs()).fold(0.0, f64::max);
        let slack = 1e-5 * if case.shape.metric == Metric::Cosine { 1.0 } else { largest };
        allowed.retain(|&(_, id)| passes(id) && set.contains(id) && !is_itself(id));
        let truth = Truth { case, request, allowed, radius: radius.map_or(f64::INFINITY, f64::from), slack };
        let [right, wanted] = truth.check(answer);
        counts = [counts[0] + right, counts[1] + wanted];
        if request.call == Call::Pages && at == 0 {
            truth.check_pages(index.pages(query, search).unwrap().map(Result::unwrap).collect());
        }
    }
    let is_promised = request.has_like_queries && matches!(request.effort, Effort::Default | Effort::Recall);
    println!("  {counts:?}");
    if is_promised { counts } else { [0; 2] }
}

/// What one query should find.
struct Truth<'a> {
    case: &'a Case,
    request: Request,
    /// Nearest first.
    allowed: Vec<(f64, u32)>,
    radius: f64,
    /// How far rounding may move a distance.
    slack: f64,
}

impl Truth<'_> {
    /// The distance of each group that is surely within the radius, ascending.
    fn groups(&self) -> Vec<f64> {
        let mut seen = HashSet::new();
        let within = self.allowed.iter().take_while(|near| near.0 < self.radius - self.slack);
        within.filter(|near| seen.insert(self.request.group_of(near.1))).map(|near| near.0).collect()
    }

    /// What holds for any answer, however narrow its beam. It returns the members that it has of each group.
    fn check_members(&self, answer: &Answer) -> HashMap<u32, usize> {
        assert_sorted_and_distinct(answer);
        let (distances, mut members) =
            (HashMap::<u32, f64>::from_iter(self.allowed.iter().map(|near| (near.1, near.0))), HashMap::new());
        for found in &answer.neighbours {
            let exact = distances.get(&found.id).unwrap_or_else(|| panic!("{found:?} is not allowed"));
            assert!(
                (f64::from(found.distance) - exact).abs() <= self.slack && f64::from(found.distance) <= self.radius
            );
            *members.entry(self.request.group_of(found.id)).or_default() += 1;
        }
        assert!(answer.keys.iter().eq(answer.ids().filter_map(|id| self.case.held[&id].key.as_ref())));
        assert!(members.len() <= self.request.k && members.values().all(|&count| count <= self.request.per_group));
        members
    }

    /// It returns how many of the nearest groups were found, and how many there are.
    fn check(&self, answer: &Answer) -> [usize; 2] {
        let (members, mut nearest) = (self.check_members(answer), self.groups());
        nearest.truncate(self.request.k);
        if self.radius == f64::INFINITY {
            assert_eq!(members.len(), nearest.len(), "the answer is short");
            for (group, count) in members.into_iter().filter(|_| self.request.per_group > 1) {
                let all = self.allowed.iter().filter(|near| self.request.group_of(near.1) == group);
                assert_eq!(count, all.take(self.request.per_group).count());
            }
        }
        if answer.proven_nearest {
            assert!(f64::from(answer.neighbours[0].distance) <= self.allowed[0].0 + self.slack);
        }
        let cutoff = nearest.last().map_or(f64::NEG_INFINITY, |last| last + self.slack);
        let near_enough = answer.neighbours.iter().filter(|found| f64::from(found.distance) <= cutoff);
        let right = HashSet::<u32>::from_iter(near_enough.map(|found| self.request.group_of(found.id)))
            .len()
            .min(nearest.len());
        assert!(self.request.effort != Effort::Exact || right == nearest.len(), "{right} of {}", nearest.len());
        [right, nearest.len()]
    }

    /// No group comes twice, and without a radius none is left out.
    fn check_pages(&self, pages: Vec<Answer>) {
        let mut seen = HashSet::new();
        for (at, page) in pages.iter().enumerate() {
            assert!(page.ids().all(|id| seen.insert(self.request.group_of(id))));
            assert!(page.neighbours.len() == self.request.k || at + 1 == pages.len());
        }
        pages.iter().step_by(pages.len() / 10 + 1).for_each(|page| drop(self.check_members(page)));
        assert!(self.radius < f64::INFINITY || seen.len() == if self.request.k == 0 { 0 } else { self.groups().len() });
    }
}

/// A right answer is no comfort if it took most of the file.
pub fn check_pages_read(case: &Case) {
    if case.is_on_disk && case.held.len() >= 2000 {
        let answers = case.index.search_batch(&vectors(&case.data.like_queries), 10).unwrap();
        let pages = answers.iter().map(|answer| answer.cost.pages).sum::<u64>() / answers.len() as u64;
        assert!(pages <= 200, "a search reads {pages} pages");
    }
}
