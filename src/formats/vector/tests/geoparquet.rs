use parquet::data_type::{ByteArrayType, DataType, DoubleType, FixedLenByteArrayType, Int32Type, Int64Type};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::parser::parse_message_type;

use super::*;

type Group<'a> = SerializedRowGroupWriter<'a, Vec<u8>>;

/// `column` is the JSON that describes the geometry column `g`, or nothing for a plain table.
fn parquet(schema: &str, column: &str, fill: impl FnOnce(&mut Group)) -> Vec<u8> {
    let key = if column.is_empty() { "other" } else { "geo" };
    let geo = KeyValue::new(key.into(), format!(r#"{{"primary_column":"g","columns":{{"g":{column}}}}}"#));
    let properties = WriterProperties::builder().set_key_value_metadata(Some(vec![geo])).build();
    let schema = parse_message_type(&format!("message m {{ {schema} }}")).unwrap();
    let mut writer = SerializedFileWriter::new(Vec::new(), schema.into(), properties.into()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    fill(&mut group);
    group.close().unwrap();
    writer.into_inner().unwrap()
}

fn put<T: DataType>(group: &mut Group, values: &[T::T], defined: Option<&[i16]>, repeated: Option<&[i16]>) {
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<T>().write_batch(values, defined, repeated).unwrap();
    column.close().unwrap();
}

#[test]
fn wkb_and_typed_columns_are_read() {
    let schema = "required int32 day (DATE); required binary g; required int64 at (TIMESTAMP(NANOS,true));
        required int64 price (DECIMAL(10,2));";
    let mut point = Vec::new();
    wkb::writer::write_geometry(&mut point, &geo_types::Point::new(1.0, 2.0), &Default::default()).unwrap();
    let layer = read(parquet(schema, r#"{"encoding":"WKB"}"#, |group| {
        put::<Int32Type>(group, &[-1], None, None);
        put::<ByteArrayType>(group, &[point.into()], None, None);
        put::<Int64Type>(group, &[1_500_000_000], None, None);
        put::<Int64Type>(group, &[-1234], None, None);
    }))
    .unwrap();
    assert_eq!((layer.geometries(), layer.crs.as_deref()), (vec![shape("POINT(1 2)")], Some("EPSG:4326")));
    assert_eq!(
        layer.features[0].attributes,
        [text("1969-12-31"), text("1970-01-01T00:00:01.500Z"), Attribute::Float(-12.34)]
    );
}

#[test]
fn geoarrow_lines_are_read_and_a_null_crs_is_none() {
    let schema = "optional group g (LIST) { repeated group list { required group element { required double x; required double y; } } }";
    let layer = read(parquet(schema, r#"{"encoding":"linestring","crs":null}"#, |group| {
        for values in [[1.0, 3.0], [2.0, 4.0]] {
            put::<DoubleType>(group, &values, Some(&[0, 2, 2, 1]), Some(&[0, 0, 1, 0]));
        }
    }))
    .unwrap();
    assert_eq!((layer.geometries(), layer.crs), (vec![None, shape("LINESTRING(1 2,3 4)"), None], None));
}

#[test]
fn a_plain_table_has_points() {
    let layer = read(parquet("optional double Latitude; required int32 Longitude;", "", |group| {
        put::<DoubleType>(group, &[45.5], Some(&[1, 0]), None);
        put::<Int32Type>(group, &[-5, 6], None, None);
    }))
    .unwrap();
    assert_eq!((layer.geometries(), layer.crs.as_deref()), (vec![shape("POINT(-5 45.5)"), None], Some("EPSG:4326")));
    assert!(layer.warnings.contains("1 of 2 rows"));
}

#[test]
fn spherical_edges_take_the_short_way() {
    let layer = read(parquet("required binary g (STRING);", r#"{"edges":"spherical"}"#, |group| {
        put::<ByteArrayType>(group, &["LINESTRING(170 0,-170 0)".into()], None, None);
    }));
    assert_eq!(layer.unwrap().geometries(), [shape("MULTILINESTRING((170 0,180 0),(-180 0,-170 0))")]);
}

#[test]
fn a_deep_schema_is_refused_before_it_is_built() {
    // A version, then a list of 16,384 required groups named `g` that have one child each.
    let footer =
        [&b"\x15\x02\x19\xfc\x80\x80\x01"[..], &b"\x35\x00\x18\x01g\x15\x02\x00".repeat(16_384), b"\0"].concat();
    let file = [b"PAR1", &footer[..], &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat();
    assert_refused(read(&file), "nesting");
    assert_refused(read(&file[..1000]), "cut short");
}

#[test]
fn uuids_and_intervals_are_text_at_any_depth() {
    let schema = "required binary g (STRING); required fixed_len_byte_array(16) id (UUID);
        required fixed_len_byte_array(12) stay (INTERVAL);
        required group visits (LIST) { repeated group list { required group element {
            required fixed_len_byte_array(12) stay (INTERVAL); required int64 at (TIMESTAMP(NANOS,true)); } } }";
    let interval = |parts: [u32; 3]| parts.map(u32::to_le_bytes).concat().into();
    let layer = read(parquet(schema, "{}", |group| {
        put::<ByteArrayType>(group, &["POINT(1 2)".into()], None, None);
        put::<FixedLenByteArrayType>(group, &[Vec::from_iter(0..16).into()], None, None);
        put::<FixedLenByteArrayType>(group, &[interval([1, 2, 3500])], None, None);
        put::<FixedLenByteArrayType>(group, &[interval([0, 7, 0])], Some(&[1]), Some(&[0]));
        put::<Int64Type>(group, &[1_000_000_000], Some(&[1]), Some(&[0]));
    }))
    .unwrap();
    assert_eq!(layer.column("id"), [text("00010203-0405-0607-0809-0a0b0c0d0e0f")]);
    assert_eq!(layer.column("stay"), [text("P1M2DT3.5S")]);
    assert_eq!(layer.column("visits"), [text(r#"[{"stay":"P7D","at":"1970-01-01T00:00:01Z"}]"#)]);
}

#[test]
fn a_crs_that_is_said_to_be_unknown_is_none() {
    for (name, expected) in [("srid:0", None), ("EPSG:0", None), ("unknown", None), ("srid:3857", Some("EPSG:3857"))] {
        let layer = read(parquet("required binary g (STRING);", &format!(r#"{{"crs":"{name}"}}"#), |group| {
            put::<ByteArrayType>(group, &["POINT(1 2)".into()], None, None);
        }));
        assert_eq!(layer.unwrap().crs.as_deref(), expected);
    }
}
