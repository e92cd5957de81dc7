//! The meaning of WKT 1 (GDAL's and Esri's) and WKT 2.

use super::datum::Datum;
use super::projection::Parameter::{self, *};
use super::projection::{Form, Kind, Parameters, SOUTH_ORIENTED, projected_as, unsupported};
use super::system::Crs;
use super::terms::{Axes, Ellipsoid, Helmert, helmert_from, in_degrees, same_unit, simplified};
use super::wkt_tree::WktNode;
use super::{code, datum, proj_string, registry, tables};

const GEOGRAPHIC: &[&str] =
    &["GEOGCS", "GEOGCRS", "GEOGRAPHICCRS", "GEODCRS", "GEODETICCRS", "BASEGEOGCRS", "BASEGEODCRS"];
const DATUM: &[&str] = &["DATUM", "ENSEMBLE", "GEODETICDATUM", "TRF"];
const UNIT: &[&str] = &["UNIT", "LENGTHUNIT", "ANGLEUNIT", "SCALEUNIT"];

pub(super) fn read(node: &WktNode) -> Result<Crs, String> {
    let first_child =
        |node: &WktNode| read(node.children.first().ok_or_else(|| format!("its {} is empty", node.keyword))?);
    let mut crs = match node.keyword.as_str() {
        "COMPD_CS" | "COMPOUNDCRS" => {
            return Ok(Crs { vertical_code: node.children.get(1).and_then(WktNode::code), ..first_child(node)? });
        }
        "BOUNDCRS" => {
            let mut crs = first_child(node.required(&["SOURCECRS"])?)?;
            let target = first_child(node.required(&["TARGETCRS"])?)?;
            if target.datum.ellipsoid.matches(Ellipsoid::WGS84) {
                crs.datum.to_wgs84 = helmert(node.required(&["ABRIDGEDTRANSFORMATION"])?);
            }
            return Ok(crs);
        }
        "COORDINATEMETADATA" => return first_child(node),
        "PROJCS" | "PROJCRS" | "PROJECTEDCRS" => projected(node)?,
        keyword if GEOGRAPHIC.contains(&keyword) => geographic(node)?,
        "LOCAL_CS" | "ENGCRS" | "ENGINEERINGCRS" => {
            let cause = node.extension("CAUSE").unwrap_or("it is a local CRS, not tied to the Earth");
            match axis_unit(node)? {
                Some(unit) => Crs { unit, kind: Kind::UnknownPlane(cause.into()), ..Crs::unknown(cause) },
                None => Crs::unknown(cause),
            }
        }
        "GEOCCS" | "VERT_CS" | "VERTCS" | "VERTCRS" | "VERTICALCRS" | "DERIVEDPROJCRS" | "FITTED_CS" => {
            Crs::unknown("it is neither a geographic nor a projected CRS")
        }
        keyword => return Err(format!("{keyword} is not a kind of CRS")),
    };
    crs.name = node.name().into();
    crs.code = node.code();
    if let Some(coded) = crs.code.and_then(registry::crs) {
        complete_from_code(&mut crs, coded, node);
    }
    Ok(crs.with_web_mercator_resolved())
}

/// The text wins over the code that it claims, but the code supplies what the text cannot say.
fn complete_from_code(crs: &mut Crs, coded: Crs, node: &WktNode) {
    if node.keyword == "LOCAL_CS" {
        // What GDAL writes when it cannot find its database.
        *crs = coded;
        return;
    }
    if crs.datum.known.is_none() && crs.datum.ellipsoid.matches(coded.datum.ellipsoid) {
        crs.datum = Datum { to_wgs84: crs.datum.to_wgs84, prime_meridian: crs.datum.prime_meridian, ..coded.datum };
    }
    if let (Kind::Projected(stated), Kind::Projected(known)) = (&crs.kind, &coded.kind)
        && (stated.family() == known.family() || known.family() == "webmerc")
        && stated.parameters.agree_with(&known.parameters)
    {
        crs.kind = coded.kind;
        if node.child(&["AXIS"]).is_none() {
            crs.axes = coded.axes;
        }
    }
}

