use std::io;

use super::*;
use crate::model::attribute::Attribute::{Bool, Bytes, Float, Int, Null};
use crate::model::error::ErrorKind;

#[test]
fn order_mixed_types_and_null_geometries_survive() {
    let mut features = every_shape().to_vec();
    features.insert(2, Feature::default());
    for format in FORMATS {
        let layer = read_back(write(format, &[("wkt", FieldType::Text)], &features, |_| {}));
        assert_eq!(layer.geometries(), features.iter().map(|feature| feature.geometry.clone()).collect::<Vec<_>>());
        assert_eq!(layer.column("wkt")[1..3], [text(EVERY_SHAPE[1]), Null]);
        assert!(crate::crs::same(&layer.crs.unwrap(), "EPSG:27700"));
        assert!(read_back(write(format, &[], &[], |_| {})).features.is_empty());
    }
}

#[test]
fn a_layer_of_one_type_survives() {
    for (format, feature) in FORMATS.into_iter().flat_map(|format| every_shape().map(|feature| (format, feature))) {
        let features = [feature];
        assert_eq!(read_back(write(format, &[("wkt", FieldType::Text)], &features, |_| {})).features, features);
    }
}

#[test]
fn attributes_and_odd_names_survive() {
    let columns = [
        ("fid", FieldType::Int, Int(i64::MIN)),
        ("geom", FieldType::Text, text("=1+1\n\"é\"\0")),
        ("a \"b\"; --", FieldType::Bool, Bool(true)),
        ("twice", FieldType::Float, Float(0.1)),
        ("twice", FieldType::Text, text("")),
        ("day", FieldType::Date, text("2024-02-29")),
        ("nested", FieldType::Json, text(r#"{"k":[1]}"#)),
    ];
    let fields: Vec<_> = columns.iter().map(|(name, field_type, _)| (*name, *field_type)).collect();
    let features = vec![Feature::default().with_attributes(columns.map(|(.., value)| value).into()); 2];
    for format in FORMATS {
        let layer = read_back(write(format, &fields, &features, |_| {}));
        assert_eq!(layer.features, features);
        assert_eq!(layer.names(), ["fid", "geom", "a \"b\"; --", "twice", "twice_2", "day", "nested"]);
    }
}

#[test]
fn json_has_its_own_form_for_infinity_and_bytes() {
    let values = vec![Float(f64::INFINITY), Bytes(vec![0, 255])];
    let features = [Feature::default().with_attributes(values.clone())];
    for (format, wanted) in FORMATS.into_iter().zip([vec![Null, text("00ff")], values.clone(), values.clone(), values])
    {
        let layer = read_back(write(format, &[("f", FieldType::Float), ("b", FieldType::Bytes)], &features, |_| {}));
        assert_eq!(layer.features[0].attributes, wanted);
    }
}

#[test]
fn a_closed_pipe_stays_an_io_error() {
    let (reader, pipe) = io::pipe().unwrap();
    drop(reader);
    let schema = LayerSchema::new("sites", Vec::new(), None);
    let error = super::super::geojson_writer(Box::new(pipe), Path::new("-"), &schema).unwrap().finish().unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Io { cause, .. } if cause.kind() == io::ErrorKind::BrokenPipe));
}

#[test]
fn collections_nest_to_the_limit_and_no_further() {
    let nested = |depth| {
        let wkt = "GEOMETRYCOLLECTION(".repeat(depth) + EVERY_SHAPE[5] + &")".repeat(depth);
        [Feature { geometry: shape(&wkt), attributes: Vec::new() }]
    };
    for format in FORMATS {
        assert_eq!(read_back(write(format, &[], &nested(32), |_| {})).features, nested(32));
        assert_refused(read(write(format, &[], &nested(33), |_| {})), "nesting");
    }
}

#[test]
fn geojson_winds_shells_anticlockwise_and_holes_clockwise() {
    let backwards =
        "GEOMETRYCOLLECTION(POLYGON((0 0,9 9,9 0,0 0),(5 1,6 1,6 2,5 1)),MULTIPOLYGON(((0 0,9 9,9 0,0 0))))";
    let wound = "GEOMETRYCOLLECTION(POLYGON((0 0,9 0,9 9,0 0),(5 1,6 2,6 1,5 1)),MULTIPOLYGON(((0 0,9 0,9 9,0 0))))";
    let features = [Feature { geometry: shape(backwards), attributes: Vec::new() }];
    assert_eq!(read_back(write(VectorFormat::GeoJson, &[], &features, |_| {})).geometries(), [shape(wound)]);
}
