//! All the codes of an index, and a query prepared for them.

use super::graph::{Graph, SeedPlace, Seeds};
use super::hub_sketches::{HubGate, HubSketches};
use super::kernel::{Cpu, MOST_SIGNS};
use super::sample::quantile;
use super::seed_sketches::{Frame, MOST_IN_ONE_PASS, SeedScan};
use super::sketch::{SketchGate, SketchQuery};
use super::space::random::sample;
use super::space::{Dense, ExactQuery, View};
use super::steps::SignTest;
use super::transform::{Transform, Workspace};
use super::{Quantizer, RowCodes, RowQuery, SeedSketches, Sketcher};

/// A vector is a *misfit*, or outlier, if a projection drops this many times as much of it as usual. Other misfits may
/// share that part, and then codes put them farther from it than they are.
const MISFIT_LOSS: f32 = 3.0;
/// That can hide them once the loss is this share of the last result's score.
const HIDING_SHARE: f32 = 0.25;
/// Images differ widely in what they lose, and the codes were tried on them all. So the usual loss is raised until a
/// whole sample fits, but by no more than this factor, beyond which they are of another kind.
const MOST_LOSS_SPREAD: f32 = 2.5;
const LOSS_SAMPLE: usize = 1024;

/// What spares a walk the exact rows. Any part may be missing.
#[derive(Clone, Debug, Default)]
pub(crate) struct IndexCodes {
    pub rows: Option<RowCodes>,
    /// The sketches that it makes lie in the graph, each beside its list.
    pub edges: Option<Sketcher>,
    pub seeds: SeedSketches,
    /// Of the hubs as they were built. Updates do not keep them.
    pub hubs: Option<HubSketches>,
    /// The part of a score that the widest projection drops from a typical row that it was chosen on.
    pub usual_loss: f32,
}

impl IndexCodes {
    /// Encodes the rows, and gives the graph its sketches.
    pub fn new(quantizer: Option<Quantizer>, sketcher: Option<Sketcher>, space: &Dense, graph: &mut Graph) -> Self {
        let edges = sketcher.zip(graph.slots_mut()).map(|(sketcher, slots)| {
            *slots = sketcher.sketch_all(space, slots);
            sketcher
        });
        let rows = quantizer.map(|quantizer| RowCodes::of_all(quantizer, space));
        let mut codes = Self { rows, edges, ..Self::default() };
        codes.measure_usual_loss(space);
        if codes.seed_frame(space).is_some() && graph.seeds.len() <= MOST_IN_ONE_PASS {
            graph.seeds.flatten();
        }
        codes.sketch_seeds(space, &graph.seeds);
        codes
    }

    pub fn measure_usual_loss(&mut self, space: &Dense) {
        let Some(widest) = self.widest_projection() else { return };
        let mut work = Workspace::default();
        let loss = |row| {
            widest.centre_row(space, row, View::Search, &mut work);
            widest.apply(space.cpu(), &mut work).loss(space.metric)
        };
        let losses = Vec::from_iter(sample(space.vectors.len(), LOSS_SAMPLE, 0).map(loss));
        let (largest, median) = (losses.iter().copied().fold(0.0, f32::max), quantile(losses, 0.5));
        self.usual_loss = (largest / MISFIT_LOSS).min(MOST_LOSS_SPREAD * median).max(median).min(f32::MAX);
    }

    pub fn sketch_seeds(&mut self, space: &Dense, seeds: &Seeds) {
        self.seeds = self.seed_frame(space).map(|frame| SeedSketches::new(frame, space, seeds)).unwrap_or_default();
    }

    /// Follows a change at one place among the seeds.
    pub fn follow_seed(&mut self, space: &Dense, seeds: &Seeds, place: SeedPlace) {
        let mut sketches = std::mem::take(&mut self.seeds);
        if let Some(frame) = self.seed_frame(space) {
            // A removal also empties the last slot.
            let end = SeedPlace { position: seeds.lists[place.list].len(), ..place };
            [place, end].into_iter().for_each(|place| sketches.set(frame, space, seeds, place));
        }
        self.seeds = sketches;
    }

    pub fn sketch_hubs(&mut self, space: &Dense, hubs: &[u32]) {
        let rows = self.rows.as_ref().filter(|_| self.makes_tables_for_rows());
        self.hubs = rows.and_then(|rows| HubSketches::new(&rows.quantizer, space, hubs));
    }

    pub fn memory_bytes(&self) -> usize {
        self.rows.as_ref().map_or(0, |rows| rows.table.memory_bytes())
            + self.widest_projection().map_or(0, Transform::memory_bytes)
            + self.seeds.memory_bytes()
            + self.hubs.as_ref().map_or(0, HubSketches::memory_bytes)
    }

