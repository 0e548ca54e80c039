//! The keywords of a build.

use crate::any_index::Given;
use crate::arrays::{as_array, to_vectors};
use crate::callback::Calls;
use crate::errors::OrRaise;
use crate::ids::to_id;
use crate::threads::Watch;
use alpha_cng::{GraphBuilder, IndexBuilder, Metric};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pub struct Settings<'a, 'py> {
    pub metric: Metric,
    pub sample_queries: Option<&'a Bound<'py, PyAny>>,
    pub max_degree: Option<usize>,
    pub effort: Option<f32>,
    pub compact: bool,
    pub store: Option<u32>,
    pub allow_zero: bool,
    pub seed: u64,
}

impl Settings<'_, '_> {
    pub fn builder(&self, watch: &Watch) -> PyResult<IndexBuilder> {
        let graph = GraphBuilder::new().seed(self.seed).on_progress(watch.callback());
        let graph = self.max_degree.into_iter().fold(graph, GraphBuilder::max_degree);
        let graph = self.effort.into_iter().fold(graph, GraphBuilder::effort);
        let samples =
            self.sample_queries.map(|queries| to_vectors(&as_array(queries, self.metric, None)?)).transpose()?;
        let builder = IndexBuilder::new(self.metric).graph(graph).compact(self.compact).allow_zero(self.allow_zero);
        let builder = self.store.into_iter().fold(builder, IndexBuilder::store);
        Ok(samples.into_iter().fold(builder, IndexBuilder::sample_queries))
    }
}

pub fn with_edges(builder: IndexBuilder, edges: Given, entry: Given) -> PyResult<IndexBuilder> {
    let Some(edges) = edges else {
        return if entry.is_none() { Ok(builder) } else { Err(PyValueError::new_err("an entry needs edges")) };
    };
    let list = |ids: PyResult<Bound<PyAny>>| -> PyResult<Vec<u32>> {
        edges.py().check_signals()?;
        // Python's own integers are many times quicker to read than NumPy's.
        let ids = ids.and_then(|ids| if ids.hasattr("tolist")? { ids.invoke("tolist", ()) } else { Ok(ids) })?;
        let is_padding = |id: &Bound<PyAny>| id.extract::<i64>().is_ok_and(|id| id == -1);
        ids.each()?.filter(|id| !id.as_ref().is_ok_and(is_padding)).map(|id| to_id(&id?)).collect()
    };
    let lists = edges.each()?.map(list).collect::<PyResult<Vec<_>>>()?;
    Ok(builder.edges(&lists, entry.map(to_id).transpose()?))
}

pub fn to_metric(name: &str) -> PyResult<Metric> {
    name.parse().or_raise()
}
