//! The keywords of a build.

use crate::arrays::{as_array, to_vectors};
use crate::errors::OrRaise;
use crate::threads::Watch;
use alpha_cng::{GraphBuilder, IndexBuilder, Metric};
use pyo3::prelude::*;

pub struct Settings<'a, 'py> {
    pub metric: Metric,
    pub sample_queries: Option<&'a Bound<'py, PyAny>>,
    pub max_degree: Option<usize>,
    pub compact: bool,
    pub allow_zero: bool,
    pub seed: u64,
}

impl Settings<'_, '_> {
    pub fn builder(&self, watch: &Watch) -> PyResult<IndexBuilder> {
        let graph = GraphBuilder::new().seed(self.seed).on_progress(watch.callback());
        let graph = self.max_degree.into_iter().fold(graph, GraphBuilder::max_degree);
        let samples =
            self.sample_queries.map(|queries| to_vectors(&as_array(queries, self.metric, None)?)).transpose()?;
        let builder = IndexBuilder::new(self.metric).graph(graph).compact(self.compact).allow_zero(self.allow_zero);
        Ok(samples.into_iter().fold(builder, IndexBuilder::sample_queries))
    }
}

pub fn to_metric(name: &str) -> PyResult<Metric> {
    name.parse().or_raise()
}