    fn row_transform(&self) -> Option<&Transform> {
        self.rows.as_ref().map(|rows| &rows.quantizer.transform)
    }

    fn edge_transform(&self) -> Option<&Transform> {
        self.edges.as_ref().map(|sketcher| &sketcher.transform)
    }

    fn seed_frame<'a>(&'a self, space: &'a Dense) -> Option<Frame<'a>> {
        space.vectors.store().map(|store| Frame::Store(store)).or(self.seed_transform().map(Frame::Transform))
    }

    fn seed_transform(&self) -> Option<&Transform> {
        self.edge_transform().or(self.row_transform()).filter(|transform| transform.padded_width() <= MOST_SIGNS)
    }

    /// Whether a query's sign tables are made from the rows' transform.
    fn makes_tables_for_rows(&self) -> bool {
        self.edges.is_none() && self.seed_transform().is_some()
    }

    /// The transform that projects onto the most components. The other keeps the first of those, or does not project.
    pub fn widest_projection(&self) -> Option<&Transform> {
        self.row_transform().into_iter().chain(self.edge_transform()).max_by_key(|transform| transform.components())
    }
}

/// Reusable room for one query.
#[derive(Default)]
pub(crate) struct EncodedQuery {
    work: Workspace,
    pub rows: RowQuery,
    signs: SketchQuery,
    hubs: Option<SignTest>,
    /// What the widest projection drops of it, if it is a misfit, and otherwise 0.
    misfit_loss: f32,
}

impl EncodedQuery {
    /// The gate gives each edge the benefit of `margin` standard errors.
    pub fn set(&mut self, space: &Dense, codes: &IndexCodes, query: &ExactQuery, margin: f32) {
        (self.hubs, self.misfit_loss) = (None, 0.0);
        let Some(widest) = codes.widest_projection() else { return self.set_for_store(space, query) };
        space.cpu().vectorize(
            #[inline(always)]
            || {
                let constant = widest.centre_query(space, query, &mut self.work);
                widest.project(space.cpu(), &mut self.work);
                let mut loss = 0.0;
                if let Some(rows) = &codes.rows {
                    let energy = rows.quantizer.transform.apply(space.cpu(), &mut self.work);
                    loss = energy.loss(space.metric);
                    if codes.makes_tables_for_rows() {
                        self.signs.tables.set(&self.work.values);
                        let (query, tables) = (&self.work.values, &self.signs.tables);
                        self.hubs = codes.hubs.as_ref().map(|hubs| hubs.test(space.cpu(), query, tables));
                    }
                    self.rows.set(space.metric, &rows.quantizer, &mut self.work.values, energy, constant);
                }
                if let Some(sketcher) = &codes.edges {
                    let energy = self.signs.set(space, sketcher, &mut self.work, margin);
                    if sketcher.transform.components() == widest.components() {
                        loss = energy.loss(space.metric);
                    }
                }
                self.misfit_loss = if loss > MISFIT_LOSS * codes.usual_loss { loss } else { 0.0 };
            },
        );
    }

    /// An index whose rows are codes has no others, and only its seeds need more than the query has already.
    fn set_for_store(&mut self, space: &Dense, query: &ExactQuery) {
        let (Some(store), room) = (space.vectors.store(), &mut self.work.values) else { return };
        space.cpu().vectorize(
            #[inline(always)]
            || {
                room.resize(Frame::Store(store).width(), 0.0);
                query.rotated.rotated(store, room);
                self.signs.tables.set(room);
            },
        );
    }

    pub fn is_misfit(&self) -> bool {
        self.misfit_loss > 0.0
    }

    /// Whether the codes may hide rows that are nearer than one with this exact score.
    pub fn may_hide_within(&self, score: f32) -> bool {
        self.is_misfit() && self.misfit_loss > HIDING_SHARE * score
    }

    #[inline(always)]
    pub fn gate<'a>(&'a self, cpu: Cpu, graph: &'a Graph) -> Option<SketchGate<'a>> {
        graph.slots().filter(|slots| slots.has_annex()).map(|slots| self.signs.against(cpu, slots))
    }

    pub fn hub_gate<'a>(&'a self, cpu: Cpu, codes: &'a IndexCodes) -> Option<HubGate<'a>> {
        Some(HubGate { sketches: codes.hubs.as_ref()?, test: self.hubs?, tables: &self.signs.tables, cpu })
    }

    pub fn seed_scan<'a>(&'a self, space: &Dense, codes: &'a IndexCodes) -> Option<SeedScan<'a>> {
        let scan = SeedScan { sketches: &codes.seeds, tables: &self.signs.tables, cpu: space.cpu() };
        codes.seed_frame(space).map(|_| scan)
    }
}
