//! Datum shifts, by way of WGS 84.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::datum::{Datum, RegionalShift};
use super::projector::wrapped;
use super::terms::{Ellipsoid, Helmert};

const ARC_SECOND: f64 = std::f64::consts::PI / (180.0 * 3600.0);
const NO_SHIFT: Helmert = [0.0; 7];
/// Regions are drawn tightly round the land, and a shift still holds this many degrees beyond.
const REGION_MARGIN: f64 = 0.5;

/// How one datum relates to WGS 84.
pub(super) struct Shift {
    ellipsoid: Ellipsoid,
    /// The preferred first. Empty where latitudes and longitudes are taken to be those of WGS 84.
    regions: Vec<RegionalShift>,
    has_borrowed: AtomicBool,
}

impl Shift {
    pub fn of(datum: &Datum) -> Self {
        let mut regions = match (datum.to_wgs84, datum.known) {
            // Data on a sphere keeps the latitudes of WGS 84.
            (Some(NO_SHIFT), _) if datum.ellipsoid.is_sphere() => Vec::new(),
            (Some(helmert), _) => {
                vec![RegionalShift {
                    accuracy_in_metres: 0.0,
                    bounds: [-180.0, -90.0, 180.0, 90.0],
                    offset: None,
                    helmert,
                }]
            }
            (None, Some(known)) => known.shifts(),
            (None, None) => Vec::new(),
        };
        if datum.ellipsoid.matches(Ellipsoid::WGS84) && regions.iter().all(|region| region.helmert == NO_SHIFT) {
            regions.clear();
        }
        Self { ellipsoid: datum.ellipsoid, regions, has_borrowed: AtomicBool::new(false) }
    }

    /// Whether any place so far lay well outside the datum's regions, and took the shift of the nearest.
    pub fn has_borrowed(&self) -> bool {
        self.has_borrowed.load(Relaxed)
    }

    /// Whether the datum may be far from WGS 84 and nothing says how far. Spheres and modern ellipsoids are not.
    pub fn is_missing(&self) -> bool {
        self.regions.is_empty()
            && !self.ellipsoid.is_sphere()
            && ![Ellipsoid::WGS84, Ellipsoid::HUGHES].iter().any(|modern| modern.matches(self.ellipsoid))
    }

    /// Whether the datum stays within a few metres of WGS 84.
    pub fn is_slight(&self) -> bool {
        let is_slight = |region: &RegionalShift| {
            region.offset.is_none() && region.helmert[..3].iter().all(|metres| metres.abs() < 5.0)
        };
        !self.is_missing() && self.regions.iter().all(is_slight)
    }

    /// Whether this is one of the datum's shifts, give or take rounding.
    pub fn includes(&self, helmert: Helmert) -> bool {
        let is_near =
            |other: Helmert| (0..7).all(|term| (helmert[term] - other[term]).abs() < if term < 3 { 0.5 } else { 0.02 });
        self.regions.iter().any(|region| region.offset.is_none() && is_near(region.helmert))
            || (self.is_slight() && is_near(NO_SHIFT))
    }

    /// The accuracy in metres that holds in the middle of the datum's largest region.
    pub fn typical_accuracy(&self) -> Option<f64> {
        let size = |region: &&RegionalShift| region.width() * (region.bounds[3] - region.bounds[1]);
        let largest = self.regions.iter().max_by(|a, b| size(a).total_cmp(&size(b)))?;
        let [west, south, _, north] = largest.bounds;
        Some(self.region_at([west + largest.width() / 2.0, south.midpoint(north)])?.accuracy_in_metres)
    }

    /// The preferred region that holds the place, else the nearest.
    fn region_at(&self, place: [f64; 2]) -> Option<&RegionalShift> {
        if let Some(region) = self.regions.iter().find(|region| region.distance(place) == 0.0) {
            return Some(region);
        }
        let nearest = self.regions.iter().min_by(|a, b| a.distance(place).total_cmp(&b.distance(place)))?;
        if nearest.distance(place) > REGION_MARGIN && !self.has_borrowed() {
            self.has_borrowed.store(true, Relaxed);
        }
        Some(nearest)
    }