/// The size of the node's own unit, in metres or radians.
fn unit(node: &WktNode) -> Result<Option<f64>, String> {
    match node.child(UNIT).map(|unit| unit.number(1)).transpose()? {
        Some(size) if size <= 0.0 => Err("one of its units has no size".into()),
        size => Ok(size),
    }
}

fn axis_unit(node: &WktNode) -> Result<Option<f64>, String> {
    Ok(node.child(&["AXIS"]).map(unit).transpose()?.flatten().or(unit(node)?))
}

fn axes(node: &WktNode) -> Option<Axes> {
    let initials = node.all("AXIS").take(2).filter_map(|axis| axis.text(1).chars().next());
    let initials = initials.collect::<String>().to_ascii_lowercase();
    Axes::from_initials(if initials == "oo" { "" } else { &initials })
}

fn geographic(node: &WktNode) -> Result<Crs, String> {
    if let Some(conversion) = node.child(&["DERIVINGCONVERSION"]) {
        let mut crs = Crs::new(datum(node.required(GEOGRAPHIC)?)?, Kind::LonLat);
        set_projection(&mut crs, conversion, 1.0)?;
        return Ok(crs);
    }
    if node.child(&["CS"]).is_some_and(|system| !system.name().eq_ignore_ascii_case("ellipsoidal")) {
        return Ok(Crs::unknown("its coordinates are geocentric"));
    }
    if let Some(text) = node.extension("PROJ4").filter(|text| text.contains("ob_tran")) {
        return proj_string::parse(text, code::parse);
    }
    let axes = axes(node).ok_or("its axes are not understood")?;
    // Longitude comes first, whatever the order of the axes.
    let axes = if axes == Axes::NorthWest { Axes::WestNorth } else { axes };
    Ok(Crs { unit: in_degrees(axis_unit(node)?), axes, ..Crs::new(datum(node)?, Kind::LonLat) })
}

fn datum(geographic: &WktNode) -> Result<Datum, String> {
    let node = geographic.required(DATUM)?;
    let shape = node.required(&["SPHEROID", "ELLIPSOID"])?;
    let ellipsoid = Ellipsoid::new(shape.number(1)? * unit(shape)?.unwrap_or(1.0), Some(shape.number(2)?), None);
    let by_code = [node.code().and_then(datum::datum), geographic.code().and_then(registry::crs).map(|crs| crs.datum)];
    let by_code = by_code.into_iter().flatten().find(|datum| datum.ellipsoid.matches(ellipsoid));
    let mut datum = by_code.unwrap_or_else(|| Datum::named(&[node.name(), geographic.name()], ellipsoid));
    datum.prime_meridian = match geographic.child(&["PRIMEM", "PRIMEMERIDIAN"]) {
        Some(meridian) => prime_meridian(meridian, geographic)?,
        None => 0.0,
    };
    if let Some(shift) = node.child(&["TOWGS84"]) {
        let terms = (0..shift.values.len()).map(|index| shift.number(index)).collect::<Result<Vec<_>, _>>()?;
        datum.to_wgs84 = Some(helmert_from(&terms).ok_or("its TOWGS84 has neither 3 nor 7 numbers")?);
    }
    Ok(datum)
}

fn prime_meridian(meridian: &WktNode, geographic: &WktNode) -> Result<f64, String> {
    let value = meridian.number(1)?;
    let stated = value * in_degrees(unit(meridian)?.or(axis_unit(geographic)?));
    // In WKT 1 the value should be in the CRS's unit, but GDAL and Esri write degrees.
    let is_named_there = tables::prime_meridian(meridian.name()).is_some_and(|known| (known - stated).abs() < 1e-4);
    Ok(if geographic.keyword == "GEOGCS" && !is_named_there { value } else { stated })
}

