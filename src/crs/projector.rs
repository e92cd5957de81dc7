//! Between a CRS's own coordinates and degrees from Greenwich on its datum.

use std::f64::consts::{FRAC_PI_2, PI};

use proj4rs::Proj;
use proj4rs::adaptors::transform_xy;

use super::formulas::Formula;
use super::proj_string::{write_ellipsoid, write_projection};
use super::projection::Parameter::*;
use super::projection::{Kind, Projection};
use super::system::Crs;
use super::terms::{Axes, Ellipsoid};
use crate::model::grid::bounds_of;

/// How far, in Earth radii, a point may land from itself after a round trip: about 6 m.
const ROUND_TRIP: f64 = 1e-6;
/// How far rounding may carry a coordinate past a pole or the antimeridian, in degrees.
pub(super) const SLACK: f64 = 1e-6;

pub(super) struct Projector {
    map: Option<Map>,
    /// Degrees from Greenwich.
    pub central_meridian: f64,
    false_origin: [f64; 2],
    unit: f64,
    axes: Axes,
}

/// A projection about longitude 0, from radians to metres.
struct Map {
    engine: Engine,
    domain: Domain,
    radius: f64,
}

enum Engine {
    /// The plane and the globe.
    Library(Box<[Proj; 2]>),
    Own(Formula),
}

/// How to tell where a projection's formulas hold.
#[derive(Clone, Copy, PartialEq)]
enum Domain {
    /// Wherever they give a number, and the map repeats to the east and west.
    Cylinder,
    /// Wherever they give a number.
    Whole,
    /// Away from the two points of the equator that go to infinity, and from the cut that joins them.
    Transverse,
    /// Within this many radians of the origin, whose latitude is the second number.
    Near(f64, f64),
    /// Wherever the inverse leads back.
    RoundTrip,
}

impl Projector {
    pub fn new(crs: &Crs) -> Result<Self, String> {
        let unit = crs.unit;
        let axes = crs.axes;
        let mut projector =
            Self { map: None, central_meridian: crs.datum.prime_meridian, false_origin: [0.0; 2], unit, axes };
        let mut projection = match &crs.kind {
            Kind::Unknown(cause) | Kind::UnknownPlane(cause) => return Err(cause.clone()),
            _ if !crs.datum.ellipsoid.is_valid() => return Err("its ellipsoid is impossible".into()),
            Kind::LonLat => return Ok(projector),
            Kind::Projected(projection) => projection.clone(),
        };
        let [longitude, easting, northing] =
            [Longitude, Easting, Northing].map(|parameter| projection.parameters.get(parameter));
        [Longitude, Easting, Northing].into_iter().for_each(|parameter| projection.parameters.set(parameter, 0.0));
        projector.central_meridian += longitude;
        projector.false_origin = [easting, northing];
        match projection.family() {
            // Belgium's variant turns the map about the cone's apex, as another central meridian does.
            "lcc_belgium" => projector.central_meridian += 29.2985 / 3600.0 / 0.771_642_19,
            "ob_tran" => projector.unit = crs.datum.ellipsoid.semi_major.to_radians(),
            _ => {}
        }
        projector.map = Some(Map::new(&projection, crs.datum.ellipsoid)?);
        Ok(projector)
    }

    /// Whether its coordinates are longitude and latitude, in degrees.
    pub fn is_in_degrees(&self) -> bool {
        self.map.is_none() && self.unit == 1.0
    }

    /// The longer side of the box around some points, in degrees of a great circle if the map were true to scale.
    pub fn degrees_across(&self, points: &[[f64; 2]]) -> f64 {
        let [x0, y0, x1, y1] = bounds_of(points);
        (x1 - x0).max(y1 - y0) * self.unit / self.map.as_ref().map_or(1.0, |map| map.radius.to_radians())
    }

    /// Longitude and latitude. Only those that come from a projection are wrapped to -180..180.
    pub fn unproject(&self, point: [f64; 2]) -> Option<[f64; 2]> {
        let [x, y] = self.axes.east_north(point).map(|coordinate| coordinate * self.unit);
        let Some(map) = &self.map else {
            return (x.is_finite() && y.abs() <= 90.0 + SLACK)
                .then(|| [x + self.central_meridian, y.clamp(-90.0, 90.0)]);
        };
        let point = [x - self.false_origin[0], y - self.false_origin[1]];
        // Rounding puts a point of a world map's outline just outside it.
        let [lon, lat] = map.inverse(point).or_else(|| map.inverse(point.map(|metres| metres * (1.0 - 1e-8))))?;
        Some([wrapped(lon.to_degrees() + self.central_meridian), lat.to_degrees()])
    }

    pub fn project(&self, [lon, lat]: [f64; 2]) -> Option<[f64; 2]> {
        let lon = lon - self.central_meridian;
        let point = match &self.map {
            None => [lon, lat],
            Some(map) => {
                let [x, y] = map.forward([wrapped(lon).to_radians(), lat.to_radians()])?;
                [x + self.false_origin[0], y + self.false_origin[1]]
            }
        };
        finite(self.axes.orient(point.map(|coordinate| coordinate / self.unit)))
    }
}

