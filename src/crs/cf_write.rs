//! A CRS as the attributes of a grid mapping, by the CF conventions.

use super::parse;
use super::projection::Parameter::{self, *};
use super::projection::{Kind, Projection, ROTATED_POLE};
use super::terms::Axes;

type Numbers = Vec<(&'static str, Vec<f64>)>;

pub(crate) struct GridMapping {
    pub name: &'static str,
    pub numbers: Numbers,
    /// The axis that a satellite's mirror sweeps, which is `x` or `y`; or else empty.
    pub sweep_angle_axis: &'static str,
}

/// `None` if CF has no such mapping, as for Mollweide's projection.
pub(crate) fn to_cf(definition: &str) -> Option<GridMapping> {
    let crs = parse(definition).ok().filter(|crs| crs.axes == Axes::EastNorth)?;
    let method = crs.projection().map_or("", Projection::method);
    let (name, mut numbers) = match &crs.kind {
        Kind::LonLat => ("latitude_longitude", Vec::new()),
        Kind::Projected(projection) => of_projection(projection)?,
        Kind::UnknownPlane(_) | Kind::Unknown(_) => return None,
    };
    if let Some(projection) = crs.projection().filter(|_| method != ROTATED_POLE) {
        let in_unit = |parameter| vec![projection.parameters.get(parameter) / crs.unit];
        numbers.extend([("false_easting", in_unit(Easting)), ("false_northing", in_unit(Northing))]);
    }
    let ellipsoid = crs.datum.ellipsoid;
    if ellipsoid.is_sphere() || method == "webmerc" {
        numbers.push(("earth_radius", vec![ellipsoid.semi_major]));
    } else {
        numbers.push(("semi_major_axis", vec![ellipsoid.semi_major]));
        numbers.push(("inverse_flattening", vec![ellipsoid.inverse_flattening]));
    }
    numbers.push(("longitude_of_prime_meridian", vec![crs.datum.prime_meridian]));
    let sweep_angle_axis = match method {
        "geos" => "y",
        "geos +sweep=x" => "x",
        _ => "",
    };
    Some(GridMapping { name, numbers, sweep_angle_axis })
}

fn of_projection(projection: &Projection) -> Option<(&'static str, Numbers)> {
    let value = |parameter: Parameter| projection.parameters.get(parameter);
    let one = |name: &'static str, parameter: Parameter| (name, vec![value(parameter)]);
    let latitude = one("latitude_of_projection_origin", Latitude);
    let longitude = one("longitude_of_projection_origin", Longitude);
    let meridian = one("longitude_of_central_meridian", Longitude);
    let scale = one("scale_factor_at_projection_origin", Scale);
    let parallel = one("standard_parallel", Parallel1);
    let parallels = ("standard_parallel", vec![value(Parallel1), value(Parallel2)]);
    Some(match projection.method() {
        "tmerc" => ("transverse_mercator", vec![latitude, meridian, one("scale_factor_at_central_meridian", Scale)]),
        "merc" | "webmerc" => ("mercator", vec![longitude, if value(Parallel1) == 0.0 { scale } else { parallel }]),
        "lcc" if value(Scale) == 1.0 => {
            let is_secant = projection.parameters.given(Parallel1).is_some();
            let parallels = if is_secant { parallels } else { one("standard_parallel", Latitude) };
            ("lambert_conformal_conic", vec![latitude, meridian, parallels])
        }
        "aea" => ("albers_conical_equal_area", vec![latitude, meridian, parallels]),
        "laea" => ("lambert_azimuthal_equal_area", vec![latitude, longitude]),
        "aeqd" => ("azimuthal_equidistant", vec![latitude, longitude]),
        "ortho" => ("orthographic", vec![latitude, longitude]),
        "stere" => ("stereographic", vec![latitude, longitude, scale]),
        "cea" => ("lambert_cylindrical_equal_area", vec![meridian, parallel]),
        "sinu" => ("sinusoidal", vec![longitude]),
        "geos" | "geos +sweep=x" => {
            ("geostationary", vec![latitude, longitude, one("perspective_point_height", Height)])
        }
        "omerc" if value(Rotation) == value(Azimuth) => {
            ("oblique_mercator", vec![latitude, longitude, scale, one("azimuth_of_central_line", Azimuth)])
        }
        "polar" => {
            let pole = ("latitude_of_projection_origin", vec![90f64.copysign(value(Parallel1))]);
            let true_scale = if value(Parallel1).abs() == 90.0 { scale } else { parallel };
            ("polar_stereographic", vec![pole, one("straight_vertical_longitude_from_pole", Longitude), true_scale])
        }
        ROTATED_POLE => {
            let pole = ("grid_north_pole_longitude", vec![value(Longitude).rem_euclid(360.0) - 180.0]);
            let turn = one("north_pole_grid_longitude", Rotation);
            ("rotated_latitude_longitude", vec![one("grid_north_pole_latitude", Parallel1), pole, turn])
        }
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::super::{from_cf, projecting};
    use super::*;

    #[test]
    fn the_attributes_alone_give_the_same_projection() {
        let rotated = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +R=6371229";
        let satellite = "+proj=geos +h=35786023 +lon_0=-75 +sweep=x +ellps=GRS80";
        for (definition, position) in [
            ("EPSG:27700", [-1.0, 53.0]),
            ("EPSG:3857", [10.0, 50.0]),
            ("EPSG:3395", [10.0, 50.0]),
            ("EPSG:2154", [3.5, 47.0]),
            ("EPSG:5070", [-100.0, 40.0]),
            ("EPSG:3035", [12.0, 48.0]),
            ("EPSG:3031", [40.0, -75.0]),
            ("EPSG:5041", [40.0, 85.0]),
            ("EPSG:6933", [40.0, 20.0]),
            ("EPSG:2056", [8.0, 47.0]),
            ("+proj=sinu +R=6371007.181", [40.0, 20.0]),
            (rotated, [10.0, 50.0]),
            (satellite, [-70.0, 20.0]),
        ] {
            let mapping = to_cf(definition).unwrap();
            let text = |name: &str| match name {
                "grid_mapping_name" => Some(mapping.name.to_owned()),
                "sweep_angle_axis" => Some(mapping.sweep_angle_axis.to_owned()),
                _ => None,
            };
            let numbers = |name: &str| mapping.numbers.iter().find(|(own, _)| *own == name).map(|it| it.1.clone());
            let [want, got] =
                [definition, &from_cf(&text, &numbers).unwrap()].map(|crs| projecting(crs).unwrap()(position).unwrap());
            assert!((want[0] - got[0]).hypot(want[1] - got[1]) < 1e-4, "{definition}: {got:?} for {want:?}");
        }
        assert!(to_cf("+proj=moll +datum=WGS84").is_none());
    }
}
