//! Variables made in memory, each with its right reading.

mod bent;
mod cells;
mod places;
mod times;

use std::sync::Arc;

use super::{Attributes, CfVariable, Cube, Dataset};
use crate::formats::raster::RasterChoice;
use crate::model::error::Result;
use crate::model::monitor::{Monitor, Warnings};

/// A coordinate along the dimension of its own name.
fn axis(name: &str, units: &str, values: &[f64]) -> CfVariable {
    CfVariable::new(name, [(name, values.len() as u64)]).with_text("units", units).with_values(values.to_vec())
}

fn lon() -> CfVariable {
    axis("lon", "degrees_east", &[10.5, 11.5, 12.5])
}

fn lat() -> CfVariable {
    axis("lat", "degrees_north", &[51.5, 50.5])
}

/// The variable `v` over these coordinates, whose cells count from 0.
fn counting(axes: &[&CfVariable]) -> CfVariable {
    let dimensions: Vec<_> = axes.iter().map(|axis| (axis.name.clone(), axis.dimensions[0].len)).collect();
    let count: u64 = dimensions.iter().map(|(_, len)| len).product();
    CfVariable::new("v", dimensions).with_values((0..count as i32).collect::<Vec<_>>())
}

/// The cube that `choice` takes, and its warnings.
fn open_with(variables: Vec<CfVariable>, choice: &RasterChoice) -> Result<(Cube, String)> {
    let warnings = Arc::new(Warnings::default());
    let dataset = Dataset { origin: "a.nc".into(), attributes: Attributes::default(), variables };
    let cube = dataset.open(choice, &Monitor::new(warnings.clone()))?;
    let text = warnings.0.lock().unwrap().join("\n");
    Ok((cube, text))
}

/// The only grid among the variables, which must give no warning.
#[track_caller]
fn open(variables: Vec<CfVariable>) -> Cube {
    let (cube, warnings) = open_with(variables, &RasterChoice::default()).unwrap();
    assert_eq!(warnings, "");
    cube
}

#[track_caller]
fn assert_refused(variables: Vec<CfVariable>, cause: &str) {
    let message = open_with(variables, &RasterChoice::default()).err().expect("it is read").to_string();
    assert!(message.starts_with("a.nc: ") && message.contains(cause), "{message}");
}

/// Every cell's value; `None` where it is missing.
fn values(cube: &Cube) -> Vec<Option<f64>> {
    let spec = &cube.spec;
    let block = cube.read(0..cube.band_count(), 0..spec.rows, 0..spec.cols).unwrap();
    let value = |at: usize| {
        let is_valid = block.valid.as_ref().is_none_or(|valid| valid[at]);
        let cell = block.cells.get(at).filter(|&cell| is_valid && Some(cell) != spec.nodata)?;
        Some(cell.to_f64() * spec.scale + spec.offset).filter(|value| !value.is_nan())
    };
    (0..block.cells.len()).map(value).collect()
}

fn valid_values(cube: &Cube) -> Vec<f64> {
    values(cube).into_iter().flatten().collect()
}
