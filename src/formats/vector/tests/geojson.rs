use super::*;
use crate::model::attribute::Attribute::{Float, Int, Null};

const POINT: &str = r#"{"coordinates":[1,2.5,9],"type":"Point"}"#;

fn feature(properties: &str) -> String {
    format!(r#"{{"geometry":{POINT},"properties":{properties},"type":"Feature"}}"#)
}

#[test]
fn every_top_level_form_is_read() {
    let one = feature(r#"{"a":"]}\"\\"}"#);
    for (json, count) in [
        (format!(r#"{{"bbox":[0,0,1,1],"features":[{one},{one}],"type":"FeatureCollection"}}"#), 2),
        (r#"{"type":"FeatureCollection","features":[]}"#.into(), 0),
        (format!("\u{feff} {one}"), 1),
        (POINT.into(), 1),
        (format!("{one}\r\n\n{one}\n{POINT}"), 3),
        (format!("\x1e{one}\n\x1e{one}\n"), 2),
        (format!("[{one}, {one}]"), 2),
    ] {
        let layer = read(&json).unwrap();
        assert_eq!(layer.geometries(), vec![shape("POINT(1 2.5)"); count], "{json}");
        assert_eq!(layer.crs.unwrap(), "EPSG:4326");
    }
}

#[test]
fn features_and_escapes_may_straddle_the_buffer() {
    let values: Vec<_> = (0..900).map(|length| "é\"\\".repeat(length % 97)).collect();
    let lines: String = values.iter().map(|value| feature(&serde_json::json!({"a": value}).to_string())).collect();
    assert_eq!(read(lines).unwrap().column("a"), values.iter().map(|value| text(value)).collect::<Vec<_>>());
}

#[test]
fn the_crs_member_counts_wherever_it_stands() {
    let features = format!(r#""features":[{}]"#, feature(r#"{"crs":"decoy"}"#));
    let named = r#""crs":{"type":"name","properties":{"name":"EPSG:3857"}}"#;
    let coded = r#""crs":{"type":"EPSG","properties":{"code":3857}}"#;
    for json in
        [format!("{{{named},{features}}}"), format!("{{{features},{named}}}"), format!("{{{features},{coded}}}")]
    {
        assert_eq!(read(json).unwrap().crs.unwrap(), "EPSG:3857");
    }
    assert_refused(read(format!("{{{features}}}\n{{{named},{features}}}")), "its CRS is EPSG:3857");
}

#[test]
fn doubles_are_exact() {
    let numbers: Vec<_> = (1..500).map(|step| f64::from(step).sqrt() * 7.123).collect();
    let lines: String = numbers.iter().map(|x| format!(r#"{{"type":"Point","coordinates":[{x},0]}}"#)).collect();
    let wanted: Vec<_> = numbers.iter().map(|&x| Some(geo_types::Point::new(x, 0.0).into())).collect();
    assert_eq!(read(lines).unwrap().geometries(), wanted);
}

#[test]
fn a_field_takes_the_type_that_holds_all_its_values() {
    let first = feature(r#"{"n":1,"code":"00123","mixed":7,"big":18446744073709551615,"gap":NaN}"#);
    let layer = read(first + &feature(r#"{"late":{"k":[1]},"mixed":"NaN","n":0.5,"gap":2}"#)).unwrap();
    assert_eq!(layer.column("n"), [Float(1.0), Float(0.5)]);
    assert_eq!(layer.column("code"), [text("00123"), Null]);
    assert_eq!(layer.column("mixed"), [text("7"), text("NaN")]);
    assert_eq!(layer.column("big")[0], text("18446744073709551615"));
    assert_eq!(layer.column("gap"), [Null, Int(2)]);
    assert_eq!(layer.column("late"), [Null, text(r#"{"k":[1]}"#)]);
}

#[test]
fn null_and_empty_geometries_keep_their_place_and_id() {
    let json = r#"{"type":"Feature","id":"a","geometry":null} {"type":"Point","coordinates":[]}
        {"type":"MultiPolygon","coordinates":[[[]]]} {"type":"GeometryCollection","geometries":[]}"#;
    let layer = read(json).unwrap();
    assert_eq!(layer.geometries(), [None, None, None, None]);
    assert_eq!(layer.column("id")[0], text("a"));
}

#[test]
fn a_features_id_is_the_last_field() {
    let read_two = |first: &str, second: &str| {
        read(format!(r#"{{"type":"Feature",{first}}} {{"type":"Feature",{second}}}"#)).unwrap()
    };
    let layer = read_two(r#""id":7,"properties":{"a":1}"#, r#""id":123456789012345678901234,"properties":{"b":2}"#);
    assert_eq!(
        (layer.names(), layer.column("id")),
        (vec!["a", "b", "id"], vec![text("7"), text("123456789012345678901234")])
    );
    let shared = read_two(r#""id":"7","properties":{"id":7,"a":1}"#, r#""id":8"#);
    assert_eq!((shared.names(), shared.column("id")), (vec!["id", "a"], vec![Int(7), Int(8)]));
    let apart = read_two(r#""properties":{"id":1}"#, r#""id":8,"properties":{"id":2}"#);
    assert_eq!((apart.column("id"), apart.column("source_fid")), (vec![Int(1), Int(2)], vec![Null, Int(8)]));
}

#[test]
fn a_foreign_member_does_not_stand_for_its_namesake() {
    for json in [
        format!(r#"{{"type":"Feature","geometry":{POINT},"Type":"well","Geometry":"round","Properties":7}}"#),
        format!(r#"{{"Type":"Feature","Geometry":{POINT}}}"#),
    ] {
        assert_eq!(read(json).unwrap().geometries(), [shape("POINT(1 2.5)")]);
    }
}

#[test]
fn bad_geojson_is_refused_with_its_cause() {
    let nested = |depth| r#"{"type":"GeometryCollection","geometries":["#.repeat(depth) + POINT + &"]}".repeat(depth);
    assert!(read(nested(32)).unwrap().features[0].geometry.is_some());
    for (json, cause) in [
        (nested(33).as_str(), "nesting"),
        (&nested(50_000), "nesting"),
        (&format!(r#"{{"features":[{POINT}"#), "cut short"),
        (r#"{"type":"Polygon","coordinates":[[0,0],[1,1]]}"#, "not nested"),
        (r#"{"type":"LineString","coordinates":[[0,0],[NaN,NaN]]}"#, "not finite"),
        (r#"{"type":"Point","coordinates":[1]}"#, "two numbers"),
        (r#"{"error":"not found"}"#, "not GeoJSON"),
    ] {
        assert_refused(read(json), cause);
    }
}

#[test]
fn half_of_a_surrogate_pair_is_replaced_and_its_neighbours_are_kept() {
    let layer = read(feature("{\"a\":\"\\ud83d\\ud83d\\ude00 \\ude00\t\\\\ud83d NaN\",\"b\\ud800\":1e999}")).unwrap();
    assert_eq!(layer.column("a"), [text("\u{fffd}\u{1f600} \u{fffd}\t\\ud83d NaN")]);
    assert_eq!(layer.column("b\u{fffd}"), [text("1e999")]);
}
