//! A variable's CRS: the first of those that its file offers which fits its axes.

use super::axes::Measure;
use super::description::Attributes;
use super::units::Unit;
use super::variable::Variable;
use crate::crs::{self, Coordinates};
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, WarningKind};

pub(super) const WGS84: &str = "EPSG:4326";
const FALSE_ORIGIN: [&str; 2] = ["false_easting", "false_northing"];
/// In metres. The last Gauss-Krüger zone has its false easting at 64,500 km.
const FARTHEST_ORIGIN: f64 = 1e8;
/// Where writers that do not follow CF put a CRS.
const CRS_ATTRIBUTES: [&str; 7] =
    ["crs_wkt", "spatial_ref", "esri_pe_string", "crs", "proj4", "proj4string", "proj4_params"];

/// What a CRS must fit.
#[derive(Clone, Copy, Debug)]
pub(super) struct AxisFacts {
    pub measure: Measure,
    /// The values are small enough to be longitudes and latitudes.
    pub could_be_degrees: bool,
    /// The metres in a unit of x, in which the false easting and northing are given too.
    pub metres_per_unit: f64,
}

impl AxisFacts {
    /// For cells that no axes place.
    pub const UNKNOWN: Self =
        Self { measure: Measure::Plain(Unit::None), could_be_degrees: true, metres_per_unit: 1.0 };

    pub fn is_lon_lat(self) -> bool {
        matches!(self.measure, Measure::LonLat | Measure::NamedLonLat) && self.could_be_degrees
    }

    /// A CRS that the variable itself points to outweighs the axes' names.
    fn fit(self, coordinates: Coordinates, is_linked: bool) -> bool {
        match (self.measure, coordinates) {
            (_, Coordinates::LonLat) if !self.could_be_degrees => false,
            (Measure::LonLat, _) if self.could_be_degrees => coordinates == Coordinates::LonLat,
            (Measure::NamedLonLat, _) if self.could_be_degrees => is_linked || coordinates == Coordinates::LonLat,
            (Measure::Rotated, _) => matches!(coordinates, Coordinates::Rotated | Coordinates::Unknown),
            // Some writers call every axis metres.
            (Measure::Plain(Unit::Metres(_)), Coordinates::LonLat | Coordinates::Rotated) => {
                is_linked && self.could_be_degrees
            }
            (Measure::Plain(Unit::Degrees), Coordinates::Plane { .. }) => !self.could_be_degrees,
            _ => true,
        }
    }
}

/// The grid mappings that may be a variable's.
pub(super) struct Mappings<'a> {
    variable: Variable<'a>,
    /// Those that it names, the likeliest first.
    linked: Vec<Variable<'a>>,
    /// All the others.
    unlinked: Vec<Variable<'a>>,
}

impl<'a> Mappings<'a> {
    /// `x_name` chooses within the long form, which is `crs: x y other: lat lon`.
    pub fn new(variable: Variable<'a>, x_name: &str) -> Self {
        let text = variable.text("grid_mapping").unwrap_or_default().replace(':', ": ");
        let mut names: Vec<&str> = Vec::new();
        for word in text.split_whitespace() {
            if word.ends_with(':') || names.is_empty() {
                names.push(word.trim_end_matches(':'));
            } else if word.rsplit('/').next() == Some(x_name) {
                names.rotate_right(1);
            }
        }
        let linked: Vec<_> = names.into_iter().filter_map(|name| variable.neighbour(name)).collect();
        let is_mapping = |other: &Variable| {
            let keys = ["grid_mapping_name", "crs_wkt", "spatial_ref"];
            other.dimensions.len() < 2 && keys.into_iter().any(|key| other.text(key).is_some())
        };
        let mut unlinked: Vec<_> =
            variable.dataset.all().filter(|other| linked.is_empty() && is_mapping(other)).collect();
        let is_in_reach =
            |other: &Variable| variable.neighbour(other.short_name()).is_some_and(|found| found.name == other.name);
        if unlinked.iter().any(is_in_reach) {
            unlinked.retain(is_in_reach);
        }
        Self { variable, linked, unlinked }
    }

