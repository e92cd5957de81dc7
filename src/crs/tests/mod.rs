mod files;
mod positions;
mod shapes;
mod spellings;

use std::sync::Arc;

use super::Reprojection;
use crate::model::monitor::{Monitor, Warnings};
use crate::model::shape::{Carried, Role, Shape};

const WGS84: &str = "EPSG:4326";

const ESRI_BRITISH: &str = r#"PROJCS["British_National_Grid",GEOGCS["GCS_OSGB_1936",DATUM["D_OSGB_1936",
    SPHEROID["Airy_1830",6377563.396,299.3249646]],PRIMEM["Greenwich",0.0],UNIT["Degree",0.0174532925199433]],
    PROJECTION["Transverse_Mercator"],PARAMETER["False_Easting",400000.0],PARAMETER["False_Northing",-100000.0],
    PARAMETER["Central_Meridian",-2.0],PARAMETER["Scale_Factor",0.9996012717],PARAMETER["Latitude_Of_Origin",49.0],
    UNIT["Meter",1.0]]"#;

/// An Esri definition from its datum, ellipsoid, method, `name=value` parameters and unit.
fn esri(datum: &str, ellipsoid: &str, method: &str, parameters: &str, unit: f64) -> String {
    let pairs = parameters.split(' ').filter_map(|pair| pair.split_once('='));
    let parameters: Vec<String> = pairs.map(|(name, value)| format!("PARAMETER[\"{name}\",{value}]")).collect();
    format!(
        r#"PROJCS["Mine",GEOGCS["GCS",DATUM["{datum}",SPHEROID["S",{ellipsoid}]],PRIMEM["Greenwich",0.0],
        UNIT["Degree",0.0174532925199433]],PROJECTION["{method}"],{},UNIT["U",{unit}]]"#,
        parameters.join(",")
    )
}

fn moved(from: &str, to: &str, point: [f64; 2]) -> Option<[f64; 2]> {
    moved_by(&Reprojection::new(from, to, &Monitor::default()).unwrap(), point)
}

fn moved_by(reprojection: &Reprojection, point: [f64; 2]) -> Option<[f64; 2]> {
    let mut shape = Shape::default();
    shape.push(Role::Points, [point]);
    reprojection.carry(&mut shape);
    shape.vertices.pop()
}

fn refusal(from: &str) -> String {
    Reprojection::new(from, WGS84, &Monitor::default()).err().unwrap()
}

fn warnings(from: &str, to: &str) -> Vec<String> {
    let warnings = Arc::new(Warnings::default());
    Reprojection::new(from, to, &Monitor::new(warnings.clone())).unwrap();
    warnings.0.lock().unwrap().clone()
}

#[track_caller]
fn assert_near(got: Option<[f64; 2]>, want: [f64; 2], tolerance: f64, what: &str) {
    let is_near = got.is_some_and(|got| (got[0] - want[0]).hypot(got[1] - want[1]) < tolerance);
    assert!(is_near, "{what}: got {got:?}, want {want:?}");
}
