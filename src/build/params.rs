//! Settings with every default filled in and checked.

use super::builder::Tau;
use super::codes::DataSample;
use super::defaults::{self, ALPHA_STEP, Widths};
use super::error::{Error, Result, check_range};
use super::graph::{Graph, Links, Slots};
use super::limits::{MAX_CANDIDATES, MAX_DEGREE, MAX_POINTS};
use super::prune::{Adaptive, Pruner, Rule};
use super::pruning::{Chooser, OwnRule};
use super::representatives::try_representatives;
use super::space::{Metric, Space};
use super::{
    Aids, BuildSpace, GraphBuilder, GraphKind, Monitor, Source, add_seeds, cg, cng, entry_point, incremental,
    neighbour_distance,
};

#[derive(Clone, Debug)]
pub(crate) struct BuildParams {
    pub kind: GraphKind,
    pub max_degree: usize,
    pub beam: usize,
    pub candidates: usize,
    pub knn_degree: usize,
    pub effort: f32,
    pub rule: Adaptive,
    /// It takes the place of `rule`. A finished index has none, and its kind says that it had.
    pub own_rule: Option<OwnRule>,
    /// τ as a share of the nearest-neighbour distance, or 0 if τ was given outright.
    pub relative_tau: f32,
    pub reverse_target: usize,
    pub source: Source,
    pub aids: Aids,
    pub seed: u64,
    /// Whether M, K and C were all left to the defaults, so that the data may decide them.
    pub fits_degree: bool,
    /// The most that K may grow by, should a build clear `aids.hubs` and so keep the hubs in the graph.
    pub room_for_hubs: usize,
    /// Whether tiles only name the candidates, and every other distance is exact.
    pub exact_distances: bool,
}

impl BuildParams {
    pub fn new(settings: &GraphBuilder, space: &dyn Space) -> Result<Self> {
        let (kind, paper) = (settings.kind, settings.paper);
        check_range("the number of points", space.len(), 0..=MAX_POINTS)?;
        refuse_unused(settings)?;
        let has_tiles = space.dense().is_some_and(|dense| dense.metric != Metric::Hamming);
        if settings.source == Some(Source::Tiles) && !has_tiles {
            return Err(Error::parameter(
                "source",
                "can be tiles only for dense vectors, and not under Hamming distance",
            ));
        }
        if kind == GraphKind::Cg && !settings.allow_large {
            cg::refuse_large(space.len())?;
        }
        let has_seeds = !kind.is_hnsw() && settings.search_aids.unwrap_or(!paper && kind != GraphKind::Cg);
        let usual = if paper { Widths::of_the_paper(kind) } else { Widths::for_speed(kind, has_seeds, space.len()) };
        let widths = Widths {
            max_degree: settings.max_degree.unwrap_or(usual.max_degree),
            beam: settings.beam.unwrap_or(usual.beam),
        };
        let (rule, relative_tau) = rule(settings)?;
        // Vamana and HNSW find their own candidates, so a source means nothing to them.
        let source = settings.source.filter(|_| !kind.is_hnsw() && !kind.is_vamana());
        let aids = Aids::new(has_seeds, space.dense().map(|dense| dense.metric));
        let may_grow = aids.hubs && kind == GraphKind::Cng && settings.knn_degree.is_none();
        let mut params = Self {
            kind,
            max_degree: widths.max_degree,
            beam: widths.beam,
            candidates: settings.candidates.unwrap_or(widths.candidates(kind, paper)),
            knn_degree: settings.knn_degree.unwrap_or(widths.knn_degree(paper)),
            effort: settings.effort.unwrap_or(defaults::EFFORT),
            rule,
            own_rule: settings.own_rule.clone(),
            relative_tau,
            reverse_target: settings.reverse_target.unwrap_or(widths.max_degree),
            exact_distances: paper,
            source: source.unwrap_or(if paper || !has_tiles { Source::Descent } else { Source::Tiles }),
            aids,
            seed: settings.seed,
            fits_degree: kind == GraphKind::Cng
                && !paper
                && has_seeds
                && [settings.max_degree, settings.knn_degree, settings.candidates, settings.reverse_target]
                    == [None; 4],
            room_for_hubs: if may_grow { MAX_CANDIDATES } else { 0 },
        };
        if settings.effort.is_some() && params.source != Source::Tiles {
            return Err(Error::parameter("effort", "is for candidates from tiles, and these come from NN-descent"));
        }
        params.check()?;
        params.rescale_tau(space).map(|()| params)
    }

