//! WKT that GDAL reads back as the same CRS: version 1 wherever that can say it.

use std::fmt::Write;

use super::datum::Datum;
use super::projection::Parameter::*;
use super::projection::{Kind, Projection, ROTATED_POLE};
use super::system::{Crs, authority_of};
use super::terms::{Axes, Ellipsoid, UNNAMED};
use super::wkt_tree::quoted;
use super::{proj_string, registry, tables};

pub(super) fn write(crs: &Crs) -> Option<String> {
    match &crs.kind {
        Kind::LonLat => Some(geographic(&crs.name, crs)),
        Kind::Projected(projection) if projection.method() == ROTATED_POLE => Some(rotated(crs, projection)),
        Kind::Projected(projection) => Some(projected(crs, projection)),
        Kind::UnknownPlane(_) | Kind::Unknown(_) => None,
    }
}

/// As [`write`], but what is not understood becomes a local CRS that keeps the cause. `original` tells such CRSs apart.
pub(super) fn write_or_describe(crs: &Crs, original: (&str, &str)) -> String {
    let (unit, cause) = match &crs.kind {
        Kind::UnknownPlane(cause) => (unit("length", crs.unit), cause),
        Kind::Unknown(cause) => (String::new(), cause),
        Kind::LonLat | Kind::Projected(_) => return write(crs).unwrap_or_default(),
    };
    let [name, cause, kind, original] = [&crs.name, cause, original.0, original.1].map(quoted);
    format!("LOCAL_CS[{name}{unit},EXTENSION[\"CAUSE\",{cause}],EXTENSION[{kind},{original}]]")
}

fn authority(code: Option<u32>) -> String {
    code.map(|code| format!(",AUTHORITY[\"{}\",\"{code}\"]", authority_of(code))).unwrap_or_default()
}

fn unit(kind: &str, size: f64) -> String {
    let name = tables::unit_of_size(kind, size).map_or(UNNAMED, |(_, name)| name);
    format!(",UNIT[{},{}]", quoted(name), if kind == "angle" { size.to_radians() } else { size })
}

fn axes(axes: Axes) -> String {
    axes.directions()
        .map(|to| format!(",AXIS[\"{}{}ing\",{}]", to[..1].to_uppercase(), &to[1..], to.to_uppercase()))
        .concat()
}

/// `DATUM` and `PRIMEM`.
fn datum(datum: &Datum) -> String {
    let Ellipsoid { semi_major, inverse_flattening } = datum.ellipsoid;
    let name = quoted(datum.name.trim_end_matches(" ensemble"));
    let shift = datum.to_wgs84.map(|terms| format!(",TOWGS84[{}]", terms.map(|term| term.to_string()).join(",")));
    let shift = shift.unwrap_or_default();
    let code = authority(datum.known.map(|known| known.code));
    let meridian = quoted(tables::prime_meridian_name(datum.prime_meridian).unwrap_or(UNNAMED));
    let shape = format!("SPHEROID[\"{UNNAMED}\",{semi_major},{inverse_flattening}]");
    format!("DATUM[{name},{shape}{shift}{code}],PRIMEM[{meridian},{}]", datum.prime_meridian)
}

fn geographic(name: &str, crs: &Crs) -> String {
    let axes = match crs.axes {
        Axes::EastNorth if crs.datum.known.is_some() => ",AXIS[\"Latitude\",NORTH],AXIS[\"Longitude\",EAST]".into(),
        Axes::EastNorth => String::new(),
        other => axes(other),
    };
    format!("GEOGCS[{},{}{}{axes}{}]", quoted(name), datum(&crs.datum), unit("angle", crs.unit), authority(crs.code))
}

fn projected(crs: &Crs, projection: &Projection) -> String {
    let known = crs.datum.known.filter(|known| known.prime_meridian == crs.datum.prime_meridian);
    let base = known.and_then(|known| registry::crs(known.geographic_code));
    let base = Crs { datum: crs.datum.clone(), ..base.unwrap_or_else(|| Crs::new(crs.datum.clone(), Kind::LonLat)) };
    let mut text = format!("PROJCS[{},{}", quoted(&crs.name), geographic(&base.name, &base));
    let mut extension = String::new();
    if let Some(form) = projection.form(crs.axes).filter(|_| !is_epsg_3857(crs)) {
        let _ = write!(text, ",PROJECTION[{}]", quoted(form.wkt1_name()));
        for &(parameter, name, _) in
            form.slots.iter().chain(&[(Easting, "false_easting", 0), (Northing, "false_northing", 0)])
        {
            let unit = parameter.unit(crs.unit, base.unit);
            let _ = write!(text, ",PARAMETER[\"{name}\",{}]", projection.parameters.get(parameter) / unit);
        }
    } else {
        let (method, proj) = whole_proj_string(crs, projection);
        text += method;
        extension = format!(",EXTENSION[\"PROJ4\",\"{proj} +wktext +no_defs\"]");
    }
    format!("{text}{}{}{extension}{}]", unit("length", crs.unit), axes(crs.axes), authority(crs.code))
}

fn is_epsg_3857(crs: &Crs) -> bool {
    crs.datum.is_wgs84() && crs.unit == 1.0 && crs.projection().is_some_and(Projection::is_web_mercator)
}

/// What GDAL writes for a projection that WKT 1 has no name for: a stand-in, and a PROJ string.
fn whole_proj_string(crs: &Crs, projection: &Projection) -> (&'static str, String) {
    if is_epsg_3857(crs) {
        let stand_in = ",PROJECTION[\"Mercator_1SP\"],PARAMETER[\"central_meridian\",0],PARAMETER[\"scale_factor\",1],\
                        PARAMETER[\"false_easting\",0],PARAMETER[\"false_northing\",0]";
        let proj = "+proj=merc +a=6378137 +b=6378137 +lat_ts=0 +lon_0=0 +x_0=0 +y_0=0 +k=1 +units=m +nadgrids=@null";
        return (stand_in, proj.into());
    }
    let datum =
        if crs.datum.is_wgs84() { "+datum=WGS84".into() } else { proj_string::write_ellipsoid(crs.datum.ellipsoid) };
    let mut proj = format!("{} {datum} +to_meter={}", proj_string::write_projection(projection), crs.unit);
    if crs.datum.prime_meridian != 0.0 {
        let _ = write!(proj, " +pm={}", crs.datum.prime_meridian);
    }
    (",PROJECTION[\"custom_proj4\"]", proj)
}

fn rotated(crs: &Crs, projection: &Projection) -> String {
    let degree = format!("ANGLEUNIT[\"degree\",{}]", 1f64.to_radians());
    let Ellipsoid { semi_major, inverse_flattening } = crs.datum.ellipsoid;
    let parameters = [("o_lon_p", Rotation), ("o_lat_p", Parallel1), ("lon_0", Longitude)]
        .map(|(name, parameter)| format!(",PARAMETER[\"{name}\",{},{degree}]", projection.parameters.get(parameter)))
        .concat();
    format!(
        "GEOGCRS[{},BASEGEOGCRS[\"{UNNAMED}\",DATUM[{},ELLIPSOID[\"{UNNAMED}\",{semi_major},{inverse_flattening}]],\
         PRIMEM[\"Greenwich\",{},{degree}]],DERIVINGCONVERSION[\"{UNNAMED}\",METHOD[\"PROJ ob_tran o_proj=longlat\"]\
         {parameters}],CS[ellipsoidal,2],AXIS[\"longitude\",east],AXIS[\"latitude\",north],{degree}]",
        quoted(&crs.name),
        quoted(&crs.datum.name),
        crs.datum.prime_meridian,
    )
}
