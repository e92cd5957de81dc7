//! Where a variable lies: which dimensions are x and y, their spacing, and the CRS.

use super::variable::{Variable, X, axis_of, is_lon_or_lat, named_axes, text_in};
use crate::crs;
use crate::model::error::Result;
use crate::model::limits::check_raster_size;
use crate::model::monitor::Monitor;
use crate::model::surface::Surface;

/// Shares of a cell by which a coordinate may leave even spacing: silently, and with a warning as Gaussian grids do.
const ROUNDING: f64 = 0.005;
const MAX_UNEVENNESS: f64 = 0.1;
/// Where writers that do not follow CF put a CRS.
const CRS_ATTRIBUTES: [&str; 7] =
    ["crs_wkt", "spatial_ref", "esri_pe_string", "crs", "proj4", "proj4string", "proj4_params"];
const REGRID: &str = "put it on a regular grid with `cdo remapbil` or `gdalwarp -geoloc`";

pub(super) struct Grid {
    pub x_dim: usize,
    pub y_dim: usize,
    /// The file's last row is the raster's first.
    pub is_south_up: bool,
    pub transform: [f64; 6],
    pub crs: Option<String>,
}

impl Grid {
    pub fn new<'a>(variable: &Variable<'a>, variables: &'a [Variable<'a>], monitor: &Monitor) -> Result<Self> {
        let shape = variable.meta.shape();
        let (x_dim, y_dim) = match named_axes(variable, variables) {
            [Some(x), Some(y)] => (x, y),
            _ => (shape.len() - 1, shape.len() - 2),
        };
        check_raster_size(variable.path, shape[y_dim], shape[x_dim])?;
        let mapping = grid_mapping(variable, variables);
        let stated = mapping.and_then(|mapping| <[f64; 6]>::try_from(mapping.numbers("GeoTransform")).ok());
        let axes = variable.coordinate(x_dim, variables).zip(variable.coordinate(y_dim, variables));
        let is_curvilinear = || {
            let is_surface = |other: &Variable| other.meta.ndim() >= 2 && is_lon_or_lat(other);
            variable.listed_coordinates(variables).into_iter().any(is_surface)
        };
        let curvilinear = || variable.refuse("has a longitude and latitude for each cell, not a regular grid", REGRID);
        let Some((x, y)) = axes else {
            if stated.is_none() && is_curvilinear() {
                return Err(curvilinear());
            }
            let crs = stated.and_then(|_| find_crs(variable, mapping, 1.0));
            // With nothing to go by, GDAL takes the first row for the southmost.
            let transform = stated.unwrap_or([0.0, 1.0, 0.0, 0.0, 0.0, 1.0]);
            return Ok(Self { x_dim, y_dim, is_south_up: stated.is_none(), transform, crs });
        };

        let is_lon_lat = is_lon_or_lat(x) && is_lon_or_lat(y);
        let metres = metres_per_unit(x, mapping);
        let mut crs = find_crs(variable, mapping, metres);
        if crs.is_none() && is_lon_lat {
            crs = Some("EPSG:4326".into());
        } else if let (None, Some(mapping)) = (&crs, mapping) {
            let (path, name) = (variable.path.display(), &mapping.name);
            monitor
                .warn(format_args!("{path}: grid mapping {name:?} is not understood; give the CRS with --raster-crs"));
        } else if crs.is_none() && is_curvilinear() {
            monitor
                .warn(format_args!("{}: its x and y have no CRS; give one with --raster-crs", variable.path.display()));
        }
        let factor = match crs.as_deref().map(crs::surface) {
            Some(Surface::Plane { metres_per_unit }) if metres != 1.0 => metres / metres_per_unit,
            _ => metres,
        };

        let ((left, width), (first_y, height)) = (spacing(x, monitor)?, spacing(y, monitor)?);
        let lone_step = |axis: &Variable<'a>, term: usize, other: Option<f64>| {
            let bounds = axis.text("bounds").and_then(|name| axis.neighbour(&name, variables)?.read_axis().ok());
            let by_bounds = bounds.and_then(|bounds| Some(bounds.get(1)? - bounds[0]));
            by_bounds.or(stated.map(|t| t[term] / factor)).or(other).unwrap_or(1.0).abs()
        };
        let is_south_up = height.is_some_and(|height| height > 0.0);
        let (width, height) =
            (width.unwrap_or_else(|| lone_step(x, 1, height)), height.unwrap_or_else(|| lone_step(y, 5, width)).abs());
        let top = if is_south_up { first_y + height * (shape[y_dim] - 1) as f64 } else { first_y };
        // As GDAL does, give a wholly western grid negative longitudes.
        let is_western = is_lon_lat && left.min(left + width * (shape[x_dim] - 1) as f64) > 180.0;
        let left = if is_western { left - 360.0 } else { left };
        let transform = [left - width / 2.0, width, 0.0, top + height / 2.0, 0.0, -height].map(|term| term * factor);
        Ok(Self { x_dim, y_dim, is_south_up, transform, crs })
    }
}

