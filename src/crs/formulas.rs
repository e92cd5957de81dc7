//! Projections that `proj4rs` lacks. Angles are radians, longitudes count from the central meridian, and lengths are
//! in semi-major axes.

use std::f64::consts::{FRAC_PI_2, PI, SQRT_2};

use super::projection::Parameter::*;
use super::projection::Projection;
use super::terms::Ellipsoid;

pub(super) enum Formula {
    NewZealand { latitude: f64 },
    ColombiaUrban { latitude: f64, height: f64, eccentricity_squared: f64 },
    Homolosine,
    EckertIv,
    NaturalEarth,
    WinkelTripel { cos_parallel: f64 },
    RotatedPole { latitude: f64, rotation: f64 },
}

impl Formula {
    pub fn new(projection: &Projection, ellipsoid: Ellipsoid) -> Option<Self> {
        let radians = |parameter| projection.parameters.get(parameter).to_radians();
        Some(match projection.family() {
            "nzmg" => Self::NewZealand { latitude: radians(Latitude) },
            "col_urban" => Self::ColombiaUrban {
                latitude: radians(Latitude),
                height: projection.parameters.get(Height) / ellipsoid.semi_major,
                eccentricity_squared: ellipsoid.eccentricity_squared(),
            },
            "igh" => Self::Homolosine,
            "eck4" => Self::EckertIv,
            "natearth" => Self::NaturalEarth,
            "wintri" => Self::WinkelTripel { cos_parallel: radians(Parallel1).cos() },
            "ob_tran" => Self::RotatedPole { latitude: radians(Parallel1), rotation: radians(Rotation) },
            _ => return None,
        })
    }

    pub fn forward(&self, [lon, lat]: [f64; 2]) -> [f64; 2] {
        match *self {
            Self::NewZealand { latitude } => new_zealand(lon, lat - latitude),
            Self::ColombiaUrban { latitude, height, eccentricity_squared } => {
                let normal = |lat: f64| (1.0 - eccentricity_squared * lat.sin().powi(2)).sqrt().recip();
                let meridional = |lat: f64| (1.0 - eccentricity_squared) * normal(lat).powi(3);
                let east = lon * normal(lat) * lat.cos();
                let north =
                    meridional(latitude) * (lat - latitude) + east * east * latitude.tan() / (2.0 * normal(latitude));
                [east * (1.0 + height / normal(latitude)), north * (1.0 + height / meridional(lat.midpoint(latitude)))]
            }
            Self::Homolosine => {
                let centre = lobe_centre(lon, lat);
                if lat.abs() <= HOMOLOSINE_SEAM {
                    return [centre + (lon - centre) * lat.cos(), lat];
                }
                let (sin, cos) = solve(|angle| 2.0 * angle + (2.0 * angle).sin(), PI * lat.sin()).sin_cos();
                [centre + (lon - centre) * cos * SQRT_2 / FRAC_PI_2, SQRT_2 * sin - HOMOLOSINE_STEP.copysign(lat)]
            }
            Self::EckertIv => {
                let area = |angle: f64| angle + angle.sin() * (angle.cos() + 2.0);
                let (sin, cos) = solve(area, (2.0 + FRAC_PI_2) * lat.sin()).sin_cos();
                let size = 2.0 / (PI * (4.0 + PI)).sqrt();
                [size * lon * (1.0 + cos), size * PI * sin]
            }
            Self::NaturalEarth => [
                lon * polynomial(&[0.8707, -0.131_979, -0.013_791, 0.0, 0.0, 0.003_971, -0.001_529], lat * lat),
                lat * polynomial(&[1.007_226, 0.015_085, 0.0, -0.044_475, 0.028_874, -0.005_916], lat * lat),
            ],
            Self::WinkelTripel { cos_parallel } => {
                let distance = (lat.cos() * (lon / 2.0).cos()).acos();
                let stretch = if distance == 0.0 { 1.0 } else { distance / distance.sin() };
                [stretch * lat.cos() * (lon / 2.0).sin() + lon * cos_parallel / 2.0, lat.midpoint(stretch * lat.sin())]
            }
            Self::RotatedPole { latitude, rotation } => {
                let [lon, lat] = tilt([lon, lat], FRAC_PI_2 - latitude);
                [(lon + rotation + PI).rem_euclid(2.0 * PI) - PI, lat]
            }
        }
    }