    /// The attributes of the likeliest one, or the variable's own if only those have a transform.
    pub fn attributes(&self) -> Option<&'a Attributes> {
        let only = self.unlinked.first().filter(|_| self.unlinked.len() == 1);
        let likeliest = self.linked.first().or(only).map(|mapping| &mapping.own.attributes);
        let mut both = likeliest.into_iter().chain([&self.variable.own.attributes]);
        both.find(|attributes| attributes.has("GeoTransform")).or(likeliest)
    }

    /// Warns if the variable names a mapping that cannot be used.
    pub fn crs(&self, axes: AxisFacts, monitor: &Monitor) -> Option<String> {
        let fitting = |definition: Option<String>, is_linked| {
            definition.filter(|definition| crs::coordinates_of(definition).is_some_and(|own| axes.fit(own, is_linked)))
        };
        let of_mapping = |mapping: &Variable| mapping_crs(&mapping.attributes, axes.metres_per_unit);
        let linked = self.linked.iter().find_map(|mapping| fitting(of_mapping(mapping), true));
        let found = linked.clone().or_else(|| {
            let unlinked: Vec<_> =
                self.unlinked.iter().filter_map(|mapping| fitting(of_mapping(mapping), false)).collect();
            let agreed = unlinked.first().filter(|first| unlinked.iter().all(|other| crs::same(first, other)));
            let own = || fitting(attribute_crs(&self.variable.attributes), true);
            agreed.cloned().or_else(own).or_else(|| fitting(attribute_crs(&self.variable.dataset.attributes), false))
        });
        let is_found = found.is_some();
        let crs = found.or_else(|| axes.is_lon_lat().then(|| WGS84.into()));

        if let Some(name) = self.variable.text("grid_mapping").filter(|name| !name.is_empty() && linked.is_none()) {
            let is_understood = |mapping| of_mapping(mapping).is_some_and(|crs| crs::is_recognised(&crs));
            let fault = match self.linked.first() {
                Some(mapping) if is_understood(mapping) => Some("does not fit its axes"),
                _ if is_found || axes.is_lon_lat() => None,
                Some(_) => Some("is not understood"),
                None => Some("is missing"),
            };
            if let Some(fault) = fault {
                let outcome =
                    if axes.is_lon_lat() { "they are taken as longitude and latitude" } else { "it is left out" };
                let text =
                    format!("{} names a grid mapping {name:?} that {fault}, so {outcome}", self.variable.subject());
                monitor.warn_of(WarningKind::Crs, message![text, "; give the CRS with ", Setting::RasterCrs]);
            }
        }
        crs
    }
}

fn mapping_crs(mapping: &Attributes, metres_per_unit: f64) -> Option<String> {
    // A writer that converts the axes may leave these in metres, which then shows in their size.
    let is_too_far = |name: &str| mapping.number(name).is_some_and(|own| own.abs() * metres_per_unit > FARTHEST_ORIGIN);
    let metres_per_unit = if FALSE_ORIGIN.into_iter().any(is_too_far) { 1.0 } else { metres_per_unit };
    let numbers = |name: &str| {
        let factor = if FALSE_ORIGIN.contains(&name) { metres_per_unit } else { 1.0 };
        let numbers: Vec<_> = mapping.numbers(name).into_iter().map(|number| number * factor).collect();
        (!numbers.is_empty()).then_some(numbers)
    };
    let text = |name: &str| mapping.text(name).map(|text| unquoted(text).to_owned());
    crs::from_cf(&text, &numbers).or_else(|| attribute_crs(mapping))
}

fn attribute_crs(attributes: &Attributes) -> Option<String> {
    let texts = CRS_ATTRIBUTES.into_iter().filter_map(|name| attributes.text(name));
    texts.filter_map(|text| crs::from_prj(unquoted(text).as_bytes())).find(|crs| crs::is_recognised(crs))
}

/// Scripts leave quotes around a definition, or at one end of it.
fn unquoted(text: &str) -> &str {
    text.trim_matches(['"', '\''])
}
