//! A map projection's method and parameters, and the names that WKT and GeoTIFF give them.

use Parameter::*;

use super::terms::{Axes, simplified};

#[derive(Clone, Debug)]
pub(super) enum Kind {
    LonLat,
    Projected(Projection),
    /// A plane that cannot be related to the Earth, and why.
    UnknownPlane(String),
    /// Not even known to be a plane, and why.
    Unknown(String),
}

/// Angles are in degrees and lengths in metres.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Parameter {
    Latitude,
    Longitude,
    /// The first standard parallel, the latitude of true scale, or a rotated pole's latitude.
    Parallel1,
    Parallel2,
    Scale,
    Easting,
    Northing,
    Azimuth,
    /// From the rectified to the skew grid, or about a rotated pole.
    Rotation,
    Height,
}

impl Parameter {
    pub const ALL: [Self; 10] =
        [Latitude, Longitude, Parallel1, Parallel2, Scale, Easting, Northing, Azimuth, Rotation, Height];

    /// The size of the unit that a file gives it in, in a CRS with these units of length and angle.
    pub fn unit(self, metres: f64, degrees: f64) -> f64 {
        match self {
            Scale | Height => 1.0,
            Easting | Northing => metres,
            _ => degrees,
        }
    }

    fn default(self) -> f64 {
        if self == Scale { 1.0 } else { 0.0 }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Parameters([Option<f64>; Parameter::ALL.len()]);

impl Parameters {
    pub fn given(&self, parameter: Parameter) -> Option<f64> {
        self.0[parameter as usize]
    }

    pub fn get(&self, parameter: Parameter) -> f64 {
        self.given(parameter).unwrap_or(parameter.default())
    }

    pub fn set(&mut self, parameter: Parameter, value: f64) {
        self.0[parameter as usize] = Some(value);
    }

    pub fn take(&mut self, parameter: Parameter) -> Option<f64> {
        self.0[parameter as usize].take()
    }

    pub fn agree_with(&self, other: &Self) -> bool {
        Parameter::ALL.iter().all(|&parameter| (self.get(parameter) - other.get(parameter)).abs() < 1e-6)
    }
}

/// A parameter with its name in WKT 1 and its GeoKey.
pub(super) type Slot = (Parameter, &'static str, u16);

/// One way in which files write a method.
pub(super) struct Form {
    /// As in a PROJ string, with the flags that change the formulas. `polar` is `stere` on a pole.
    pub method: &'static str,
    /// The value of `ProjCoordTransGeoKey`, or 0.
    pub geotiff: u16,
    /// All but the false easting and northing.
    pub slots: &'static [Slot],
    /// The name to write in WKT 1, empty if GDAL would read none, then the other names, between bars.
    names: &'static str,
}

const LAT: Slot = (Latitude, "latitude_of_origin", 3081);
const LON: Slot = (Longitude, "central_meridian", 3080);
const CENTRE_LAT: Slot = (Latitude, "latitude_of_center", 3089);
const CENTRE_LON: Slot = (Longitude, "longitude_of_center", 3088);
const MERIDIAN: Slot = (Longitude, "central_meridian", 3088);
const SCALE: Slot = (Scale, "scale_factor", 3092);
const FIRST: Slot = (Parallel1, "standard_parallel_1", 3078);
const SECOND: Slot = (Parallel2, "standard_parallel_2", 3079);
const AZIMUTH: Slot = (Azimuth, "azimuth", 3094);
const EPSG_LAT: Slot = (Latitude, "Latitude of natural origin", 0);
const EPSG_LON: Slot = (Longitude, "Longitude of natural origin", 0);
const EPSG_ORIGIN: &[Slot] = &[EPSG_LAT, EPSG_LON];
const NATURAL: &[Slot] = &[LAT, LON, SCALE];
const CENTRED: &[Slot] = &[CENTRE_LAT, CENTRE_LON];
const PERSPECTIVE: &[Slot] = &[(Latitude, "latitude_of_origin", 3089), MERIDIAN];
const CONIC: &[Slot] =
    &[(Latitude, "latitude_of_center", 3081), (Longitude, "longitude_of_center", 3080), FIRST, SECOND];
const SECANT: &[Slot] = &[(Latitude, "latitude_of_origin", 3085), (Longitude, "central_meridian", 3084), FIRST, SECOND];
const OBLIQUE: &[Slot] =
    &[CENTRE_LAT, CENTRE_LON, AZIMUTH, (Rotation, "rectified_grid_angle", 3096), (Scale, "scale_factor", 3093)];
const POLAR: &[Slot] = &[(Parallel1, "latitude_of_origin", 3081), (Longitude, "central_meridian", 3095), SCALE];

pub(super) const SOUTH_ORIENTED: &str = "Transverse_Mercator_South_Orientated";
pub(super) const ROTATED_POLE: &str = "ob_tran +o_proj=longlat";

const fn form(method: &'static str, geotiff: u16, slots: &'static [Slot], names: &'static str) -> Form {
    Form { method, geotiff, slots, names }
}

#[rustfmt::skip]
const FORMS: &[Form] = &[
    form("tmerc", 1, NATURAL, "Transverse_Mercator|Gauss_Kruger|Transverse_Mercator_Complex|Transverse Mercator 3D"),
    form("tmerc", 27, NATURAL, SOUTH_ORIENTED),
    form("merc", 7, &[LON, SCALE], "Mercator_1SP|Mercator|Mercator (variant A)"),
    form("merc", 7, &[FIRST, LON], "Mercator_2SP|Mercator (variant B)"),
    form("webmerc", 0, EPSG_ORIGIN, "Popular Visualisation Pseudo Mercator|Mercator_Auxiliary_Sphere|Mercator (1SP) (Spherical)"),
    form("lcc", 9, NATURAL, "Lambert_Conformal_Conic_1SP|Lambert Conic Conformal (1SP)|Lambert_Conformal_Conic"),
    form("lcc", 8, SECANT, "Lambert_Conformal_Conic_2SP|Lambert Conic Conformal (2SP)"),
    form("lcc", 0, &[], "|Lambert Conic Conformal (2SP Michigan)|Lambert Conic Conformal (1SP variant B)"),
    form("lcc_belgium", 0, SECANT, "Lambert_Conformal_Conic_2SP_Belgium|Lambert Conic Conformal (2SP Belgium)"),
    form("aea", 11, CONIC, "Albers_Conic_Equal_Area|Albers Equal Area|Albers"),
    form("eqdc", 13, CONIC, "Equidistant_Conic"),
    form("laea", 10, CENTRED, "Lambert_Azimuthal_Equal_Area"),
    form("laea +R_A", 0, &[], "|Lambert Azimuthal Equal Area (Spherical)"),
    form("aeqd", 12, CENTRED, "Azimuthal_Equidistant|Modified Azimuthal Equidistant"),
    form("aeqd +guam", 0, EPSG_ORIGIN, "Guam Projection"),
    form("stere", 14, &[(Latitude, "latitude_of_origin", 3089), MERIDIAN, SCALE], "Stereographic"),
    form("polar", 15, POLAR, "Polar_Stereographic|Polar Stereographic (variant A)|Polar Stereographic (variant B)\
        |Stereographic_North_Pole|Stereographic_South_Pole"),
    form("sterea", 16, NATURAL, "Oblique_Stereographic|Double_Stereographic"),
    form("omerc +no_uoff", 3, OBLIQUE, "Hotine_Oblique_Mercator|Hotine Oblique Mercator (variant A)\
        |Hotine_Oblique_Mercator_Azimuth_Natural_Origin|Rectified_Skew_Orthomorphic_Natural_Origin"),
    form("omerc", 9815, OBLIQUE, "Hotine_Oblique_Mercator_Azimuth_Center|Hotine Oblique Mercator (variant B)\
        |Rectified_Skew_Orthomorphic_Center|Oblique_Mercator"),
    form("somerc", 0, &[], "|Swiss_Oblique_Cylindrical|Swiss_Oblique_Mercator"),
    form("krovak", 0, &[CENTRE_LAT, CENTRE_LON, AZIMUTH, (Parallel1, "pseudo_standard_parallel_1", 0), SCALE],
        "Krovak|Krovak (North Orientated)"),
    form("cass", 18, &[LAT, LON], "Cassini_Soldner|Cassini"),
    form("cass +hyperbolic", 0, EPSG_ORIGIN, "Hyperbolic Cassini-Soldner"),
    form("poly", 22, &[LAT, LON], "Polyconic|American Polyconic"),
    form("nzmg", 26, &[LAT, LON], "New_Zealand_Map_Grid"),
    form("col_urban", 0, &[EPSG_LAT, EPSG_LON, (Height, "Projection plane origin height", 0)],
        "Colombia Urban|IGAC_Plano_Cartesiano"),
    form("cea", 28, &[FIRST, LON], "Cylindrical_Equal_Area|Lambert Cylindrical Equal Area|Behrmann"),
    form("cea +R_A", 0, &[], "|Lambert Cylindrical Equal Area (Spherical)"),
    form("eqc", 17, &[(Latitude, "latitude_of_origin", 3089), FIRST, MERIDIAN],
        "Equirectangular|Equidistant Cylindrical|Equidistant Cylindrical (Spherical)|Plate_Carree"),
    form("mill +R_A", 20, CENTRED, "Miller_Cylindrical"),
    form("mill", 0, &[], ""),
    form("gnom", 19, PERSPECTIVE, "Gnomonic"),
    form("ortho", 21, PERSPECTIVE, "Orthographic|Local Orthographic|Local"),
    form("ortho +f=0", 0, EPSG_ORIGIN, "Orthographic (Spherical)"),
    form("geos", 0, &[LON, (Height, "satellite_height", 0)], "Geostationary_Satellite|Geostationary Satellite (Sweep Y)"),
    form("geos +sweep=x", 0, &[], "|Geostationary Satellite (Sweep X)"),
    form("sinu", 24, &[CENTRE_LON], "Sinusoidal"),
    form("robin", 23, &[CENTRE_LON], "Robinson"),
    form("moll", 0, &[LON], "Mollweide"),
    form("igh", 0, &[LON], "Interrupted_Goode_Homolosine"),
    form("eck4", 0, &[LON], "Eckert_IV"),
    form("natearth", 0, &[LON], "Natural_Earth"),
    form("wintri", 0, &[LON, FIRST], "Winkel_Tripel"),
    form("eqearth", 0, &[EPSG_LON], "Equal Earth"),
    form(ROTATED_POLE, 0, &[], "|Pole rotation (netCDF CF convention)|Pole rotation (GRIB convention)"),
];

impl Form {
    pub fn named(name: &str) -> Option<&'static Self> {
        let wanted = simplified(name);
        FORMS.iter().find(|form| form.names.split('|').any(|name| !name.is_empty() && simplified(name) == wanted))
    }

    pub fn of_geotiff(code: u16) -> Option<&'static Self> {
        FORMS.iter().find(|form| code != 0 && form.geotiff == code)
    }

    pub fn wkt1_name(&self) -> &'static str {
        self.names.split('|').next().unwrap_or("")
    }
}

