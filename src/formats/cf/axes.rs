//! What each dimension is. Units and standard names decide before `axis` does, and that before any name.

use super::units::{self, Unit};
use super::variable::Variable;
use crate::model::error::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    X,
    Y,
    Time,
    Vertical,
}

/// What the numbers of a horizontal axis measure.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Measure {
    /// True longitude or latitude, by its units or standard name.
    LonLat,
    /// The same, by its name alone.
    NamedLonLat,
    /// Degrees about a rotated pole.
    Rotated,
    /// Whatever its unit says.
    Plain(Unit),
}

/// The dimensions that x and y run along.
#[derive(Clone, Copy, Debug)]
pub(super) struct PlaneDims {
    pub x_dim: usize,
    pub y_dim: usize,
}

fn lon_or_lat_named(name: &str) -> Option<Role> {
    match name.to_lowercase().as_str() {
        "lon" | "lons" | "long" | "longitude" | "longitudes" | "nav_lon" | "xlong" | "geolon" => Some(Role::X),
        "lat" | "lats" | "latitude" | "latitudes" | "nav_lat" | "xlat" | "geolat" => Some(Role::Y),
        _ => None,
    }
}

fn role_named(name: &str) -> Option<Role> {
    lon_or_lat_named(name).or(match name.to_lowercase().as_str() {
        "x" | "geox" | "east" | "easting" | "eastings" | "west_east" | "rlon" | "grid_longitude" => Some(Role::X),
        "y" | "geoy" | "north" | "northing" | "northings" | "south_north" | "rlat" | "grid_latitude" => Some(Role::Y),
        "projection_x_coordinate" | "projection_x_angular_coordinate" => Some(Role::X),
        "projection_y_coordinate" | "projection_y_angular_coordinate" => Some(Role::Y),
        "t" | "time" | "valid_time" => Some(Role::Time),
        "z" | "lev" | "level" | "plev" | "depth" | "air_pressure" => Some(Role::Vertical),
        _ => None,
    })
}

fn role_by_attributes(coordinate: Variable) -> Option<Role> {
    let by_units = match units::parse(&coordinate.word("units")) {
        Unit::DegreesEast => Some(Role::X),
        Unit::DegreesNorth => Some(Role::Y),
        Unit::Time => Some(Role::Time),
        Unit::Pressure => Some(Role::Vertical),
        _ => None,
    };
    let by_name = |attribute| role_named(coordinate.text(attribute)?);
    let is_vertical = matches!(coordinate.word("positive").as_str(), "up" | "down");
    by_units
        .or_else(|| ["standard_name", "axis", "_CoordinateAxisType"].into_iter().find_map(by_name))
        .or(is_vertical.then_some(Role::Vertical))
}

fn role_of(coordinate: Variable) -> Option<Role> {
    role_by_attributes(coordinate)
        .or_else(|| role_named(coordinate.short_name()))
        .or_else(|| lon_or_lat_named(coordinate.text("long_name")?))
}

pub(super) fn measure(coordinate: Variable) -> Measure {
    let unit = units::parse(&coordinate.word("units"));
    let standard_name = coordinate.word("standard_name");
    let name = coordinate.short_name().to_lowercase();
    let is_named = |name: &str| lon_or_lat_named(name).is_some();
    match unit {
        Unit::Metres(_) | Unit::Time | Unit::Pressure => Measure::Plain(unit),
        _ if standard_name.starts_with("grid_l") || name == "rlon" || name == "rlat" => Measure::Rotated,
        Unit::DegreesEast | Unit::DegreesNorth => Measure::LonLat,
        _ if is_named(&standard_name) => Measure::LonLat,
        _ if standard_name.starts_with("projection_") => Measure::Plain(unit),
        _ if is_named(&name) || is_named(&coordinate.word("long_name")) => Measure::NamedLonLat,
        _ => Measure::Plain(unit),
    }
}