/// An axis's first value and its step, if it has more than one value.
fn spacing(axis: &Variable, monitor: &Monitor) -> Result<(f64, Option<f64>)> {
    let mut values = axis.read_axis()?;
    if values.is_empty() || values.iter().any(|value| !value.is_finite() || value.abs() > 1e30) {
        return Err(axis.refuse("has missing coordinates", "write them again"));
    }
    let last_index = values.len() - 1;
    for end in [0, last_index] {
        values[end] = axis.tidy(values[end]);
    }
    if last_index == 0 {
        return Ok((values[0], None));
    }
    if is_lon_or_lat(axis) && axis_of(axis) == Some(X) && values.len() > 2 {
        for index in 1..values.len() {
            values[index] -= 360.0 * ((values[index] - values[index - 1]) / 360.0).round();
        }
    }
    let (first, last) = (values[0], values[last_index]);
    let step = (last - first) / last_index as f64;
    let worst =
        (0u32..).zip(&values).map(|(at, value)| (first + step * f64::from(at) - value).abs()).fold(0.0, f64::max);
    // Coordinates that were once `f32` keep its rounding.
    let noise = (first.abs().max(last.abs()) * 2.0 * f64::from(f32::EPSILON)).min(step.abs() / 2.0);
    let unevenness = (worst - noise) / step.abs();
    if step == 0.0 || unevenness > MAX_UNEVENNESS {
        return Err(axis.refuse("is not evenly spaced", REGRID));
    }
    if unevenness > ROUNDING {
        let (path, name, percent) = (axis.path.display(), &axis.name, unevenness * 100.0);
        monitor.warn(format_args!(
            "{path}: {name:?} is taken as evenly spaced, which moves cells by {percent:.1}% of their size"
        ));
    }
    Ok((first, Some(step)))
}

fn grid_mapping<'a>(variable: &Variable<'a>, variables: &'a [Variable<'a>]) -> Option<&'a Variable<'a>> {
    let is_mapping =
        |other: &&Variable| ["grid_mapping_name", "crs_wkt", "spatial_ref"].iter().any(|key| other.text(key).is_some());
    // The long form is `crs: x y`.
    let named =
        variable.text("grid_mapping").and_then(|text| variable.neighbour(text.split([':', ' ']).next()?, variables));
    named.or_else(|| {
        let mut unlinked = variables.iter().filter(|other| other.meta.ndim() < 2).filter(is_mapping);
        unlinked.next().filter(|_| unlinked.next().is_none())
    })
}

/// 1 unless the axis is in kilometres, or in the scan angles of a geostationary satellite.
fn metres_per_unit(axis: &Variable, mapping: Option<&Variable>) -> f64 {
    match axis.text("units").unwrap_or_default().to_lowercase().trim_end_matches('s') {
        "km" | "kilometer" | "kilometre" => 1000.0,
        "100 km" | "100km" => 100_000.0,
        "rad" | "radian" => {
            mapping.and_then(|mapping| mapping.numbers("perspective_point_height").pop()).unwrap_or(1.0)
        }
        _ => 1.0,
    }
}

fn find_crs(variable: &Variable, mapping: Option<&Variable>, metres_per_unit: f64) -> Option<String> {
    let by_cf = mapping.and_then(|mapping| {
        let numbers = |name: &str| {
            // These two are in the units of the axes.
            let factor = if matches!(name, "false_easting" | "false_northing") { metres_per_unit } else { 1.0 };
            let numbers: Vec<_> = mapping.numbers(name).into_iter().map(|number| number * factor).collect();
            (!numbers.is_empty()).then_some(numbers)
        };
        crs::from_cf(&|name| mapping.text(name), &numbers)
    });
    by_cf.or_else(|| {
        let holders = mapping.into_iter().chain([variable]).map(|holder| &holder.meta.attributes[..]);
        let mut holders = holders.chain(variable.file.global_attributes());
        holders
            .find_map(|holder| CRS_ATTRIBUTES.iter().find_map(|name| crs::from_prj(text_in(holder, name)?.as_bytes())))
    })
}
