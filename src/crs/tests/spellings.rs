//! Which texts are one CRS.

use proptest::prelude::*;

use super::super::{epsg_code, from_prj, is_recognised, same, short_name, surface, to_geokeys, to_wkt};
use super::*;
use crate::model::surface::Surface;

const BESSEL: &str = "6377397.155,299.1528128";
const GRS80: &str = "6378137,298.257222101";
const WGS84_SHAPE: &str = "6378137,298.257223563";

const WKT2_DUTCH: &str = r#"PROJCRS["RD",BASEGEOGCRS["Amersfoort",DATUM["Amersfoort",
    ELLIPSOID["Bessel 1841",6377397.155,299.1528128,LENGTHUNIT["metre",1]]]],
    CONVERSION["RD New",METHOD["Oblique Stereographic"],
    PARAMETER["Latitude of natural origin",52.1561605555556,ANGLEUNIT["degree",0.0174532925199433]],
    PARAMETER["Longitude of natural origin",5.38763888888889,ANGLEUNIT["degree",0.0174532925199433]],
    PARAMETER["Scale factor at natural origin",0.9999079,SCALEUNIT["unity",1]],
    PARAMETER["False easting",155,LENGTHUNIT["kilometre",1000]],PARAMETER["False northing",463000]],
    CS[Cartesian,2],AXIS["(X)",east],AXIS["(Y)",north],LENGTHUNIT["metre",1]]"#;

const PROJJSON_UTM: &str = r#"{"type":"ProjectedCRS","name":"Mine","base_crs":{"name":"ED50","datum":{
    "name":"European Datum 1950","ellipsoid":{"semi_major_axis":6378388,"inverse_flattening":297}}},
    "conversion":{"method":{"name":"Transverse Mercator"},"parameters":[
    {"name":"Longitude of natural origin","value":3,"unit":"degree"},
    {"name":"Scale factor at natural origin","value":0.9996,"unit":"unity"},
    {"name":"False easting","value":500000,"unit":"metre"}]},"coordinate_system":{"subtype":"Cartesian",
    "axis":[{"direction":"east","unit":"metre"},{"direction":"north","unit":"metre"}]}}"#;

const PROJ_BRITISH: &str = "+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996012717 +x_0=400000 +y_0=-100000 +ellps=airy";

#[track_caller]
fn assert_spells(code: u32, definition: &str) {
    assert!(same(definition, &code.to_string()), "{definition}");
    assert_eq!(epsg_code(definition), Some(code), "{definition}");
}

#[test]
fn codes() {
    for text in [
        " epsg:4326 ",
        "4326",
        "EPSG:4326+5773",
        "EPSG:9707",
        "urn:ogc:def:crs:EPSG:6.6:4326",
        "urn:ogc:def:crs,crs:EPSG::4326,crs:EPSG::5773",
        "urn:ogc:def:crs:OGC:1.3:CRS84",
        "http://www.opengis.net/def/crs/EPSG/0/4326",
        "http://www.opengis.net/def/crs/OGC/1.3/CRS84",
        "OGC:CRS84",
        "+init=epsg:4326",
        "+proj=longlat +datum=WGS84 +no_defs",
        r#"{"id":{"authority":"EPSG","code":4326}}"#,
    ] {
        assert_spells(4326, text);
    }
    assert_spells(5070, "ESRI:102039");
    assert_eq!(epsg_code("ESRI:54009"), None);
}