#[derive(Clone, Debug)]
pub(super) struct Projection {
    method: &'static str,
    pub parameters: Parameters,
}

pub(super) fn unsupported(method: &str) -> Kind {
    Kind::UnknownPlane(format!("the projection {method} is not supported"))
}

/// A projection in its one preferred shape, with the defaults that depend on the method filled in.
pub(super) fn projected(mut method: &str, mut values: Parameters) -> Kind {
    let near = |a: f64, b: f64| (a - b).abs() < 1e-9;
    let latitude = values.get(Latitude);
    match method {
        "polar" | "stere" if method == "polar" || near(latitude.abs(), 90.0) => {
            method = "polar";
            let true_scale = values.given(Parallel1).unwrap_or(latitude);
            let pole = values.take(Latitude).filter(|pole| near(pole.abs(), 90.0)).unwrap_or(true_scale);
            values.set(Parallel1, true_scale.copysign(pole));
            if !near(true_scale.abs(), 90.0) {
                values.take(Scale);
            }
        }
        "merc" if values.get(Parallel1) != 0.0 => _ = (values.take(Latitude), values.take(Scale)),
        "lcc" => {
            let first = values.take(Parallel1).unwrap_or(latitude);
            let second = values.take(Parallel2);
            let origin = values.given(Latitude).unwrap_or(if second.is_some() { 0.0 } else { first });
            values.set(Latitude, origin);
            if !near(first, origin) || !near(second.unwrap_or(first), origin) {
                values.set(Parallel1, first);
                values.set(Parallel2, second.unwrap_or(first));
            }
        }
        "somerc" => {
            method = "omerc";
            values.set(Azimuth, 90.0);
            values.set(Rotation, 90.0);
        }
        "omerc" | "omerc +no_uoff" => {
            let Some(azimuth) = values.given(Azimuth) else {
                return unsupported("oblique Mercator without an azimuth");
            };
            values.set(Rotation, values.given(Rotation).unwrap_or(azimuth));
            // Older GDAL gives the Swiss grid the name of variant A, whose origin would be 10,000 km to the west.
            if azimuth == 90.0 && values.get(Rotation) == 90.0 && values.get(Easting) >= 0.0 {
                method = "omerc";
            }
        }
        "krovak" => {
            let usual = [(Latitude, 49.5), (Longitude, 24.0 + 5.0 / 6.0), (Scale, 0.9999)];
            let fixed = [(Azimuth, 30.288_139_752_777_8), (Parallel1, 78.5), (Easting, 0.0), (Northing, 0.0)];
            for (parameter, value) in usual.into_iter().chain(fixed) {
                values.set(parameter, values.given(parameter).unwrap_or(value));
            }
            if fixed.iter().any(|&(parameter, value)| (values.get(parameter) - value).abs() > 1e-5) {
                return unsupported("Krovak with another cone or origin");
            }
        }
        "wintri" if values.given(Parallel1).is_none() => {
            values.set(Parallel1, std::f64::consts::FRAC_2_PI.acos().to_degrees());
        }
        "webmerc" if values.get(Parallel1) != 0.0 => return unsupported("Web Mercator with a standard parallel"),
        _ => {}
    }
    match FORMS.iter().find(|form| form.method == method) {
        Some(_) if values.0.iter().flatten().any(|value| !value.is_finite()) || values.get(Scale) <= 0.0 => {
            Kind::UnknownPlane("a parameter of its projection is out of range".into())
        }
        Some(form) => Kind::Projected(Projection { method: form.method, parameters: values }),
        None => unsupported(method),
    }
}

