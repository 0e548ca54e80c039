//! A folder that `benches/peers/make_datasets.py` has filled.

use alpha_cng::io::Reader;
use alpha_cng::{IndexBuilder, Metric, Result, Vectors};
use std::path::Path;

pub struct Set {
    /// It has the set's metric and sample queries.
    pub builder: IndexBuilder,
    pub base: Vectors,
    pub queries: Vectors,
    pub truth: Vec<Vec<u32>>,
}

impl Set {
    pub fn read(folder: &Path) -> Result<Self> {
        let metric =
            std::fs::read_to_string(folder.join("metric")).map_or(Ok(Metric::Euclidean), |name| name.parse())?;
        let (reader, mut builder) = (Reader::new(), IndexBuilder::new(metric));
        if folder.join("sample.fvecs").exists() {
            builder = builder.sample_queries(reader.queries(folder.join("sample.fvecs"))?);
        }
        let (base, queries) = (reader.vectors(folder.join("base.fvecs"))?, reader.queries(folder.join("query.fvecs"))?);
        Ok(Self { builder, base, queries, truth: reader.truth(folder.join("truth.ivecs"))? })
    }
}
