//! The `.tab` in which MapInfo places an image by a few control points.

use std::path::{Path, PathBuf};

use super::sidecar;
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, WarningKind};

/// How far, in cells, a control point may lie off the grid that fits them best. GDAL allows as much.
const TOLERANCE: f64 = 0.25;

pub(super) struct TabFile {
    path: PathBuf,
    pub transform: [f64; 6],
    /// In lower case.
    coord_sys: Option<String>,
}

struct ControlPoint {
    /// x and y.
    ground: [f64; 2],
    /// Column and row.
    image: [f64; 2],
}

impl TabFile {
    pub fn beside(raster: &Path) -> Result<Option<Self>> {
        let Some(path) = sidecar::find(raster, "tab") else { return Ok(None) };
        let text = sidecar::read_text(&path)?.to_lowercase();
        let lines = || text.split(['\n', '\r']).map(str::trim);
        if !lines().any(|line| line.starts_with("type") && line.contains("raster")) {
            return Ok(None);
        }
        let points: Vec<_> = lines().filter_map(control_point).collect();
        let Some(transform) = fitted(&points) else {
            let cause = "its control points do not put the image on a grid";
            return Err(Error::input(path, cause, "put the image on one with gdalwarp"));
        };
        let coord_sys = lines().find(|line| line.starts_with("coordsys")).map(String::from);
        Ok(Some(Self { path, transform, coord_sys }))
    }

    pub fn crs(&self, monitor: &Monitor) -> Option<String> {
        let crs = proj_string(self.coord_sys.as_ref()?.split_once("earth projection")?.1);
        if crs.is_none() {
            let cause = format!("{}: its CoordSys is not one that is read; give the CRS with ", self.path.display());
            monitor.warn_of(WarningKind::Crs, message![cause, Setting::RasterCrs]);
        }
        crs
    }
}

/// From a line such as `(500000,5000000) (0,0) Label "Pt 1"`.
fn control_point(line: &str) -> Option<ControlPoint> {
    let mut words = line.strip_prefix('(')?.split(['(', ')', ',', ' ', '\t']).filter(|word| !word.is_empty());
    let mut number = || words.next()?.parse().ok();
    Some(ControlPoint { ground: [number()?, number()?], image: [number()?, number()?] })
}

/// The affine transform of least squares, if every point lies on it.
fn fitted(points: &[ControlPoint]) -> Option<[f64; 6]> {
    let first = points.first()?;
    // Counting from the first point keeps round numbers round.
    let image = |point: &ControlPoint, axis: usize| point.image[axis] - first.image[axis];
    let ground = |point: &ControlPoint, axis: usize| point.ground[axis] - first.ground[axis];
    let count = points.len() as f64;
    let sum = |term: &dyn Fn(&ControlPoint) -> f64| points.iter().map(term).sum::<f64>();
    let covariance = |a: &dyn Fn(&ControlPoint) -> f64, b: &dyn Fn(&ControlPoint) -> f64| {
        count * sum(&|point| a(point) * b(point)) - sum(a) * sum(b)
    };
    let col = |point: &ControlPoint| image(point, 0);
    let row = |point: &ControlPoint| image(point, 1);
    let determinant = covariance(&col, &col) * covariance(&row, &row) - covariance(&col, &row).powi(2);
    let mut transform = [0.0; 6];
    for (axis, terms) in transform.chunks_mut(3).enumerate() {
        let place = |point: &ControlPoint| ground(point, axis);
        let with_col = covariance(&place, &col);
        let with_row = covariance(&place, &row);
        let per_col = (with_col * covariance(&row, &row) - with_row * covariance(&col, &row)) / determinant;
        let per_row = (with_row * covariance(&col, &col) - with_col * covariance(&col, &row)) / determinant;
        let miss = |point: &ControlPoint| place(point) - per_col * col(point) - per_row * row(point);
        let shift = sum(&miss) / count;
        if !points.iter().all(|point| (miss(point) - shift).abs() <= TOLERANCE * per_col.hypot(per_row)) {
            return None;
        }
        let origin = first.ground[axis] + shift - per_col * first.image[0] - per_row * first.image[1];
        terms.copy_from_slice(&[origin, per_col, per_row]);
    }
    Some(transform)
}

/// The common projections on the common datums, from a clause such as `8, 104, "m", 15, 0, 0.9996, 500000, 0`.
fn proj_string(clause: &str) -> Option<String> {
    let clause = clause.split("bounds").next().filter(|clause| !clause.contains("affine"))?;
    let terms: Vec<_> = clause.split(',').map(|term| term.trim().trim_matches('"')).collect();
    let datum = match *terms.get(1)? {
        "104" => "+datum=WGS84",
        "74" => "+datum=NAD83",
        "79" => "+datum=OSGB36",
        "33" | "115" | "116" | "117" => "+ellps=GRS80 +towgs84=0,0,0",
        _ => return None,
    };
    let projection = match terms[..] {
        ["1", ..] => "longlat".into(),
        ["3", _, "m", longitude, latitude, first, second, x, y] => {
            format!("lcc +lon_0={longitude} +lat_0={latitude} +lat_1={first} +lat_2={second} +x_0={x} +y_0={y}")
        }
        ["8", _, "m", longitude, latitude, scale, x, y] => {
            format!("tmerc +lon_0={longitude} +lat_0={latitude} +k={scale} +x_0={x} +y_0={y}")
        }
        _ => return None,
    };
    Some(format!("+proj={projection} {datum}")).filter(|crs| crate::crs::is_recognised(crs))
}