/// A longitude within -180..180. Both ends stay where they are, so that a polygon cut there keeps its side.
pub(super) fn wrapped(lon: f64) -> f64 {
    if lon.abs() <= 180.0 + SLACK { lon.clamp(-180.0, 180.0) } else { (lon + 180.0).rem_euclid(360.0) - 180.0 }
}

fn finite(point: [f64; 2]) -> Option<[f64; 2]> {
    (point[0].is_finite() && point[1].is_finite()).then_some(point)
}

/// Roughly the angle between two nearby places.
fn separation([lon, lat]: [f64; 2], other: [f64; 2]) -> f64 {
    (wrapped((lon - other[0]).to_degrees()).to_radians() * lat.cos()).hypot(lat - other[1])
}

impl Map {
    fn new(projection: &Projection, mut ellipsoid: Ellipsoid) -> Result<Self, String> {
        let latitude = projection.parameters.get(Latitude).to_radians();
        let domain = match projection.family() {
            "merc" | "webmerc" | "cea" | "eqc" | "mill" | "ob_tran" => Domain::Cylinder,
            "lcc" | "aea" | "polar" | "sinu" | "moll" | "robin" | "eqearth" | "eck4" | "natearth" | "wintri"
            | "igh" => Domain::Whole,
            "tmerc" => Domain::Transverse,
            "nzmg" | "col_urban" => Domain::Near(0.35, latitude),
            _ => Domain::RoundTrip,
        };
        if let Some(formula) = Formula::new(projection, ellipsoid) {
            return Ok(Self { engine: Engine::Own(formula), domain, radius: ellipsoid.semi_major });
        }
        if projection.method().ends_with("+R_A") {
            let squared = ellipsoid.eccentricity_squared();
            let authalic = 1.0 - squared * (1.0 / 6.0 + squared * (17.0 / 360.0 + squared * 67.0 / 3024.0));
            ellipsoid = Ellipsoid::sphere(ellipsoid.semi_major * authalic);
        } else if projection.method().ends_with("+f=0") {
            ellipsoid = Ellipsoid::sphere(ellipsoid.semi_major);
        }
        let method =
            write_projection(projection).replace("lcc_belgium", "lcc").replace(" +R_A", "").replace(" +f=0", "");
        let build = |method: &str| {
            Proj::from_proj_string(&format!("{method} {} +over", write_ellipsoid(ellipsoid)))
                .map_err(|error| format!("its projection's parameters are impossible ({error})"))
        };
        let engine = Engine::Library(Box::new([build(&method)?, build("+proj=longlat")?]));
        Ok(Self { engine, domain, radius: ellipsoid.semi_major })
    }

    fn unchecked_forward(&self, place: [f64; 2]) -> Option<[f64; 2]> {
        finite(match &self.engine {
            Engine::Library(pair) => transform_xy(&pair[1], &pair[0], place[0], place[1]).ok()?.into(),
            Engine::Own(formula) => formula.forward(place).map(|coordinate| coordinate * self.radius),
        })
    }

    fn unchecked_inverse(&self, point: [f64; 2]) -> Option<[f64; 2]> {
        let [lon, lat] = finite(match &self.engine {
            Engine::Library(pair) => transform_xy(&pair[0], &pair[1], point[0], point[1]).ok()?.into(),
            Engine::Own(formula) => formula.inverse(point.map(|coordinate| coordinate / self.radius)),
        })?;
        (lat.abs() <= FRAC_PI_2 + SLACK.to_radians()).then_some([lon, lat.clamp(-FRAC_PI_2, FRAC_PI_2)])
    }

    fn admits(&self, place @ [lon, lat]: [f64; 2]) -> bool {
        match self.domain {
            // The series is good to a metre up to 70° from the central meridian.
            Domain::Transverse => {
                lon.abs() < 1.2
                    || ((lon.sin() * lat.cos()).abs() < 0.94 && (lon.abs() < FRAC_PI_2 || lat.abs() > PI / 6.0))
            }
            Domain::Near(reach, latitude) => separation([0.0, latitude], place) < reach,
            Domain::Cylinder | Domain::Whole | Domain::RoundTrip => true,
        }
    }

    fn forward(&self, place: [f64; 2]) -> Option<[f64; 2]> {
        let point = self.admits(place).then(|| self.unchecked_forward(place))??;
        // The pole opposite a conformal map's centre is at infinity, whatever rounding makes of it.
        let is_on_map = point[0].abs().max(point[1].abs()) < 1e5 * self.radius
            && (self.domain != Domain::RoundTrip || separation(place, self.unchecked_inverse(point)?) < ROUND_TRIP);
        is_on_map.then_some(point)
    }

    fn inverse(&self, point: [f64; 2]) -> Option<[f64; 2]> {
        let place = self.unchecked_inverse(finite(point)?)?;
        let is_on_map = match self.domain {
            Domain::Cylinder => place[0].abs() < 3.0 * PI,
            Domain::Transverse if point[0].abs() < self.radius / 2.0 && point[1].abs() < 2.0 * self.radius => true,
            _ => {
                let lon = wrapped(place[0].to_degrees()).to_radians();
                let again = self.admits(place).then(|| self.unchecked_forward([lon, place[1]]))??;
                (again[0] - point[0]).hypot(again[1] - point[1]) < ROUND_TRIP * self.radius
            }
        };
        is_on_map.then_some(place)
    }
}
