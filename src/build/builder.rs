//! The settings of a build, as a user gives them.

use super::checked::Checked;
use super::codes::{DataSample, TileRows, TiledSpace};
use super::error::Result;
use super::graph::Graph;
use super::progress::Callback;
use super::prune::Prune;
use super::pruning::OwnRule;
use super::space::Space;
use super::{BuildParams, BuildSpace, Clusters, GraphKind, Monitor, Progress, Source};
use std::ops::ControlFlow;
use std::sync::Arc;

/// Settings for a graph. What is not set takes a default that suits the kind, and a build checks them all.
///
/// The same settings give the same graph on any number of threads.
///
/// ```
/// use alpha_cng::{GraphBuilder, GraphKind, graph::check_validity, space::Points};
///
/// let line = Vec::from_iter(0..200u32);
/// let settings = GraphBuilder::new().kind(GraphKind::Vamana).max_degree(6).alpha(1.1);
/// let graph = settings.build(&Points::new(&line, |a, b| a.abs_diff(*b) as f32))?;
/// assert!(check_validity(&graph, graph.entry().unwrap(), 6).is_ok());
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct GraphBuilder {
    pub(crate) kind: GraphKind,
    pub(crate) paper: bool,
    pub(crate) max_degree: Option<usize>,
    pub(super) beam: Option<usize>,
    pub(super) candidates: Option<usize>,
    pub(super) knn_degree: Option<usize>,
    pub(super) effort: Option<f32>,
    pub(super) alpha: Option<f32>,
    pub(super) alpha_step: Option<f32>,
    pub(super) alpha_max: Option<f32>,
    pub(super) tau: Option<Tau>,
    pub(super) reverse_target: Option<usize>,
    pub(crate) source: Option<Source>,
    pub(super) search_aids: Option<bool>,
    pub(super) own_rule: Option<OwnRule>,
    pub(super) allow_large: bool,
    pub(crate) seed: u64,
    pub(super) progress: Option<Callback>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Tau {
    Absolute(f32),
    Relative(f32),
}

impl GraphBuilder {
    /// An α-CNG, with the defaults that answer the most queries per second.
    pub fn new() -> Self {
        Self::default()
    }

    /// An α-CNG with the paper's defaults: K = 200, C = 500, M = 70, L = 60, α from 0.9 to 1.6 in steps of
    /// 0.05, NN-descent, and one entry point. Every kind of graph is then built on exact distances.
    pub fn paper() -> Self {
        Self { paper: true, ..Self::default() }
    }

    /// The kind of graph.
    pub fn kind(self, kind: GraphKind) -> Self {
        Self { kind, ..self }
    }

    /// M: the most neighbours that a point may have. The exact α-CG has no cap.
    pub fn max_degree(self, max_degree: usize) -> Self {
        Self { max_degree: Some(max_degree), ..self }
    }

    /// L: the beam of the search for each point's candidates. HNSW calls it `ef_construction`.
    ///
    /// At 0 there is no search, and the candidates are the K nearest. That is the default with seeds.
    pub fn beam(self, beam: usize) -> Self {
        Self { beam: Some(beam), ..self }
    }

    /// C: how many of the nearest points found become candidates.
    pub fn candidates(self, candidates: usize) -> Self {
        Self { candidates: Some(candidates), ..self }
    }

    /// K: the degree of the K-NN graph in which candidates are searched for.
    pub fn knn_degree(self, knn_degree: usize) -> Self {
        Self { knn_degree: Some(knn_degree), ..self }
    }

    /// How much build time a faster search is worth, from 0.1 to 100. The default is 1. Try 4 for an index that is built
    /// once and searched often.
    ///
    /// The build measures on a sample what more candidates would buy, and takes them while that is worth this many times
    /// their cost. So data that has no use for more builds as fast as before. It is for graphs whose candidates come from
    /// [tiles](Source::Tiles), as the default's do, and an index keeps it for its rebuilds. It buys more clusters to
    /// search for each point's K nearest, and may double K, though not on disk or where M, K or C is set.
    pub fn effort(self, effort: f32) -> Self {
        Self { effort: Some(effort), ..self }
    }

    /// α. Adaptive pruning starts from it, as α₀.
    pub fn alpha(self, alpha: f32) -> Self {
        Self { alpha: Some(alpha), ..self }
    }

    /// Δα: the step of adaptive pruning.
    pub fn alpha_step(self, step: f32) -> Self {
        Self { alpha_step: Some(step), ..self }
    }

    /// α_max: where adaptive pruning stops.
    pub fn alpha_max(self, alpha_max: f32) -> Self {
        Self { alpha_max: Some(alpha_max), ..self }
    }

    /// τ, in the units of the space's distance.
    pub fn tau(self, tau: f32) -> Self {
        Self { tau: Some(Tau::Absolute(tau)), ..self }
    }

    /// τ, as a share of the median distance from a point to its nearest neighbour.
    pub fn relative_tau(self, share: f32) -> Self {
        Self { tau: Some(Tau::Relative(share)), ..self }
    }

    /// How many neighbours adaptive pruning aims for in a list that reverse edges have overfilled.
    /// The default is M, as in the authors' program. The paper's text has M/2.
    pub fn reverse_target(self, count: usize) -> Self {
        Self { reverse_target: Some(count), ..self }
    }

    /// Where candidates come from. By default dense vectors get tiles, and any other space NN-descent.
    /// Vamana and HNSW find their own, and ignore it.
    pub fn source(self, source: Source) -> Self {
        Self { source: Some(source), ..self }
    }

    /// A pruning rule of your own, in place of the α rule. All else stays as the [`kind`](Self::kind) has it, which is
    /// `Cng`, `Vamana` or `Hnsw`. Each task of the build works on a clone of the rule. Our Vamana fills a list
    /// with the edges of α = 1 first. That is part of its rule, and so is replaced too.
    ///
    /// It sees the distances that the build does. By default those are estimates from byte codes, and with
    /// [`paper`](Self::paper) they are exact. A list that breaks its contract is an error that names the point.
    ///
    /// ```
    /// use alpha_cng::{GraphBuilder, graph::Adjacency, prune::Candidates, space::Points};
    ///
    /// let two_nearest = |candidates: &Candidates| Vec::from_iter(0..candidates.len().min(2));
    /// let line = Vec::from_iter(0..100u32);
    /// let graph = GraphBuilder::paper().rule(two_nearest).build(&Points::new(&line, |a, b| a.abs_diff(*b) as f32))?;
    /// assert_eq!(graph.neighbours(50), [49, 51]);
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    pub fn rule(self, rule: impl Prune + Clone + Send + Sync + 'static) -> Self {
        Self { own_rule: Some(OwnRule(Arc::new(move || Box::new(rule.clone())))), ..self }
    }

    /// Whether to add what makes searches faster than the paper's. It is the default, except for [`paper`](Self::paper)
    /// and the exact α-CG. HNSW always has its own layers instead. Without it, a search is Algorithm 1 from one entry point.
    ///
    /// 1. Searches start near their query, from *seeds* that are spread over the graph. Long edges are then added only
    ///    where a search gets stuck.
    /// 2. An index stops easy searches early.
    /// 3. It keeps *hubs*, the few points that are near most queries, out of the graph, and always looks at them.
    /// 4. Under inner product it centres the vectors for the graph.
    /// 5. Its build fits M to the data, and measures recall.
    pub fn search_aids(self, wanted: bool) -> Self {
        Self { search_aids: Some(wanted), ..self }
    }

    /// Another name for [`search_aids`](Self::search_aids).
    pub fn entry_layers(self, wanted: bool) -> Self {
        self.search_aids(wanted)
    }

    /// Whether to build an exact α-CG of more than [`MAX_EXACT_POINTS`](super::limits::MAX_EXACT_POINTS).
    pub fn allow_large(self, allow_large: bool) -> Self {
        Self { allow_large, ..self }
    }

    /// The seed of every random choice.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Calls `report` from the working threads as the build goes on. A `Break` cancels the build.
    pub fn on_progress(self, report: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { progress: Some(Callback(Arc::new(report))), ..self }
    }

    /// Builds the graph in the current rayon pool.
    ///
    /// # Errors
    /// A setting is out of range, a distance is negative or NaN, a rule of your own returns a list that it may not, or the
    /// progress callback cancels.
    pub fn build(&self, space: &impl Space) -> Result<Graph> {
        let Some(dense) = space.dense().filter(|dense| dense.len() == space.len()) else {
            let checked = Checked::new(space);
            let graph = BuildParams::new(self, &checked)
                .and_then(|params| params.build(BuildSpace::Exact(&checked), &self.monitor()));
            return checked.verdict().and(graph);
        };
        let params = BuildParams::new(self, dense)?;
        if !params.uses_tiles() {
            return params.build(BuildSpace::Exact(dense), &self.monitor());
        }
        let rows = TileRows::new(&DataSample::new(dense, None));
        params.build(
            BuildSpace::Tiled(&TiledSpace::new(dense, &rows), &Clusters::new(&rows, params.seed)),
            &self.monitor(),
        )
    }

    /// The name of a setting that was given, and that only choosing edges has a use for.
    pub(crate) fn setting_for_edges(&self) -> Option<&'static str> {
        let given = [
            ("kind", self.kind != GraphKind::Cng),
            ("rule", self.own_rule.is_some()),
            ("max_degree", self.max_degree.is_some()),
            ("the build's beam", self.beam.is_some()),
            ("candidates", self.candidates.is_some()),
            ("knn_degree", self.knn_degree.is_some()),
            ("effort", self.effort.is_some()),
            ("reverse_target", self.reverse_target.is_some()),
            ("source", self.source.is_some()),
            ("allow_large", self.allow_large),
        ];
        first_given(given).or_else(|| self.setting_of_the_alpha_rule())
    }

    pub(super) fn setting_of_the_alpha_rule(&self) -> Option<&'static str> {
        first_given([
            ("alpha", self.alpha.is_some()),
            ("alpha_step", self.alpha_step.is_some()),
            ("alpha_max", self.alpha_max.is_some()),
            ("tau", self.tau.is_some()),
        ])
    }

    pub(crate) fn monitor(&self) -> Monitor {
        Monitor::new(self.progress.clone())
    }
}

fn first_given(settings: impl IntoIterator<Item = (&'static str, bool)>) -> Option<&'static str> {
    settings.into_iter().find_map(|(name, is_given)| is_given.then_some(name))
}