    /// The settings for this data, with or without edge sketches. Without a sample they follow only the size.
    pub fn fitted(&self, sample: Option<&DataSample>, points: usize, sketched: bool) -> Self {
        self.with_widths(|| Widths::for_data(sample.and_then(DataSample::intrinsic_dimension), points, sketched))
    }

    pub fn for_a_small_index(&self) -> Self {
        self.with_widths(Widths::for_a_small_index)
    }

    /// Any that the user gave are kept.
    fn with_widths(&self, widths: impl FnOnce() -> Widths) -> Self {
        if !self.fits_degree {
            return self.clone();
        }
        let widths = widths();
        let max_degree = widths.max_degree;
        Self {
            max_degree,
            reverse_target: max_degree,
            candidates: widths.candidates(self.kind, false),
            knn_degree: widths.knn_degree(false),
            ..self.clone()
        }
    }

    /// Hubs that stay in the graph would fill the K-NN lists, and leave the rule no other points to keep.
    pub fn make_room_for_hubs(&mut self, count_hubs: impl FnOnce() -> usize) {
        let room = self.room_for_hubs.min(self.candidates.saturating_sub(self.knn_degree));
        if self.aids.hubs || room == 0 {
            return;
        }
        let hubs = count_hubs();
        // With more of them than candidates, a longer list would only hold more hubs.
        if hubs < self.candidates {
            self.knn_degree += hubs.min(room);
        }
    }

    pub fn rescale_tau(&mut self, space: &dyn Space) -> Result<()> {
        if self.relative_tau > 0.0 {
            let tau = (self.relative_tau * neighbour_distance(space, self.seed)).min(f32::MAX);
            self.rule.first = Rule::new(self.rule.first.alpha(), tau)?;
        }
        Ok(())
    }

    pub fn check(&self) -> Result<()> {
        check_range("max_degree", self.max_degree, 1..=MAX_DEGREE)?;
        check_range(
            "the build's beam",
            self.beam,
            usize::from(self.kind.is_hnsw() || self.kind.is_vamana())..=MAX_CANDIDATES,
        )?;
        check_range("candidates", self.candidates, 1..=MAX_CANDIDATES)?;
        check_range("knn_degree", self.knn_degree, 1..=MAX_CANDIDATES)?;
        check_range("effort", self.effort, 0.1..=100.0)?;
        check_range("reverse_target", self.reverse_target, 1..=self.max_degree)
    }

    /// If not, the graph is built on exact distances.
    pub fn uses_tiles(&self) -> bool {
        self.kind != GraphKind::Cg && self.source == Source::Tiles
    }

    pub fn build(&self, points: BuildSpace, monitor: &Monitor) -> Result<Graph> {
        let space = points.space(self);
        let Some(root) = entry_point(space, self.seed) else {
            return Ok(Graph::flat(Links::Capped(Slots::new(0, self.max_degree)), None));
        };
        let mut groups = None;
        let mut graph = match self.kind {
            GraphKind::Cg => Graph::flat(Links::Uncapped(cg::build(space, self.rule.first, monitor)?), Some(root)),
            kind if kind.is_hnsw() || kind.is_vamana() => incremental::build(space, self, root, monitor)?,
            _ => {
                let slots;
                (slots, groups) = cng::build(points, self, root, monitor)?;
                Graph::flat(Links::Capped(slots), Some(root))
            }
        };
        if self.aids.seeds {
            monitor.phase("seeds", 1)?;
            add_seeds(space, &mut graph, self.seed);
            groups.map(|groups| try_representatives(points, self, &mut graph, groups)).transpose()?;
        }
        Ok(graph)
    }

    pub(super) fn chooser(&self) -> Chooser {
        let rule = self.own_rule.as_ref().map_or_else(|| Box::new(self.pruner()) as _, |OwnRule(copy)| copy());
        Chooser { rule, max_degree: self.max_degree, reverse_target: self.reverse_target }
    }

    /// The α rule, for a point's own candidates.
    pub fn pruner(&self) -> Pruner {
        Pruner::new(self.rule, self.max_degree).expect("the settings were checked")
    }

    /// For a list that reverse edges have overfilled.
    pub fn reverse_pruner(&self) -> Pruner {
        Pruner::new(self.rule.until(self.reverse_target), self.max_degree).expect("the settings were checked")
    }
}

