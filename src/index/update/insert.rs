//! Adding vectors, a round at a time.
//!
//! The vectors of a round search the graph side by side, and then also consider those before them in the round.
//! So the result is close to that of single inserts, and does not depend on the threads.

use super::link::Newcomer;
use super::{Journal, Updater, seeds};
use crate::build::{Monitor, nearest_of, nearest_scored};
use crate::codes::{USUAL_MARGIN, Wanted};
use crate::error::Result;
use crate::index::{LOOSE, Navigator, Parts, wear};
use crate::query::calibration::USUAL_DEPTH;
use crate::query::{Origin, Scratch};
use crate::search::{EarlyStop, Plan};
use crate::space::parallel;
use crate::space::{Dense, Metric, Neighbour, PointQuery, SortKey, Space, keep_nearest, measure};

/// Each vector of a round is compared with all before it, so a larger round costs more than its threads gain.
const ROUND: usize = 128;

/// An insert has no K-NN graph to start from. With a narrower beam its edges are worse than a build's.
const NARROWEST_BEAM: usize = 160;

/// The beam of the search for a new vertex is narrow beside a user's, so that one which is found now stays so.
const TESTING_BEAM: usize = 32;

/// What becomes of a new vector.
enum Role {
    /// It shares this vertex, which holds an equal one.
    Twin(u32),
    Hub,
    /// It joins the graph, near these vertices. They are nearest first.
    Linked(Vec<SortKey>),
}

impl Updater {
    pub(super) fn insert(
        &mut self,
        parts: &mut Parts,
        added: &Dense,
        ids: &[u32],
        journal: &mut Journal,
        monitor: &Monitor,
    ) -> Result<()> {
        let phase = monitor.phase("inserting", ids.len())?;
        for (round, ids) in ids.chunks(ROUND).enumerate() {
            let vertices = self.store(parts, added, round * ROUND..round * ROUND + ids.len(), journal)?;
            let roles = parallel::map(vertices.len(), 1, |at| {
                self.scratch.lend(|scratch| self.role(parts, vertices[at], &vertices[..at], scratch))
            });

            let mut linked = Vec::new();
            for (at, role) in roles.into_iter().enumerate() {
                let vertex = vertices[at];
                match role {
                    Role::Twin(twin) => {
                        // An earlier vector of the round may itself have gone to a twin.
                        let earlier = vertices.iter().position(|&earlier| earlier == twin);
                        parts.ids.assign(ids[at], earlier.and_then(|at| parts.ids.vertex(ids[at])).unwrap_or(twin));
                        self.recycler.free.push(vertex);
                        continue;
                    }
                    Role::Hub => {
                        parts.hubs.ids.insert(parts.hubs.ids.partition_point(|&hub| hub < vertex), vertex);
                        journal.way_in_changed = true;
                    }
                    Role::Linked(nearest) => {
                        parts.cells.place_beside(vertex, nearest.first().map(|key| key.id()));
                        linked.push((vertex, nearest));
                    }
                }
                parts.ids.assign(ids[at], vertex);
                wear::count(&mut parts.wear.inserted, 1);
            }
            self.link(parts, &linked, journal);
            self.settle(parts, &Vec::from_iter(linked.iter().map(|&(vertex, _)| vertex)), journal);
            phase.advance(ids.len())?;
        }
        Ok(())
    }

    /// Gives each of these rows a vertex without edges: a free one if there is any.
    fn store(
        &mut self,
        parts: &mut Parts,
        added: &Dense,
        rows: std::ops::Range<usize>,
        journal: &mut Journal,
    ) -> Result<Vec<u32>> {
        let mut vertices = Vec::new();
        for row in rows {
            let vertex = self.recycler.free.pop().unwrap_or(parts.space.len() as u32);
            parts.space.push(added, row)?;
            if let Some((shape, shaped)) = &mut self.shaped {
                shape.extend(&parts.space, shaped)?;
                shaped.move_last_to(vertex as usize);
            }
            parts.space.move_last_to(vertex as usize);
            vertices.push(vertex);
        }
        parts.ids.grow(parts.space.len());
        vertices.iter().for_each(|&vertex| parts.cells.place(vertex, LOOSE));
        parts.codes.rows.iter_mut().for_each(|codes| codes.update(&parts.space, &vertices));
        self.edit_graph(parts, journal, |linker, _| vertices.iter().for_each(|&vertex| linker.reset(vertex)));
        journal.rows.extend(&vertices);
        Ok(vertices)
    }

    fn role(&self, parts: &Parts, vertex: u32, earlier: &[u32], scratch: &mut Scratch) -> Role {
        let is_equal = |other: &u32| {
            parts.space.vectors.padded_row(*other as usize) == parts.space.vectors.padded_row(vertex as usize)
        };
        if let Some(twin) = earlier.iter().copied().find(is_equal) {
            return Role::Twin(twin);
        } else if parts.space.is_directionless(vertex) {
            return parts.hubs.ids.iter().copied().find(is_equal).map_or(Role::Hub, Role::Twin);
        }
        let navigator = &mut Navigator::towards(parts, vertex, USUAL_MARGIN, scratch);
        let mut nearest = candidates(navigator, self.graph_space(parts), vertex);
        nearest.retain(|key| self.tree.reaches(key.id()));
        let nearest_hubs = nearest_hubs(navigator, vertex);
        let touching = nearest.iter().chain(&nearest_hubs).filter(|key| key.score() == 0.0);
        match touching.map(|key| key.id()).find(is_equal) {
            Some(twin) => Role::Twin(twin),
            None if nearest_hubs.first().is_some_and(|hub| hub.score() < parts.hubs.radius) => Role::Hub,
            None => Role::Linked(nearest),
        }
    }

