//! Rasters and features that Python holds, read a piece at a time.

use std::ops::Range;
use std::sync::Arc;

use k2store::{
    Attribute, CellBlock, Error, Feature, FeatureSource, Field, FieldType, RasterSource, RasterSpec, Result,
};
use pyo3::prelude::*;
use pyo3::pybacked::{PyBackedBytes, PyBackedStr};

use crate::errors::choose;
use crate::values::{Number, cell_type, cells_from_bytes};
use crate::work::Call;

/// `k2store._rasters.Band`.
#[derive(FromPyObject)]
pub struct Band {
    shape: (u64, u64),
    cell_type: String,
    transform: [f64; 6],
    crs: Option<String>,
    nodata: Option<Number>,
    scale: f64,
    offset: f64,
    label: Option<String>,
    block_shape: Option<[u64; 2]>,
    read_bytes: Py<PyAny>,
}

pub struct BandSource {
    spec: RasterSpec,
    /// `None` if it reads only whole rows.
    block_shape: Option<[u64; 2]>,
    read_bytes: Py<PyAny>,
    call: Arc<Call>,
}

impl BandSource {
    pub fn new(band: Band) -> Result<Self> {
        let (rows, cols) = band.shape;
        let mut spec = RasterSpec::new(rows, cols, cell_type(&band.cell_type)?).with_transform(band.transform);
        spec.crs = band.crs;
        spec.nodata = band.nodata.map(|nodata| nodata.0);
        spec.scale = band.scale;
        spec.offset = band.offset;
        spec.label = band.label;
        Ok(Self { spec, block_shape: band.block_shape, read_bytes: band.read_bytes, call: Call::current() })
    }

    fn read(&self, rows: Range<u64>, cols: Option<Range<u64>>) -> Result<CellBlock> {
        let spans = ((rows.start, rows.end), cols.map(|cols| (cols.start, cols.end)));
        let (cells, mask): (PyBackedBytes, Option<PyBackedBytes>) =
            self.call.read(|py| self.read_bytes.call1(py, spans)?.extract(py))?;
        let mut block = CellBlock::new(cells_from_bytes(self.spec.cell_type, &cells));
        block.valid = mask.map(|mask| mask.iter().map(|&is_masked| is_masked == 0).collect());
        Ok(block)
    }
}

impl RasterSource for BandSource {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        self.read(first..first + count, None)
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        self.block_shape.map(|_| self.read(rows, Some(cols))).transpose()
    }

    fn block_shape(&self) -> [u64; 2] {
        self.block_shape.unwrap_or([1, 1])
    }
}

/// `k2store._vectors.Features`.
#[derive(FromPyObject)]
pub struct Features {
    count: u64,
    crs: Option<String>,
    /// Names and types.
    fields: Vec<(String, String)>,
    read: Py<PyAny>,
}

#[derive(FromPyObject)]
enum Encoded {
    Wkb(PyBackedBytes),
    Text(PyBackedStr),
}

pub struct NamedFeatures {
    pub name: String,
    pub features: Features,
}

impl NamedFeatures {
    fn fields(&self) -> Result<Vec<Field>> {
        use FieldType::{Bool, Bytes, Date, DateTime, Float, Int, Json, Text};
        let types = [Bool, Int, Float, Text, Date, DateTime, Json, Bytes].map(|kind| (kind.name(), kind));
        self.features.fields.iter().map(|(name, kind)| Ok(Field::new(name, choose("type", kind, &types)?))).collect()
    }
}

impl FeatureSource for NamedFeatures {
    fn crs(&self) -> Option<&str> {
        self.features.crs.as_deref()
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        const BATCH: usize = 4096;
        let fields = self.fields()?;
        for first in (0..self.features.count).step_by(BATCH) {
            let (geometries, mut columns) = Call::current().read(|py| {
                let (geometries, columns): (Vec<Option<Encoded>>, Vec<Vec<Bound<PyAny>>>) =
                    self.features.read.bind(py).call1((first, BATCH))?.extract()?;
                let convert = |(column, field): (&Vec<_>, &Field)| {
                    let attributes = column.iter().map(|value| attribute(value, field.field_type));
                    Ok(attributes.collect::<PyResult<Vec<_>>>()?.into_iter())
                };
                Ok((geometries, columns.iter().zip(&fields).map(convert).collect::<PyResult<Vec<_>>>()?))
            })?;
            for (encoded, fid) in geometries.iter().zip(first..) {
                let feature = match encoded {
                    Some(Encoded::Wkb(bytes)) => Feature::from_wkb(bytes),
                    Some(Encoded::Text(text)) => Feature::from_text(text),
                    None => Ok(Feature::default()),
                }
                .map_err(|cause| Error::input(&self.name, format!("feature {fid}: {cause}"), "correct its geometry"))?;
                sink(feature.with_attributes(columns.iter_mut().filter_map(Iterator::next).collect()))?;
            }
        }
        Ok(fields)
    }
}

fn attribute(value: &Bound<PyAny>, field_type: FieldType) -> PyResult<Attribute> {
    match field_type {
        _ if value.is_none() => Ok(Attribute::Null),
        FieldType::Bool => value.extract().map(Attribute::Bool),
        FieldType::Int => value.extract().map(Attribute::Int),
        FieldType::Float => value.extract().map(Attribute::Float),
        FieldType::Bytes => value.extract().map(Attribute::Bytes),
        _ => value.extract().map(Attribute::Text),
    }
}