/// A setting that the kind would ignore is a mistake worth telling.
fn refuse_unused(settings: &GraphBuilder) -> Result<()> {
    let kind = settings.kind;
    if kind == GraphKind::Custom {
        return Err(Error::parameter("the kind of graph", "cannot be set to custom; give a rule or edges instead"));
    } else if settings.own_rule.is_some() {
        if !matches!(kind, GraphKind::Cng | GraphKind::Vamana | GraphKind::Hnsw) {
            let problem = format!("is for cng, vamana or hnsw; the {kind} graph is defined by the α rule");
            return Err(Error::parameter("a rule of your own", problem));
        } else if let Some(name) = settings.setting_of_the_alpha_rule() {
            return Err(Error::parameter(name, "cannot be set beside a rule of your own"));
        }
    }
    let (adapts, capped) = (kind == GraphKind::Cng, kind != GraphKind::Cg);
    let pipeline = capped && !kind.is_hnsw() && !kind.is_vamana();
    let given = [
        ("alpha", settings.alpha.is_some_and(|alpha| alpha != 1.0), kind.has_alpha()),
        ("tau", settings.tau.is_some_and(|(Tau::Absolute(tau) | Tau::Relative(tau))| tau != 0.0), kind.has_tau()),
        ("alpha_step", settings.alpha_step.is_some(), adapts),
        ("alpha_max", settings.alpha_max.is_some(), adapts),
        ("reverse_target", settings.reverse_target.is_some(), adapts),
        ("max_degree", settings.max_degree.is_some(), capped),
        ("knn_degree", settings.knn_degree.is_some(), pipeline),
        ("effort", settings.effort.is_some(), pipeline),
    ];
    match given.into_iter().find(|&(_, is_set, is_used)| is_set && !is_used) {
        Some((name, ..)) => Err(Error::parameter(name, format!("cannot be set for the {kind} graph"))),
        None => Ok(()),
    }
}

/// The rule, and the relative τ that is still to be put into it.
fn rule(settings: &GraphBuilder) -> Result<(Adaptive, f32)> {
    let (alpha, share) = defaults::alpha_and_relative_tau(settings.kind, settings.paper);
    let alpha = settings.alpha.unwrap_or(alpha);
    let (first, share) = match settings.tau.unwrap_or(Tau::Relative(share)) {
        Tau::Absolute(tau) => (Rule::new(alpha, tau)?, 0.0),
        Tau::Relative(share) => (Rule::new(alpha, 0.0)?, Rule::new(alpha, share)?.tau()),
    };
    let rule = match settings.kind {
        GraphKind::Cng => {
            let usual_max = defaults::alpha_max(settings.paper);
            Adaptive::new(
                first,
                settings.alpha_step.unwrap_or(ALPHA_STEP),
                settings.alpha_max.unwrap_or(alpha.max(usual_max)),
            )?
        }
        GraphKind::Cg if alpha <= 1.0 => {
            return Err(Error::parameter("alpha", format!("must be above 1 for the cg graph, not {alpha}")));
        }
        _ => first.into(),
    };
    Ok((rule, share))
}

#[cfg(test)]
mod tests {
    use super::super::space::{Dense, Vectors};
    use super::*;

    fn two_points(metric: Metric) -> Dense {
        Dense::new(Vectors::from_slice(&[1u8, 2], 1).unwrap(), metric).unwrap()
    }

    #[test]
    fn k_grows_for_linked_hubs_within_the_candidates_and_the_room() {
        let space = two_points(Metric::Euclidean);
        let usual = BuildParams::new(&GraphBuilder::new().max_degree(64).candidates(200), &space).unwrap();
        let growth = |are_set_apart, room_for_hubs, hubs| {
            let mut params = BuildParams { room_for_hubs, ..usual.clone() };
            params.aids.hubs = are_set_apart;
            params.make_room_for_hubs(|| hubs);
            params.knn_degree - usual.knn_degree
        };
        assert_eq!(growth(false, 1000, 50), 50);
        assert_eq!(growth(false, 20, 50), 20);
        assert_eq!(growth(false, 1000, 199), 200 - usual.knn_degree);
        assert_eq!(growth(false, 1000, 200), 0);
        assert_eq!(growth(true, 1000, 50), 0);
    }

    #[test]
    fn only_the_default_k_of_the_default_graph_has_room_for_hubs() {
        let has_room =
            |graph: GraphBuilder, metric| BuildParams::new(&graph, &two_points(metric)).unwrap().room_for_hubs > 0;
        assert!(has_room(GraphBuilder::new(), Metric::Euclidean));
        assert!(!has_room(GraphBuilder::new(), Metric::InnerProduct));
        assert!(!has_room(GraphBuilder::new().knn_degree(88), Metric::Euclidean));
        assert!(!has_room(GraphBuilder::new().kind(GraphKind::Nsg), Metric::Euclidean));
    }
}