#[test]
fn wkt_2_and_projjson() {
    assert_spells(28992, WKT2_DUTCH);
    assert_spells(28992, &format!(r#"COMPOUNDCRS["RD + NAP",{WKT2_DUTCH},VERTCRS["NAP",VDATUM["NAP"]]]"#));
    assert_spells(23031, PROJJSON_UTM);
}

#[test]
fn a_bound_crs_brings_its_shift() {
    let bound = format!(
        r#"BOUNDCRS[SOURCECRS[GEOGCRS["X",DATUM["X",ELLIPSOID["B",{BESSEL}]]]],TARGETCRS[{}],
        ABRIDGEDTRANSFORMATION["T",METHOD["Coordinate Frame rotation"],PARAMETER["X-axis translation",500],
        PARAMETER["Z-axis rotation",2],PARAMETER["Scale difference",1.000004]]]"#,
        to_wkt(WGS84).unwrap()
    );
    assert!(same(&bound, "+proj=longlat +ellps=bessel +towgs84=500,0,0,0,0,-2,4"));
    assert!(!same(&bound, "+proj=longlat +ellps=bessel +towgs84=500,0,0,0,0,2,4"));
}

#[test]
fn esri_methods_and_parameters() {
    let swiss = "Azimuth=90 Longitude_Of_Center=7.439583333333333 Latitude_Of_Center=46.95240555555556 Scale_Factor=1";
    let lv95 = format!("{swiss} False_Easting=2600000 False_Northing=1200000");
    let lv03 = format!("{swiss} False_Easting=600000 False_Northing=200000");
    let dutch = "False_Easting=155000 False_Northing=463000 Central_Meridian=5.38763888888889 Scale_Factor=0.9999079 \
                 Latitude_Of_Origin=52.15616055555555";
    let long_island = "False_Easting=984250 Central_Meridian=-74 Standard_Parallel_1=40.66666666666666 \
                       Standard_Parallel_2=41.03333333333333 Latitude_Of_Origin=40.16666666666666";
    assert_spells(27700, ESRI_BRITISH);
    assert_spells(2263, &esri("D_North_American_1983", GRS80, "Lambert_Conformal_Conic", long_island, 1200.0 / 3937.0));
    for (code, datum, ellipsoid, method, parameters) in [
        (28992, "D_Amersfoort", BESSEL, "Double_Stereographic", dutch),
        (2056, "D_CH1903+", BESSEL, "Hotine_Oblique_Mercator_Azimuth_Center", &lv95),
        (21781, "CH1903", BESSEL, "Hotine_Oblique_Mercator", &lv03),
        (3031, "D_WGS_1984", WGS84_SHAPE, "Stereographic_South_Pole", "Standard_Parallel_1=-71"),
        (3857, "D_WGS_1984", WGS84_SHAPE, "Mercator_Auxiliary_Sphere", "Auxiliary_Sphere_Type=0"),
        (3857, "D_WGS_1984_Major_Auxiliary_Sphere", "6378137,0", "Mercator", "Standard_Parallel_1=0"),
        (3395, "D_WGS_1984", WGS84_SHAPE, "Mercator", "Standard_Parallel_1=0"),
        (5514, "D_S_JTSK", BESSEL, "Krovak", "X_Scale=-1 Y_Scale=1 XY_Plane_Rotation=90"),
        (5513, "D_S_JTSK", BESSEL, "Krovak", "X_Scale=1 Y_Scale=1 XY_Plane_Rotation=0"),
        (2053, "D_Hartebeesthoek_1994", WGS84_SHAPE, "Transverse_Mercator", "Central_Meridian=29 Scale_Factor=-1"),
    ] {
        assert_spells(code, &esri(datum, ellipsoid, method, parameters, 1.0));
    }
}

#[test]
fn web_mercator() {
    let named = esri("WGS_1984", WGS84_SHAPE, "Mercator_1SP", "scale_factor=1", 1.0).replace("Mine", "Pseudo-Mercator");
    let sphere = "+proj=merc +a=6378137 +b=6378137 +lat_ts=0.0 +k=1.0 +units=m +nadgrids=@null +wktext";
    for text in ["EPSG:900913", "ESRI:102100", "+proj=webmerc +datum=WGS84", sphere, &named] {
        assert_spells(3857, text);
        assert_eq!(surface(text), Surface::WebMercator);
    }
}

#[test]
fn proj_strings() {
    assert!(same(PROJ_BRITISH, "EPSG:27700"));
    assert!(same(&format!("{PROJ_BRITISH} +towgs84=446.448,-125.157,542.06,0.15,0.247,0.842,-20.489"), ESRI_BRITISH));
    assert!(same("+proj=tmerc +lon_0=17d30'W +pm=paris", "proj=tmerc lon_0 = -15.16277083"));
    assert_spells(32725, "+proj=utm +zone=25 +south +datum=WGS84");
}

#[test]
fn near_misses_differ() {
    for (a, b) in [
        ("EPSG:4326", "EPSG:4269"),
        ("EPSG:4275", "EPSG:4807"),
        ("EPSG:3857", "EPSG:3395"),
        ("EPSG:32633", "EPSG:32733"),
        ("EPSG:5513", "EPSG:5514"),
        ("EPSG:1234", "EPSG:1235"),
        ("EPSG:4230", "+proj=longlat +ellps=intl"),
        ("+proj=tmerc +units=ft", "+proj=tmerc +units=us-ft"),
        ("+proj=stere +lat_0=52", "+proj=sterea +lat_0=52"),
        ("EPSG:27700", &format!("{PROJ_BRITISH} +towgs84=1,2,3")),
    ] {
        assert!(!same(a, b) && !same(b, a), "{a} {b}");
    }
}

#[test]
fn the_text_wins_over_the_code_that_it_claims() {
    assert_eq!(epsg_code(&to_wkt("EPSG:32633").unwrap().replace("meridian\",15", "meridian\",9")), Some(32632));
}

#[test]
fn typos_are_not_recognised() {
    for typo in
        ["", "EPGS:4326", "EPSG:43x6", "EPSG:", "+proj=utm", "+proj=merc +ellps=x", "PROJCS[\"a\"", "X[1]", "{}"]
    {
        assert!(!is_recognised(typo), "{typo}");
    }
    assert!(is_recognised("EPSG:1234") && is_recognised("+proj=bonne") && is_recognised("LOCAL_CS[\"site\"]"));
}

#[test]
fn names_and_surfaces() {
    assert_eq!(short_name(ESRI_BRITISH), "EPSG:27700");
    assert_eq!(short_name(&ESRI_BRITISH.replace("-2.0", "-3.0")), "British_National_Grid");
    assert_eq!(short_name(&"é\n".repeat(500)).chars().count(), 103);
    assert_eq!(surface(WGS84), Surface::WGS84);
    assert_eq!(surface("+proj=bonne +units=km"), Surface::Plane { metres_per_unit: 1000.0 });
    assert_eq!(surface("nonsense"), Surface::Unknown);
}

#[test]
fn deep_nesting_is_refused() {
    assert!(refusal(&"COMPD_CS[".repeat(50_000)).contains("nests"));
    assert!(refusal(&"{\"base_crs\":".repeat(50_000)).contains("JSON"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), cases: 100, ..Default::default() })]

    #[test]
    fn damaged_definitions_give_an_error_or_finite_points(
        text in prop::sample::select(vec![ESRI_BRITISH, WKT2_DUTCH, PROJJSON_UTM, PROJ_BRITISH]),
        at: prop::sample::Index,
        length in 0..6usize,
        patch in prop::sample::select(vec!["", "0", "-", "e300", "\"", "]", "[", "é", ","]),
    ) {
        let start = at.index(text.len() - length);
        let text = from_prj([&text[..start], patch, &text[start + length..]].concat().as_bytes()).unwrap();
        prop_assert!(same(&text, &text) && (is_recognised(&text) || to_geokeys(&text).is_none()));
        if let Ok(reprojection) = Reprojection::new(WGS84, &text, &Monitor::default()) {
            prop_assert!(moved_by(&reprojection, [1.0, 52.0]).into_iter().flatten().all(f64::is_finite));
        }
    }
}

#[test]
fn the_new_zealand_map_grid_needs_no_parameters() {
    assert_spells(27200, "+proj=nzmg +datum=nzgd49");
}

#[test]
fn projjson_reads_back_as_the_same_crs() {
    let codes = [4326, 4807, 3857, 27700, 2154, 2263, 3035, 5070, 3413, 32661, 2056, 3375, 5514, 3395, 6933, 2046];
    let others =
        ["ESRI:54009", "+proj=tmerc +lon_0=7 +ellps=intl +towgs84=1,2,3,0.1,0.2,0.3,4", "+proj=sinu +R=6371007"];
    for definition in codes.map(|code| format!("EPSG:{code}")).into_iter().chain(others.map(String::from)) {
        let mut json = crate::crs::to_projjson(&definition).unwrap();
        json.as_object_mut().unwrap().remove("id");
        assert!(same(&json.to_string(), &definition), "{definition}: {json}");
    }
}