    pub fn onto_wgs84(&self, place: [f64; 2]) -> [f64; 2] {
        let Some(region) = self.region_at(place) else { return place };
        let [dx, dy, dz, rx, ry, rz, ppm] = region.helmert;
        let start = match region.offset {
            Some([east, north]) => geocentric([place[0] + east, place[1] + north], Ellipsoid::WGS84),
            None => geocentric(place, self.ellipsoid),
        };
        let [x, y, z] = turned(start, [rx, ry, rz]).map(|metres| metres * (1.0 + ppm * 1e-6));
        geodetic([x + dx, y + dy, z + dz], Ellipsoid::WGS84, place[0])
    }

    pub fn off_wgs84(&self, place: [f64; 2]) -> [f64; 2] {
        let Some(region) = self.region_at(place) else { return place };
        let [dx, dy, dz, rx, ry, rz, ppm] = region.helmert;
        let [x, y, z] = geocentric(place, Ellipsoid::WGS84);
        let unscaled = [x - dx, y - dy, z - dz].map(|metres| metres / (1.0 + ppm * 1e-6));
        let end = turned(unscaled, [-rx, -ry, -rz]);
        let Some([east, north]) = region.offset else { return geodetic(end, self.ellipsoid, place[0]) };
        let [lon, lat] = geodetic(end, Ellipsoid::WGS84, place[0]);
        [lon - east, lat - north]
    }
}

impl RegionalShift {
    fn width(&self) -> f64 {
        let [west, _, east, _] = self.bounds;
        if east < west { east - west + 360.0 } else { east - west }
    }

    /// Degrees from the place to the region.
    fn distance(&self, [lon, lat]: [f64; 2]) -> f64 {
        let [west, south, _, north] = self.bounds;
        let half = self.width() / 2.0;
        (wrapped(lon - west - half).abs() - half).max(0.0) + (south - lat).max(lat - north).max(0.0)
    }
}

fn turned([x, y, z]: [f64; 3], arc_seconds: [f64; 3]) -> [f64; 3] {
    let [rx, ry, rz] = arc_seconds.map(|angle| angle * ARC_SECOND);
    [x - rz * y + ry * z, rz * x + y - rx * z, rx * y - ry * x + z]
}

fn geocentric([lon, lat]: [f64; 2], ellipsoid: Ellipsoid) -> [f64; 3] {
    let (sin_lon, cos_lon) = lon.to_radians().sin_cos();
    let (sin_lat, cos_lat) = lat.to_radians().sin_cos();
    let squared = ellipsoid.eccentricity_squared();
    let normal = ellipsoid.semi_major / (1.0 - squared * sin_lat * sin_lat).sqrt();
    [normal * cos_lat * cos_lon, normal * cos_lat * sin_lon, normal * (1.0 - squared) * sin_lat]
}

/// Bowring's formula, exact to well under a millimetre near the surface. The longitude stays on the turn of `near_lon`.
fn geodetic([x, y, z]: [f64; 3], ellipsoid: Ellipsoid, near_lon: f64) -> [f64; 2] {
    let a = ellipsoid.semi_major;
    let squared = ellipsoid.eccentricity_squared();
    let b = a * (1.0 - ellipsoid.flattening());
    let from_axis = (x * x + y * y).sqrt();
    let length = ((z * a).powi(2) + (from_axis * b).powi(2)).sqrt();
    let sin = z * a / length;
    let cos = from_axis * b / length;
    let lat = (z + squared / (1.0 - squared) * b * sin.powi(3)).atan2(from_axis - squared * a * cos.powi(3));
    [near_lon + wrapped(y.atan2(x).to_degrees() - near_lon), lat.to_degrees()]
}