/// As [`projected`], for WKT 1 and GeoTIFF, where Mercator's latitude of origin is that of true scale.
pub(super) fn projected_as(form: &Form, mut values: Parameters) -> Kind {
    if form.method == "merc" && values.get(Parallel1) == 0.0 && values.get(Scale) == 1.0 {
        values.set(Parallel1, values.get(Latitude));
    }
    projected(form.method, values)
}

impl Projection {
    pub fn method(&self) -> &'static str {
        self.method
    }

    /// The method without its flags.
    pub fn family(&self) -> &'static str {
        self.method.split(' ').next().unwrap_or("")
    }

    /// Whether this is the projection of EPSG:3857, with nothing moved.
    pub fn is_web_mercator(&self) -> bool {
        self.method == "webmerc" && self.parameters.agree_with(&Parameters::default())
    }

    /// Makes a Mercator projection spherical, if it has Web Mercator's scale.
    pub fn become_web_mercator(&mut self) -> bool {
        let fits = self.parameters.get(Scale) == 1.0 && self.parameters.get(Parallel1) == 0.0;
        if fits {
            self.method = "webmerc";
        }
        fits
    }

    /// The WKT 1 form that can hold all the parameters, if there is one.
    pub fn form(&self, axes: Axes) -> Option<&'static Form> {
        let holds = |form: &Form, parameter: Parameter| {
            matches!(parameter, Easting | Northing)
                || self.parameters.get(parameter) == parameter.default()
                || form.slots.iter().any(|slot| slot.0 == parameter)
        };
        FORMS.iter().find(|form| {
            form.method == self.method
                && !form.wkt1_name().is_empty()
                && (form.method != "tmerc" || (form.names == SOUTH_ORIENTED) == (axes == Axes::WestSouth))
                && Parameter::ALL.iter().all(|&parameter| holds(form, parameter))
        })
    }
}
