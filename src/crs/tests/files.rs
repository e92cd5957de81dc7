//! CRSs as GeoTIFF, NetCDF and `.prj` files hold them.

use super::super::{GeoKeys, from_cf, from_geokeys, from_prj, same, to_geokeys};
use super::*;

fn geokeys(shorts: &[(u16, u16)], doubles: &[(u16, f64)], citation: &str) -> GeoKeys {
    let mut entries: Vec<[u16; 4]> = shorts.iter().map(|&(key, value)| [key, 0, 1, value]).collect();
    entries.extend(doubles.iter().zip(0..).map(|(&(key, _), index)| [key, 34736, 1, index]));
    entries.extend((!citation.is_empty()).then_some([3073, 34737, citation.len() as u16, 0]));
    entries.insert(0, [1, 1, 0, entries.len() as u16]);
    GeoKeys {
        directory: entries.concat(),
        doubles: doubles.iter().map(|pair| pair.1).collect(),
        ascii: citation.into(),
    }
}

#[track_caller]
fn assert_is(definition: Option<String>, want: &str) {
    assert!(definition.as_ref().is_some_and(|definition| same(definition, want)), "{definition:?} is not {want}");
}

#[test]
fn geokeys_with_a_code_or_with_nothing() {
    assert_eq!(from_geokeys(&geokeys(&[(1024, 1), (3072, 27700)], &[], "")).unwrap(), "EPSG:27700");
    assert_eq!(from_geokeys(&to_geokeys("EPSG:7415").unwrap()).unwrap(), "EPSG:28992+5709");
    assert_eq!(from_geokeys(&geokeys(&[(1025, 1)], &[], "")), None);
    assert_eq!(from_geokeys(&GeoKeys::default()), None);
}

#[test]
fn geokeys_in_feet_and_grads() {
    assert_is(from_geokeys(&geokeys(&[(1024, 1), (3072, 32118), (3076, 9003)], &[], "")), "EPSG:2263");
    let lambert = [(3081, 52.0), (3082, 600_000.0), (3083, 2_200_000.0), (3092, 0.999_877_42)];
    assert_is(from_geokeys(&geokeys(&[(1024, 1), (2048, 4807), (2054, 9105), (3075, 9)], &lambert, "")), "EPSG:27572");
}

#[test]
fn geokeys_with_a_coded_projection_or_a_polar_one() {
    assert_is(from_geokeys(&geokeys(&[(1024, 1), (2050, 6230), (3074, 16031)], &[], "")), "EPSG:23031");
    let polar = [(3081, 70.0), (3095, -45.0), (3092, 1.0)];
    assert_is(from_geokeys(&geokeys(&[(1024, 1), (2048, 4326), (3075, 15)], &polar, "")), "EPSG:3413");
}

#[test]
fn a_pe_string_wins_over_the_geographic_base_beside_it() {
    let keys = geokeys(&[(1024, 32767), (2048, 4277)], &[], &format!("ESRI PE String = {ESRI_BRITISH}|"));
    assert_is(from_geokeys(&keys), "EPSG:27700");
}

#[test]
fn geokeys_that_cannot_be_converted_are_named_and_kept() {
    let laborde =
        |latitude| from_geokeys(&geokeys(&[(1024, 1), (2048, 4297), (3075, 4)], &[(3089, latitude)], "Tana|"));
    let definition = laborde(-18.9).unwrap();
    assert!(refusal(&definition).contains("Tana"));
    assert!(!same(&definition, &laborde(-19.0).unwrap()));
    assert_eq!(from_geokeys(&to_geokeys(&definition).unwrap()).unwrap(), definition);
}

#[test]
fn a_lost_geokey_value_is_not_a_default() {
    let mut keys = geokeys(&[(1024, 1), (2048, 4326), (3075, 1)], &[(3080, 9.0)], "");
    keys.doubles.clear();
    assert!(refusal(&from_geokeys(&keys).unwrap()).contains("out of range"));
}

/// From `name=value` attributes, where lists have commas.
fn cf(attributes: &str) -> Option<String> {
    let text =
        |name: &str| attributes.split(' ').find_map(|pair| pair.strip_prefix(&format!("{name}=")).map(String::from));
    from_cf(&text, &|name| text(name)?.split(',').map(|number| number.parse().ok()).collect())
}

#[test]
fn cf_grid_mappings() {
    for (attributes, want) in [
        ("latitude_longitude", WGS84),
        ("latitude_longitude crs_wkt=EPSG:4269", "EPSG:4269"),
        ("latitude_longitude horizontal_datum_name=OSGB_1936", "EPSG:4277"),
        ("transverse_mercator epsg_code=27700", "EPSG:27700"),
        (
            "lambert_conformal_conic standard_parallel=25,60 longitude_of_central_meridian=260 \
             latitude_of_projection_origin=42.5 earth_radius=6371.229",
            "+proj=lcc +lat_1=25 +lat_2=60 +lon_0=-100 +lat_0=42.5 +R=6371229",
        ),
        (
            "polar_stereographic latitude_of_projection_origin=90 standard_parallel=70 \
             straight_vertical_longitude_from_pole=-45",
            "EPSG:3413",
        ),
        (
            "rotated_latitude_longitude grid_north_pole_latitude=39.25 grid_north_pole_longitude=-162",
            "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18",
        ),
        ("geostationary perspective_point_height=35786023 sweep_angle_axis=x", "+proj=geos +h=35786023 +sweep=x"),
    ] {
        assert_is(cf(&format!("grid_mapping_name={attributes}")), want);
    }
    assert_eq!(cf("long_name=crs"), None);
    assert!(refusal(&cf("grid_mapping_name=healpix").unwrap()).contains("healpix"));
}

#[test]
fn prj_files_in_any_encoding() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{ESRI_BRITISH}\r\n\0");
    for bytes in [utf16(&marked, u16::to_le_bytes), utf16(ESRI_BRITISH, u16::to_be_bytes), marked.into_bytes()] {
        assert_eq!(from_prj(&bytes).unwrap(), ESRI_BRITISH);
    }
    assert_eq!(from_prj(b"LOCAL_CS[\"R\xe9seau\"]").unwrap(), "LOCAL_CS[\"Réseau\"]");
    assert_eq!(from_prj(b" \r\n"), None);
}

#[test]
fn arcinfo_keywords() {
    for (text, want) in [
        ("Projection GEOGRAPHIC\nDatum WGS84\nUnits DD\nParameters", WGS84),
        ("Projection UTM\nZone 33\nDatum WGS84\nUnits METERS\nYshift 10000000\nParameters", "EPSG:32733"),
        ("Projection STATEPLANE\nFipszone 3104\nDatum NAD83\nUnits FEET", "EPSG:2263"),
        ("Projection STATEPLANE\nFipszone 4100\nDatum NAD27\nUnits FEET", "EPSG:2204"),
        (
            "Projection ALBERS\nDatum NAD83\nUnits METERS\nParameters\n29 30 0.0 /* 1st standard parallel\n45 30 0\n\
             -96 0 0\n23 0 0\n0.0\n0.0",
            "EPSG:5070",
        ),
    ] {
        assert_is(from_prj(text.as_bytes()), want);
    }
    assert!(refusal(&from_prj(b"Projection BONNE\nDatum WGS84").unwrap()).contains("BONNE"));
}