/// The shift of a bound CRS, unless it needs a grid or more than seven terms.
fn helmert(transformation: &WktNode) -> Option<Helmert> {
    const TERMS: [&str; 7] = [
        "xaxistranslation",
        "yaxistranslation",
        "zaxistranslation",
        "xaxisrotation",
        "yaxisrotation",
        "zaxisrotation",
        "scaledifference",
    ];
    let method = simplified(transformation.child(&["METHOD"])?.name());
    let turn = if method.contains("coordinateframe") { -1.0 } else { 1.0 };
    let mut helmert = None;
    for parameter in transformation.all("PARAMETER") {
        let index = TERMS.iter().position(|term| *term == simplified(parameter.name()))?;
        let value = parameter.number(1).ok()?;
        let unit = unit(parameter).ok()?;
        helmert.get_or_insert([0.0; 7])[index] = match index {
            0..3 => value * unit.unwrap_or(1.0),
            3..6 => turn * unit.map_or(value, |radians| (value * radians).to_degrees() * 3600.0),
            // Without a unit, the scale is a ratio.
            _ => unit.map_or(value - 1.0, |size| value * size) * 1e6,
        };
    }
    helmert
}

fn projected(node: &WktNode) -> Result<Crs, String> {
    let base = node.required(GEOGRAPHIC)?;
    let mut crs = Crs::new(datum(base)?, Kind::LonLat);
    crs.unit = axis_unit(node)?.unwrap_or(1.0);
    crs.axes = axes(node).ok_or("its axes are not understood")?;
    let conversion = node.child(&["CONVERSION"]).unwrap_or(node);
    if let Some(Ok(extension)) = node.extension("PROJ4").map(|text| proj_string::parse(text, code::parse)) {
        // GDAL puts here what WKT 1 cannot say, such as Web Mercator's sphere.
        if !extension.datum.ellipsoid.matches(crs.datum.ellipsoid) && extension.datum.ellipsoid.is_sphere() {
            crs.datum = extension.datum.clone();
        }
        if extension.projection().is_some_and(|projection| projection.family() == "ob_tran") {
            crs.unit = 1.0;
        }
        crs.kind = extension.kind;
    } else {
        set_projection(&mut crs, conversion, in_degrees(axis_unit(base)?))?;
    }
    Ok(crs)
}

fn parameter_named(name: &str, method: &str) -> Option<Parameter> {
    Some(match name {
        "latitudeofnaturalorigin" if method.ends_with("1spvariantb") => Parallel1,
        "latitudeoforigin"
        | "latitudeofcenter"
        | "latitudeofnaturalorigin"
        | "latitudeoffalseorigin"
        | "latitudeofprojectioncentre"
        | "centralparallel" => Latitude,
        "centralmeridian"
        | "longitudeofcenter"
        | "longitudeoforigin"
        | "longitudeofnaturalorigin"
        | "longitudeoffalseorigin"
        | "longitudeofprojectioncentre"
        | "lon0" => Longitude,
        "standardparallel1"
        | "latitudeof1ststandardparallel"
        | "latitudeofstandardparallel"
        | "pseudostandardparallel1"
        | "latitudeofpseudostandardparallel"
        | "lat1"
        | "olatp" => Parallel1,
        "standardparallel2" | "latitudeof2ndstandardparallel" => Parallel2,
        "falseeasting" | "eastingatfalseorigin" | "eastingatprojectioncentre" => Easting,
        "falsenorthing" | "northingatfalseorigin" | "northingatprojectioncentre" => Northing,
        "azimuth" | "azimuthofinitialline" | "azimuthatprojectioncentre" | "colatitudeofconeaxis" => Azimuth,
        "rectifiedgridangle" | "anglefromrectifiedtoskewgrid" | "xyplanerotation" | "olonp" => Rotation,
        "height" | "satelliteheight" | "projectionplaneoriginheight" => Height,
        "gridnorthpolelatitudenetcdfcfconvention" | "latitudeofthesouthernpolegribconvention" => Parallel1,
        "gridnorthpolelongitudenetcdfcfconvention" | "longitudeofthesouthernpolegribconvention" => Longitude,
        "northpolegridlongitudenetcdfcfconvention" => Rotation,
        _ if name.starts_with("scalefactor") || name == "ellipsoidscalingfactor" => Scale,
        _ => return None,
    })
}

