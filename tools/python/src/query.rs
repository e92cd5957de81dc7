//! Every query, answered with the command line's columns.

use k2store::frontend::table::{Question, Table};
use k2store::frontend::with;
use k2store::{AreaUnit, Query, Raster, Result, Rule, Store, ValueRange, Zonal};
use pyo3::prelude::*;

use crate::columns::{Buffers, PythonColumn};
use crate::errors::choose;
use crate::store::Handle;
use crate::values::Number;
use crate::work::without_gil;

/// A store, and the name of a layer in it.
type Layer = (Py<Handle>, String);

/// `k2store._query.Request`.
#[derive(FromPyObject)]
pub struct Request {
    kind: String,
    min: Option<Number>,
    max: Option<Number>,
    k: usize,
    stats: Vec<String>,
    area: Option<String>,
    rule: String,
    bbox: Option<[f64; 4]>,
    on_boxes: bool,
    include: Vec<String>,
    part: (u32, u32),
    threads: Option<usize>,
    columns_only: bool,
}

/// `k2store._query.Chosen`.
#[derive(FromPyObject)]
pub struct Chosen {
    rasters: Vec<Layer>,
    vector: Option<Layer>,
    weights: Option<Layer>,
}

fn raster((handle, name): &Layer) -> Result<Raster<'_>> {
    handle.get().0.raster(&**name)
}

impl Request {
    fn query<'s>(&self, store: &'s Store, chosen: &'s Chosen) -> Result<Query<'s>> {
        let rules = [("coverage", Rule::Coverage), ("touched", Rule::Touched), ("center", Rule::Center)];
        let mut query = store.query().rule(choose("rule", &self.rule, &rules)?).on_boxes(self.on_boxes);
        for layer in &chosen.rasters {
            query = query.raster(raster(layer)?);
        }
        if let Some((handle, name)) = &chosen.vector {
            query = query.vector(handle.get().0.vector(&**name)?);
        }
        Ok(with(with(query, self.bbox, Query::bbox), self.threads, Query::threads).part(self.part.0, self.part.1))
    }

    fn question<'s>(&self, chosen: &'s Chosen) -> Result<Question<'s>> {
        let range = ValueRange::new(self.min.map(|min| min.0), self.max.map(|max| max.0));
        Ok(match &*self.kind {
            "join" if self.on_boxes => Question::Filter(range),
            "join" => Question::Join(range),
            "cells" => Question::Cells(range),
            "search" => Question::Search(range),
            "highest" => Question::Highest(self.k),
            "lowest" => Question::Lowest(self.k),
            kind => {
                let stats = self.stats.iter().map(|name| name.parse()).collect::<Result<Vec<_>>>()?;
                let units = [("m2", AreaUnit::SquareMetres), ("km2", AreaUnit::SquareKilometres)];
                let area = self.area.as_deref().map(|area| choose("area", area, &units)).transpose()?;
                let zonal = with(Zonal::new(stats).categories(kind == "categories"), area, Zonal::area);
                let weights = chosen.weights.as_ref().map(raster).transpose()?;
                Question::Zonal(with(zonal, weights, Zonal::weights), self.stats.clone())
            }
        })
    }
}

#[pyfunction]
pub fn query<'py>(
    py: Python<'py>,
    handle: &Handle,
    request: Request,
    chosen: Chosen,
) -> PyResult<Vec<PythonColumn<'py>>> {
    let columns = without_gil(py, || {
        let table = Table::new(request.query(&handle.0, &chosen)?, request.question(&chosen)?, &request.include)?;
        let mut columns: Vec<_> = table.columns.iter().map(Buffers::new).collect();
        if !request.columns_only {
            table.rows(&mut |_, row| {
                columns.iter_mut().zip(row).for_each(|(column, &datum)| column.push(datum));
                Ok(())
            })?;
        }
        Ok(columns)
    })?;
    Ok(columns.into_iter().map(|column| column.into_python(py)).collect())
}