/// `X` for a longitude and `Y` for a latitude.
pub(super) fn lon_or_lat(coordinate: Variable) -> Option<Role> {
    let is_lon_lat = matches!(measure(coordinate), Measure::LonLat | Measure::NamedLonLat);
    role_of(coordinate).filter(|role| is_lon_lat && matches!(role, Role::X | Role::Y))
}

/// Whether a variable that nothing lists can be taken for a longitude or latitude: its units are not enough.
pub(super) fn calls_itself_lon_or_lat(variable: Variable) -> bool {
    let name = variable.short_name().to_lowercase();
    let is_named = name.contains("lon") || name.contains("lat") || variable.attributes.has("standard_name");
    is_named && lon_or_lat(variable).is_some()
}

/// The variables that may give the positions along a dimension, its own coordinate first.
pub(super) fn coordinates_along(variable: Variable<'_>, dim: usize) -> Vec<Variable<'_>> {
    let mut others = variable.listed_coordinates();
    others.extend(variable.dataset.all().filter(|other| other.runs_along(variable, dim)));
    others.retain(|&other| other.runs_along(variable, dim) && matches!(role_of(other), Some(Role::X | Role::Y)));
    variable.coordinate(dim).into_iter().chain(others).collect()
}

pub(super) fn role(variable: Variable, dim: usize) -> Option<Role> {
    let coordinates = coordinates_along(variable, dim);
    let by_attributes = coordinates.iter().copied().find_map(role_by_attributes);
    by_attributes.or_else(|| coordinates.into_iter().find_map(role_of)).or(role_named(&variable.dimensions[dim].name))
}

/// Whether it has both an x and a y.
pub(super) fn is_map(variable: Variable) -> bool {
    let roles: Vec<_> = (0..variable.dimensions.len()).map(|dim| role(variable, dim)).collect();
    roles.contains(&Some(Role::X)) && roles.contains(&Some(Role::Y))
}

/// Finds x and y. What does not say which it is, is told from the other dimensions and from their order.
pub(super) fn plane(variable: Variable) -> Result<PlaneDims> {
    let roles: Vec<_> = (0..variable.dimensions.len()).map(|dim| role(variable, dim)).collect();
    let unknown: Vec<usize> = (0..roles.len()).filter(|&dim| roles[dim].is_none()).collect();
    let find = |role| {
        let dims = (0..roles.len()).filter(|&dim| roles[dim] == Some(role));
        dims.max_by_key(|&dim| variable.coordinate(dim).and_then(role_by_attributes).is_some())
    };
    let partner = |known: usize| {
        let units = |dim| variable.coordinate(dim).map(|coordinate| coordinate.word("units"));
        let is_alike = |dim| units(dim) == units(known);
        unknown.iter().copied().max_by_key(|&dim| (is_alike(dim), dim.abs_diff(known) == 1))
    };
    let is_list = |dim: usize| {
        let roles: Vec<_> = coordinates_along(variable, dim).into_iter().filter_map(lon_or_lat).collect();
        roles.contains(&Role::X) && roles.contains(&Role::Y)
    };
    let (x_dim, y_dim) = match (find(Role::X), find(Role::Y)) {
        (Some(x), Some(y)) => (Some(x), Some(y)),
        (Some(only), None) | (None, Some(only)) if is_list(only) => {
            let cause =
                "has a longitude and latitude for each of a list of places, as stations and unstructured meshes do";
            return Err(variable.refuse(cause, super::REGRID));
        }
        (Some(x), None) => (Some(x), partner(x)),
        (None, Some(y)) => (partner(y), Some(y)),
        (None, None) => {
            let spanned = super::lon_lat::dimensions_spanned(variable).unwrap_or(unknown);
            (spanned.last().copied(), spanned.iter().rev().nth(1).copied())
        }
    };
    x_dim.zip(y_dim).map(|(x_dim, y_dim)| PlaneDims { x_dim, y_dim }).ok_or_else(|| {
        let names: Vec<_> = variable.dimensions.iter().map(|dimension| &dimension.name).collect();
        variable.refuse(format!("is not a map: its dimensions {names:?} lack an x or a y"), "give one that has both")
    })
}