    fn link(&mut self, parts: &mut Parts, linked: &[(u32, Vec<SortKey>)], journal: &mut Journal) {
        let (params, space) = (&parts.settings.params, self.graph_space(parts));
        let vertices = Vec::from_iter(linked.iter().map(|&(vertex, _)| vertex));
        // A build's lists are filled up by reverse edges. These get none yet, so they start out as full.
        let newcomers = parallel::map_with(
            linked.len(),
            1,
            || params.reverse_pruner(),
            |pruner, at| {
                let (vertex, nearest) = &linked[at];
                let mut candidates = Vec::from_iter(nearest.iter().copied().filter(|key| parts.ids.is_live(key.id())));
                candidates.extend(measure(space, *vertex, &vertices[..at]).iter().map(Neighbour::key));
                keep_nearest(&mut candidates, params.candidates);
                let fallback = nearest.first().map_or(parts.graph.entry().unwrap_or(0), |key| key.id());
                Newcomer { vertex: *vertex, neighbours: pruner.prune_in(space, &candidates).to_vec(), fallback }
            },
        );
        self.edit_graph(parts, journal, |linker, _| linker.add(&newcomers));
    }

    /// Searches for the new vertices as a user would. One that is not found becomes a seed, and so leads to those
    /// that come after it. No centre of a cell stands for such a stranger, or for a misfit.
    fn settle(&self, parts: &mut Parts, vertices: &[u32], journal: &mut Journal) {
        let test = |at| self.scratch.lend(|scratch| is_misfit_and_found(parts, vertices[at], scratch));
        let outcomes = parallel::map(vertices.len(), 1, test);
        for (&vertex, (is_misfit, is_found)) in vertices.iter().zip(outcomes) {
            wear::count(&mut parts.wear.misfits, is_misfit.into());
            wear::count(&mut parts.wear.lost, (!is_misfit && !is_found).into());
            if is_misfit || !is_found {
                parts.cells.place(vertex, LOOSE);
            }
            if !is_found || seeds::is_drawn(parts, vertex) {
                seeds::sow(parts, vertex, journal);
            }
        }
    }

    fn graph_space<'a>(&'a self, parts: &'a Parts) -> &'a Dense {
        self.shaped.as_ref().map_or(&parts.space, |(_, shaped)| shaped)
    }
}

/// The candidates of a new vertex, nearest first in `graph_space`. It has no edges yet.
fn candidates(navigator: &mut Navigator, graph_space: &Dense, vertex: u32) -> Vec<SortKey> {
    let Parts { space, graph, settings, .. } = navigator.parts;
    let (beam, count) = (settings.params.beam.max(NARROWEST_BEAM), settings.params.candidates);
    let plan = Plan { beam, cpu: space.cpu(), ..Plan::default() };
    if space.metric == Metric::InnerProduct {
        // Here the graph's distance is not the one that searches use.
        let (walk, query) = (&mut *navigator.walk, &mut PointQuery(graph_space, vertex));
        walk.start(space.len(), plan);
        walk.enter(graph, query, None);
        walk.finish(&graph.links, query);
        nearest_scored(walk, vertex, count, navigator.nearest);
    } else {
        navigator.enter(plan, Origin::default());
        navigator.finish();
        // This tests the codes as a search would.
        let wanted = Wanted {
            depth: USUAL_DEPTH,
            width: beam as f32 / USUAL_DEPTH as f32,
            may_walk_again: true,
            coarseness: navigator.parts.coarseness(),
        };
        if navigator.rerank(wanted, |_| true).is_none() {
            navigator.walk_exactly(plan, USUAL_DEPTH);
        }
        navigator.nearest.extend(navigator.walk.beam().take(count));
    }
    nearest_of(graph_space, vertex, &mut navigator.nearest.iter().map(|key| key.id()).collect(), count)
}

/// A few hubs, among them the nearest to a new vertex, nearest first. Codes may misorder them. It follows its walk.
fn nearest_hubs(navigator: &mut Navigator, vertex: u32) -> Vec<SortKey> {
    navigator.add_hubs();
    let walk = &*navigator.walk;
    let leaves = walk.leaves().iter().cloned().flatten();
    let mut estimates = Vec::from_iter(leaves.map(|at| SortKey::new(walk.scores()[at], walk.ids()[at])));
    keep_nearest(&mut estimates, USUAL_DEPTH);
    nearest_of(&navigator.parts.space, vertex, &mut estimates.iter().map(|key| key.id()).collect(), USUAL_DEPTH)
}

/// Whether the projection fits a new vertex badly, and whether a search for it comes to it.
fn is_misfit_and_found(parts: &Parts, vertex: u32, scratch: &mut Scratch) -> (bool, bool) {
    // Under inner product a vector need not be near itself. The paper's graphs stay as they are.
    if parts.space.metric == Metric::InnerProduct || !parts.settings.params.aids.seeds {
        return (false, true);
    }
    // A search that has arrived has a score near 0, and so ends. Any other goes on to the end of its beam.
    let early_stop = Some(EarlyStop { rank: 1, factor: 2.0, results: 1 });
    let plan = Plan { beam: TESTING_BEAM, early_stop, cpu: parts.space.cpu(), ..Plan::default() };
    let mut navigator = Navigator::towards(parts, vertex, USUAL_MARGIN, scratch);
    navigator.enter(plan, Origin::default());
    if navigator.encoded.is_misfit() {
        navigator.nearest.clear();
        navigator.walk_exactly(plan, 1);
    } else {
        navigator.finish();
    }
    (navigator.encoded.is_misfit(), navigator.walk.ids().contains(&vertex))
}