    /// Off the map the result is arbitrary: the caller checks it by projecting it again.
    pub fn inverse(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        match *self {
            Self::RotatedPole { latitude, rotation } => tilt([x - rotation, y], latitude - FRAC_PI_2),
            Self::Homolosine => {
                let centre = lobe_centre(x, y);
                if y.abs() <= HOMOLOSINE_SEAM {
                    return [centre + (x - centre) / y.cos(), y];
                }
                let angle = ((y + HOMOLOSINE_STEP.copysign(y)) / SQRT_2).asin();
                let lat = ((2.0 * angle + (2.0 * angle).sin()) / PI).asin();
                [centre + (x - centre) * FRAC_PI_2 / (SQRT_2 * angle.cos()), lat]
            }
            Self::EckertIv | Self::NaturalEarth => {
                let lat = solve(|lat| self.forward([0.0, lat])[1], y);
                [x / self.forward([1.0, lat])[0], lat]
            }
            Self::NewZealand { latitude } | Self::ColombiaUrban { latitude, .. } => {
                self.search([x, y], [0.0, latitude])
            }
            Self::WinkelTripel { .. } => self.search([x, y], [x, y]),
        }
    }

    /// Newton's method on the forward formulas.
    fn search(&self, target: [f64; 2], [mut lon, mut lat]: [f64; 2]) -> [f64; 2] {
        const STEP: f64 = 1e-7;
        for _ in 0..30 {
            let [x, y] = self.forward([lon, lat]);
            let dx = target[0] - x;
            let dy = target[1] - y;
            if dx.abs() + dy.abs() < 1e-13 {
                break;
            }
            let slope = |moved: [f64; 2]| [(moved[0] - x) / STEP, (moved[1] - y) / STEP];
            let east = slope(self.forward([lon + STEP, lat]));
            let north = slope(self.forward([lon, lat + STEP]));
            let determinant = east[0] * north[1] - east[1] * north[0];
            lon += (dx * north[1] - dy * north[0]) / determinant;
            lat += (dy * east[0] - dx * east[1]) / determinant;
        }
        [lon, lat]
    }
}

/// The latitude, 40°44'11.8", at which Goode's sinusoidal belt meets its Mollweide caps.
const HOMOLOSINE_SEAM: f64 = (40.0 + 44.0 / 60.0 + 11.8 / 3600.0) * PI / 180.0;
/// How far the caps are moved to meet the belt.
const HOMOLOSINE_STEP: f64 = 0.052_803_527_368_540_78;

fn lobe_centre(lon: f64, lat: f64) -> f64 {
    let east_edges_and_centres: &[(f64, f64)] = if lat >= 0.0 {
        &[(-40.0, -100.0), (360.0, 30.0)]
    } else {
        &[(-100.0, -160.0), (-20.0, -60.0), (80.0, 20.0), (360.0, 140.0)]
    };
    east_edges_and_centres.iter().find(|lobe| lon <= lobe.0.to_radians()).map_or(0.0, |lobe| lobe.1.to_radians())
}

/// The angle within a quarter turn of zero at which a rising function takes a value.
fn solve(rising: impl Fn(f64) -> f64, value: f64) -> f64 {
    let mut angle = 0.0;
    let mut step = FRAC_PI_2;
    while step > 1e-12 {
        step /= 2.0;
        angle += step.copysign(value - rising(angle));
    }
    angle
}

fn polynomial(coefficients: &[f64], x: f64) -> f64 {
    coefficients.iter().rev().fold(0.0, |sum, coefficient| sum * x + coefficient)
}

/// Turns the globe about the axis through longitude 90°.
fn tilt([lon, lat]: [f64; 2], angle: f64) -> [f64; 2] {
    let x = lat.cos() * lon.cos();
    let y = lat.cos() * lon.sin();
    let z = lat.sin();
    let (sin, cos) = angle.sin_cos();
    let [x, z] = [x * cos + z * sin, z * cos - x * sin];
    [y.atan2(x), z.atan2(x.hypot(y))]
}

fn new_zealand(lon: f64, from_origin: f64) -> [f64; 2] {
    #[rustfmt::skip]
    const ISOMETRIC: [f64; 11] = [
        0.0, 0.639_917_507_3, -0.135_879_761_3, 0.063_294_409, -0.025_268_53, 0.011_787_9, -0.005_516_1, 0.002_690_6,
        -0.001_333, 0.000_67, -0.000_34,
    ];
    const COMPLEX: [(f64, f64); 7] = [
        (0.0, 0.0),
        (0.755_785_322_8, 0.0),
        (0.249_204_646, 0.003_371_507),
        (-0.001_541_739, 0.041_058_56),
        (-0.101_629_07, 0.017_276_09),
        (-0.266_234_89, -0.362_492_18),
        (-0.687_098_3, -1.165_196_7),
    ];
    let psi = polynomial(&ISOMETRIC, from_origin.to_degrees() * 3600e-5);
    let horner = |(re, im): (f64, f64), term: &(f64, f64)| (re * psi - im * lon + term.0, re * lon + im * psi + term.1);
    let (north, east) = COMPLEX.iter().rev().fold((0.0, 0.0), horner);
    [east, north]
}
