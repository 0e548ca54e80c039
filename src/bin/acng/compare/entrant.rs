//! A kind of graph with its settings, as `--graphs` names it: `vamana:M=70:alpha=1.2`.

use alpha_cng::{GraphBuilder, GraphKind};
use std::collections::BTreeMap;
use std::str::FromStr;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Setting {
    MaxDegree,
    Beam,
    Alpha,
    /// As a share of the nearest-neighbour distance.
    Tau,
}

impl Setting {
    const ALL: [Self; 4] = [Self::MaxDegree, Self::Beam, Self::Alpha, Self::Tau];

    pub fn name(self) -> &'static str {
        match self {
            Self::MaxDegree => "M",
            Self::Beam => "L",
            Self::Alpha => "alpha",
            Self::Tau => "tau",
        }
    }

    pub fn applies_to(self, kind: GraphKind) -> bool {
        match self {
            Self::MaxDegree | Self::Beam => kind != GraphKind::Cg,
            Self::Alpha => kind.has_alpha(),
            Self::Tau => kind.has_tau(),
        }
    }

    fn parse(self, value: &str) -> Option<f64> {
        match self {
            Self::MaxDegree | Self::Beam => value.parse::<u32>().ok().map(f64::from),
            Self::Alpha | Self::Tau => value.parse().ok(),
        }
    }
}

#[derive(Clone)]
pub struct Entrant {
    pub kind: GraphKind,
    /// Any other is the paper's.
    pub settings: BTreeMap<Setting, f64>,
}

impl Entrant {
    pub fn with(&self, setting: Setting, value: f64) -> Self {
        let mut changed = self.clone();
        changed.settings.insert(setting, value);
        changed
    }

    pub fn is_open(&self, setting: Setting) -> bool {
        setting.applies_to(self.kind) && !self.settings.contains_key(&setting)
    }

    pub fn builder(&self) -> GraphBuilder {
        self.settings.iter().fold(GraphBuilder::paper().kind(self.kind), |graph, (setting, &value)| match setting {
            Setting::MaxDegree => graph.max_degree(value as usize),
            Setting::Beam => graph.beam(value as usize),
            Setting::Alpha => graph.alpha(value as f32),
            Setting::Tau => graph.relative_tau(value as f32),
        })
    }

    /// What follows the kind in its name.
    pub fn settings_text(&self) -> String {
        Vec::from_iter(self.settings.iter().map(|(setting, value)| format!("{}={value}", setting.name()))).join(":")
    }
}

impl FromStr for Entrant {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut parts = text.split(':');
        let kind = parts.next().unwrap_or_default().parse::<GraphKind>().map_err(|error| error.to_string())?;
        parts.try_fold(Self { kind, settings: BTreeMap::new() }, |entrant, part| {
            let (name, value) = part.split_once('=').unwrap_or((part, ""));
            let setting = Setting::ALL.into_iter().find(|setting| setting.name().eq_ignore_ascii_case(name));
            let setting = setting.ok_or(format!("a setting is M, L, alpha or tau, not {name:?}"))?;
            if !entrant.is_open(setting) {
                return Err(format!("{name} is given twice, or cannot be set for the {kind} graph"));
            }
            Ok(entrant.with(setting, setting.parse(value).ok_or(format!("{name} cannot be {value:?}"))?))
        })
    }
}

impl std::fmt::Display for Entrant {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{}{}", self.kind, if self.settings.is_empty() { "" } else { ":" }, self.settings_text())
    }
}
