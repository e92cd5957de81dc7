//! PROJJSON that PROJ reads back as the same CRS, for GeoParquet.

use serde_json::{Value, json};

use super::datum::Datum;
use super::projection::Parameter::{self, *};
use super::projection::{Kind, Projection};
use super::projector::wrapped;
use super::system::{Crs, authority_of};
use super::terms::{Axes, UNNAMED};
use super::{registry, tables};

/// EPSG's names for the methods that WKT 1 calls otherwise. PROJJSON knows only these.
const METHODS: [(&str, &str); 14] = [
    ("Mercator_1SP", "Mercator (variant A)"),
    ("Mercator_2SP", "Mercator (variant B)"),
    ("Lambert_Conformal_Conic_1SP", "Lambert Conic Conformal (1SP)"),
    ("Lambert_Conformal_Conic_2SP", "Lambert Conic Conformal (2SP)"),
    ("Lambert_Conformal_Conic_2SP_Belgium", "Lambert Conic Conformal (2SP Belgium)"),
    ("Transverse_Mercator_South_Orientated", "Transverse Mercator (South Orientated)"),
    ("Albers_Conic_Equal_Area", "Albers Equal Area"),
    ("Hotine_Oblique_Mercator", "Hotine Oblique Mercator (variant A)"),
    ("Hotine_Oblique_Mercator_Azimuth_Center", "Hotine Oblique Mercator (variant B)"),
    ("Cassini_Soldner", "Cassini-Soldner"),
    ("Polyconic", "American Polyconic"),
    ("Cylindrical_Equal_Area", "Lambert Cylindrical Equal Area"),
    ("Equirectangular", "Equidistant Cylindrical"),
    ("Geostationary_Satellite", "Geostationary Satellite (Sweep Y)"),
];

pub(super) fn write(crs: &Crs) -> Option<Value> {
    let mut json = match &crs.kind {
        Kind::LonLat => geographic(crs),
        Kind::Projected(projection) => projected(crs, projection)?,
        Kind::UnknownPlane(_) | Kind::Unknown(_) => return None,
    };
    if let (Some(helmert), None) = (crs.datum.to_wgs84, crs.code) {
        json = bound(json, helmert)?;
    }
    Some(json)
}

fn with_id(mut json: Value, code: Option<u32>) -> Value {
    if let Some(code) = code {
        json["id"] = json!({"authority": authority_of(code), "code": code});
    }
    json
}

fn unit(kind: &str, size: f64) -> Value {
    let name = tables::unit_of_size(kind, size).map_or(UNNAMED, |(_, name)| name);
    match kind {
        "angle" if size == 1.0 => "degree".into(),
        "angle" => json!({"type": "AngularUnit", "name": name, "conversion_factor": size.to_radians()}),
        _ if size == 1.0 => "metre".into(),
        _ => json!({"type": "LinearUnit", "name": name, "conversion_factor": size}),
    }
}

fn datum(datum: &Datum) -> Value {
    let shape = datum.ellipsoid;
    let ellipsoid = if shape.is_sphere() {
        json!({"name": UNNAMED, "radius": shape.semi_major})
    } else {
        json!({"name": UNNAMED, "semi_major_axis": shape.semi_major, "inverse_flattening": shape.inverse_flattening})
    };
    let meridian = tables::prime_meridian_name(datum.prime_meridian).unwrap_or(UNNAMED);
    json!({
        "type": "GeodeticReferenceFrame",
        "name": datum.name.trim_end_matches(" ensemble"),
        "ellipsoid": ellipsoid,
        "prime_meridian": {"name": meridian, "longitude": datum.prime_meridian},
    })
}

/// Latitude comes first, as EPSG has it. GeoParquet's coordinates have longitude first whatever the CRS says.
fn geographic(crs: &Crs) -> Value {
    let unit = unit("angle", crs.unit);
    let [lon_direction, _] = crs.axes.directions();
    let axes = [("Geodetic latitude", "Lat", "north"), ("Geodetic longitude", "Lon", lon_direction)].map(
        |(name, short, direction)| json!({"name": name, "abbreviation": short, "direction": direction, "unit": unit}),
    );
    let system = json!({"subtype": "ellipsoidal", "axis": axes});
    with_id(
        json!({"type": "GeographicCRS", "name": crs.name, "datum": datum(&crs.datum), "coordinate_system": system}),
        crs.code,
    )
}

fn projected(crs: &Crs, projection: &Projection) -> Option<Value> {
    let known = crs.datum.known.filter(|known| known.prime_meridian == crs.datum.prime_meridian);
    let base = known.and_then(|known| registry::crs(known.geographic_code));
    let base = Crs { datum: crs.datum.clone(), ..base.unwrap_or_else(|| Crs::new(crs.datum.clone(), Kind::LonLat)) };
    let unit = unit("length", crs.unit);
    let axis = |direction: &str| {
        let name = format!("{}{}ing", direction[..1].to_uppercase(), &direction[1..]);
        json!({"name": name, "abbreviation": name[..1], "direction": direction, "unit": unit})
    };
    let mut axes = crs.axes.directions().map(axis);
    // Coordinates have x first whatever this says, but other programs tell a CRS's code by it.
    match crs.code.and_then(registry::axis_initials) {
        Some("ne") => axes.reverse(),
        Some(polar @ ("nn" | "ss")) => {
            let meridian = projection.parameters.get(Longitude);
            let (direction, y_turn) = if polar == "nn" { ("north", 0.0) } else { ("south", 180.0) };
            for (axis, turn) in axes.iter_mut().zip([90.0, y_turn]) {
                axis["direction"] = direction.into();
                axis["meridian"] = json!({"longitude": wrapped(meridian + turn)});
            }
        }
        _ => {}
    }
    let json = json!({
        "type": "ProjectedCRS",
        "name": crs.name,
        "base_crs": geographic(&base),
        "conversion": conversion(crs, projection)?,
        "coordinate_system": {"subtype": "Cartesian", "axis": axes},
    });
    Some(with_id(json, crs.code))
}

