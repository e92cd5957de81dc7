//! The grid mappings of the CF conventions.

use super::datum::Datum;
use super::projection::Parameter::{self, *};
use super::projection::{Kind, Parameters, ROTATED_POLE, projected, unsupported};
use super::projector::Projector;
use super::system::Crs;
use super::terms::{Ellipsoid, helmert_from};
use super::{code, compare, datum, parse, proj_string, wkt_write};

type Text<'a> = &'a dyn Fn(&str) -> Option<String>;
type Numbers<'a> = &'a dyn Fn(&str) -> Option<Vec<f64>>;

const WKT_ATTRIBUTES: [&str; 3] = ["crs_wkt", "spatial_ref", "esri_pe_string"];
/// Not CF's, but common.
const OTHER_DEFINITIONS: [&str; 9] = [
    "epsg_code",
    "EPSG_code",
    "epsg",
    "proj4",
    "proj4text",
    "proj4string",
    "proj4_string",
    "proj4_params",
    "proj_params",
];

const PARAMETERS: [(&str, Parameter); 15] = [
    ("latitude_of_projection_origin", Latitude),
    ("longitude_of_projection_origin", Longitude),
    ("longitude_of_central_meridian", Longitude),
    ("straight_vertical_longitude_from_pole", Longitude),
    ("standard_parallel_1", Parallel1),
    ("standard_parallel_2", Parallel2),
    ("scale_factor_at_central_meridian", Scale),
    ("scale_factor_at_projection_origin", Scale),
    ("false_easting", Easting),
    ("false_northing", Northing),
    ("azimuth_of_central_line", Azimuth),
    ("perspective_point_height", Height),
    ("grid_north_pole_latitude", Parallel1),
    ("grid_north_pole_longitude", Longitude),
    ("north_pole_grid_longitude", Rotation),
];

/// The CRS of a grid-mapping variable, whose attributes are fetched by name. One made from parameters is in metres.
pub(crate) fn from_cf(text: Text, numbers: Numbers) -> Option<String> {
    let text =
        &|name: &str| Some(text(name)?.trim_matches(['\0', ' ', '\n']).to_string()).filter(|text| !text.is_empty());
    // Some writers store numbers as text.
    let numbers = &|name: &str| {
        numbers(name).or_else(|| {
            text(name)?.split([',', ' ']).filter(|word| !word.is_empty()).map(|word| word.parse().ok()).collect()
        })
    };
    let is_understood = |definition: &String| parse(definition).is_ok_and(|crs| crs.is_understood());
    let wkt = || WKT_ATTRIBUTES.into_iter().filter_map(text);
    let as_code = |name| Some(format!("EPSG:{}", numbers(name)?.first()?));
    let others = || OTHER_DEFINITIONS.into_iter().filter_map(|name| text(name).or_else(|| as_code(name)));
    if let Some(wkt) = wkt().find(is_understood) {
        return Some(wkt);
    }
    let Some(mapping) = text("grid_mapping_name") else {
        return others().find(is_understood).or_else(|| wkt().chain(others()).next());
    };
    let values = parameters(numbers);
    let mut crs = Crs::new(datum(text, numbers), kind(&mapping, values.clone(), text, numbers));
    crs.name = text("projected_crs_name").unwrap_or(mapping);
    let has_shape = ["earth_radius", "semi_major_axis"].iter().any(|name| numbers(name).is_some());
    let is_lon_lat = |crs: &Crs| matches!(crs.kind, Kind::LonLat);
    // A code or PROJ string beside the parameters may know the datum better, but may also be in kilometres.
    let says_more = |definition: &String| {
        parse(definition).is_ok_and(|other| {
            let fits = other.is_understood() && other.unit == 1.0 && is_lon_lat(&other) == is_lon_lat(&crs);
            fits && (other.code.is_some() || !crs.is_understood() || !has_shape)
        })
    };
    if let Some(better) = others().find(says_more).or_else(|| wkt().next().filter(|_| !crs.is_understood())) {
        return Some(better);
    }
    let is_wgs84 = is_lon_lat(&crs) && compare::same(&crs, &code::of(4326));
    let described = || wkt_write::write_or_describe(&crs.with_web_mercator_resolved(), ("CF", &format!("{values:?}")));
    Some(if is_wgs84 { "EPSG:4326".into() } else { described() })
}

fn first(numbers: Numbers, name: &str) -> Option<f64> {
    numbers(name)?.first().copied()
}

