//! Every vertex of every feature, in the order in which its source has them.

use k2store::geo_types::{Coord, Geometry, Polygon};
use k2store::{OpenOptions, VectorInput};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::build::VectorLayer;
use crate::options::Imports;
use crate::work::{observer, without_gil};

/// The x and y of each vertex as doubles; where each feature's start, and where the last end; and the CRS.
type Vertices<'py> = (Bound<'py, PyBytes>, Vec<usize>, Option<String>);

#[pyfunction]
pub fn vertices(py: Python, layer: VectorLayer, imports: Imports) -> PyResult<Vertices> {
    let mut found = Vec::new();
    let mut starts = vec![0];
    let crs = without_gil(py, || {
        let input: VectorInput = imports.0.apply_to_vector(layer.input());
        let mut source = input.into_source(&OpenOptions::new().observer(observer()))?;
        source.read(&mut |feature| {
            feature.geometry.iter().for_each(|geometry| add(geometry, &mut found));
            starts.push(found.len());
            Ok(())
        })?;
        Ok(source.crs().map(String::from))
    })?;
    let bytes: Vec<u8> = found.iter().flat_map(|vertex| [vertex.x, vertex.y]).flat_map(f64::to_ne_bytes).collect();
    Ok((PyBytes::new(py, &bytes), starts, crs))
}

fn add(geometry: &Geometry, found: &mut Vec<Coord>) {
    match geometry {
        Geometry::Point(point) => found.push(point.0),
        Geometry::MultiPoint(points) => found.extend(points.iter().map(|point| point.0)),
        Geometry::Line(line) => found.extend([line.start, line.end]),
        Geometry::LineString(line) => found.extend(line.coords()),
        Geometry::MultiLineString(lines) => found.extend(lines.iter().flat_map(|line| line.coords())),
        Geometry::Polygon(polygon) => add_rings(polygon, found),
        Geometry::MultiPolygon(polygons) => polygons.iter().for_each(|polygon| add_rings(polygon, found)),
        Geometry::Rect(rect) => add_rings(&rect.to_polygon(), found),
        Geometry::Triangle(triangle) => add_rings(&triangle.to_polygon(), found),
        Geometry::GeometryCollection(parts) => parts.iter().for_each(|part| add(part, found)),
    }
}

fn add_rings(polygon: &Polygon, found: &mut Vec<Coord>) {
    found.extend(polygon.exterior().coords());
    found.extend(polygon.interiors().iter().flat_map(|ring| ring.coords()));
}

pub fn has_lines(geometry: &Geometry) -> bool {
    match geometry {
        Geometry::Line(_) | Geometry::LineString(_) | Geometry::MultiLineString(_) => true,
        Geometry::GeometryCollection(parts) => parts.iter().any(has_lines),
        _ => false,
    }
}