fn conversion(crs: &Crs, projection: &Projection) -> Option<Value> {
    let form = projection.form(crs.axes)?;
    let renamed = METHODS.iter().find(|(in_wkt1, _)| *in_wkt1 == form.wkt1_name());
    let mut method = renamed.map_or_else(|| form.wkt1_name().replace('_', " "), |(_, name)| (*name).into());
    let mut slots: Vec<Parameter> = form.slots.iter().map(|slot| slot.0).collect();
    let mut values = projection.parameters.clone();
    match form.method {
        "polar" if values.get(Parallel1).abs() == 90.0 => {
            method += " (variant A)";
            values.set(Latitude, values.get(Parallel1));
            slots = vec![Latitude, Longitude, Scale];
        }
        "polar" => {
            method += " (variant B)";
            slots = vec![Parallel1, Longitude];
        }
        "merc" if slots.contains(&Scale) => slots.insert(0, Latitude),
        "krovak" if crs.axes == Axes::EastNorth => method += " (North Orientated)",
        _ => {}
    }
    let parameter = |parameter: Parameter| {
        let (size, unit) = match parameter {
            Scale => (1.0, "unity".into()),
            Height => (1.0, "metre".into()),
            Easting | Northing => (crs.unit, unit("length", crs.unit)),
            _ => (1.0, "degree".into()),
        };
        let mut json =
            json!({"name": parameter_name(parameter, &method), "value": values.get(parameter) / size, "unit": unit});
        // EPSG has renamed these two, and older readers know them by their codes.
        if let Some(code) =
            [(Azimuth, 8813), (Scale, 8815)].iter().find(|known| known.0 == parameter && method.starts_with("Hotine"))
        {
            json["id"] = json!({"authority": "EPSG", "code": code.1});
        }
        json
    };
    let parameters: Vec<_> = slots.into_iter().chain([Easting, Northing]).map(parameter).collect();
    Some(json!({"name": UNNAMED, "method": {"name": method}, "parameters": parameters}))
}

fn parameter_name(parameter: Parameter, method: &str) -> &'static str {
    let has_false_origin = method.contains("(2SP") || ["Albers Equal Area", "Equidistant Conic"].contains(&method);
    let is_hotine = method.starts_with("Hotine");
    let is_krovak = method.starts_with("Krovak");
    let is_polar_b = method == "Polar Stereographic (variant B)";
    let is_centred = is_hotine && method.ends_with("B)");
    match parameter {
        Latitude if has_false_origin => "Latitude of false origin",
        Latitude if is_hotine || is_krovak => "Latitude of projection centre",
        Latitude => "Latitude of natural origin",
        Longitude if has_false_origin => "Longitude of false origin",
        Longitude if is_hotine => "Longitude of projection centre",
        Longitude if is_krovak || is_polar_b => "Longitude of origin",
        Longitude => "Longitude of natural origin",
        Parallel1 if is_krovak => "Latitude of pseudo standard parallel",
        Parallel1 if is_polar_b => "Latitude of standard parallel",
        Parallel1 => "Latitude of 1st standard parallel",
        Parallel2 => "Latitude of 2nd standard parallel",
        Scale if is_hotine => "Scale factor at projection centre",
        Scale if is_krovak => "Scale factor on pseudo standard parallel",
        Scale => "Scale factor at natural origin",
        Easting if has_false_origin => "Easting at false origin",
        Easting if is_centred => "Easting at projection centre",
        Easting => "False easting",
        Northing if has_false_origin => "Northing at false origin",
        Northing if is_centred => "Northing at projection centre",
        Northing => "False northing",
        Azimuth if is_krovak => "Co-latitude of cone axis",
        Azimuth => "Azimuth at projection centre",
        Rotation => "Angle from Rectified to Skew Grid",
        Height if method.starts_with("Geostationary") => "Satellite Height",
        Height => "Projection plane origin height",
    }
}

/// A CRS with the shift to WGS 84 that its definition states.
fn bound(source: Value, helmert: [f64; 7]) -> Option<Value> {
    let arc_second =
        json!({"type": "AngularUnit", "name": "arc-second", "conversion_factor": (1f64 / 3600.0).to_radians()});
    let ppm = json!({"type": "ScaleUnit", "name": "parts per million", "conversion_factor": 1e-6});
    let term = |index: usize| {
        let (name, unit) = match index {
            0..3 => (format!("{}-axis translation", ["X", "Y", "Z"][index]), "metre".into()),
            3..6 => (format!("{}-axis rotation", ["X", "Y", "Z"][index - 3]), arc_second.clone()),
            _ => ("Scale difference".into(), ppm.clone()),
        };
        json!({"name": name, "value": helmert[index], "unit": unit, "id": {"authority": "EPSG", "code": 8605 + index}})
    };
    let method =
        json!({"name": "Position Vector transformation (geog2D domain)", "id": {"authority": "EPSG", "code": 9606}});
    Some(json!({
        "type": "BoundCRS",
        "source_crs": source,
        "target_crs": geographic(&registry::crs(4326)?),
        "transformation": {"name": UNNAMED, "method": method, "parameters": (0..7).map(term).collect::<Vec<_>>()},
    }))
}
