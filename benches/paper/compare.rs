//! Every method on one raster and one layer.

use std::path::PathBuf;

use k2store::{RasterInput, VectorInput};

use crate::dataset::{LayerSet, RasterSet, stem};
use crate::generate::{FEATURES, SHAPES, Terrain, roads};
use crate::methods::Method;
use crate::trial::{Effort, QueryKind, Trial};
use crate::{Result, Results, or_all};

const RANGES: usize = 20;

#[derive(clap::Args)]
pub struct Compare {
    /// A raster file, of which the first band is taken [default: generated terrain]
    #[arg(long, value_name = "FILE", requires = "vector")]
    raster: Option<PathBuf>,
    /// A vector file [default: generated roads]
    #[arg(long, value_name = "FILE", requires = "raster")]
    vector: Option<PathBuf>,
    /// The methods to set beside k2store [default: all]
    #[arg(long, value_delimiter = ',')]
    methods: Vec<Method>,
    /// The queries to run [default: all]
    #[arg(long, value_delimiter = ',')]
    queries: Vec<QueryKind>,
    /// The seconds that a method gets for each kind of query
    #[arg(long, default_value_t = 4.0, value_name = "SECONDS", value_parser = crate::seconds)]
    limit: f64,
    /// How often each query is run; its best time counts
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Start every query with the files out of the page cache, and count opening them
    #[arg(long)]
    cold: bool,
}

impl Compare {
    pub fn run(&self, results: &mut Results) -> Result<()> {
        let methods = &or_all(&self.methods);
        let raster = match &self.raster {
            Some(path) => RasterSet::new(&stem(path), RasterInput::file(path).band(1), methods)?,
            None => {
                RasterSet::new("terrain", RasterInput::source("terrain", Terrain::new(SHAPES[0], 0, None)), methods)?
            }
        };
        let layer = match &self.vector {
            Some(path) => LayerSet::new(&stem(path), VectorInput::file(path), Some(&raster))?,
            None => LayerSet::new("roads", VectorInput::features("roads", [], roads(FEATURES[0])), None)?,
        };
        let mut queries = Vec::new();
        let mut few_values = Vec::new();
        for query in or_all(&self.queries) {
            match query.few_values() {
                None => queries.push(query),
                Some((method, classes)) if methods.contains(&method) || !self.queries.is_empty() => {
                    few_values.push((query, method, classes));
                }
                Some(_) => {}
            }
        }
        self.trial(&raster, &layer, &queries, results)?;
        for (query, method, classes) in few_values {
            let rivals = [Method::PlainInts, Method::PlainSimd, method];
            self.trial(&raster.classified(classes, &rivals)?, &layer, &[query], results)?;
        }
        Ok(())
    }

    fn trial(&self, raster: &RasterSet, layer: &LayerSet, queries: &[QueryKind], results: &mut Results) -> Result<()> {
        let effort = Effort { rounds: self.rounds.into(), ranges: RANGES, limit: self.limit, allowance: self.limit };
        let mut trial = Trial::new(raster, layer);
        if self.cold {
            trial.go_cold();
        }
        queries.iter().try_for_each(|&query| results.add("compare", trial.run(query, effort)?))
    }
}