/// Reads a method and its parameters, whose angles by default are in units of `degrees`.
fn set_projection(crs: &mut Crs, conversion: &WktNode, degrees: f64) -> Result<(), String> {
    let stated_method = conversion.required(&["PROJECTION", "METHOD"])?.name();
    let method = simplified(stated_method);
    let mut values = Parameters::default();
    let mut others = Vec::new();
    for node in conversion.all("PARAMETER") {
        let name = simplified(node.name());
        let value = node.number(1)?;
        let unit = unit(node)?;
        match parameter_named(&name, &method) {
            Some(parameter) if unit.is_none() => values.set(parameter, value * parameter.unit(crs.unit, degrees)),
            Some(parameter @ (Scale | Height | Easting | Northing)) => {
                values.set(parameter, value * unit.unwrap_or(1.0))
            }
            Some(angle) => values.set(angle, value * in_degrees(unit)),
            None => others.push((name, value)),
        }
    }
    let mut take = |wanted: &str| others.iter().position(|(name, _)| name == wanted).map(|at| others.remove(at).1);
    let is_esri = conversion
        .child(&["GEOGCS"])
        .and_then(|base| base.child(DATUM))
        .is_some_and(|datum| datum.name().starts_with("D_"));
    let mut form_name = stated_method;
    match method.as_str() {
        "behrmann" => values.set(Parallel1, 30.0),
        "orthographic" if is_esri => form_name = "Orthographic (Spherical)",
        "goodehomolosine" if take("option") == Some(1.0) => form_name = "Interrupted_Goode_Homolosine",
        "geostationarysatellite" if take("option") == Some(1.0) => form_name = "Geostationary Satellite (Sweep X)",
        "projobtranoprojlonglat" | "projobtranoprojlatlon" | "projobtranoprojlatlong" => {
            form_name = "Pole rotation (GRIB convention)";
        }
        "polerotationnetcdfcfconvention" => values.set(Longitude, values.get(Longitude) + 180.0),
        "polerotationgribconvention" => values.set(Parallel1, -values.get(Parallel1)),
        "krovak" => match (take("xscale"), take("yscale"), values.take(Rotation)) {
            (None, None, None) | (Some(-1.0), Some(1.0), Some(90.0)) => {}
            (Some(1.0), Some(1.0), Some(0.0)) => crs.axes = Axes::SouthWest,
            _ => form_name = "",
        },
        // Esri's way to turn the axes west and south.
        "transversemercator" if same_unit(values.get(Scale), -1.0) => {
            [Scale, Easting, Northing].into_iter().for_each(|parameter| values.set(parameter, -values.get(parameter)));
            crs.axes = Axes::WestSouth;
        }
        _ if method == simplified(SOUTH_ORIENTED) => crs.axes = Axes::WestSouth,
        _ => {}
    }
    let semi_major = take("semimajor");
    let semi_minor = take("semiminor");
    if let Some(ellipsoid) = semi_major.map(|semi_major| Ellipsoid::new(semi_major, None, semi_minor))
        && !ellipsoid.matches(crs.datum.ellipsoid)
    {
        crs.datum = Datum::unnamed(ellipsoid);
    }
    crs.kind = match (Form::named(form_name), others.iter().find(|(_, value)| *value != 0.0)) {
        (Some(form), None) => projected_as(form, values),
        (Some(_), Some((name, value))) => unsupported(&format!("{stated_method} with {name} = {value}")),
        (None, _) => match stated_method.strip_prefix("PROJ ") {
            Some(method) => super::projection::projected(&method.replace(' ', " +"), values),
            None => unsupported(stated_method),
        },
    };
    Ok(())
}