fn datum(text: Text, numbers: Numbers) -> Datum {
    let number = |name| first(numbers, name);
    let stated =
        number("semi_major_axis").map(|a| Ellipsoid::new(a, number("inverse_flattening"), number("semi_minor_axis")));
    // No planet's radius is under 10 km: NCEP's files give kilometres.
    let radius = number("earth_radius").map(|radius| if radius < 10_000.0 { radius * 1000.0 } else { radius });
    let ellipsoid = stated.or(radius.map(Ellipsoid::sphere));
    let names = ["horizontal_datum_name", "geographic_crs_name"].map(|name| text(name).unwrap_or_default());
    let names = names.each_ref().map(String::as_str);
    let known = names.iter().find_map(|name| datum::datum_named(name, ellipsoid));
    let mut datum = known.unwrap_or_else(|| Datum::named(&names, ellipsoid.unwrap_or(Ellipsoid::WGS84)));
    datum.prime_meridian = number("longitude_of_prime_meridian").unwrap_or(datum.prime_meridian);
    datum.to_wgs84 = numbers("towgs84").and_then(|terms| helmert_from(&terms));
    datum
}

fn parameters(numbers: Numbers) -> Parameters {
    let mut values = Parameters::default();
    let single = PARAMETERS.into_iter().filter_map(|(name, parameter)| Some((parameter, first(numbers, name)?)));
    let parallels = [Parallel1, Parallel2].into_iter().zip(numbers("standard_parallel").unwrap_or_default());
    single.chain(parallels).for_each(|(parameter, value)| values.set(parameter, value));
    values
}

fn kind(mapping: &str, mut values: Parameters, text: Text, numbers: Numbers) -> Kind {
    let is = |name: &str, value: &str| text(name).is_some_and(|text| text.eq_ignore_ascii_case(value));
    let method = match mapping.to_ascii_lowercase().as_str() {
        "latitude_longitude" => return Kind::LonLat,
        "universal_transverse_mercator" => {
            let zone = first(numbers, "utm_zone_number").filter(|zone| (1.0..=60.0).contains(&zone.abs()));
            return zone
                .map_or(unsupported("UTM without a zone"), |zone| proj_string::utm(zone.abs() as u32, zone < 0.0));
        }
        "albers_conical_equal_area" => {
            values.set(Parallel2, values.given(Parallel2).unwrap_or(values.get(Parallel1)));
            "aea"
        }
        "rotated_latitude_longitude" => {
            values.set(Longitude, values.get(Longitude) + 180.0);
            ROTATED_POLE
        }
        "geostationary" if is("sweep_angle_axis", "x") || is("fixed_angle_axis", "y") => "geos +sweep=x",
        "geostationary" => "geos",
        "azimuthal_equidistant" => "aeqd",
        "lambert_azimuthal_equal_area" => "laea",
        "lambert_conformal_conic" => "lcc",
        "lambert_cylindrical_equal_area" if values.get(Scale) == 1.0 => "cea",
        "mercator" => "merc",
        "oblique_mercator" => {
            if let Some(angle) = first(numbers, "rectified_grid_angle") {
                values.set(Rotation, angle);
            }
            "omerc"
        }
        "orthographic" => "ortho",
        "polar_stereographic" => "polar",
        "sinusoidal" => "sinu",
        "stereographic" => "stere",
        "oblique_stereographic" => "sterea",
        "transverse_mercator" => "tmerc",
        _ => return unsupported(mapping),
    };
    projected(method, values)
}

/// What a CRS's coordinates are, which a variable's axes must agree with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Coordinates {
    LonLat,
    /// Degrees about another pole.
    Rotated,
    Plane {
        metres_per_unit: f64,
    },
    Unknown,
}

/// `None` if the definition is malformed.
pub(crate) fn coordinates_of(definition: &str) -> Option<Coordinates> {
    let crs = parse(definition).ok()?;
    Some(match &crs.kind {
        Kind::LonLat => Coordinates::LonLat,
        Kind::Projected(projection) if projection.family() == "ob_tran" => Coordinates::Rotated,
        Kind::Projected(_) | Kind::UnknownPlane(_) => Coordinates::Plane { metres_per_unit: crs.unit },
        Kind::Unknown(_) => Coordinates::Unknown,
    })
}

/// Takes longitudes and latitudes on a CRS's own datum to its coordinates.
pub(crate) fn projecting(definition: &str) -> Option<impl Fn([f64; 2]) -> Option<[f64; 2]> + use<>> {
    let projector = Projector::new(&parse(definition).ok()?).ok()?;
    Some(move |position| projector.project(position))
}
